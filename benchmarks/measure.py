"""Takes one kind of measurement on the ranks that it is started on, and prints it as JSON. See run.py."""

import ctypes
import json
import math
import re
import sys
from dataclasses import replace
from functools import partial
from timeit import timeit

import numpy as np
import problems
import whole_runs
from cases import CASES, DRIFT, ON_ANY_RANKS, ORDERS, PC, SPLIT, STEPPERS, application, paper, side
from petsc4py import PETSc
from timing import PATIENCE, TOLERANCE, fastest_peers, own_ksp, race_on, time_own

import skewksp
from skewksp._command.race import Peer, peers
from skewksp._command.solve import timed
from skewksp._ksp.context import routes_of

WORLD = PETSc.COMM_WORLD


def speed(name, size, rounds):
    """Three solves with each contender, in interleaved rounds."""
    case = CASES[name]
    made = case.make(problems, float(size))
    race = race_on(*made) if isinstance(made, tuple) else race_on(made)
    first = {own: time_own(race, own, case.pc) for own in case.ours}
    rivals = [Peer(kind, case.pc) for kind in ("gmres", "bcgs") if case.pc] + peers(race.problem)
    rivals = [peer for peer in rivals if case.only in (None, peer.label)]
    quickest = min(seconds for seconds, *_ in first.values())
    close = fastest_peers(race, rivals, PATIENCE * quickest)
    ours, theirs = {own: [first[own][0]] for own in case.ours}, {peer.label: [peer.seconds] for peer in close}
    for _ in range(int(rounds) * (5 if quickest < 0.05 else 1) - 1):
        for own in case.ours:
            ours[own].append(time_own(race, own, case.pc)[0])
        for peer in close:
            theirs[peer.label].append(race.time_peer(peer))
    rows = race.problem.mat.getSize()[0]
    if race.problem.mat.getType() == "python":  # PETSc 3.18 crashes at exit on one that is left
        race.problem.mat.setType("shell")
    return {
        "rows": rows,
        "limit": PATIENCE * quickest,
        "ours": {
            own: {"seconds": ours[own], "iterations": first[own][1], "route": first[own][2]} for own in ours
        },
        "peers": {
            peer.label: {
                "seconds": theirs.get(peer.label, [peer.seconds]),
                "iterations": peer.counts,
                "failure": peer.failure,
            }
            for peer in rivals
        },
    }


def steps(name, size, rounds):
    """The seconds for a later solve, with the same values assembled again and with new ones."""
    stepper, results = STEPPERS[name], {}
    A = stepper.make(problems, float(size))
    count = 5 if A.getSize()[0] > 10000 else 40
    for values, drift in ("same", 0.0), ("new", DRIFT):
        race = race_on(A, problems.assemblies(A, count, drift))
        race.reuses_pc = False
        seconds, _, route = time_own(race, stepper.ours)
        assert seconds < math.inf
        # The test that watches a peer would decide the race on a small matrix, so all are timed without it.
        rivals = race.screen(peers(race.problem), lambda _, s=seconds: PATIENCE * s, least=0.5 * (count > 5))
        rivals = [peer for peer in rivals if not peer.failure]
        times = {label: [] for label in (stepper.ours, *(peer.label for peer in rivals))}
        for _ in range(4 * int(rounds)):
            time_own(race, stepper.ours)
            times[stepper.ours] += race.times[1:]
            for peer in rivals:
                race.time_peer(peer)
                times[peer.label] += [math.inf] * count if peer.failure else race.times[1:]
            best = min(np.median(times[peer.label]) for peer in rivals)
            rivals = [peer for peer in rivals if np.median(times[peer.label]) < 1.5 * best]
        ours = np.median(times.pop(stepper.ours))
        theirs, label = min((np.median(some), label) for label, some in times.items())
        results[values] = {"ours": ours, "peer": theirs, "label": label, "route": route}
    return results | {"rows": A.getSize()[0]}


