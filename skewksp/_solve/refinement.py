"""Iterative refinement over a list of inner solvers.

An inner solver runs in cycles, and the stopping test hears each of its estimates. The restart policy says
when to measure the true residual, and the residual check says what that proves. If it proves nothing, the
cycle goes on, a new one starts, or the next inner solver takes over. A positive reason always rests on a true
residual.
"""

import math
import weakref
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from .._errors import Breakdown
from .._methods.base import Estimate
from .._petsc.ksp import Reason, reason_name
from .._petsc.vectors import EPS
from .inner import Cycle, InnerSolver, SolverList, Target
from .rate import Pace
from .restarts import WORSE, Next, RestartPolicy, may_be_singular
from .solve import Solve
from .stopping import DEFAULT_DIVTOL

#: With a nonlinear product the residual rises now and then on its way down. So many cycles may do that.
_NONLINEAR_CHANCES = 30


class Outcome(NamedTuple):
    """Of an inner solver's part in a solve."""

    reason: int
    #: How it has failed, if another may do better; and whether its last cycle has made x worse.
    failure: str = ""
    is_harmed: bool = False


class _End(Exception):
    """Leaves the loop with the fields of an Outcome."""


def refine(solve: Solve, solvers: SolverList, at_zero: bool = False) -> int:
    """Runs the solve, and returns its reason. The caller may know that x is 0."""
    first = solvers.current
    may_return = not at_zero and solvers.may_advance and not first.definite
    guess = solve.resources.keep(solve.x.copy()) if may_return else None
    solve.begin(first, at_zero)
    start = None if solve.reason else solve.check.last
    while start and (outcome := Refinement(solve, solvers).run()) and outcome.failure:
        failed = solve.solver
        goes_on = solve.count < solve.test.max_it and solvers.has_next()
        if goes_on or failed is not first:
            true = solve.abandon(retracts=outcome.is_harmed)
        if not (goes_on and solvers.advance(outcome.failure, solve.count)):
            break
        solver = solvers.current
        # These would never remove what the failed solvers have left in or near a null space.
        keeps_errors = solver.is_direct or (solver.least_squares and not failed.least_squares)
        if keeps_errors and may_be_singular(start, true):
            solve.x.zeroEntries() if guess is None else guess.copy(solve.x)
        solve.hand_to(solver)
    return solve.reason


