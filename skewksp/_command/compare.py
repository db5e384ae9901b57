"""`--compare`: the goal and the time that PETSc's solvers get, and the table."""

import math
import time

from petsc4py import PETSc

from .._auto.direct.estimate import FactorEstimate
from .._petsc.ksp import Reason
from .._petsc.mat import HOST_AIJ
from .._petsc.vectors import largest
from .._setup.inputs import Settings
from .problem import Problem
from .race import Goal, Peer, Race, direct_peers, peers, why_missed
from .solve import Solve

#: A solver is given up if it is set to take this many times as long as ours, but not before these seconds.
PATIENCE = 50.0
LEAST_SECONDS = 2.0
#: All of them together get about this long, or else each as long as ours took.
_TOTAL_SECONDS = 35.0

_say = PETSc.Sys.Print


def _factorisations(mat: PETSc.Mat) -> list[Peer]:
    """One cannot be given up halfway, so it is not started unless it fits the memory that Auto may take."""
    found = direct_peers(mat)
    limit = PETSc.Options().getReal("ksp_skew_factor_memory", Settings.factor_memory)
    estimate = FactorEstimate(mat, [peer.package for peer in found], limit)
    estimate.count(mat)
    fitting = [cost.package for cost in estimate.costs if estimate.fits(cost)]
    for peer in found:
        if peer.package not in fitting:
            peer.failure = f"not tried: it would need more than -ksp_skew_factor_memory, {limit:g} MB a rank"
    return found


def _goal(problem: Problem, own: Solve, matrix_norm: float) -> Goal:
    """The tolerance, or the residual that one of our solvers has confirmed, if that is more."""
    level = own.tolerance
    if own.least_squares:
        level = own.rtol * min(matrix_norm * own.residual, problem.adjoint_norm(problem.b))
    if own.solver.startswith("skewksp.") and own.reason > 0 and own.reason != Reason.ITS:
        level = max(level, own.measure)
    return Goal(level, own.least_squares, own.max_it)


def _row(solver: str, iterations: int, residual: float, seconds: float, failure: str) -> str:
    shown = "-" if math.isnan(residual) else f"{residual:.3e}"
    result = f"{'failed':>12}  {failure}" if failure else f"{seconds:>10.3g} s"
    return f"  {solver:<22}{iterations:>10}{shown:>15}{result}"


def compare(problem: Problem, own: Solve, matrix_norm: float) -> list[Peer]:
    goal = _goal(problem, own, matrix_norm)
    name = "A^T residual" if goal.normal else "true residual"
    _say(f"\nSet-up and solve, to a relative {name} of {problem.relative(goal.level, goal.normal):.3g}:")
    _say(f"  {'solver':<22}{'iterations':>10}{'true residual':>15}{'time':>12}")
    failure = "" if own.measure <= goal.level else why_missed(own.reason)
    _say(_row(own.solver, own.iterations, problem.relative(own.residual), own.seconds, failure))

    mat = problem.mat
    others = peers(problem)
    if not goal.normal and len(set(mat.getSize())) == 1 and mat.getType() in HOST_AIJ:
        others += _factorisations(mat)
    started = time.perf_counter()

    def allowance(left: int) -> float:
        (elapsed,) = largest(mat.comm, time.perf_counter() - started)
        share = (_TOTAL_SECONDS - elapsed) / min(left + 1, 3)  # a run that succeeds may be repeated
        return min(PATIENCE * own.seconds, max(share, own.seconds))

    for peer in Race(problem, goal).screen(others, allowance, LEAST_SECONDS):
        row = _row(peer.label, sum(peer.counts), problem.relative(peer.residual), peer.seconds, peer.failure)
        ratio = f"  {peer.seconds / own.seconds:.3g} times as long" if own.reason > 0 else ""
        later = f"; a later solve takes {peer.later:.3g} s" if peer.package else ""
        _say(row if peer.failure else row + ratio + later)
    _say("")
    return others