def energy(number, rtol, size):
    """The relative change of the energy in 1,000 midpoint steps from a pulse, and the seconds in the solver.
    A step solves (M + τS) y = M x, and takes 2 y − x."""
    A = application("acoustic", 100, 2, float(number))(problems, float(size))
    M = A.copy().transpose()
    M.axpy(1.0, A)
    M.scale(0.5)
    x, b = A.createVecs()
    y = x.duplicate()
    x.array[:] = A.getAttr("field") * np.exp(
        -((np.arange(*x.getOwnershipRange()) / x.size - 0.5) ** 2) / 0.01
    )
    M.mult(x, b)
    before = x.dot(b)
    ksp = own_ksp("Auto", A)
    ksp.setTolerances(rtol=float(rtol))
    seconds = 0.0
    for _ in range(1000):
        seconds += timed(WORLD, partial(ksp.solve, b, y))
        assert ksp.getConvergedReason() > 0
        x.axpby(2.0, -1.0, y)
        M.mult(x, b)
    return [A.getSize()[0], x.dot(b) / before - 1, seconds, routes_of(ksp.getPythonContext()).route.title]


def refresh(rows):
    """The seconds for a repeated solve with S3MR, and for one after Mat.shift."""
    A = paper(2.0, math.isqrt(int(rows)), problems, 1)
    b, x, ksp, times = problems.right_hand_side(A), A.createVecRight(), own_ksp("S3MR", A), []
    for index in range(41):
        A.shift((-1) ** index * 1e-3)
        times.append([timed(WORLD, lambda: ksp.solve(b, x)) for _ in range(2)])
    return np.median(times[1:], axis=0)[::-1].tolist()


def types(size):
    """The seconds for a later solve with S3MR, on one matrix in each assembled type."""
    A = problems.coupled(side(708, float(size)), 0.3, 0.2)
    b, x, times = problems.right_hand_side(A), A.createVecRight(), {}
    ksps = {
        kind: own_ksp("S3MR", problems.as_type(A, kind)) for kind in ("aij", "baij", "sell", "is", "nest")
    }
    for _ in range(8):
        for kind, ksp in ksps.items():
            times.setdefault(kind, []).append(timed(WORLD, partial(ksp.solve, b, x)))
    return {kind: float(np.median(some[1:])) for kind, some in times.items()}


def latency(rounds):
    """The small case, and the seconds for a reduction and for an exchange between neighbours."""
    world, data = WORLD.tompi4py(), np.zeros((2, 100))
    up, down = (world.rank + 1) % world.size, (world.rank - 1) % world.size
    calls = {
        "reduction": partial(world.Allreduce, data[0, :1], data[1, :1]),
        "halo": partial(world.Sendrecv, data[0], up, 0, data[1], down),
    }
    result = speed("small", 1, rounds)
    return result | {name: timed(WORLD, partial(timeit, f, number=5000)) / 5000 for name, f in calls.items()}


class MallocInfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def allocated():
    """The bytes that all ranks hold from glibc's malloc: in mapped blocks, and in use on the heap."""
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = MallocInfo
    counts = mallinfo().counts
    return WORLD.tompi4py().allreduce(counts[4] + counts[7])


def memory(size):
    """The bytes an unknown that each solver holds after a solve."""
    A, held = paper(0.05, 1000, problems, float(size)), {}
    b, x = problems.right_hand_side(A), A.createVecRight()
    for name in CASES["paper"].ours:
        ksp, before = own_ksp(name, A), allocated()
        ksp.solve(b, x)
        held[name] = (allocated() - before) / A.getSize()[0]
        ksp.destroy()
    return held