class Refinement:
    """With the solve's present inner solver, which may give way to the `others`."""

    def __init__(self, solve: Solve, others: SolverList) -> None:
        self._solve = solve
        self._others = others
        self._start = solve.check.last
        self._first_count = solve.count
        self._pace: Pace | None = None
        solver = solve.solver
        test = solve.test
        normal_tolerance = 0.0 if others.may_advance else None
        if solver.least_squares:
            normal_tolerance = 0.0 if test.skips or solver.doubts_singularity else max(test.rtol, test.atol)
        is_nonlinear = solver.system.view.is_nonlinear
        chances = _NONLINEAR_CHANCES if is_nonlinear else int(solver.restarts_differently)
        eps = max(self._start.eps, solver.eps)
        self._policy = RestartPolicy(eps, solver.eps > EPS, solver.definite, normal_tolerance, chances)

    def run(self, once: bool = False) -> Outcome | None:
        """The loop. With `once` it pauses after an iteration or a cycle, and then returns None."""
        solve = self._solve
        try:
            while True:
                cycle = solve.cycle or self._open_cycle()
                for estimate in self._estimates(cycle):
                    self._judge(cycle, estimate, solve.report(cycle, estimate))
                    if solve.cycle is None or (once and estimate.advances):
                        break
                    if self._pace is not None:
                        self._give_way_if_due(cycle, self._pace)
                else:
                    cycle.drop_offset()
                    self._verify(cycle, 0, at_rounding_level=True)
                if once:
                    return None
        except Breakdown as trouble:
            if solve.cycle is not None:
                solve.cycle.drop_offset()
            outcome = Outcome(trouble.reason, f"it broke down ({reason_name(trouble.reason)})", True)
        except _End as end:
            outcome = Outcome(*end.args)
        solve.end(outcome.reason)
        return outcome

    def _open_cycle(self) -> Cycle:
        solve = self._solve
        check = solve.check
        self._keep_last_iterations()
        start = solve.measure() if solve.equation.solve_boundary_rows() else check.last
        if not (length := solve.equation.reduce_residual(start.residual, start.b)):
            solve.equation.form_residual(solve.x)
            raise _End(check.reason(solve.count, 0, at_rounding_level=True) or Reason.BREAKDOWN)
        left = solve.test.max_it - solve.count
        goal = check.goal
        is_losing = None
        if self._others.may_advance and not solve.test.skips:
            reached = start.relative / (self._start.relative or 1.0)
            self._pace = self._pace or Pace(goal * reached, left, self._others.gives_way)
            self._pace.open_cycle(solve.count - self._first_count, reached)
            is_losing = self._pace.is_losing
            left -= self._others.reserved
        # A reference cycle would keep the KSP alive until Python's collector runs.
        announce = partial(Solve.announce, weakref.proxy(solve))
        target = Target(goal, left, self._policy.has_restarted, is_losing, announce)
        self._policy.open_cycle(start, check.normal, goal if check.shortfall > 1 else math.inf)
        estimates = solve.solver.cycle(solve.equation.residual, length, target)
        solve.cycle = Cycle(solve.solver, solve.equation, start, length, solve.count, estimates)
        return solve.cycle

    def _estimates(self, cycle: Cycle) -> Iterator[Estimate]:
        """The cycle's, and an LQ method's Galerkin point once that is exact to rounding."""
        for estimate in cycle.estimates:
            yield estimate
            if estimate.galerkin and self._policy.is_at_rounding_level(estimate.galerkin, cycle.solver.norm):
                yield estimate.galerkin

    def _judge(self, cycle: Cycle, estimate: Estimate, proposed: int) -> None:
        """Acts on the reason that the stopping test has proposed, and verifies the iterate if that is due."""
        solve = self._solve
        test = solve.test
        size = cycle.solver.norm
        is_last = solve.count >= test.max_it
        if estimate.is_measured:
            estimate = cycle.estimate
        elif not (proposed or is_last or solve.error_test) and self._policy.is_routine(estimate, size):
            return
        if test.is_mere_growth(proposed) and _is_healthy(cycle.solver, estimate):
            proposed = 0
        if proposed == Reason.DTOL and test.standard:
            raise _End(proposed, "it diverged", True)
        if proposed < 0 or proposed == Reason.ITS:
            raise _End(proposed)
        is_promising = proposed > 0
        if solve.error_test:
            proposed = 0 if test.standard else proposed
            is_promising = proposed > 0 or solve.error_test.might_do(cycle, solve.count)
        is_due = self._policy.should_measure(estimate, size, is_promising, is_last)
        at_rounding_level = estimate.is_measured or self._policy.is_at_rounding_level(estimate, size)
        if (is_due and solve.count >= test.min_it) or at_rounding_level:
            self._verify(cycle, proposed, at_rounding_level, estimate.normal)
        elif is_last:
            raise _End(Reason.MAX_IT)

    def _verify(self, cycle: Cycle, proposed: int, at_rounding_level: bool, normal: float = math.inf) -> None:
        """Measures the true residual. Then the inner solver ends, the cycle ends, or the cycle goes on."""
        solve = self._solve
        check = solve.check
        recurred = cycle.estimate.residual
        true = check.last if cycle.estimate.is_measured else solve.measure()
        if reason := check.reason(solve.count, proposed, at_rounding_level, recurred * cycle.residual_unit):
            raise _End(reason)
        if solve.count >= solve.test.max_it:
            raise _End(Reason.MAX_IT, "it ran out of iterations", true.relative > cycle.start.relative)
        length = solve.equation.reduce_residual(true.residual, true.b)
        shortfall = max(check.shortfall, 1.0) if proposed or solve.error_test else 0.0
        actual = cycle.solver.measure(solve.equation.residual, length) / cycle.solver.start if length else 0.0
        step = self._policy.after_miss(true, recurred, actual, check.normal, at_rounding_level, shortfall)
        if step is Next.GIVE_UP:
            raise _End(Reason.BREAKDOWN, "it made no more progress", actual > WORSE)
        if step is Next.RESTART:
            solve.cycle = None
        else:
            self._policy.postpone_normal(normal / (cycle.solver.norm * recurred))
            cycle.residual_unit = length / recurred

    def _give_way_if_due(self, cycle: Cycle, pace: Pace) -> None:
        solve = self._solve
        estimate = cycle.estimate.galerkin or cycle.estimate
        if pace.is_losing(solve.count - cycle.first, estimate.residual) and self._others.has_next():
            is_harmed = solve.measure().relative > cycle.start.relative
            if reason := solve.check.reason(solve.count, 0, False):  # as when it stands at rounding level
                raise _End(reason)
            raise _End(Reason.MAX_IT, "it converged too slowly", is_harmed)
        self._keep_last_iterations()

    def _keep_last_iterations(self) -> None:
        """An inner solver fails once it has left only those that a direct one needs."""
        test = self._solve.test
        reserved = self._others.reserved
        if (
            reserved
            and self._solve.count + reserved >= test.max_it
            and not test.skips
            and self._others.has_direct()
        ):
            raise _End(Reason.MAX_IT, "it ran out of iterations")


def _is_healthy(solver: InnerSolver, estimate: Estimate) -> bool:
    """Whether a residual far above ‖b‖ is known to be harmless. The cycle may have started there, and an LQ
    point is judged by its Galerkin point."""
    least = min(estimate.residual, (estimate.galerkin or estimate).residual)
    return solver.definite or solver.least_squares or least < DEFAULT_DIVTOL
