"""Measures true residuals, and says which positive reason one supports."""

from __future__ import annotations

import math
from dataclasses import replace

from .._errors import Breakdown
from .._operator.problem import Problem
from .._petsc import Reason
from .._petsc.vectors import norm
from .error_bound import ErrorBound
from .plan import Plan
from .referee import Referee
from .verdict import Truth


class Judge:
    def __init__(self, plan: Plan, problem: Problem, referee: Referee, decider: ErrorBound | None) -> None:
        """A `decider` takes the place of the referee's tolerances."""
        self.plan, self._problem, self._referee, self._decider = plan, problem, referee, decider
        #: The last measurement.
        self.truth = Truth(math.nan, 0.0, 0.0, 0.0)
        #: ‖Aᴴr‖ / ‖b‖ as last measured.
        self.normal = math.inf
        # Where some rows are huge: ‖b‖ with those tamed, and what the tolerance is relative to.
        self._tamed_b = self._reference = 0.0

    def begin(self) -> Truth:
        """Measures the guess."""
        problem = self._problem
        b, x = norm(problem.b), norm(problem.x)
        if self._decider and not b and math.isfinite(x):  # no other x has a small error relative to x* = 0
            problem.x.zeroEntries()
            x = 0.0
        problem.measure(at_zero=not x)
        residual = norm(problem.residual) if x else b
        if self.plan.system.huge and math.isfinite(residual):
            first = problem.b if b else problem.residual
            self._tamed_b = problem.tamed_norm(first)
            self._reference = problem.tamed_norm(first, share=0.0) or self._tamed_b
        return self._record(residual, x, b or residual, self.plan.system.norm)

    def measure(self) -> Truth:
        problem = self._problem
        problem.measure()
        return self._record(norm(problem.residual), norm(problem.x), self.truth.b, self.plan.operator_norm)

    def _record(self, residual: float, x: float, b: float, a: float) -> Truth:
        if not math.isfinite(residual + x):
            raise Breakdown(Reason.NANORINF)
        system, problem = self.plan.system, self._problem
        self.truth = truth = Truth(residual, x, b, a, system.structure.eps)
        if system.huge:
            truth.tamed = Truth(
                problem.tamed_norm(problem.residual), x, self._tamed_b, system.huge.others, truth.eps
            )
        return truth

    @property
    def shortfall(self) -> float:
        """The factor by which the rows that are not huge miss the tolerance. At most 1 if they meet it."""
        tamed, referee = self.truth.tamed, self._referee
        if tamed is None or not tamed.residual or self._decider or not referee.standard:
            return 1.0
        allowed = max(referee.rtol * self._reference, referee.atol, tamed.level)
        return tamed.residual / allowed if allowed else math.inf

    @property
    def goal(self) -> float:
        """The factor by which the residual has yet to fall, as far as the tolerances tell."""
        truth, (rtol, atol) = self.truth, self._tolerances
        whole = max(rtol * truth.b, atol, truth.level / 16) / (truth.residual or 1.0)
        factor = min(whole, 1 / max(self.shortfall, 1e-300)) if truth.tamed else whole
        return min(factor, 0.5) if factor < 1 else 1e-2

    def reason(self, count: int, claim: int, spent: bool, reported: float = 0.0) -> int:
        """What the last measurement supports, or 0. `claim` was made for the norm `reported`."""
        reason = self._reason_of_all_rows(count, claim, spent, reported)
        if reason in (0, Reason.ITS) or self.shortfall <= 1:
            return reason
        tamed = self.truth.finest
        if not self.plan.least_squares:
            return 0
        # Rounding errors in huge rows that take part in the cycles can be far above the tolerance.
        tolerance = max(self._tolerances[0], tamed.eps**0.25 if spent else 0.0)
        return Reason.RTOL_NORMAL if self._problem.reduced_normal_ratio() <= tolerance * tamed.a else 0

    def _reason_of_all_rows(self, count: int, claim: int, spent: bool, reported: float) -> int:
        truth, referee = self.truth, self._referee
        if claim and not referee.standard:
            # A user's own test may keep state. It is asked again only if the recurrence misled it.
            if truth.residual <= reported * (1 + 1e-6):
                return claim
            if (again := referee.retest(count, truth.residual)) > 0:
                return again
        if self._decider:
            return self._decider.reason()
        # At iteration 0 PETSc's test would take this norm for the first one.
        if referee.standard and (reason := referee.retest(max(count, 1), truth.residual)) > 0:
            return reason
        if truth.residual <= truth.level and (claim or spent):
            return claim or Reason.RTOL
        return self._least_squares_reason(spent) if self.plan.least_squares else 0

    @property
    def _tolerances(self) -> tuple[float, float]:
        return (0.0, 0.0) if self._referee.skips else (self._referee.rtol, self._referee.atol)

    def _least_squares_reason(self, spent: bool) -> int:
        truth, problem, huge = self.truth, self._problem, self.plan.system.huge
        truth = replace(truth, a=max(truth.a, huge.peak / 4)) if huge else truth
        normal = problem.normal_ratio(truth.residual)
        self.normal = normal * (truth.residual / truth.b)
        if not truth.least_squares_reason(normal, math.inf, *self._tolerances, spent):
            return 0  # without spending a product on b
        normal_b = problem.normal_ratio_of_rhs() or math.inf
        return truth.least_squares_reason(normal, normal_b, *self._tolerances, spent)
