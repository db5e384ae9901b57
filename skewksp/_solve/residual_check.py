"""Measures true residuals, and says which positive reason one supports."""

from __future__ import annotations

import math

from .._errors import Breakdown
from .._operator.equation import Equation
from .._petsc import Reason
from .._petsc.vectors import largest, norm
from .error_bound import ErrorBound
from .inner import InnerSolver
from .stopping import StoppingTest
from .true_residual import ROUNDING, TrueResidual

#: A cycle is asked to halve the residual at least. If the tolerances are met already, so that it is another
#: test that wants more, it is asked for two digits. On `shifted`, 0.1 and 1 for the first changed the
#: iterations by under 1%. The second only sizes a cycle.
_LEAST_GAIN, _BLIND_GAIN = 0.5, 1e-2
#: A user's own test is not asked again about a true residual within this factor of the norm that it saw.
_SAME_NORM = 1 + 1e-6
_UNMEASURED = TrueResidual(math.nan, 0.0, 0.0, 0.0)


class ResidualCheck:
    def __init__(
        self, solver: InnerSolver, equation: Equation, test: StoppingTest, error_test: ErrorBound | None
    ) -> None:
        """An `error_test` takes the place of the stopping test's tolerances."""
        self._solver, self._equation, self._test, self._error_test = solver, equation, test, error_test
        #: The last measurement.
        self.last = _UNMEASURED
        #: ‖Aᴴr‖ / ‖b‖ as last measured.
        self.normal = math.inf
        # In each of the other norms: ‖b‖, and what the tolerance is relative to.
        self._scaled_b: list[float] = []
        self._references: list[float] = []

    def begin(self, at_zero: bool) -> TrueResidual:
        """Measures the guess."""
        equation = self._equation
        b, x = norm(equation.b), 0.0 if at_zero else norm(equation.x)
        if self._error_test and not b and math.isfinite(x):  # no other x has a small error relative to x* = 0
            equation.x.zeroEntries()
            x = 0.0
        equation.measure(at_zero=not x)
        residual = norm(equation.residual) if x else b
        if self._solver.system.norms and math.isfinite(residual):
            first = equation.b if b else equation.residual
            self._references = self._scaled_b = equation.scaled_norms(first)
            if self._solver.system.boundary:
                others = equation.scaled_norms(first, without_boundary=True)
                self._references = [some or whole for some, whole in zip(others, self._scaled_b, strict=True)]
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
        eps = system.structure.eps
        scaled: tuple[TrueResidual, ...] = ()
        if system.norms:
            residuals = equation.scaled_norms(equation.residual) if x else self._scaled_b
            columns = residuals, equation.scaled_solution_norms(x), self._scaled_b, system.norms
            scaled = tuple(
                [TrueResidual(r, x, b, one.size, eps) for r, x, b, one in zip(*columns, strict=True)]
            )
        self.last = TrueResidual(residual, x, b, a, eps, scaled)
        return self.last

    @property
    def shortfall(self) -> float:
        """The factor by which the other norms miss the tolerance. At most 1 if they meet it."""
        test, true = self._test, self.last
        if not true.scaled or self._error_test or not test.standard:
            return 1.0
        # atol is in the user's units, so it counts for as much as it does there.
        reference = self._references[0] if self._solver.system.boundary else true.b
        rtol = max(test.rtol, test.atol / reference if reference else 0.0)
        allowed = (max(rtol * b, one.level) for one, b in zip(true.scaled, self._references, strict=True))
        return max(
            one.residual / (limit or math.ulp(0.0)) for one, limit in zip(true.scaled, allowed, strict=True)
        )

    @property
    def goal(self) -> float:
        """The factor by which the residual has yet to fall, as far as the tolerances tell."""
        true, (rtol, atol) = self.last, self._tolerances
        attainable = min([one.level / ROUNDING / (one.residual or 1.0) for one in true.norms])
        factor = max(max(rtol * true.b, atol) / (true.residual or 1.0), attainable)
        if true.scaled and (shortfall := self.shortfall) > 1:
            factor = min(factor, max(1 / shortfall, attainable))
        return min(factor, _LEAST_GAIN) if factor < 1 else _BLIND_GAIN

    def reason(self, count: int, proposed: int, at_rounding_level: bool, reported: float = 0.0) -> int:
        """What the last measurement supports, or 0. The reason was `proposed` for the norm `reported`."""
        reason, solver = self._reason_of_all_rows(count, proposed, at_rounding_level, reported), self._solver
        if reason in (0, Reason.ITS) or self.shortfall <= 1:
            return reason
        if not solver.least_squares:
            return 0
        # The small rows have to be a least-squares solution too, measured by their own size.
        true = self.last.scaled[0] if solver.system.boundary else self.last
        true, normal = true._replace(a=solver.system.typical), self._equation.reduced_normal_ratio()
        if solver.doubts_singularity:
            return Reason.RTOL_NORMAL if true.is_orthogonal_to_range(normal, at_rounding_level) else 0
        # Rounding errors in huge rows that take part in the cycles can be far above the tolerance.
        tolerance = max(self._tolerances[0], true.eps**0.25 if at_rounding_level else 0.0)
        return Reason.RTOL_NORMAL if normal <= tolerance * true.a else 0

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
        if true.at_rounding_level and (proposed or at_rounding_level):
            return proposed or Reason.RTOL
        return self._least_squares_reason(at_rounding_level) if self._solver.least_squares else 0

    @property
    def _tolerances(self) -> tuple[float, float]:
        return (0.0, 0.0) if self._test.skips else (self._test.rtol, self._test.atol)

    def _least_squares_reason(self, at_rounding_level: bool) -> int:
        true, equation, boundary = self.last, self._equation, self._solver.system.boundary
        if boundary is not None:  # ‖A‖ has left those rows out
            true = true._replace(
                a=max(true.a, largest(equation.b.comm, abs(boundary.diagonal).max(initial=0.0))[0])
            )
        normal = equation.normal_ratio(true.residual)
        self.normal = normal * (true.residual / true.b)
        if self._solver.doubts_singularity:
            return Reason.RTOL_NORMAL if true.is_orthogonal_to_range(normal, at_rounding_level) else 0
        if not true.least_squares_reason(normal, math.inf, *self._tolerances, at_rounding_level):
            return 0  # without spending a product on b
        normal_b = equation.normal_ratio_of_rhs() or math.inf
        return true.least_squares_reason(normal, normal_b, *self._tolerances, at_rounding_level)
