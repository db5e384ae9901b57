"""One solve: runs a method in cycles, and gives a positive reason only after a true residual.

When the recurrence claims convergence, or is spent and has nothing more to give, the true residual is
measured. If the claim fails while the recurrence still tracks the truth, the cycle goes on. Otherwise a
new one starts, provided that the last one helped.
"""

from __future__ import annotations

import math
from dataclasses import replace

from petsc4py import PETSc

from .._errors import Breakdown
from .._methods.base import Estimate
from .._operator.problem import Problem
from .._petsc import Reason
from .._processes.base import Process
from .._vectors import norm
from .cycle import Cycle
from .error_bound import ErrorBound
from .pilot import Next, Pilot
from .plan import Plan
from .referee import DEFAULT_DIVTOL, Referee
from .verdict import Truth


class Iteration:
    def __init__(
        self,
        plan: Plan,
        referee: Referee,
        b: PETSc.Vec,
        x: PETSc.Vec,
        transfer: bool,
        bound: ErrorBound | None,
    ) -> None:
        self.plan, self._referee, self._b, self._x = plan, referee, b, x
        self._problem = Problem(plan.system, b, x, plan.residual)
        self._transfer, self._bound = transfer, bound
        self._decider = bound if bound is not None and bound.decides else None
        self.reason = self.count = 0
        #: None before the first cycle, and between two.
        self.cycle: Cycle | None = None
        self._cycles = 0
        # The last measurement, and the iteration that it belongs to.
        self._truth, self._measured_at = Truth(math.nan, 0.0, 0.0, 0.0), 0

    def begin(self) -> None:
        """Iteration 0."""
        plan, referee, b, x = self.plan, self._referee, norm(self._b), norm(self._x)
        if self._decider and not b and math.isfinite(x):  # no other x has a small error relative to x* = 0
            self._x.zeroEntries()
            x = 0.0
        self._problem.measure(at_zero=not x)
        residual = norm(plan.residual) if x else b
        if not math.isfinite(residual + x):
            return self._stop(Reason.NANORINF)
        truth = self._record(Truth(residual, x, b or residual, plan.system.norm))
        normal_tolerance = 0.0 if referee.skips else max(referee.rtol, referee.atol)
        self._pilot = Pilot(
            truth,
            definite=plan.definite,
            normal_tolerance=normal_tolerance if plan.least_squares else None,
            second_chance=plan.process.restarts_differently,
        )
        referee.begin(truth.b)
        claim = referee.report(0, residual)
        if self._decider and (claim == 0 or (claim > 0 and referee.standard and claim != Reason.ITS)):
            claim = self._decider.reason()
        elif not claim and not referee.skips and residual <= self._pilot.floor:
            claim = Reason.RTOL  # a run on pure rounding error could only spoil this guess
        self.reason = claim or (Reason.MAX_IT if referee.max_it <= 0 else 0)

    def finish(self) -> None:
        while not self.reason:
            self.advance()

    def advance(self, once: bool = False) -> None:
        """Runs to the end of the cycle, starting one if need be. With `once`, one iteration at most."""
        try:
            cycle = self.cycle or self._open_cycle()
            if cycle is None:
                return
            for estimate in cycle.estimates:
                self._consume(cycle, estimate)
                if estimate.galerkin and self._is_running(cycle) and self._is_spent(cycle, estimate.galerkin):
                    self._consume(cycle, estimate.galerkin)
                if not self._is_running(cycle) or (once and estimate.advances):
                    return
            cycle.drop_offset()
            self._check(cycle, 0, spent=True)
        except Breakdown as trouble:
            if self.cycle is not None:
                self.cycle.drop_offset()
            self._stop(trouble.reason)

    def go_on_alone(self, process: Process) -> None:
        """Between two cycles, leaves a shared process and residual vector."""
        self.plan.process = process
        self._problem.measure()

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
        truth = self._truth
        misleads = abs(truth.residual - reported) > max(1e-3 * truth.residual, truth.level)
        return truth.residual if self._measured_at == self.count and misleads else reported

    def _open_cycle(self) -> Cycle | None:
        plan, start = self.plan, self._measure() if self._problem.settle() else self._truth
        start = replace(start, residual=self._problem.reduce_residual(start.residual))
        if not start.residual:
            self._stop(self._accepted(0, spent=True) or Reason.BREAKDOWN)
            return None
        self._pilot.open_cycle()
        self.cycle = Cycle(plan, self._problem, start, self.count, self._cycles > 0, self._transfer)
        self._cycles += 1
        return self.cycle

    def _is_running(self, cycle: Cycle) -> bool:
        return self.cycle is cycle and not self.reason

    def _is_healthy(self, estimate: Estimate) -> bool:
        """Whether a large residual is known to be harmless. An LQ point is judged by its Galerkin point."""
        if self.plan.definite or self.plan.least_squares:
            return True
        return estimate.galerkin is not None and estimate.galerkin.residual < DEFAULT_DIVTOL

    def _is_spent(self, cycle: Cycle, estimate: Estimate) -> bool:
        return self._pilot.is_spent(estimate, cycle.residual_unit, self.plan.process.norm)

    def _consume(self, cycle: Cycle, estimate: Estimate) -> None:
        referee, residual, claim = self._referee, estimate.residual, 0
        reported = residual * cycle.residual_unit
        if not reported < math.inf:
            raise Breakdown(Reason.NANORINF)
        if estimate.advances:
            cycle.estimate, cycle.written = estimate, False
            self.count += 1
            claim = referee.report(self.count, reported)
            if claim and referee.is_mere_growth(claim) and self._is_healthy(estimate):
                claim = 0
            if claim < 0 or claim == Reason.ITS:
                return self._stop(claim)
        last = self.count >= referee.max_it
        promising = claim > 0
        if self._decider:
            claim = 0 if referee.standard else claim
            promising = claim > 0 or self._decider.might_do(cycle, self.count)
        spent = self._is_spent(cycle, estimate)
        if spent or self._pilot.should_measure(estimate, self.plan.process.norm, promising, last):
            self._check(cycle, claim, spent, estimate.normal)
        elif last:
            self._stop(Reason.MAX_IT)

    def _check(self, cycle: Cycle, claim: int, spent: bool, normal: float = math.inf) -> None:
        """Measures the true residual. Then the solve ends, the cycle ends, or the cycle goes on."""
        recurred = cycle.estimate.residual
        self.write_solution()
        truth = self._measure()
        reason = self._accepted(claim, spent, recurred * cycle.residual_unit)
        if reason or self.count >= self._referee.max_it:
            return self._stop(reason or Reason.MAX_IT)
        step = self._pilot.after_miss(
            truth,
            recurred,
            cycle.in_own_terms(truth),
            normal / (self.plan.process.norm * recurred) if recurred else 0.0,
            spent=spent,
            promised=bool(claim or self._decider),
        )
        if step is Next.GO_ON:
            cycle.residual_unit = truth.residual / recurred
        elif step is Next.RESTART:
            self.cycle = None
        else:
            self._stop(Reason.BREAKDOWN)

    def _accepted(self, claim: int, spent: bool, reported: float = 0.0) -> int:
        """The reason that the last measurement supports, or 0. `claim` was made for the norm `reported`."""
        truth, referee = self._truth, self._referee
        if claim and not referee.standard:
            # A user's own test may keep state. It is asked again only if the recurrence misled it.
            if truth.residual <= reported * (1 + 1e-6):
                return claim
            if (again := referee.retest(self.count, truth.residual)) > 0:
                return again
        if self._decider:
            return self._decider.reason()
        # At iteration 0 PETSc's test would take this norm for the first one.
        if referee.standard and (reason := referee.retest(max(self.count, 1), truth.residual)) > 0:
            return reason
        if truth.residual <= truth.level and (claim or spent):
            return claim or Reason.RTOL
        return self._least_squares_reason(spent) if self.plan.least_squares else 0

    def _least_squares_reason(self, spent: bool) -> int:
        truth, referee, problem = self._truth, self._referee, self._problem
        normal = problem.normal_ratio(truth.residual)
        self._pilot.normal = normal * (truth.residual / truth.b)
        tolerances = (0.0, 0.0) if referee.skips else (referee.rtol, referee.atol)
        if not truth.least_squares_reason(normal, math.inf, *tolerances, spent):
            return 0  # without spending a product on b
        normal_b = problem.normal_ratio_of_rhs() or math.inf
        return truth.least_squares_reason(normal, normal_b, *tolerances, spent)

    def _measure(self) -> Truth:
        plan = self.plan
        self._problem.measure()
        residual, x = norm(plan.residual), norm(self._x)
        if not math.isfinite(residual + x):
            raise Breakdown(Reason.NANORINF)
        return self._record(Truth(residual, x, self._truth.b, plan.operator_norm))

    def _record(self, truth: Truth) -> Truth:
        self._truth, self._measured_at = truth, self.count
        if self._bound is not None:
            self._bound.measure(truth, self.cycle, self.count)
        return truth

    def _stop(self, reason: int) -> None:
        self.write_solution()
        unchecked = self._measured_at < self.count or reason == Reason.NANORINF
        if unchecked and not math.isfinite(norm(self._x)):
            self._x.zeroEntries()
            reason = Reason.NANORINF
        self.reason = reason
