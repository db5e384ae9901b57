"""The measurements on many solves with one matrix, against kept factors and against experts' set-ups."""

import itertools
import math
from functools import partial

import experts
import numpy as np
import problems
from cases import COURANT, FLAT, RUNS, WAVES
from petsc4py import PETSc
from timing import PATIENCE, TOLERANCE, own_ksp, race_on, time_own

from skewksp._command.race import direct_peers, peers
from skewksp._petsc.vectors import owned


def whole_run(run, size):
    """A race of solves with one matrix, for a new b each time."""
    A = run.make(problems, float(size))

    def renew(seed):
        with owned(problems.right_hand_side(A, seed)) as b:
            race.problem.b.axpby(length / b.norm(), 0.0, b)

    race = race_on(A, [partial(renew, seed) for seed in range(run.solves)])
    length = race.problem.b.norm()
    return race


def time_expert(race, make, *variant):
    """The seconds for each solve of one of experts.py, or None if it misses the tolerance."""
    with owned(make(race.problem.mat, TOLERANCE, *variant)) as ksp:
        return race.times if race.time_own(ksp)[1] else None


def runs(name, size, rounds, who="all"):
    """The seconds for each solve of a whole run, by contender. The peers are set up once."""
    race = whole_run(RUNS[name], size)
    A = race.problem.mat
    seconds, _, route = time_own(race, "Auto")
    assert seconds < math.inf
    times = {}
    timers = {}

    def time_peer(peer):
        race.time_peer(peer)
        return race.times

    if who == "all":
        rivals = direct_peers(A) + [peer for peer in peers(race.problem) if peer.pc in ("ilu", "bjacobi")]
        for peer in race.screen(rivals, lambda _: PATIENCE * seconds):
            if not peer.failure:
                timers[peer.label] = peer.seconds, partial(time_peer, peer)
        timer = partial(time_expert, race, experts.redundant_lu)
        if any(peer.package == "petsc" and peer.counts for peer in rivals) and (first := timer()):
            timers["lu, redundant, unchecked"] = sum(first), timer
    quickest = min((seconds for seconds, _ in timers.values()), default=0)
    for _ in range(int(rounds)):
        time_own(race, "Auto")
        times.setdefault("Auto", []).append(race.times)
        for label, (seconds, timer) in timers.items():
            if seconds <= 1.5 * quickest:
                times.setdefault(label, []).append(timer())
    times = {label: np.median(some, axis=0).tolist() for label, some in times.items()}
    result = {"rows": A.getSize()[0], "route": route, "ours": times.pop("Auto")}
    if who == "all":
        iterates = time_own(race, "Auto", factor_memory=0)[0] < math.inf
        result |= {"peers": times, "iterating": (race.times, race.counts) if iterates else None}
    return result


def against_experts(run, size, rounds, rivals):
    """Auto without a factorisation and the rivals, in turn. For each: the seconds of the whole run, and the
    iterations of its last solve. A rival that fails, or is far behind, is not timed again."""
    race = whole_run(run, size)
    times = {}
    counts = {}
    for _ in range(int(rounds)):
        seconds, counts["Auto"], route = time_own(race, "Auto", factor_memory=0)
        times.setdefault("Auto", []).append(seconds)
        for label, rival in rivals.items():
            times.setdefault(label, []).append(sum(time_expert(race, *rival) or [math.inf]))
            counts[label] = race.counts[-1]
        quickest = min((times[label][0] for label in rivals), default=0)
        rivals = {label: rival for label, rival in rivals.items() if times[label][0] < 1.3 * quickest}
    found = {label: {"seconds": np.median(times[label]), "iterations": counts[label]} for label in times}
    result = {"rows": race.problem.mat.getSize()[0], "route": route, "ours": found.pop("Auto")}
    return result | ({"peers": found} if found else {})


def field_splits():
    names = [name for name in experts.MULTIGRID if name == "gamg" or PETSc.Sys.hasExternalPackage("hypre")]
    return {name: (experts.field_split, name) for name in names}


def waves(name, size, rounds, who="all"):
    return against_experts(WAVES[name], size, rounds, field_splits() if who == "all" else {})


def courant(number, size, rounds, who="all"):
    rivals = field_splits() | {f"{kind} + ILU": (experts.ilu, kind) for kind in ("gmres", "bcgs")}
    return against_experts(COURANT[float(number)], size, rounds, rivals if who == "all" else {})


def flatness(name):
    """The iterations of the route schur for one of FLAT: by the unknowns, at three Courant numbers."""
    make, sizes = FLAT[name]
    counts = {}
    for size, number in itertools.product(sizes, (10, 100, 1000)):
        with owned(make(number)(problems, size)) as A, owned(own_ksp("Auto", A, route="schur")) as ksp:
            ksp.solve(problems.right_hand_side(A), A.createVecRight())
            assert ksp.getConvergedReason() > 0
            counts.setdefault(A.getSize()[0], []).append(ksp.getIterationNumber())
    return counts
