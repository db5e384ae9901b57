"""The benchmark: `make bench`, or `make bench ARGS="--only speed --cases paper --ranks 1"`.

Nothing else should run meanwhile. Raw results, tables and a plot go to build/bench/petsc-VERSION. A
partial run replaces only its own results there.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import report

HERE = Path(__file__).parent


def measure(ranks, *arguments):
    command = ["mpirun", "-n", str(ranks), sys.executable, HERE / "measure.py", *map(str, arguments)]
    print(f"{ranks} rank(s):", *arguments, file=sys.stderr, flush=True)
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(output.splitlines()[-1])


def jobs(arguments):
    """Each measurement's ranks, kind, and its name within the kind."""
    for ranks in arguments.ranks:
        yield from [(ranks, "bandwidth", None), (ranks, "shifts", None)]
        yield from ((ranks, "speed", case) for case in arguments.cases)
    yield from ((max(arguments.ranks), "scale", m) for m in (1000, 1778, 3162))
    yield from ((ranks, "messages", None) for ranks in (2, 4, 8))


def main():
    kinds = ["bandwidth", "speed", "shifts", "scale", "messages"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=kinds, default=kinds)
    parser.add_argument("--cases", nargs="+", choices=report.CASES, default=list(report.CASES))
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()

    machine = measure(1, "machine")
    folder = HERE.parent / "build" / "bench" / f"petsc-{machine['petsc']}"
    folder.mkdir(parents=True, exist_ok=True)
    raw = folder / "results.json"
    results = json.loads(raw.read_text()) if raw.exists() else {}
    for ranks, kind, name in jobs(arguments):
        if kind in arguments.only:
            extra = {"speed": [name, arguments.rounds], "shifts": [arguments.rounds], "scale": [name]}
            result = measure(ranks, kind, *extra.get(kind, []))
            results.setdefault(kind, {}).setdefault(str(name), {})[str(ranks)] = result
            raw.write_text(json.dumps(results))

    text = report.tables(results, machine)
    (folder / "tables.md").write_text(text)
    report.plot(results, machine, folder / "speed.png")
    print(text, f"Written to {folder}", sep="\n")


if __name__ == "__main__":
    main()
