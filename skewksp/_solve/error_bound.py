"""Turns a method's error bound, which holds in exact arithmetic, into one that allows for rounding."""

import math

from .._operator.structure import Structure
from .._petsc.ksp import Reason
from .converged import TrueResidual
from .inner import Cycle

#: The safety factor on the model below, which is an estimate and no bound.
_SAFETY = 4


def _gap(noise: float, steps: int) -> float:
    """A generous model of how far the true residual has drifted from the recurred one.

    Each step adds the `noise`, eps (‖A‖‖x‖ + ‖b‖). The model lets them add up like a random walk.
    """
    return _SAFETY * (2 + math.sqrt(steps)) * noise


class ErrorBound:
    """For one solve. A residual that is off by g moves the error by g / sigma_min at most."""

    def __init__(self, structure: Structure, rtol: float, atol: float) -> None:
        self._structure = structure
        self._sigma_min = structure.sigma_min
        self._rtol = rtol
        self._atol = atol
        #: Whether the solve is to stop on the bound.
        self.decides = bool(rtol or atol)
        # At the last true residual: the iteration, the bound and ‖x‖.
        self._measured_at = 0
        self._measured = math.inf
        self._x = 0.0

    def _recurred(self, cycle: Cycle, count: int) -> tuple[float, float]:
        """The bound from the recurrence, and the residual gap that it allows for."""
        solver = cycle.solver
        steps = count - cycle.first
        added = cycle.estimate.size * solver.x_unit  # roughly the norm of what the cycle has added to x, or 0
        now = TrueResidual(cycle.start.norms, cycle.start.x + added, solver.operator_norm, cycle.start.eps)
        # The recurrence also overlooks the defect, whatever the matrix has besides alpha I + S.
        gap = _gap(now.noise, steps) + self._structure.uncertainty * added
        if solver.eps > now.eps:  # that concerns only what this cycle adds to x
            gap += _gap(solver.eps * (now.a * added + cycle.length), steps)
        slack = abs(self._structure.alpha) / self._sigma_min
        return slack * cycle.estimate.error * solver.x_unit + gap / self._sigma_min, gap

    def measure(self, true: TrueResidual, cycle: Cycle | None, count: int) -> None:
        """Takes in a true residual. The sharper bound stays only if the model of the gap has held."""
        self._measured_at = count
        self._x = true.x
        self._measured = (true.residual + _gap(true.noise, 0)) / self._sigma_min
        if cycle is not None:
            bound, gap = self._recurred(cycle, count)
            if true.residual <= cycle.estimate.residual * cycle.length + gap:
                self._measured = min(self._measured, bound)

    def value(self, cycle: Cycle | None, count: int) -> float:
        return self._recurred(cycle, count)[0] if cycle and count != self._measured_at else self._measured

    def might_do(self, cycle: Cycle, count: int) -> bool:
        """Whether the bound meets the tolerances if ‖x*‖ is as large as it can be."""
        bound = self._recurred(cycle, count)[0]
        solution_norm = cycle.start.x + cycle.estimate.size * cycle.solver.x_unit
        return self._reason(bound, min(solution_norm, self._x + self._measured) - bound) > 0

    def reason(self) -> int:
        """What the last true residual supports, or 0."""
        return self._reason(self._measured, self._x - self._measured)

    def _reason(self, bound: float, solution_norm: float) -> int:
        if bound <= self._atol:
            return Reason.ATOL
        return Reason.RTOL if bound <= self._rtol * solution_norm else 0
