"""One solve: runs a method in cycles, and gives a positive reason only after a true residual.

A cycle runs the method on the current true residual. When the recurrence claims convergence, or has
nothing more to give, the true residual is measured. If the claim fails while the recurrence still
tracks the truth, the cycle goes on. Otherwise a new one starts, provided that the last one helped.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from petsc4py import PETSc

from .._errors import Breakdown
from .._methods.base import ORTHOGONAL, Estimate
from .._petsc import Reason
from .._vectors import EPS, norm
from .error_bound import ErrorBound, residual_gap
from .plan import Plan
from .referee import Referee
from .verdict import Truth

_START = Estimate(1.0)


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
        self._transfer, self._bound = transfer, bound
        self._by_error = bound is not None and bound.decides
        self.reason = self.count = 0
        #: The last measurement, and the iteration that it belongs to.
        self.truth, self._measured_at = Truth(math.nan, 0.0, 0.0, 0.0), 0
        self._measured_bound = math.inf
        self._normal = self._normal_before = math.inf
        #: The running cycle, and its last estimate. While x is up to date, `_unwritten` is False.
        self._estimates: Iterator[Estimate] | None = None
        self._estimate, self._unwritten = _START, False

    def begin(self) -> None:
        """Iteration 0."""
        plan, b, x = self.plan, norm(self._b), norm(self._x)
        plan.system.residual(self._b, self._x if x else None, plan.residual)
        residual = norm(plan.residual) if x else b
        if not math.isfinite(residual + x):
            return self._stop(Reason.NANORINF)
        self._record(Truth(residual, x, b or residual, plan.system.norm))
        self._floor = EPS * self.truth.b
        claim = self._referee.report(0, residual)
        if self._by_error and (claim == 0 or (claim > 0 and self._referee.standard and claim != Reason.ITS)):
            claim = self._error_reason()
        elif not claim and not self._referee.skips and residual <= min(4 * self.truth.noise, 1e3 * EPS * b):
            claim = Reason.RTOL
        self.reason = claim or (Reason.MAX_IT if self._referee.max_it <= 0 else 0)

    def finish(self) -> None:
        while not self.reason:
            self.advance()

    @property
    def in_cycle(self) -> bool:
        return self._estimates is not None

    def advance(self, once: bool = False) -> None:
        """Runs to the end of the cycle, starting one if need be. With `once`, one iteration at most."""
        try:
            estimates = self._estimates or self._open_cycle()
            if estimates is None:
                return
            for estimate in estimates:
                self._consume(estimate)
                if self._estimates is None or (once and estimate.advances):
                    return
            self._drop_offset()
            self._check(0, spent=True)
        except Breakdown as trouble:
            self._drop_offset()
            self._stop(trouble.reason)

    def _drop_offset(self) -> None:
        """The method has moved on without an estimate, so the vectors of the last one's offset are gone."""
        if self._estimate.offset and self.in_cycle:
            self._estimate, self._unwritten = self._estimate._replace(offset=(), error=math.inf), True

    def _open_cycle(self) -> Iterator[Estimate] | None:
        plan, system = self.plan, self.plan.system
        self._start = self.truth
        if system.structure.dirichlet is not None:
            system.solve_dirichlet_rows(self._b, self._x, plan.residual)
            self._measure()
            system.drop_dirichlet_rows(plan.residual)
            self._start = replace(self.truth, residual=norm(plan.residual))
        if not self._start.residual:
            self._stop(self._accepted(0) or Reason.BREAKDOWN)
            return None
        start = plan.process.restart if self.count else plan.process.start
        self._length = start(plan.residual, self._start.residual)
        #: What turns the method's residual and its x into the user's.
        self._residual_unit = self._start.residual
        self._x_unit = self._start.residual * self._length / plan.process.unit
        if not 0 < self._x_unit < math.inf:
            raise Breakdown(Reason.INDEFINITE_PC if self._length == 0 else Reason.NANORINF)
        self._first, self._base_in_x = self.count, self._start.x > 0
        self._hold, self._normal_before = math.inf, self._normal
        self._gate = 0.0 if self._referee.skips else max(self._referee.rtol, self._referee.atol)
        self._estimate, self._estimates = _START, plan.estimates(self._transfer)
        return self._estimates

    def _consume(self, estimate: Estimate) -> None:
        referee, process = self._referee, self.plan.process
        residual, claim = estimate.residual, 0
        if not residual * self._residual_unit < math.inf:
            raise Breakdown(Reason.NANORINF)
        if estimate.advances:
            self._estimate, self._unwritten = estimate, True
            self.count += 1
            claim = referee.report(self.count, residual * self._residual_unit)
            if claim and self.plan.definite and referee.is_mere_growth(claim):
                claim = 0
            if claim < 0 or claim == Reason.ITS:
                return self._stop(claim)
        last = self.count >= referee.max_it
        promising = claim > 0
        if self._by_error:
            claim = 0 if referee.standard else claim
            promising = claim > 0 or self._error_might_do()
        promising = promising and (residual <= self._hold or last)
        spent = residual <= max(self._floor / self._residual_unit, 2 * EPS * process.norm * estimate.size)
        if self.plan.least_squares:
            spent = spent or estimate.normal <= ORTHOGONAL * process.norm * residual
            promising = promising or last or estimate.normal <= self._gate * process.norm * residual
        if promising or spent:
            self._check(claim, spent, estimate.normal)
        elif last:
            self._stop(Reason.MAX_IT)

    def _check(self, claim: int, spent: bool, normal: float = math.inf) -> None:
        """Measures the true residual. Then the solve ends, the cycle ends, or the cycle goes on."""
        plan, recurred = self.plan, self._estimate.residual
        self.write_solution()
        self._measure()
        truth = self.truth
        reason = self._accepted(claim, spent)
        if reason or self.count >= self._referee.max_it:
            return self._stop(reason or Reason.MAX_IT)
        # The true residual in the recurrence's terms.
        relative = truth.residual / self._start.residual
        if relative:
            relative *= plan.process.measure(plan.residual, truth.residual) / self._length
        if not spent and relative <= 2 * recurred:
            self._residual_unit = truth.residual / recurred
            if claim or self._by_error:
                self._hold = recurred / 2
            self._gate = min(self._gate, normal / (plan.process.norm * recurred) / 4)
        elif relative < 0.9 or (self._normal < self._normal_before / 2 and relative < 1.1):
            self._estimates, self._floor = None, truth.level / 4
        else:
            self._stop(Reason.BREAKDOWN)

    def _accepted(self, claim: int, spent: bool = True) -> int:
        """The reason that the last measurement supports, or 0."""
        truth, referee = self.truth, self._referee
        if claim and not referee.standard:
            # A user's own test may keep state. It is asked again only if the recurrence misled it.
            if truth.residual <= self._estimate.residual * self._residual_unit * (1 + 1e-6):
                return claim
            if (again := referee.retest(self.count, truth.residual)) > 0:
                return again
        if self._by_error:
            return self._error_reason()
        if referee.standard and (reason := referee.retest(max(self.count, 1), truth.residual)) > 0:
            return reason
        if truth.residual <= truth.level and (claim or spent):
            return claim or Reason.RTOL
        if not self.plan.least_squares:
            return 0
        system, r = self.plan.system, self.plan.residual
        normal = system.normal_ratio(r, truth.residual, self._x)
        self._normal = normal * (truth.residual / truth.b)
        tolerances = (0.0, 0.0) if referee.skips else (referee.rtol, referee.atol)
        if reason := truth.least_squares_reason(normal, math.inf, *tolerances, spent):
            normal_b = system.normal_ratio_of_rhs(self._b, self._x) or math.inf
            reason = truth.least_squares_reason(normal, normal_b, *tolerances, spent)
        return reason

    def _measure(self) -> None:
        plan = self.plan
        plan.system.residual(self._b, self._x, plan.residual)
        residual, x = norm(plan.residual), norm(self._x)
        if not math.isfinite(residual + x):
            raise Breakdown(Reason.NANORINF)
        self._record(Truth(residual, x, self.truth.b, max(self.truth.a, plan.operator_norm)))

    def _record(self, truth: Truth) -> None:
        if self._bound is not None:
            self._measured_bound = self._bound.from_residual(truth)
            if self.in_cycle:
                bound, gap = self._recurred_bound()
                if truth.residual <= self._estimate.residual * self._start.residual + gap:
                    self._measured_bound = min(self._measured_bound, bound)
        self.truth, self._measured_at = truth, self.count

    def _recurred_bound(self) -> tuple[float, float]:
        """The error bound from the recurrence, and the residual gap that it allows for."""
        assert self._bound is not None
        estimate = self._estimate
        x = self._start.x + estimate.size * self._x_unit
        gap = residual_gap(replace(self._start, x=x, a=self.plan.operator_norm), self.count - self._first)
        return self._bound.from_recurrence(estimate.error * self._x_unit, gap), gap

    @property
    def error_bound(self) -> float | None:
        if self._bound is None:
            return None
        return self._measured_bound if self._measured_at == self.count else self._last_bound()

    def _last_bound(self) -> float:
        return math.inf if self.reason == Reason.NANORINF else self._recurred_bound()[0]

    def _error_might_do(self) -> bool:
        assert self._bound is not None
        bound = self._recurred_bound()[0]
        largest = self._start.x + self._estimate.size * self._x_unit
        if self._measured_at > self._first:
            largest = min(largest, self.truth.x + self._measured_bound)
        return self._bound.reason(bound, largest - bound) > 0

    def _error_reason(self) -> int:
        assert self._bound is not None
        return self._bound.reason(self._measured_bound, self.truth.x - self._measured_bound)

    def corrected_residual(self, reported: float) -> float | None:
        """The last iterate's true residual norm, if it was measured and the reported one misleads."""
        truth = self.truth
        misleads = abs(truth.residual - reported) > max(1e-3 * truth.residual, truth.level)
        return truth.residual if self._measured_at == self.count and misleads else None

    def write_solution(self) -> None:
        """Brings x up to date."""
        if not self._unwritten:
            return
        plan, x = self.plan, self._x
        if self._base_in_x:  # from here on the bank holds all of x, and x is output only
            plan.system.conjugate(x)
            plan.bank.absorb(x, 1 / self._x_unit)
            self._base_in_x = False
        plan.bank.extract(x, self._x_unit, self._estimate.offset)
        plan.system.conjugate(x)
        plan.system.solve_dirichlet_rows(self._b, x, plan.residual)
        self._unwritten = False

    def _stop(self, reason: int) -> None:
        self.write_solution()
        unchecked = self._measured_at < self.count or reason == Reason.NANORINF
        if unchecked and not math.isfinite(norm(self._x)):
            self._x.zeroEntries()
            reason = Reason.NANORINF
        self.reason, self._estimates = reason, None
