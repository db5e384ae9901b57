"""Measures true residuals, and says which positive reason one supports."""

from __future__ import annotations

import math

from .._errors import Breakdown
from .._operator.equation import Equation
from .._petsc import Reason
from .._petsc.vectors import norm
from .error_bound import ErrorBound
from .inner import InnerSolver
from .stopping import StoppingTest
from .true_residual import ROUNDING, TrueResidual

#: A cycle is asked to halve the residual at least. If the tolerances are met already, so that it is another
#: test that wants more, it is asked for two digits.
_LEAST_GAIN, _BLIND_GAIN = 0.5, 1e-2
#: A user's own test is not asked again about a true residual within this factor of the norm that it saw.
_SAME_NORM = 1 + 1e-6


class ResidualCheck:
    def __init__(
        self, solver: InnerSolver, equation: Equation, test: StoppingTest, error_test: ErrorBound | None
    ) -> None:
        """An `error_test` takes the place of the stopping test's tolerances."""
        self._solver, self._equation, self._test, self._error_test = solver, equation, test, error_test
        #: The last measurement.
        self.last = TrueResidual(math.nan, 0.0, 0.0, 0.0)
        #: ‖Aᴴr‖ / ‖b‖ as last measured.
        self.normal = math.inf
        # Where some rows are huge: ‖b‖ with those scaled down, and what the tolerance is relative to.
        self._row_scaled_b = self._reference = 0.0

    def begin(self) -> TrueResidual:
        """Measures the guess."""
        equation = self._equation
        b, x = norm(equation.b), norm(equation.x)
        if self._error_test and not b and math.isfinite(x):  # no other x has a small error relative to x* = 0
            equation.x.zeroEntries()
            x = 0.0
        equation.measure(at_zero=not x)
        residual = norm(equation.residual) if x else b
        if self._solver.system.huge and math.isfinite(residual):
            first = equation.b if b else equation.residual
            self._row_scaled_b = equation.row_scaled_norm(first)
            self._reference = equation.row_scaled_norm(first, share=0.0) or self._row_scaled_b
        return self._record(residual, x, b or residual, self._solver.system.norm)

    def measure(self) -> TrueResidual:
        equation = self._equation
        equation.measure()
        return self._record(
            norm(equation.residual), norm(equation.x), self.last.b, self._solver.operator_norm
        )

    def _record(self, residual: float, x: float, b: float, a: float) -> TrueResidual:
        if not math.isfinite(residual + x):
            raise Breakdown(Reason.NANORINF)
        system, equation = self._solver.system, self._equation
        eps, row_scaled = system.structure.eps, None
        if system.huge:
            scaled = equation.row_scaled_norm(equation.residual)
            row_scaled = TrueResidual(scaled, x, self._row_scaled_b, system.huge.others, eps)
        self.last = TrueResidual(residual, x, b, a, eps, row_scaled)
        return self.last

    @property
    def shortfall(self) -> float:
        """The factor by which the rows that are not huge miss the tolerance. At most 1 if they meet it."""
        row_scaled, test = self.last.row_scaled, self._test
        if row_scaled is None or not row_scaled.residual or self._error_test or not test.standard:
            return 1.0
        allowed = max(test.rtol * self._reference, test.atol, row_scaled.level)
        return row_scaled.residual / allowed if allowed else math.inf

    @property
    def goal(self) -> float:
        """The factor by which the residual has yet to fall, as far as the tolerances tell."""
        true, (rtol, atol) = self.last, self._tolerances
        whole = max(rtol * true.b, atol, true.level / ROUNDING) / (true.residual or 1.0)
        factor = min(whole, 1 / max(self.shortfall, 1e-300)) if true.row_scaled else whole
        return min(factor, _LEAST_GAIN) if factor < 1 else _BLIND_GAIN

    def reason(self, count: int, proposed: int, at_rounding_level: bool, reported: float = 0.0) -> int:
        """What the last measurement supports, or 0. `proposed` was made for the norm `reported`."""
        reason = self._reason_of_all_rows(count, proposed, at_rounding_level, reported)
        if reason in (0, Reason.ITS) or self.shortfall <= 1:
            return reason
        row_scaled = self.last.strictest
        if not self._solver.least_squares:
            return 0
        if self._solver.doubts_singularity:
            orthogonal = row_scaled.is_orthogonal_to_range(self._equation.reduced_normal_ratio())
            return Reason.RTOL_NORMAL if orthogonal else 0
        # Rounding errors in huge rows that take part in the cycles can be far above the tolerance.
        tolerance = max(self._tolerances[0], row_scaled.eps**0.25 if at_rounding_level else 0.0)
        return Reason.RTOL_NORMAL if self._equation.reduced_normal_ratio() <= tolerance * row_scaled.a else 0

    def _reason_of_all_rows(self, count: int, proposed: int, at_rounding_level: bool, reported: float) -> int:
        true, test = self.last, self._test
        if proposed and not test.standard:
            # A user's own test may keep state. It is asked again only if the recurrence misled it.
            if true.residual <= reported * _SAME_NORM:
                return proposed
            if (again := test.retest(count, true.residual)) > 0:
                return again
        if self._error_test:
            return self._error_test.reason()
        # At iteration 0 PETSc's test would take this norm for the first one.
        if test.standard and (reason := test.retest(max(count, 1), true.residual)) > 0:
            return reason
        if true.residual <= true.level and (proposed or at_rounding_level):
            return proposed or Reason.RTOL
        return self._least_squares_reason(at_rounding_level) if self._solver.least_squares else 0

    @property
    def _tolerances(self) -> tuple[float, float]:
        return (0.0, 0.0) if self._test.skips else (self._test.rtol, self._test.atol)

    def _least_squares_reason(self, at_rounding_level: bool) -> int:
        true, equation, huge = self.last, self._equation, self._solver.system.huge
        true = true._replace(a=max(true.a, huge.peak / 4)) if huge else true
        normal = equation.normal_ratio(true.residual)
        self.normal = normal * (true.residual / true.b)
        if self._solver.doubts_singularity:
            return Reason.RTOL_NORMAL if true.is_orthogonal_to_range(normal) else 0
        if not true.least_squares_reason(normal, math.inf, *self._tolerances, at_rounding_level):
            return 0  # without spending a product on b
        normal_b = equation.normal_ratio_of_rhs() or math.inf
        return true.least_squares_reason(normal, normal_b, *self._tolerances, at_rounding_level)
