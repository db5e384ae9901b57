"""One solve's iterate, which its inner solvers move in turn, and what the stopping test hears of it."""

import math
from dataclasses import dataclass

from petsc4py import PETSc

from .._errors import Breakdown
from .._methods.base import Estimate
from .._operator.equation import Equation
from .._petsc.ksp import Reason
from .._petsc.vectors import Resources, norm
from .converged import ROUNDING, TrueResidual
from .error_bound import ErrorBound
from .inner import Cycle, InnerSolver
from .residual_check import ResidualCheck
from .stopping import StoppingTest

#: The last reported norm gives way to the true one if they differ in the first three digits.
_MISLEADING = 1e-3


@dataclass(eq=False)
class Solve:
    test: StoppingTest
    b: PETSc.Vec
    x: PETSc.Vec
    #: A work vector like b.
    residual: PETSc.Vec
    #: For what lives as long as the solve.
    resources: Resources
    bound: ErrorBound | None = None
    reason: int = 0
    #: The iterations: now, and at the last true residual.
    count: int = 0
    _measured_at: int = 0
    #: None before the first cycle, and between two.
    cycle: Cycle | None = None

    def begin(self, solver: InnerSolver, at_zero: bool = False) -> None:
        """Iteration 0, which may end the solve. The caller may know that x is 0."""
        test = self.test
        #: The bound, if the solve is to stop on it in the place of the stopping test's tolerances.
        self.error_test = self.bound if self.bound is not None and self.bound.decides else None
        try:
            true = self.hand_to(solver, at_zero)
        except Breakdown as trouble:
            return self.end(trouble.reason)
        test.begin(true.b)
        reason = test.report(0, true.residual)
        if self.error_test and (reason == 0 or (reason > 0 and test.standard and reason != Reason.ITS)):
            reason = self.error_test.reason()
        elif reason and test.is_mere_growth(reason):  # a poor guess is no divergence
            reason = self.check.confirm(0)
        elif reason != Reason.ITS and (reason > 0 or not (reason or test.skips)):
            reason = self.check.confirm(reason)
        # The scaled norm counts on the boundary rows being met exactly.
        is_scaled_guess = len(true.norms) > 1 and true.x
        if reason > 0 and is_scaled_guess and test.max_it > 0 and self.equation.solve_boundary_rows():
            reason = self.check.reason(0, reason, False, self.measure().residual)
        if reason or test.max_it <= 0:
            self.end(reason or Reason.MAX_IT)

    def hand_to(self, solver: InnerSolver, at_zero: bool = False) -> TrueResidual:
        """Measures the x that this inner solver starts from."""
        self.solver = solver
        self.reason = 0
        self.equation = Equation(solver.system, self.b, self.x, self.residual, self.resources)
        self.check = ResidualCheck(solver, self.equation, self.test, self.error_test)
        #: For true residuals that only the monitors see, so that measuring them changes no decision.
        self._monitored: Equation | None = None
        if solver.is_weighted and self.test.wants_two_norm:
            residual = self.resources.keep(self.b.duplicate())
            self._monitored = Equation(solver.system, self.b, self.x, residual, self.resources)
        return self._take_in(self.check.begin(at_zero))

    def measure(self) -> TrueResidual:
        """The true residual of the current iterate."""
        self.write()
        return self._take_in(self.check.measure())

    def write(self) -> None:
        """Brings x up to date."""
        if self.cycle is not None:
            self.cycle.write()

    def report(self, cycle: Cycle, estimate: Estimate) -> int:
        """Moves on to the cycle's next iterate. Returns the reason that the stopping test proposes, or 0."""
        if not estimate.residual * cycle.residual_unit < math.inf:
            raise Breakdown(Reason.NANORINF)
        if not estimate.advances:
            return 0
        cycle.move_to(estimate)
        self.count = cycle.first + estimate.iteration if estimate.iteration else self.count + 1
        if estimate.is_measured:
            cycle.estimate = estimate._replace(residual=self.measure().residual / cycle.residual_unit)
        length = cycle.estimate.residual * cycle.residual_unit
        monitored = self._two_norm(self._monitored) if self._monitored else length
        return self.test.report(self.count, length, monitored)

    def announce(self, iteration: int, residual: float) -> None:
        """Target.announce."""
        assert self.cycle is not None
        self.cycle.move_to(Estimate(residual))
        self.count = self.cycle.first + iteration
        length = self._two_norm(self._monitored) if self._monitored else residual * self.cycle.residual_unit
        self.test.announce(self.count, length)

    def abandon(self, retracts: bool) -> TrueResidual:
        """Closes the cycle of an inner solver that has failed, and may take x back to where it began."""
        if self.cycle is not None and retracts:
            self.cycle.retract()
        self.cycle = None
        return self.measure()

    def end(self, reason: int) -> None:
        """x is left finite. Iterations that the caller insists on repeat it, at no cost."""
        test = self.test
        self.write()
        is_unchecked = self._measured_at < self.count or reason == Reason.NANORINF
        if is_unchecked and not math.isfinite(norm(self.x)):
            self.x.zeroEntries()
            reason = Reason.NANORINF
        while reason > 0 and reason != Reason.ITS and self.count < min(test.min_it, test.max_it):
            self.count += 1
            if test.report(self.count, self._take_in(self.check.last).residual) == Reason.ITS:
                reason = Reason.ITS
        self.reason = reason

    @property
    def error_bound(self) -> float | None:
        if self.bound is None:
            return None
        return math.inf if self.reason == Reason.NANORINF else self.bound.value(self.cycle, self.count)

    def final_residual(self, reported: float) -> float:
        """The reported norm, or the true one if that was measured and is clearly different."""
        if self.reason == Reason.NANORINF or self._measured_at != self.count:
            return reported
        true = self.check.last
        is_off = abs(true.residual - reported) > max(_MISLEADING * true.residual, ROUNDING * true.noise)
        return true.residual if is_off else reported

    def _two_norm(self, equation: Equation) -> float:
        self.write()
        return norm(equation.form_residual(self.x))

    def _take_in(self, true: TrueResidual) -> TrueResidual:
        self._measured_at = self.count
        if self.bound is not None:
            self.bound.measure(true, self.cycle, self.count)
        return true
