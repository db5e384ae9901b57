"""Turns a method's error bound, which holds in exact arithmetic, into one that allows for rounding."""

from __future__ import annotations

import math

from .._petsc import Reason
from .verdict import Truth

_GAP = 4


def residual_gap(truth: Truth, steps: int) -> float:
    """A generous model of how far the true residual has drifted from the recurred one.

    Each step adds an error of about eps (‖A‖‖x‖ + ‖b‖). The model lets them add up like a random walk.
    """
    return _GAP * (2 + math.sqrt(steps)) * truth.noise


class ErrorBound:
    """A residual that is off by g moves the error by g / sigma_min at most."""

    def __init__(self, alpha: float, sigma_min: float, rtol: float, atol: float) -> None:
        self._sigma_min, self._slack = sigma_min, abs(alpha) / sigma_min
        self._rtol, self._atol = rtol, atol
        #: Whether the solve is to stop on the bound.
        self.decides = bool(rtol or atol)

    def from_recurrence(self, error: float, gap: float) -> float:
        return self._slack * error + gap / self._sigma_min

    def from_residual(self, truth: Truth) -> float:
        return (truth.residual + residual_gap(truth, 0)) / self._sigma_min

    def reason(self, bound: float, solution_norm: float) -> int:
        if bound <= self._atol:
            return Reason.ATOL
        return Reason.RTOL if bound <= self._rtol * solution_norm else 0
