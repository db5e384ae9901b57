"""Three of PETSc's TS tutorials, unchanged, with their default solver and with Auto.

They are built from the sources that were installed with petsc4py's PETSc. On Debian those are in
libpetsc3.18-dev-examples. All three are in one dimension, where ILU is nearly exact, so they show what Auto
costs where it cannot win.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import petsc4py  # not its module PETSc: mpirun cannot be started from a process that has started MPI

BUILD = Path(__file__).resolve().parent.parent / "build" / "bench" / "tutorials"
CONFIG = {name: petsc4py.get_config()[name] for name in ("PETSC_DIR", "PETSC_ARCH")}
ROOT = Path(CONFIG["PETSC_DIR"])
ARCH = ROOT / CONFIG["PETSC_ARCH"]
#: Each tutorial's points, unknowns at a point, and options.
TUTORIALS = {
    "ex34": (20_000, 3, "-ts_type cn -ts_dt 1e-3 -snes_fd_color"),
    "ex22": (50_000, 2, ""),
    "advection-diffusion-reaction/ex3": (100_000, 1, "-upwind 0 -ts_type cn -ts_dt 1e-4"),
}
SOLVERS = {"default": "", "Auto": "-python -ksp_type python -ksp_python_type skewksp.Auto"}
#: Left alone, two of them would take a thousand steps or more.
STEPS = 100
KSP_EVENTS = {"KSPSetUp", "KSPSolve", "PCSetUp", "PCSetUpOnBlocks"}


class Missing(Exception):
    """What the tutorials need is not installed."""


def sources():
    version = ".".join(petsc4py.__version__.split(".")[:2])
    roots = ROOT / "share/petsc/examples", ROOT, Path("/usr/share/petsc", version, "share/petsc/examples")
    for folder in (root / "src/ts/tutorials" for root in roots):
        if all((folder / f"{name}.c").exists() for name in TUTORIALS):
            return folder
    raise Missing(f"Their sources are not in {roots[0]}. Debian's PETSc has them in libpetsc*-dev-examples.")


def build(source):
    libraries = sorted((ARCH / "lib").glob("libpetsc*.so"))
    if not (shutil.which("mpicc") and libraries and (ROOT / "include/petscts.h").exists()):
        raise Missing("The tutorials need mpicc and PETSc's development files.")
    BUILD.mkdir(parents=True, exist_ok=True)
    program = BUILD / source.stem
    flags = f"-I{ROOT}/include", f"-I{ARCH}/include", libraries[0], f"-Wl,-rpath,{ARCH}/lib", "-lm"
    subprocess.run(["mpicc", "-O2", source, "-o", program, *flags], check=True)
    return program


def ksp_seconds(flame_graph):
    """Each line is a stack of events and the microseconds in the innermost alone, so none counts twice."""
    lines = (line.rsplit(" ", 1) for line in flame_graph.splitlines())
    return 1e-6 * sum(int(spent) for stack, spent in lines if KSP_EVENTS.intersection(stack.split(";")))


def run(program, ranks, options):
    log = program.with_suffix(".log")
    views = "-ts_view", "-log_view", f":{log.name}:ascii_flamegraph", "-log_threshold", "0"
    # `-python` starts the first Python on PATH.
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, **CONFIG, "PATH": path, "OPENBLAS_NUM_THREADS": "1"}
    command = ["mpirun", "-n", str(ranks), program, *options.split(), *views]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=BUILD, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    route = re.search(r"route: (.*?)(, because|$)", done.stdout, re.MULTILINE)
    return {
        "program_seconds": time.perf_counter() - start,
        "seconds": ksp_seconds(log.read_text()),
        "newton": int(re.search(r"number of nonlinear solver iterations=(\d+)", done.stdout)[1]),
        "linear": int(re.search(r"number of linear solver iterations=(\d+)", done.stdout)[1]),
        "route": route and route[1],
    }


def measure(ranks, rounds, size=1.0, steps=STEPS):
    """For each tutorial its rows, Auto's route, and by solver the least `seconds` in the KSP, the least
    `program_seconds`, and the `newton` and `linear` iterations. Empty if the tutorials cannot be built."""
    try:
        programs = {name: build(sources() / f"{name}.c") for name in TUTORIALS}
    except Missing as reason:
        print(f"The tutorials are left out. {reason}", file=sys.stderr)
        return {}
    results = {}
    for name, (points, unknowns, options) in TUTORIALS.items():
        points = round(size * points)
        options += f" -da_grid_x {points} -ts_max_steps {steps}"
        runs = {solver: [] for solver in SOLVERS}
        for _ in range(rounds):
            for solver, selection in SOLVERS.items():
                runs[solver].append(run(programs[name], ranks, f"{options} {selection}"))
        results[name] = {"rows": points * unknowns, "route": runs["Auto"][0]["route"]}
        for key in "seconds", "program_seconds", "newton", "linear":
            results[name][key] = {solver: min(one[key] for one in runs[solver]) for solver in SOLVERS}
    return results


def show(name, result):
    print(f"{name}: {result['rows']:,} unknowns")
    seconds, whole = result["seconds"], result["program_seconds"]
    for solver in SOLVERS:
        print(
            f"  {solver:8}{seconds[solver]:7.3f} s in the KSP, {whole[solver]:6.2f} s in all,"
            f" {result['newton'][solver]:4} Newton and {result['linear'][solver]:4} linear iterations"
        )
    print(f"  default / Auto: {seconds['default'] / seconds['Auto']:.2f} in the KSP, by {result['route']}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--size", type=float, default=1.0, help="a factor for the number of unknowns")
    parser.add_argument("--steps", type=int, default=STEPS, help="the time steps of each run")
    options = parser.parse_args()
    results = measure(options.ranks, options.rounds, options.size, options.steps)
    for name, result in results.items():
        show(name, result)


if __name__ == "__main__":
    main()
