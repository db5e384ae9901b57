"""Measures true residuals, and puts them to the tests of converged.py and least_squares.py."""

import math

from .._errors import Breakdown
from .._operator.equation import Equation
from .._petsc.ksp import Reason
from .._petsc.vectors import largest, norm
from . import converged, least_squares
from .converged import ROUNDING, Sizes, TrueResidual, scaled_shortfall
from .error_bound import ErrorBound
from .inner import InnerSolver
from .stopping import StoppingTest

#: A cycle is asked to halve the residual at least. If the tolerances are met already, so that it is another
#: test that wants more, it is asked for two digits.
_LEAST_GAIN = 0.5
_BLIND_GAIN = 1e-2
#: A user's own test is not asked again about a true residual within this factor of the norm that it saw.
_SAME_NORM = 1 + 1e-6


class ResidualCheck:
    def __init__(
        self, solver: InnerSolver, equation: Equation, test: StoppingTest, bound: ErrorBound | None
    ) -> None:
        """A `bound` takes the place of the stopping test's tolerances."""
        self._solver = solver
        self._equation = equation
        self._test = test
        self._error_test = bound
        self._view = solver.system.view
        scaled = solver.system.scales.rows is not None
        #: Whether the scaled norm decides too. It is not added to a test of the user's own.
        self._is_scaled = scaled and test.standard and not bound
        self._tolerances = (0.0, 0.0) if test.skips else (test.rtol, test.atol)
        #: Rows of different sizes make a regular matrix look singular.
        self._doubts_singularity = solver.doubts_singularity or (scaled and self._view.square)
        #: ‖Aᴴr‖ / ‖b‖ as last measured.
        self.normal = math.inf

    def begin(self, at_zero: bool) -> TrueResidual:
        """Measures the guess, which the caller may know to be 0."""
        equation = self._equation
        x = 0.0 if at_zero else norm(equation.x)
        b = equation.b_norms
        if self._error_test and not b[0] and math.isfinite(x):
            equation.x.zeroEntries()  # no other x has a small error relative to x* = 0
            x = 0.0
        if not x:
            equation.form_residual(None)
        residuals = equation.measure() if x else b
        self._b = b if b[0] else residuals
        self._lowest = residuals[-1]
        return self._record(residuals, x, self._solver.system.norm)

    def measure(self) -> TrueResidual:
        residuals = self._equation.measure(self._tolerances[0])
        return self._record(residuals, norm(self._equation.x), self._solver.operator_norm)

    def _record(self, residuals: list[float], x: float, a: float) -> TrueResidual:
        if not math.isfinite(residuals[0] + x):
            raise Breakdown(Reason.NANORINF)
        norms = list(map(Sizes, residuals, self._b))
        if x and self._needs_level(norms, x):
            norms = converged.with_levels(norms, self._equation.terms(x), self._view.eps)
        #: The last measurement.
        self.last = TrueResidual(norms, x, a, self._view.eps)
        #: The factor by which its scaled norm misses the tolerance. At most 1 if it meets it.
        self.shortfall = scaled_shortfall(norms, self._test.rtol, self._test.atol) if self._is_scaled else 0.0
        return self.last

    def _needs_level(self, norms: list[Sizes], x: float) -> bool:
        """Rounding level costs a pass over the matrix. So it is measured only where it may decide."""
        rtol, atol = self._tolerances if self._test.standard and not self._test.min_it else (0.0, 0.0)
        plain = norms[0]
        last = norms[-1]
        if last.residual > max(converged.highest_level(last.b, self._view.eps), rtol * last.b):
            return False
        if plain.residual <= rtol * plain.b or plain.residual <= atol:
            return scaled_shortfall(norms, rtol, atol) > 1
        most_terms = (self._view.frobenius + abs(self._solver.system.shift)) * x
        return plain.residual <= ROUNDING * self._view.eps * (most_terms + plain.b)

    @property
    def goal(self) -> float:
        """The factor by which the residual has yet to fall, as far as the tolerances tell."""
        true = self.last
        rtol, atol = self._tolerances
        if self._view.is_nonlinear and true.x:  # A (x + d) is near A x + A d only for a modest d
            return _LEAST_GAIN
        factor = max(rtol * true.b, atol, true.norms[0].level / ROUNDING) / (true.residual or 1.0)
        if self.shortfall > 1:
            factor = min(factor, 1 / self.shortfall)
        factor = max(factor, true.attainable)
        return min(factor, _LEAST_GAIN) if factor < 1 else _BLIND_GAIN

    def confirm(self, accepted: int) -> int:
        """The reason that the last measurement supports, or 0. `accepted` is what the stopping test says to
        its 2-norm."""
        norms = self.last.norms if self._is_scaled else self.last.norms[:1]
        return converged.reason(norms, self._test.rtol, self._test.atol, accepted)

    def reason(self, count: int, proposed: int, at_rounding_level: bool, reported: float = 0.0) -> int:
        """The same after a cycle, which has `proposed` a reason for the norm `reported`. It may also be a
        least-squares reason."""
        accepted = self._ask_test(count, proposed, reported)
        if self._error_test:
            return accepted if accepted > 0 else self._error_test.reason()
        if accepted == Reason.ITS or (reason := self.confirm(accepted)):
            return accepted if accepted > 0 else reason
        if not self._solver.least_squares or (at_rounding_level and self._deserves_a_restart()):
            return 0
        plain = converged.reason(self.last.norms[:1], 0.0, 0.0, accepted)
        reason = plain or self._least_squares_reason(at_rounding_level)
        if reason and self.shortfall > 1:
            return Reason.RTOL_NORMAL if self._small_rows_are_fitted(at_rounding_level) else 0
        return reason

    def _deserves_a_restart(self) -> bool:
        """A residual that has fallen to just above rounding level would pass for a singular system's."""
        last = self.last.norms[-1]
        before = self._lowest
        self._lowest = min(before, last.residual)
        return last.residual <= min(ROUNDING * last.level, before / 2)

    def _ask_test(self, count: int, proposed: int, reported: float) -> int:
        residual = self.last.residual
        if self._test.standard:  # at iteration 0, PETSc's test would take this norm for the first one
            return 0 if self._error_test else self._test.retest(max(count, 1), residual)
        # A user's own test may keep state. It is asked again only if the recurrence misled it.
        is_misled = proposed and residual > reported * _SAME_NORM
        return self._test.retest(count, residual) if is_misled else proposed

    def _least_squares_reason(self, rounding: bool) -> int:
        true = self.last
        if boundary := self._solver.system.scales.boundary:
            # ‖A‖ has left those rows out. Their terms are b's, and add no noise.
            (size,) = largest(self._view.comm, abs(boundary.diagonal).max(initial=true.a))
            true = TrueResidual(true.norms, true.x * (true.a / size), size, true.eps)
        normal = self._equation.normal_ratio()
        self.normal = normal * (true.residual / true.b)
        if not self._normal_reason(true, normal, math.inf, rounding):
            return 0  # without spending further products
        normal = max(normal, true.a * self._equation.column_ratio())
        return self._normal_reason(true, normal, self._equation.normal_ratio_of_rhs() or math.inf, rounding)

    def _normal_reason(self, true: TrueResidual, normal: float, normal_b: float, rounding: bool) -> int:
        if self._doubts_singularity:
            return Reason.RTOL_NORMAL if least_squares.is_orthogonal_to_range(true, normal, rounding) else 0
        return least_squares.reason(true, normal, normal_b, *self._tolerances, rounding)

    def _small_rows_are_fitted(self, rounding: bool) -> bool:
        """Whether they are a least-squares solution too, measured by their own size."""
        # A row's size may come from a column that the reduced system lacks.
        size = min(self._solver.system.scales.typical, self._solver.system.norm)
        normal = max(self._equation.reduced_normal_ratio(), size * self._equation.column_ratio())
        if not self._doubts_singularity:  # the rounding errors of huge rows can be far above the tolerance
            return normal <= max(self._tolerances[0], self.last.eps**0.25 if rounding else 0.0) * size
        residual, b, _ = self.last.norms[-1]
        true = TrueResidual([Sizes(size * residual, size * b)], self.last.x, size, self.last.eps)
        return least_squares.is_orthogonal_to_range(true, normal, rounding)
