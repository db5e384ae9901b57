"""What the processes share."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._errors import Breakdown
from .._kernels.interface import Kernels
from .._petsc import Reason


class Process:
    #: Whether `restart` takes another course than `start`, and so may succeed where that failed.
    restarts_differently = False
    #: For a process that takes many steps at once: the relative residual that it is to reach, and how many
    #: steps it may take. It sets `gave_up` if it has found that it will not get there.
    goal, steps_left, gave_up = 0.0, 0, False

    def __init__(self, kernels: Kernels, unit: float) -> None:
        self.kernels, self.eps = kernels, kernels.eps
        #: A rough size of the operator.
        self.unit = unit
        #: The best estimate so far of the operator's 2-norm, over `unit`.
        self.norm = 1.0

    def start(self, r: PETSc.Vec, norm: float) -> float:
        """Starts afresh from r, whose 2-norm is `norm`. Returns what `measure` would."""
        raise NotImplementedError

    def restart(self, r: PETSc.Vec, norm: float) -> float:
        """The same as `start`, for a residual that an earlier run has left."""
        return self.start(r, norm)

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        """The norm of r in the process's inner product, over its 2-norm `norm`."""
        return self.kernels.measure(r, norm)

    def _judge(self, length: float, others: float) -> float:
        """A new vector's length, or 0 if that is rounding error. `others` is the rest of its column."""
        column = math.hypot(length, others)
        if not column <= self.norm:
            if not math.isfinite(column):
                raise Breakdown(Reason.NANORINF)
            self.norm = column
        return length if length > 16 * self.eps * self.norm else 0.0
