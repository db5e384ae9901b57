"""One solve: runs a method in cycles, and gives a positive reason only after a true residual.

The referee hears each estimate. The pilot says when to measure the true residual, and the judge what that
proves. If it proves nothing, the pilot says whether the cycle goes on, a new one starts or the solve fails.
"""

from __future__ import annotations

import math
from dataclasses import replace

from petsc4py import PETSc

from .._errors import Breakdown
from .._methods.base import Estimate
from .._operator.problem import Problem
from .._petsc import Reason, reason_name
from .._petsc.vectors import Resources, norm
from .._processes.base import Process
from .._processes.pace import Pace
from .cycle import Cycle
from .error_bound import ErrorBound
from .judge import Judge
from .pilot import Next, Pilot, may_be_singular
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
        resources: Resources,
        transfer: bool = False,
        bound: ErrorBound | None = None,
    ) -> None:
        self.plan, self._referee, self._b, self._x, self._resources = plan, referee, b, x, resources
        self._transfer, self._bound = transfer, bound
        self._decider = bound if bound is not None and bound.decides else None
        self.reason = self.count = 0
        #: None before the first cycle, and between two.
        self.cycle: Cycle | None = None
        self._restarted = False
        #: The iteration that the last true residual belongs to.
        self._measured_at = 0

    def begin(self) -> None:
        """Iteration 0."""
        referee = self._referee
        try:
            truth = self._adopt(self.plan)
        except Breakdown as trouble:
            return self._stop(trouble.reason)
        self._first, self._guess = truth, None
        if truth.x and self.plan.successor and not self.plan.definite:
            self._guess = self._resources.keep(self._x.copy())
        referee.begin(truth.b)
        claim = referee.report(0, truth.residual)
        if self._decider and (claim == 0 or (claim > 0 and referee.standard and claim != Reason.ITS)):
            claim = self._decider.reason()
        elif truth.tamed and claim != Reason.ITS and self._judge.shortfall > 1:
            claim = 0 if claim > 0 or referee.is_mere_growth(claim) else claim
        elif not claim and not referee.skips and truth.finest.residual <= self._pilot.floor:
            claim = Reason.RTOL  # a run on pure rounding error could only spoil this guess
        if claim or referee.max_it <= 0:
            self._stop(claim or Reason.MAX_IT)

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
                if self.reason or self.cycle is not cycle or (once and estimate.advances):
                    return
            cycle.drop_offset()
            self._check(cycle, 0, spent=True)
        except Breakdown as trouble:
            if self.cycle is not None:
                self.cycle.drop_offset()
            self._fail(trouble.reason, f"it broke down ({reason_name(trouble.reason)})", retract=True)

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
        truth = self._judge.truth
        misleads = abs(truth.residual - reported) > max(1e-3 * truth.residual, truth.level)
        return truth.residual if self._measured_at == self.count and misleads else reported

    def _adopt(self, plan: Plan) -> Truth:
        """Measures x for a plan that starts from it."""
        referee, self.plan, self.cycle, self._restarted = self._referee, plan, None, False
        self._problem = Problem(plan.system, self._b, self._x, plan.residual, self._resources)
        self._judge = Judge(plan, self._problem, referee, self._decider)
        self._best = math.inf
        truth = self._take_in(self._judge.begin())
        normal_tolerance = 0.0 if referee.skips else max(referee.rtol, referee.atol)
        self._pilot = Pilot(
            truth,
            definite=plan.definite,
            normal_tolerance=normal_tolerance if plan.least_squares else 0.0 if plan.successor else None,
            second_chance=plan.process.restarts_differently,
            eps=plan.process.eps,
            replaceable=plan.successor is not None,
        )
        self._adopted_at, self._pace, left = self.count, None, referee.max_it - self.count
        self._adopted = truth.finest.residual
        if plan.successor is not None and not referee.skips:
            grace, budget = plan.grace or max(200, left / 4), min(left, plan.budget)
            self._pace = Pace(truth.residual, truth.residual * self._judge.goal, grace, budget)
        return truth

    def _fail(self, reason: int, how: str, retract: bool) -> None:
        """The plan has failed. Its successor goes on, after `retract` from where the last cycle started."""
        if self.plan.successor is None or self.count >= self._referee.max_it:
            return self._stop(reason)
        if self.cycle is not None:
            self.cycle.retract() if retract else self.cycle.write()
        self.cycle = None
        truth, was_least_squares = self._measure(), self.plan.least_squares
        plan = self.plan.successor(how, self._best / (self._adopted or 1.0))
        if plan.least_squares and not was_least_squares and may_be_singular(self._first, truth):
            self._x.zeroEntries() if self._guess is None else self._guess.copy(self._x)
        self._adopt(plan)

    def _open_cycle(self) -> Cycle | None:
        start = self._measure() if self._problem.settle() else self._judge.truth
        start = replace(start, residual=self._problem.reduce_residual(start.residual))
        if not start.residual:
            self._problem.measure()
            self._stop(self._judge.reason(self.count, 0, spent=True) or Reason.BREAKDOWN)
            return None
        process = self.plan.process
        process.goal, process.steps_left = self._judge.goal, self._referee.max_it - self.count
        self._pilot.open_cycle(start, self._judge.normal)
        self.cycle = Cycle(self.plan, self._problem, start, self.count, self._restarted, self._transfer)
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
        referee, claim = self._referee, 0
        reported = estimate.residual * cycle.residual_unit
        if not reported < math.inf:
            raise Breakdown(Reason.NANORINF)
        if estimate.advances:
            cycle.estimate, cycle.written = estimate, False
            for residual in estimate.skipped:
                self.count += 1
                referee.announce(self.count, residual * cycle.residual_unit)
            self.count += 1
            claim = referee.report(self.count, reported)
            if claim and referee.is_mere_growth(claim) and self._is_healthy(estimate):
                claim = 0
            if claim == Reason.DTOL and referee.standard:
                return self._fail(claim, "it diverged", retract=True)
            if claim < 0 or claim == Reason.ITS:
                return self._stop(claim)
        last = self.count >= referee.max_it
        promising = claim > 0
        if self._decider:
            claim = 0 if referee.standard else claim
            promising = claim > 0 or self._decider.might_do(cycle, self.count)
        pilot, size = self._pilot, self.plan.process.norm
        due = self.count >= referee.min_it and pilot.should_measure(estimate, size, promising, last)
        spent = pilot.is_spent(estimate, cycle.residual_unit, size)
        if due or spent:
            self._check(cycle, claim, spent, estimate.normal)
        elif last:
            self._stop(Reason.MAX_IT)
        elif self._pace and self._pace.lags(self.count - self._adopted_at, reported):
            self.write_solution()
            self._fail(
                Reason.MAX_IT, "it converged too slowly", self._measure().residual > cycle.start.residual
            )

    def _check(self, cycle: Cycle, claim: int, spent: bool, normal: float = math.inf) -> None:
        """Measures the true residual. Then the solve ends, the cycle ends, or the cycle goes on."""
        judge, recurred = self._judge, cycle.estimate.residual
        self.write_solution()
        truth = self._measure()
        reason = judge.reason(self.count, claim, spent, recurred * cycle.residual_unit)
        if reason or self.count >= self._referee.max_it:
            return self._stop(reason or Reason.MAX_IT)
        length = self._problem.reduce_residual(truth.residual)
        shortfall = max(judge.shortfall, 1.0) if claim or self._decider else 0.0
        actual = cycle.in_own_terms(length)
        step = self._pilot.after_miss(truth, recurred, actual, judge.normal, spent=spent, shortfall=shortfall)
        if self.plan.process.gave_up and self.plan.successor:
            self._fail(Reason.BREAKDOWN, "it stalled, diverged or lacked iterations", retract=actual > 1)
        elif step is Next.GO_ON:
            self._pilot.postpone_normal(normal / (self.plan.process.norm * recurred))
            cycle.residual_unit = length / recurred
        elif step is Next.RESTART:
            self.cycle, self._restarted = None, True
        else:
            self._fail(Reason.BREAKDOWN, "it made no more progress", retract=actual > 1.1)

    def _measure(self) -> Truth:
        return self._take_in(self._judge.measure())

    def _take_in(self, truth: Truth) -> Truth:
        self._measured_at, self._best = self.count, min(self._best, truth.finest.residual)
        if self._bound is not None:
            self._bound.measure(truth, self.cycle, self.count)
        return truth

    def _stop(self, reason: int) -> None:
        self.write_solution()
        unchecked = self._measured_at < self.count or reason == Reason.NANORINF
        if unchecked and not math.isfinite(norm(self._x)):
            self._x.zeroEntries()
            reason = Reason.NANORINF
        self.reason = self._idle(reason) if reason > 0 and reason != Reason.ITS else reason

    def _idle(self, reason: int) -> int:
        """Iterations that the caller insists on repeat an x that cannot be improved, at no cost."""
        referee, truth = self._referee, self._judge.truth
        while self.count < min(referee.min_it, referee.max_it):
            self.count += 1
            self._take_in(truth)
            if referee.report(self.count, truth.residual) == Reason.ITS:
                return Reason.ITS
        return reason
