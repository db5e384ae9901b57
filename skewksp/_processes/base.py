"""What the processes share."""

import math
from typing import ClassVar

from petsc4py import PETSc

from .._errors import Breakdown
from .._kernels.interface import Kernels
from .._petsc.ksp import Reason

#: A new vector of up to so many eps times the operator's norm is rounding error, and ends the process.
_NEGLIGIBLE = 16


class Process:
    name: ClassVar[str]
    #: Whether `restart` takes another course than `start`, and so may succeed where that failed.
    restarts_differently = False

    def __init__(self, kernels: Kernels, unit: float) -> None:
        self.kernels = kernels
        self.eps = kernels.eps
        #: A rough size of the operator.
        self.unit = unit
        #: The best estimate so far of the operator's 2-norm, over `unit`.
        self.norm = 1.0

    def start(self, r: PETSc.Vec, norm: float) -> float:
        """Starts afresh from r, whose 2-norm is `norm`. Returns what the kernels' `measure` would."""
        raise NotImplementedError

    def restart(self, r: PETSc.Vec, norm: float) -> float:
        """The same as `start`, for a residual that an earlier run has left."""
        return self.start(r, norm)

    def _significant(self, length: float, others: float) -> float:
        """A new vector's length, or 0 if that is rounding error. `others` is the rest of its column."""
        column = math.hypot(length, others)
        if not column <= self.norm:
            if not math.isfinite(column):
                raise Breakdown(Reason.NANORINF)
            self.norm = column
        return length if length > _NEGLIGIBLE * self.eps * self.norm else 0.0
