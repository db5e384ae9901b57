"""Iterative refinement with one inner solver.

The inner solver runs in cycles, and the stopping test hears each of its estimates. The restart policy says
when to measure the true residual, and the residual check says what that proves. If it proves nothing, the
cycle goes on, a new one starts, or the inner solver has failed. A positive reason always rests on a true
residual.
"""

import math
import weakref
from functools import partial
from typing import NamedTuple

from petsc4py import PETSc

from .._errors import Breakdown
from .._methods.base import Estimate
from .._operator.equation import Equation
from .._petsc.ksp import Reason, reason_name
from .._petsc.vectors import Resources, norm
from .cycle import Cycle
from .error_bound import ErrorBound
from .inner import InnerSolver, SolverList, Stalled, Target
from .rate import Pace
from .residual_check import ResidualCheck
from .restarts import WORSE, Next, RestartPolicy
from .stopping import DEFAULT_DIVTOL, StoppingTest
from .true_residual import TrueResidual

#: With a nonlinear product the residual rises now and then on its way down. So many cycles may do that.
_NONLINEAR_CHANCES = 30
_NO_OTHERS = SolverList()


class Task(NamedTuple):
    """What the inner solvers of one solve share."""

    test: StoppingTest
    b: PETSc.Vec
    x: PETSc.Vec
    #: A work vector like b.
    residual: PETSc.Vec
    #: For what lives as long as the solve.
    resources: Resources
    bound: ErrorBound | None = None


