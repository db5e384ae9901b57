"""The benchmark: `make bench`, `make bench-quick`, or `make bench ARGS="--only speed --cases paper P1"`.

Nothing else should run meanwhile. Raw results, tables and a plot go to a folder in build/bench that is named
for the PETSc version and the settings. A partial run replaces only its own results there.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import report
import tutorials
from cases import CASES, COURANT, FLAT, QUICK, RUNS, SPLIT, STEPPERS, WAVES

HERE = Path(__file__).parent
KINDS = "speed", "steps", "runs", "waves", "courant", "flatness", "energy", "tutorials"
KINDS += "refresh", "types", "memory", "splitting", "orders", "ranks", "shifts", "messages", "latency"
#: Open MPI's settings for sending through TCP on the loopback interface, and not through shared memory.
TCP = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}


def measure(ranks, *arguments, **environment):
    command = ["mpirun", "-n", str(ranks), sys.executable, HERE / "measure.py", *map(str, arguments)]
    print(f"{ranks} rank(s):", *arguments, file=sys.stderr, flush=True)
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", **environment}
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(output.splitlines()[-1])


def jobs(options, machine):
    """Each measurement's kind, its name within the kind, and its ranks, arguments and environment."""
    ranks, size, rounds = options.ranks, options.size, options.rounds
    for name in options.cases:
        case = CASES[name]
        if (case.complex and not options.complex) or case.pc not in (None, *machine["packages"]):
            print(f"{name} is left out: it needs {case.pc or 'a complex PETSc'}", file=sys.stderr)
        else:
            environment = {"PETSC_DIR": options.complex} if case.complex else {}
            yield "speed", name, (ranks, "speed", name, size, rounds), environment
    for name in options.steppers:
        yield "steps", name, (STEPPERS[name].ranks or ranks, "steps", name, size, rounds), {}
    who = "ours" if options.keep_peers else "all"
    for kind, names in ("runs", options.runs), ("waves", options.waves), ("courant", options.courant):
        for name in names:
            yield kind, name, (ranks, kind, name, size, rounds, who), {}
    for name, count in itertools.product(options.flat, options.many_ranks):
        yield "flatness", f"{name}|{count}", (count, "flatness", name), {"OMPI_MCA_mpi_yield_when_idle": "1"}
    for number, rtol in itertools.product((2, 50), (1e-5, 1e-8, 0)):
        yield "energy", f"{number}|{rtol:g}", (ranks, "energy", number, rtol, size), {}
    for rows in 10**4, 10**6:
        yield "refresh", rows, (ranks, "refresh", rows), {}
    for kind in "types", "memory", "shifts":
        yield kind, "", (ranks, kind, size), {}
    for name in SPLIT:
        yield "splitting", name, (ranks, "splitting", name, size), {}
    yield "orders", "", (ranks, "orders"), {}
    for count in options.many_ranks:
        yield "ranks", count, (count, "ranks"), {"OMPI_MCA_mpi_yield_when_idle": "1"}
    for count in 2, 4, 8:
        yield "messages", count, (count, "messages"), {}
    for transport, environment in ("shared memory", {}), ("TCP", TCP):
        yield "latency", transport, (max(ranks, 2), "latency", rounds), environment


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the main cases, smaller, in about two minutes")
    parser.add_argument("--only", nargs="*", choices=KINDS, default=KINDS)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES), metavar="CASE")
    parser.add_argument("--steppers", nargs="+", choices=STEPPERS, default=list(STEPPERS), metavar="STEPPER")
    parser.add_argument("--runs", nargs="+", choices=RUNS, default=list(RUNS), metavar="RUN")
    parser.add_argument("--waves", nargs="+", choices=WAVES, default=list(WAVES), metavar="WAVE")
    parser.add_argument("--flat", nargs="+", choices=FLAT, default=list(FLAT), metavar="WAVE")
    numbers = list(map(str, COURANT))
    parser.add_argument("--courant", nargs="+", choices=numbers, default=numbers, metavar="NUMBER")
    parser.add_argument(
        "--keep-peers",
        action="store_true",
        help="in runs, waves and courant, time only Auto, and keep the peers' times from before",
    )
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--many-ranks", nargs="+", type=int, default=[1, 2, 8, 32], help="for counts alone")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--size", type=float, default=1.0, help="a factor for the number of unknowns")
    parser.add_argument("--complex", metavar="PETSC_DIR", help="a complex PETSc, for the Schrödinger cases")
    if parser.parse_args().quick:
        parser.set_defaults(only=["speed"], cases=QUICK, rounds=1, size=0.25)
    options = parser.parse_args()

    machine = measure(1, "machine")
    name = f"petsc-{machine['petsc']}-ranks-{options.ranks}-size-{options.size:g}"
    folder = HERE.parent / "build" / "bench" / name
    folder.mkdir(parents=True, exist_ok=True)
    raw = folder / "results.json"
    results = json.loads(raw.read_text()) if raw.exists() else {}
    for kind, name, arguments, environment in jobs(options, machine):
        if kind in options.only:
            found, known = measure(*arguments, **environment), results.setdefault(kind, {})
            known[str(name)] = known.get(str(name), {}) | found if "ours" in arguments else found
            raw.write_text(json.dumps(results))

    if "tutorials" in options.only:
        results["tutorials"] = tutorials.measure(options.ranks, options.rounds, options.size)
        raw.write_text(json.dumps(results))
    if (fenicsx := folder.parent / f"fenicsx-ranks-{options.ranks}-size-{options.size:g}.json").exists():
        results["fenicsx"] = json.loads(fenicsx.read_text())  # from `make bench-fenicsx`

    title = f"PETSc {machine['petsc']} on {options.ranks} rank(s), {machine['processor']}"
    title += "; FEniCSx has its own PETSc" if "fenicsx" in results else ""
    text = report.tables(results, title)
    (folder / "tables.md").write_text(text)
    report.plot(results, title, folder / "speed.png")
    report.plot_courant(results, title, folder / "courant.png")
    print(text, f"Written to {folder}", sep="\n")


if __name__ == "__main__":
    main()