def splitting(name, size):
    """Auto's first set-up and a later one with new values, in products. The bytes an unknown that it holds,
    and that gmres with ILU does. An application of skewksp.Splitting over one of ILU."""
    A = CASES[name].make(problems, float(size))
    b, x, ksp = problems.right_hand_side(A), A.createVecRight(), own_ksp("Auto", A)
    product = np.median([timed(WORLD, partial(A.mult, b, x)) for _ in range(20)])
    before, first = allocated(), timed(WORLD, ksp.setUp)
    ksp.solve(b, x)
    ours, times = allocated() - before, []
    ksp.setTolerances(max_it=0)
    for assemble in problems.assemblies(A, 6, DRIFT):
        assemble()
        times.append(timed(WORLD, partial(ksp.solve, b, x)))
    peer, before = PETSc.KSP().create(), allocated()
    peer.setOperators(A)
    peer.setTolerances(rtol=0.0, divtol=1e300, max_it=30)
    peer.solve(b, x)
    held = [nbytes / A.getSize()[0] for nbytes in (ours, allocated() - before)]
    figures = [first / product, np.median(times[1:]) / product, *held]
    pcs = own_ksp(PC, A).getPC(), peer.getPC()
    ours, ilu = np.median([[timed(WORLD, partial(pc.apply, b, x)) for pc in pcs] for _ in range(20)], axis=0)
    return [*figures, ours / ilu]


def orders():
    """The splitting's iterations for each numbering of the unknowns."""
    counts = {}
    for title, makes in ORDERS.items():
        for order, make in makes.items():
            ksp = own_ksp("Auto", A := make(problems, 1), route="splitting")
            ksp.solve(problems.right_hand_side(A), A.createVecRight())
            counts.setdefault(title, {})[order] = ksp.getIterationNumber()
    return counts


def ranks():
    """Auto's iterations and the stages of a sweep, with about 32,000 unknowns."""
    counts = {}
    for name, size in SPLIT.items():
        A = ON_ANY_RANKS.get(name, CASES[name].make)(problems, size)
        ksp = own_ksp("Auto", A)
        ksp.solve(problems.right_hand_side(A), A.createVecRight())
        counts[name] = ksp.getIterationNumber(), routes_of(ksp.getPythonContext()).current.stages
    return counts


def messages():
    """What PETSc's log counts for a set-up and a solve."""
    PETSc.Log.begin()
    A = paper(0.05, 200, problems, 1)
    b, x, counts = problems.right_hand_side(A), A.createVecRight(), {}
    for name in "Auto", "S3MR", "S3LQ", "lsqr", "gmres":
        ksp, event = own_ksp(name if name[0].isupper() else "LSQR", A, "none"), PETSc.Log.Event(name)
        if name.islower():
            ksp.setType(name)
        with event:
            ksp.solve(b, x)
        info = event.getPerfInfo()
        sent = WORLD.tompi4py().allreduce(info["numMessages"]) / 2  # each is counted at both ends
        counts[name] = ksp.getIterationNumber(), info["numReductions"], sent
    return counts


def shifts(size):
    """16 shifts at once, against one solve each with the fastest peer at the hardest shift."""
    S, values = paper(0, 1000, problems, float(size)), np.geomspace(0.05, 1, 16)
    race = race_on(paper(values[0], 1000, problems, float(size)), [None])
    A, b, results = race.problem.mat, race.problem.b, []
    own = timed(WORLD, lambda: results.extend(skewksp.solve_shifts(S, b, values, rtol=TOLERANCE)))
    rival, theirs = fastest_peers(race, peers(race.problem), PATIENCE * own)[0], 0.0
    for result, step in zip(results, np.diff(values, prepend=values[0]), strict=True):
        A.shift(step)
        assert race.measure(result.x, None)[0] <= race.goal.level
        theirs += fastest_peers(race, [replace(rival, counts=[])], math.inf)[0].seconds
    return {"ours": own, "peer": theirs, "label": rival.label}


def machine():
    with open("/proc/cpuinfo") as file:
        processor = re.search(r"model name\s*: (.*)", file.read())
    return {
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "processor": processor and processor[1],
        "packages": [name for name in ("hypre", "mumps") if PETSc.Sys.hasExternalPackage(name)],
    }


if __name__ == "__main__":
    # Whatever Python loads at its first use is loaded before the clock starts.
    for warm in "S3MR", "Auto":
        time_own(race_on(paper(1, 30, problems, 1)), warm)
    PETSc.Sys.Print(json.dumps((vars(whole_runs) | globals())[sys.argv[1]](*sys.argv[2:])))
