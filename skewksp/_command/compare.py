"""Times PETSc's own solvers to the same true residual.

Each of them would stop on a norm of its own, so a test on the true residual takes its place. Where that test
is costly enough to disturb the timing, a second run of the same length, with nothing attached, is timed.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from petsc4py import PETSc

from .._operator.probes import is_hermitian
from .._petsc import Reason, reason_name
from .._vectors import largest, norm, owned
from .problem import Problem
from .solve import Outcome, solver_name, timed

#: A solver is given up after this many times the chosen method's time, but not before these seconds.
PATIENCE, LEAST_SECONDS = 10.0, 2.0
#: A run is repeated if the test took more than this share of it.
_DISTURBANCE = 0.05
#: These report an estimate of ‖r‖, which spares the true residual until they are near the goal.
_ESTIMATING = ("lsqr", "gmres", "bcgs", "cg")


@dataclass(frozen=True)
class Goal:
    """‖r‖, or ‖Aᴴr‖ if `normal`, is to fall to `level`."""

    level: float
    normal: bool
    max_it: int
    seconds: float


@dataclass
class Trial:
    solver: str
    iterations: int = 0
    residual: float = math.nan
    #: Set-up and solve.
    seconds: float = math.nan
    #: Why it did not reach the goal, or nothing.
    failure: str = ""
    #: The residual at each iteration.
    history: dict[int, float] = field(default_factory=dict)


def goal_of(problem: Problem, outcome: Outcome, matrix_norm: float) -> Goal:
    """The tolerance, or what the chosen method was allowed to stop at if that is more."""
    level = outcome.tolerance(problem.b)
    if outcome.least_squares:
        level = outcome.rtol * min(matrix_norm * outcome.residual, problem.adjoint_norm(problem.b))
    if outcome.confirmed:
        level = max(level, outcome.measure)
    seconds = max(PATIENCE * (outcome.setup_seconds + outcome.solve_seconds), LEAST_SECONDS)
    return Goal(level, outcome.least_squares, outcome.max_it, seconds)


def own_trial(outcome: Outcome, goal: Goal) -> Trial:
    missed = reason_name(outcome.reason) if outcome.reason < 0 else "the true residual is larger"
    failure = "" if outcome.measure <= goal.level else missed
    seconds = outcome.setup_seconds + outcome.solve_seconds
    return Trial(outcome.solver, outcome.iterations, outcome.residual, seconds, failure)


class _Judge:
    """A convergence test on the true residual. The time that it takes does not count against the solver."""

    def __init__(self, problem: Problem, goal: Goal, trial: Trial, work: PETSc.Vec) -> None:
        self.problem, self.goal, self.trial, self.work = problem, goal, trial, work
        self.started, self.own_seconds = time.perf_counter(), 0.0

    def __call__(self, ksp: PETSc.KSP, iteration: int, estimate: float) -> int:
        entered = time.perf_counter()
        residual = measure = estimate
        if self.goal.normal or ksp.getType() not in _ESTIMATING or estimate <= 2 * self.goal.level:
            if iteration:
                ksp.buildSolution(self.work)
            residual, measure = self.problem.residuals(self.work, self.goal.normal)
        self.trial.history[iteration] = residual
        (seconds,) = largest(ksp.comm, entered - self.started - self.own_seconds)
        self.own_seconds += time.perf_counter() - entered
        if measure <= self.goal.level:
            return Reason.RTOL
        if not math.isfinite(measure):
            return Reason.NANORINF
        if seconds > self.goal.seconds:
            self.trial.failure = f"given up after {self.goal.seconds:.3g} s"
            return Reason.MAX_IT
        return Reason.ITERATING


def _create(problem: Problem, kind: str, pc: str, max_it: int) -> PETSc.KSP:
    ksp = PETSc.KSP().create(problem.mat.comm)
    ksp.setOptionsPrefix("compare_")
    ksp.setOperators(problem.mat)
    ksp.setType(kind)
    ksp.getPC().setType(pc)
    ksp.setFromOptions()
    if ksp.getType() in _ESTIMATING and ksp.getPC().getType() != "none":
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(rtol=0.0, atol=0.0, divtol=1e300, max_it=max_it)
    return ksp


def _try(problem: Problem, goal: Goal, kind: str, pc: str) -> Trial:
    with owned(problem.mat.createVecRight()) as x, owned(x.duplicate()) as work:
        with owned(_create(problem, kind, pc, goal.max_it)) as ksp:
            trial = Trial(solver_name(ksp))
            work.zeroEntries()
            ksp.setConvergenceTest(judge := _Judge(problem, goal, trial, work))
            seconds = timed(x.comm, lambda: ksp.solve(problem.b, x))
            reason, trial.iterations = ksp.getConvergedReason(), ksp.getIterationNumber()
        (judging,) = largest(x.comm, judge.own_seconds)
        trial.seconds = seconds - judging
        trial.residual, measure = problem.residuals(x, goal.normal)
        if measure <= goal.level and trial.iterations and judging > _DISTURBANCE * seconds:
            with owned(_create(problem, kind, pc, trial.iterations)) as ksp:
                trial.seconds = timed(x.comm, lambda: ksp.solve(problem.b, x))
            trial.residual, measure = problem.residuals(x, goal.normal)
    if measure <= goal.level:
        trial.failure = ""
    elif not trial.failure:
        trial.failure = reason_name(reason) if reason < 0 else "the true residual is larger"
    return trial


def trials(problem: Problem, goal: Goal) -> Iterator[Trial]:
    """Those of PETSc's solvers that apply, without a preconditioner and with PETSc's default one."""
    rows, columns = problem.mat.getSize()
    kinds = ["lsqr", "cgne", "gmres", "bcgs"] if rows == columns else ["lsqr"]
    if rows == columns and is_hermitian(problem.mat.mult, problem.b):
        kinds += ["cg", "minres"]
    for kind in kinds:
        yield _try(problem, goal, kind, "none")
    if rows != columns or problem.mat.getType() not in ("seqaij", "mpiaij"):
        return
    pc, usable = "ilu" if problem.mat.comm.size == 1 else "bjacobi", problem.has_full_diagonal()
    for kind in "gmres", "bcgs":
        if usable:
            yield _try(problem, goal, kind, pc)
        else:
            yield Trial(f"{kind} + {pc}", failure="ILU needs a diagonal without zeros")


def relative_level(problem: Problem, goal: Goal) -> float:
    return goal.level / ((problem.adjoint_norm(problem.b) if goal.normal else norm(problem.b)) or 1.0)