class Refinement:
    def __init__(
        self, solver: InnerSolver, task: Task, others: SolverList = _NO_OTHERS, count: int = 0
    ) -> None:
        """It may give way to the `others`. The solve has made `count` iterations before."""
        self.solver = solver
        self._task = task
        self._test = task.test
        self._others = others
        #: The bound, if the solve is to stop on it in the place of the stopping test's tolerances.
        self._error_test = task.bound if task.bound is not None and task.bound.decides else None
        #: The solve's iterations: now, when this solver began, and at the last true residual.
        self.count = self._first_count = self.measured_at = count
        self.reason = 0
        #: How the inner solver has failed, if another may do better; and whether its last cycle did harm.
        self.failure = ""
        self._is_harmed = False
        #: None before the first cycle, and between two.
        self.cycle: Cycle | None = None
        self._is_restarted = False
        self._pace: Pace | None = None
        #: For the true residuals that only monitors see.
        self._monitored: Equation | None = None

    def run(self) -> int:
        self.begin()
        return self.finish()

    def begin(self, at_zero: bool = False) -> None:
        """Iteration 0 of a solve. The caller may know that x is 0."""
        test = self._test
        try:
            true = self.take_over(at_zero)
        except Breakdown as trouble:
            return self._stop(trouble.reason)
        test.begin(true.b)
        reason = test.report(0, true.residual)
        if self._error_test and (reason == 0 or (reason > 0 and test.standard and reason != Reason.ITS)):
            reason = self._error_test.reason()
        elif test.is_mere_growth(reason):  # a poor guess is no divergence
            reason = self.check.confirm(0)
        elif reason != Reason.ITS and (reason > 0 or not (reason or test.skips)):
            reason = self.check.confirm(reason)
        # The scaled norm counts on the boundary rows being met exactly.
        is_scaled_guess = len(true.norms) > 1 and true.x
        if reason > 0 and is_scaled_guess and test.max_it > 0 and self._equation.solve_boundary_rows():
            reason = self.check.reason(0, reason, False, self.measure().residual)
        if reason or test.max_it <= 0:
            self._stop(reason or Reason.MAX_IT)

    def take_over(self, at_zero: bool = False) -> TrueResidual:
        """Measures the x that the inner solver starts from."""
        test, b, x, residual, resources, _ = self._task
        solver = self.solver
        self._equation = Equation(solver.system, b, x, residual, resources)
        self.check = ResidualCheck(solver, self._equation, test, self._error_test, at_zero)
        self.start = self._take_in(self.check.last)
        normal_tolerance = 0.0 if self._others.may_advance else None
        if solver.least_squares:
            normal_tolerance = 0.0 if test.skips or solver.doubts_singularity else max(test.rtol, test.atol)
        is_nonlinear = solver.system.structure.view.is_nonlinear
        chances = _NONLINEAR_CHANCES if is_nonlinear else int(solver.restarts_differently)
        self._policy = RestartPolicy(
            self.start,
            definite=solver.definite,
            normal_tolerance=normal_tolerance,
            chances=chances,
            eps=solver.eps,
        )
        return self.start

    def finish(self) -> int:
        while not self.reason:
            self.advance()
        return self.reason

    def advance(self, once: bool = False) -> None:
        """Runs to the end of the cycle, starting one if need be. With `once`, one iteration at most."""
        try:
            if cycle := self.cycle or self._open_cycle():
                self._follow(cycle, once)
        except Breakdown as trouble:
            if self.cycle is not None:
                self.cycle.drop_offset()
            self._fail(trouble.reason, f"it broke down ({reason_name(trouble.reason)})", is_harmed=True)

    def measure(self) -> TrueResidual:
        return self._take_in(self.check.measure())

    def abandon(self) -> TrueResidual:
        """After a failure: takes x back if the last cycle did harm, and measures it."""
        if self.cycle is not None and self._is_harmed:
            self.cycle.retract()
        self.cycle = None
        return self.measure()

    def write_solution(self) -> None:
        if self.cycle is not None:
            self.cycle.write()

    def _open_cycle(self) -> Cycle | None:
        equation = self._equation
        check = self.check
        others = self._others
        if self._hands_over_last_iterations():
            return None
        start = self.measure() if equation.solve_boundary_rows() else check.last
        if not (length := equation.reduce_residual(start.residual, start.b)):
            equation.measure()
            self._stop(check.reason(self.count, 0, at_rounding_level=True) or Reason.BREAKDOWN)
            return None
        left = self._test.max_it - self.count
        goal = check.goal
        is_losing = None
        if others.may_advance and not self._test.skips:
            reached = start.relative / (self.start.relative or 1.0)
            self._pace = self._pace or Pace(goal * reached, left, others.gives_way)
            self._pace.open_cycle(self.count - self._first_count, reached)
            is_losing = self._pace.is_losing
            left -= others.reserved
        # A reference cycle would keep the KSP alive until Python's collector runs.
        announce = partial(Refinement._announce, weakref.proxy(self))
        target = Target(goal, left, self._is_restarted, is_losing, announce)
        self._policy.open_cycle(start, check.normal, goal if check.shortfall > 1 else math.inf)
        self.cycle = Cycle(self.solver, equation, start, length, self.count, target)
        return self.cycle

    def _follow(self, cycle: Cycle, once: bool) -> None:
        """Takes the cycle's estimates until it or the solve ends."""
        stalled = False
        try:
            for estimate in cycle.estimates:
                goes_on = self._take(cycle, estimate)
                galerkin = estimate.galerkin
                if goes_on and galerkin and self._policy.is_at_rounding_level(galerkin, self.solver.norm):
                    goes_on = self._take(cycle, galerkin)
                if not goes_on or (once and estimate.advances) or (self._pace and self._gives_way(cycle)):
                    return
        except Stalled:
            stalled = True
        cycle.drop_offset()
        self._verify(cycle, 0, at_rounding_level=True, stalled=stalled)

    def _announce(self, iteration: int, residual: float) -> None:
        """Target.announce."""
        assert self.cycle is not None
        self.cycle.move_to(Estimate(residual))
        self.count = self.cycle.first + iteration
        self._test.announce(self.count, self._monitored_norm(self.cycle))

    def _monitored_norm(self, cycle: Cycle) -> float:
        """That of the current iterate's residual, for the monitors. Measuring it changes no decision."""
        if not (self.solver.is_weighted and self._test.wants_two_norm):
            return cycle.estimate.residual * cycle.residual_unit
        if self._monitored is None:
            _, b, x, _, resources, _ = self._task
            self._monitored = Equation(self.solver.system, b, x, resources.keep(b.duplicate()), resources)
        cycle.write()
        self._monitored.measure()
        return norm(self._monitored.residual)

    def _take(self, cycle: Cycle, estimate: Estimate) -> bool:
        """Tells the stopping test of a new iterate. Returns whether the cycle goes on."""
        test = self._test
        proposed = 0
        if not estimate.residual * cycle.residual_unit < math.inf:
            raise Breakdown(Reason.NANORINF)
        if estimate.advances:
            cycle.move_to(estimate)
            self.count = cycle.first + estimate.iteration if estimate.iteration else self.count + 1
            if estimate.is_measured:
                cycle.write()
                residual = self.measure().residual / cycle.residual_unit
                estimate = cycle.estimate = estimate._replace(residual=residual)
            monitored = self._monitored_norm(cycle)
            proposed = test.report(self.count, estimate.residual * cycle.residual_unit, monitored)
        if not proposed and self.count < test.max_it and self._error_test is None:
            if self._policy.is_routine(estimate, self.solver.norm) and not estimate.is_measured:
                return True
        elif proposed and test.is_mere_growth(proposed) and self._is_healthy(estimate):
            proposed = 0
        if proposed == Reason.DTOL and test.standard:
            self._fail(proposed, "it diverged", is_harmed=True)
        elif proposed < 0 or proposed == Reason.ITS:
            self._stop(proposed)
        else:
            self._verify_if_due(cycle, estimate, proposed)
        return self.cycle is cycle and not self.reason

    def _is_healthy(self, estimate: Estimate) -> bool:
        """Whether a residual far above ‖b‖ is known to be harmless. The cycle may have started there, and an
        LQ point is judged by its Galerkin point."""
        if self.solver.definite or self.solver.least_squares:
            return True
        return min(estimate.residual, (estimate.galerkin or estimate).residual) < DEFAULT_DIVTOL

    def _verify_if_due(self, cycle: Cycle, estimate: Estimate, proposed: int) -> None:
        test = self._test
        policy = self._policy
        size = self.solver.norm
        is_last = self.count >= test.max_it
        is_promising = proposed > 0
        if self._error_test:
            proposed = 0 if test.standard else proposed
            is_promising = proposed > 0 or self._error_test.might_do(cycle, self.count)
        is_due = self.count >= test.min_it and policy.should_measure(estimate, size, is_promising, is_last)
        at_rounding_level = estimate.is_measured or policy.is_at_rounding_level(estimate, size)
        if is_due or at_rounding_level:
            self._verify(cycle, proposed, at_rounding_level, estimate.normal)
        elif is_last:
            self._stop(Reason.MAX_IT)

    def _gives_way(self, cycle: Cycle) -> bool:
        """Fails an inner solver that is too slow, and tells whether it has."""
        assert self._pace is not None
        estimate = cycle.estimate.galerkin or cycle.estimate
        if not self._pace.is_losing(self.count - cycle.first, estimate.residual):
            return self._hands_over_last_iterations()
        cycle.write()
        self._fail(Reason.MAX_IT, "it converged too slowly", self.measure().relative > cycle.start.relative)
        return True

    def _hands_over_last_iterations(self) -> bool:
        """Fails an inner solver that has left only the iterations that a direct one needs."""
        is_due = self._others.reserved and self.count + self._others.reserved >= self._test.max_it
        if is_due and not self._test.skips and self._others.has_direct():
            self._fail(Reason.MAX_IT, "it ran out of iterations", is_harmed=False)
        return bool(self.reason)

    def _verify(
        self,
        cycle: Cycle,
        proposed: int,
        at_rounding_level: bool,
        normal: float = math.inf,
        stalled: bool = False,
    ) -> None:
        """Measures the true residual. Then the solve ends, the cycle ends, or the cycle goes on."""
        check = self.check
        recurred = cycle.estimate.residual
        cycle.write()
        true = check.last if cycle.estimate.is_measured else self.measure()
        reason = check.reason(self.count, proposed, at_rounding_level, recurred * cycle.residual_unit)
        if reason:
            return self._stop(reason)
        if self.count >= self._test.max_it:
            return self._fail(Reason.MAX_IT, "it ran out of iterations", true.relative > cycle.start.relative)
        length = self._equation.reduce_residual(true.residual, true.b)
        shortfall = max(check.shortfall, 1.0) if proposed or self._error_test else 0.0
        actual = self.solver.relative_norm(self._task.residual, length) if length else 0.0
        step = self._policy.after_miss(
            true, recurred, actual, check.normal, at_rounding_level=at_rounding_level, shortfall=shortfall
        )
        if stalled and self._others.has_next():
            self._fail(Reason.BREAKDOWN, "it converged too slowly, or not at all", is_harmed=actual > 1)
        elif step is Next.GO_ON:
            self._policy.postpone_normal(normal / (self.solver.norm * recurred))
            cycle.residual_unit = length / recurred
        elif step is Next.RESTART:
            self.cycle = None
            self._is_restarted = True
        else:
            self._fail(Reason.BREAKDOWN, "it made no more progress", is_harmed=actual > WORSE)

    def _take_in(self, true: TrueResidual) -> TrueResidual:
        self.measured_at = self.count
        if self._task.bound is not None:
            self._task.bound.measure(true, self.cycle, self.count)
        return true

    def _fail(self, reason: int, how: str, is_harmed: bool) -> None:
        self.failure = how
        self._is_harmed = is_harmed
        self._stop(reason)

    def _stop(self, reason: int) -> None:
        self.write_solution()
        is_unchecked = self.measured_at < self.count or reason == Reason.NANORINF
        if is_unchecked and not math.isfinite(norm(self._task.x)):
            self._task.x.zeroEntries()
            reason = Reason.NANORINF
        self.reason = self._idle(reason) if reason > 0 and reason != Reason.ITS else reason

    def _idle(self, reason: int) -> int:
        """Iterations that the caller insists on repeat an x that cannot be improved, at no cost."""
        test = self._test
        true = self.check.last
        while self.count < min(test.min_it, test.max_it):
            self.count += 1
            self._take_in(true)
            if test.report(self.count, true.residual) == Reason.ITS:
                return Reason.ITS
        return reason
