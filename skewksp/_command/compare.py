"""`--compare`: the goal and the time that PETSc's solvers get."""

from __future__ import annotations

import time
from collections.abc import Iterator

from petsc4py import PETSc

from .._auto.factors import Factors
from .._operator.probes import can_start_ilu
from .._petsc import HOST_AIJ
from .._petsc.vectors import largest, norm
from .._setup.settings import Settings
from .problem import Problem
from .race import Goal, Peer, Race, direct_peers, peers
from .solve import Outcome

#: A solver is given up if it is set to take this many times as long as ours, but not before these seconds.
PATIENCE, LEAST_SECONDS = 50.0, 2.0
#: All of them together get about this long, or else each as long as ours took.
_TOTAL_SECONDS = 35.0


def goal_of(problem: Problem, outcome: Outcome, matrix_norm: float) -> Goal:
    """The tolerance, or what the chosen method was allowed to stop at if that is more."""
    level = outcome.tolerance(problem.b)
    if outcome.least_squares:
        level = outcome.rtol * min(matrix_norm * outcome.residual, problem.adjoint_norm(problem.b))
    if outcome.confirmed:
        level = max(level, outcome.measure)
    return Goal(level, outcome.least_squares, outcome.max_it)


def _factorisations(problem: Problem, goal: Goal) -> list[Peer]:
    """One cannot be given up halfway, so it is not started unless it fits the memory that Auto may take."""
    mat = problem.mat
    if goal.normal or len(set(mat.getSize())) > 1 or mat.getType() not in HOST_AIJ:
        return []
    factors = Factors(PETSc.Options().getReal("ksp_skew_factor_memory", Settings.factor_memory), "compare_")
    found, appraisal = direct_peers(mat), factors.appraisal(mat, None, exact=True)
    for peer in found:
        if not appraisal.quotes:
            peer.failure = f"not tried: {factors.too_large(appraisal)}"
        elif peer.package == "petsc" and not can_start_ilu(mat):
            peer.failure = "it needs a diagonal"
    return found


def trials(problem: Problem, goal: Goal, own_seconds: float) -> Iterator[Peer]:
    started = time.perf_counter()

    def allowance(left: int) -> float:
        (elapsed,) = largest(problem.mat.comm, time.perf_counter() - started)
        share = (_TOTAL_SECONDS - elapsed) / min(left + 1, 3)  # a run that succeeds may be repeated
        return min(PATIENCE * own_seconds, max(share, own_seconds))

    return Race(problem, goal).screen(
        peers(problem) + _factorisations(problem, goal), allowance, LEAST_SECONDS
    )


def relative_level(problem: Problem, goal: Goal) -> float:
    return goal.level / ((problem.adjoint_norm(problem.b) if goal.normal else norm(problem.b)) or 1.0)
