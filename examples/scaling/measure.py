"""Times solvers on the convection example, on the ranks that it is started on, and records each run.

    mpirun -n 4 python examples/scaling/measure.py --ranks 4 --output FOLDER

The race is the benchmark's: all solvers go to the same true residual, in turn, with the set-up included.
"""

import json
import math
import os
import platform
import sys
import uuid
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import settings
from mpi4py import MPI
from petsc4py import PETSc

import skewksp
from skewksp._command.problem import Problem
from skewksp._command.race import Goal, Peer, Race, peers, why_missed

sys.path.append(str(Path(__file__).parent.parent))
from convection2d import convection, fail, pseudo_random

WORLD = MPI.COMM_WORLD
SIGMAS = 0.4, 0.6
MAX_IT = 100_000
#: The first of PETSc's solvers gets this many times the time of our fastest.
PATIENCE = 60


def is_ours(name):
    return name == "Splitting" or hasattr(getattr(skewksp, name, None), "solve")


def check_solver(name):
    if is_ours(name) or name == "petsc":
        return
    ksp = PETSc.KSP().create()
    kind, _, pc = name.partition("+")
    try:
        ksp.setType(kind)
        ksp.getPC().setType(pc or "none")
    except PETSc.Error:
        fail(f"--solvers: {name} is not a type of skewksp, nor petsc, nor a KSP or KSP+PC of PETSc's")
    ksp.destroy()


def make_race(m, alpha, rtol):
    if m * m > np.iinfo(PETSc.IntType).max:
        fail(f"a grid of {m} x {m} needs a PETSc with 64-bit indices")
    A = convection(m, alpha, *SIGMAS)
    exact, b = A.createVecs()
    A.mult(pseudo_random(exact), b)
    return Race(Problem(A, b, exact, "", ""), Goal(rtol * b.norm(), False, MAX_IT))


def run_ours(race, name, rtol):
    ksp = PETSc.KSP().create()
    ksp.setOperators(race.problem.mat)
    ksp.setTolerances(rtol=rtol, max_it=MAX_IT)
    if name == "Splitting":
        ksp.setType("bcgs")
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setTolerances(divtol=1e8)  # BiCGStab's residual may rise far before it falls
        ksp.getPC().setType("python")
        ksp.getPC().setPythonType("skewksp.Splitting")
    else:
        ksp.setType("python")
        ksp.setPythonType(f"skewksp.{name}")
    seconds, reached = race.time_own(ksp, run := Peer(name))
    failure = "" if reached else why_missed(ksp.getConvergedReason())
    result = outcome(race, name, seconds, ksp.getIterationNumber(), run.residual, failure)
    ksp.destroy()
    return result


def choose_peer(race, name, limit):
    """Runs the candidates once, which finds their iterations. Returns the fastest, if any succeeds."""
    kind, _, pc = name.partition("+")
    candidates = peers(race.problem) if name == "petsc" else [Peer(kind, pc or "none")]
    tried = list(race.screen(candidates, lambda _: limit if name == "petsc" else math.inf))
    return min((peer for peer in tried if not peer.failure), key=lambda peer: peer.seconds, default=tried[0])


def run_peer(race, peer):
    seconds = peer.seconds if peer.failure else race.time_peer(peer)
    return outcome(race, peer.label, seconds, sum(peer.counts), peer.residual, peer.failure)


def outcome(race, method, seconds, iterations, residual, failure):
    return {
        "method": method,
        "seconds": seconds,
        "iterations": iterations,
        "residual": residual / race.problem.b.norm() if math.isfinite(residual) else None,
        "failure": failure,
    }


def machine():
    """Where the ranks run, and with what."""
    node = WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count())
    oversubscribed = node.size > len(set().union(*node.allgather(cores)))
    return {
        "nodes": WORLD.allreduce(int(node.rank == 0)),
        "oversubscribed": WORLD.allreduce(oversubscribed, MPI.LOR),
        "host": platform.node(),
        "versions": {
            "skewksp": skewksp.__version__,
            "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
            "MPI": " ".join(MPI.Get_library_version().strip("\0").splitlines()[0].split(",")[0].split()),
            "Python": platform.python_version(),
            "NumPy": np.__version__,
        },
    }


def new_file(folder, ranks):
    """Each launch has a file of its own, so that the tasks of a job array never write to the same one."""
    path = folder / f"ranks-{ranks}-{uuid.uuid4().hex[:8]}.jsonl"
    fault = None
    if WORLD.rank == 0:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            path.touch()
        except OSError as error:
            fault = f"--output: cannot write to {folder}: {error.strerror}"
    if fault := WORLD.bcast(fault):
        fail(fault)
    return path


def main():
    parser = settings.parser(__doc__)
    parser.add_argument("--ranks", type=settings.positive(int), required=True, help="how many were asked for")
    options = parser.parse_args()
    if WORLD.size != options.ranks:
        fail(f"MPI sees {WORLD.size} rank(s), not {options.ranks}: is the launcher that of another MPI?")
    solvers = list(dict.fromkeys(options.solvers))
    for name in solvers:
        check_solver(name)
    path = new_file(options.output, WORLD.size)
    side = round(options.m * math.sqrt(WORLD.size)) if options.weak else options.m
    race = make_race(side, options.alpha, options.rtol)
    common = {
        "scaling": "weak" if options.weak else "strong",
        "m": options.m,
        "alpha": options.alpha,
        "rtol": options.rtol,
        "ranks": WORLD.size,
        "unknowns": side * side,
        **machine(),
    }

    # The warm-up: one run of each solver, which is not recorded.
    try:
        first = [run_ours(race, name, options.rtol)["seconds"] for name in solvers if is_ours(name)]
    except (skewksp.UsageError, PETSc.Error) as error:
        fail(str(error.__cause__ or error))
    limit = PATIENCE * min(first, default=math.inf)
    chosen = {name: choose_peer(race, name, limit) for name in solvers if not is_ours(name)}

    for repeat in range(options.repeats):
        for name in solvers:
            result = run_peer(race, chosen[name]) if name in chosen else run_ours(race, name, options.rtol)
            date = datetime.now(timezone.utc).isoformat(timespec="seconds")
            if WORLD.rank == 0:
                with path.open("a") as file:
                    print(
                        json.dumps({"solver": name, "repeat": repeat, **result, **common, "date": date}),
                        file=file,
                    )
                summary = result["failure"] or f"{result['seconds']:.3g} s"
                print(f"{WORLD.size} rank(s), {name}: {summary}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
