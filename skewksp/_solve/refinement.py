"""One solve: iterative refinement over a list of inner solvers.

An inner solver runs in cycles, and the stopping test hears each of its estimates. The restart policy says
when to measure the true residual, and the residual check says what that proves. If it proves nothing, the
cycle goes on, a new one starts, or the next inner solver takes over. A positive reason always rests on a true
residual.
"""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._errors import Breakdown
from .._methods.base import Estimate
from .._operator.equation import Equation
from .._petsc import Reason, reason_name
from .._petsc.vectors import Resources, norm
from .converged import ROUNDING
from .cycle import Cycle
from .error_bound import ErrorBound
from .inner import SolverList, Stalled, Target
from .rate import Pace
from .residual_check import ResidualCheck
from .restarts import WORSE, Next, RestartPolicy, may_be_singular
from .stopping import DEFAULT_DIVTOL, StoppingTest
from .true_residual import TrueResidual

#: With a nonlinear product the residual rises now and then on its way down. So many cycles may do that.
_NONLINEAR_CHANCES = 30
#: The last reported norm gives way to the true one if they differ in the first three digits.
_MISLEADING = 1e-3


class Refinement:
    def __init__(
        self,
        solvers: SolverList,
        test: StoppingTest,
        b: PETSc.Vec,
        x: PETSc.Vec,
        residual: PETSc.Vec,
        resources: Resources,
        bound: ErrorBound | None = None,
    ) -> None:
        """`residual` is a work vector like b. `resources` is for what lives as long as the solve."""
        self._solvers, self._test, self._resources, self._bound = solvers, test, resources, bound
        self._b, self._x, self._residual = b, x, residual
        #: The bound, if the solve is to stop on it in the place of the stopping test's tolerances.
        self._error_test = bound if bound is not None and bound.decides else None
        self.reason = self.count = 0
        #: None before the first cycle, and between two.
        self.cycle: Cycle | None = None
        #: The iteration that the last true residual belongs to.
        self._measured_at = 0

    def run(self) -> int:
        self.begin()
        return self.finish()

    def begin(self, at_zero: bool = False) -> None:
        """Iteration 0. The caller may know that x is 0."""
        test = self._test
        try:
            true = self._first = self._begin_solver(at_zero)
        except Breakdown as trouble:
            return self._stop(trouble.reason)
        self._guess = None
        if true.x and self._solvers.may_advance and not self._solver.definite:
            self._guess = self._resources.keep(self._x.copy())
        test.begin(true.b)
        reason = test.report(0, true.residual)
        if self._error_test and (reason == 0 or (reason > 0 and test.standard and reason != Reason.ITS)):
            reason = self._error_test.reason()
        elif test.is_mere_growth(reason):  # a poor guess is no divergence
            reason = self._check.confirm(0)
        elif reason != Reason.ITS and (reason > 0 or not (reason or test.skips)):
            reason = self._check.confirm(reason)
        # The scaled norm counts on the boundary rows being met exactly.
        is_scaled = len(true.norms) > 1
        if reason > 0 and is_scaled and true.x and test.max_it > 0 and self._equation.solve_boundary_rows():
            reason = self._check.reason(0, reason, False, self._measure().residual)
        if reason or test.max_it <= 0:
            self._stop(reason or Reason.MAX_IT)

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
            self._fail(trouble.reason, f"it broke down ({reason_name(trouble.reason)})", retract=True)

    def recompute_residual(self) -> None:
        """Between two cycles, for a solve that has shared its residual vector with others."""
        self._equation.measure()

    def write_solution(self) -> None:
        if self.cycle is not None:
            self.cycle.write()

    @property
    def error_bound(self) -> float | None:
        if self._bound is None:
            return None
        return math.inf if self.reason == Reason.NANORINF else self._bound.value(self.cycle, self.count)

    def final_residual(self, reported: float) -> float:
        """The reported norm, or the true one if that was measured and is clearly different."""
        if self.reason == Reason.NANORINF:
            return reported
        true = self._check.last
        gap = abs(true.residual - reported)
        misleads = gap > _MISLEADING * true.residual and gap > ROUNDING * true.noise
        return true.residual if self._measured_at == self.count and misleads else reported

    def _begin_solver(self, at_zero: bool = False) -> TrueResidual:
        """Measures x for the list's current solver, which starts from it."""
        test, solver, may_advance = self._test, self._solvers.current, self._solvers.may_advance
        self._solver, self.cycle, self._restarted = solver, None, False
        self._equation = Equation(solver.system, self._b, self._x, self._residual, self._resources)
        self._check = ResidualCheck(solver, self._equation, test, self._error_test, at_zero)
        true = self._take_in(self._check.last)
        normal_tolerance = 0.0 if test.skips or solver.doubts_singularity else max(test.rtol, test.atol)
        self._policy = RestartPolicy(
            true,
            definite=solver.definite,
            normal_tolerance=normal_tolerance if solver.least_squares else 0.0 if may_advance else None,
            chances=_NONLINEAR_CHANCES
            if solver.system.structure.view.is_nonlinear
            else int(solver.restarts_differently),
            eps=solver.eps,
        )
        self._begun_at, self._began_with = self.count, true.relative or 1.0
        self._pace: Pace | None = None
        self._is_paced = may_advance and not test.skips
        return true

    def _open_cycle(self) -> Cycle | None:
        equation, check = self._equation, self._check
        start = self._measure() if equation.solve_boundary_rows() else check.last
        if not (length := equation.reduce_residual(start.residual, start.b)):
            equation.measure()
            self._stop(check.reason(self.count, 0, at_rounding_level=True) or Reason.BREAKDOWN)
            return None
        left, goal = self._test.max_it - self.count, check.goal
        is_losing = None
        if self._is_paced:
            reached = start.relative / self._began_with
            self._pace = self._pace or Pace(goal * reached, left, self._solvers.gives_way)
            self._pace.open_cycle(self.count - self._begun_at, reached)
            is_losing = self._pace.is_losing
        target = Target(goal, left, self._restarted, is_losing)
        self._policy.open_cycle(start, check.normal, target.factor if check.shortfall > 1 else math.inf)
        self.cycle = Cycle(self._solver, equation, start, length, self.count, target)
        return self.cycle

    def _follow(self, cycle: Cycle, once: bool) -> None:
        """Takes the cycle's estimates until it or the solve ends."""
        stalled = False
        try:
            for estimate in cycle.estimates:
                goes_on = self._take(cycle, estimate)
                if goes_on and estimate.galerkin and self._is_at_rounding_level(estimate.galerkin):
                    goes_on = self._take(cycle, estimate.galerkin)
                if not goes_on or (once and estimate.advances):
                    return
        except Stalled:
            stalled = True
        cycle.drop_offset()
        self._verify(cycle, 0, at_rounding_level=True, stalled=stalled)

    def _take(self, cycle: Cycle, estimate: Estimate) -> bool:
        """Tells the stopping test of the new iterations. Returns whether the cycle goes on."""
        test, residual, proposed = self._test, estimate.residual * cycle.residual_unit, 0
        if not residual < math.inf:
            raise Breakdown(Reason.NANORINF)
        if estimate.advances:
            cycle.estimate, cycle.written = estimate, False
            if estimate.skipped:
                test.announce_all(self.count + 1, estimate.skipped, cycle.residual_unit)
                self.count += len(estimate.skipped)
            self.count += 1
            proposed = test.report(self.count, residual)
        if not proposed and self.count < test.max_it and self._error_test is None:
            if self._policy.is_routine(estimate, self._solver.norm):
                return self._pace is None or self._keeps_pace(cycle, estimate)
        elif proposed and test.is_mere_growth(proposed) and self._is_healthy(estimate):
            proposed = 0
        if proposed == Reason.DTOL and test.standard:
            self._fail(proposed, "it diverged", retract=True)
        elif proposed < 0 or proposed == Reason.ITS:
            self._stop(proposed)
        else:
            self._verify_if_due(cycle, estimate, proposed)
        return self.cycle is cycle and not self.reason

    def _is_healthy(self, estimate: Estimate) -> bool:
        """Whether a residual far above ‖b‖ is known to be harmless. The cycle may have started there, and an
        LQ point is judged by its Galerkin point."""
        if self._solver.definite or self._solver.least_squares:
            return True
        return min(estimate.residual, (estimate.galerkin or estimate).residual) < DEFAULT_DIVTOL

    def _is_at_rounding_level(self, estimate: Estimate) -> bool:
        return self._policy.is_at_rounding_level(estimate, self._solver.norm)

    def _verify_if_due(self, cycle: Cycle, estimate: Estimate, proposed: int) -> None:
        test, policy, size = self._test, self._policy, self._solver.norm
        last, promising = self.count >= test.max_it, proposed > 0
        if self._error_test:
            proposed = 0 if test.standard else proposed
            promising = proposed > 0 or self._error_test.might_do(cycle, self.count)
        due = self.count >= test.min_it and policy.should_measure(estimate, size, promising, last)
        at_rounding_level = policy.is_at_rounding_level(estimate, size)
        if due or at_rounding_level:
            self._verify(cycle, proposed, at_rounding_level, estimate.normal)
        elif last:
            self._stop(Reason.MAX_IT)
        else:
            self._keeps_pace(cycle, estimate)

    def _keeps_pace(self, cycle: Cycle, estimate: Estimate) -> bool:
        """A solver that does not is left for the next."""
        is_losing = cycle.target.is_losing
        residual = (estimate.galerkin or estimate).residual
        if is_losing is None or not is_losing(self.count - cycle.first, residual):
            return True
        cycle.write()
        harmed = self._measure().relative > cycle.start.relative
        self._fail(Reason.MAX_IT, "it converged too slowly", retract=harmed)
        return False

    def _verify(
        self,
        cycle: Cycle,
        proposed: int,
        at_rounding_level: bool,
        normal: float = math.inf,
        stalled: bool = False,
    ) -> None:
        """Measures the true residual. Then the solve ends, the cycle ends, or the cycle goes on."""
        check, recurred = self._check, cycle.estimate.residual
        cycle.write()
        true = self._measure()
        reason = check.reason(self.count, proposed, at_rounding_level, recurred * cycle.residual_unit)
        if reason or self.count >= self._test.max_it:
            return self._stop(reason or Reason.MAX_IT)
        length = self._equation.reduce_residual(true.residual, true.b)
        shortfall = max(check.shortfall, 1.0) if proposed or self._error_test else 0.0
        actual = self._solver.relative_norm(self._residual, length) if length else 0.0
        step = self._policy.after_miss(
            true, recurred, actual, check.normal, at_rounding_level=at_rounding_level, shortfall=shortfall
        )
        if stalled and self._solvers.has_next():
            self._fail(Reason.BREAKDOWN, "it converged too slowly, or not at all", retract=actual > 1)
        elif step is Next.GO_ON:
            self._policy.postpone_normal(normal / (self._solver.norm * recurred))
            cycle.residual_unit = length / recurred
        elif step is Next.RESTART:
            self.cycle, self._restarted = None, True
        else:
            self._fail(Reason.BREAKDOWN, "it made no more progress", retract=actual > WORSE)

    def _fail(self, reason: int, how: str, retract: bool) -> None:
        """The inner solver has failed. The next goes on, after `retract` from where the last cycle
        started."""
        if self.count >= self._test.max_it or not self._solvers.has_next():
            return self._stop(reason)
        if self.cycle is not None:
            self.cycle.retract() if retract else self.cycle.write()
        self.cycle = None
        true, failed = self._measure(), self._solver
        if not self._solvers.advance(how, self.count):
            return self._stop(reason)
        turns_to_least_squares = self._solvers.current.least_squares and not failed.least_squares
        if turns_to_least_squares and may_be_singular(self._first, true):
            self._x.zeroEntries() if self._guess is None else self._guess.copy(self._x)
        self._begin_solver()

    def _measure(self) -> TrueResidual:
        return self._take_in(self._check.measure())

    def _take_in(self, true: TrueResidual) -> TrueResidual:
        self._measured_at = self.count
        if self._bound is not None:
            self._bound.measure(true, self.cycle, self.count)
        return true

    def _stop(self, reason: int) -> None:
        self.write_solution()
        unchecked = self._measured_at < self.count or reason == Reason.NANORINF
        if unchecked and not math.isfinite(norm(self._x)):
            self._x.zeroEntries()
            reason = Reason.NANORINF
        self.reason = self._idle(reason) if reason > 0 and reason != Reason.ITS else reason

    def _idle(self, reason: int) -> int:
        """Iterations that the caller insists on repeat an x that cannot be improved, at no cost."""
        test, true = self._test, self._check.last
        while self.count < min(test.min_it, test.max_it):
            self.count += 1
            self._take_in(true)
            if test.report(self.count, true.residual) == Reason.ITS:
                return Reason.ITS
        return reason
