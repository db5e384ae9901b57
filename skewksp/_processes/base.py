"""What the processes share."""

from __future__ import annotations

import math
from typing import ClassVar

from petsc4py import PETSc

from .._errors import Breakdown
from .._kernels.interface import InnerProduct, Product
from .._kernels.portable import Basis
from .._petsc import Reason
from .._vectors import EPS

_NEGLIGIBLE = 16 * EPS


class Process:
    #: Whether `restart` takes another course than `start`, and so may succeed where that failed.
    restarts_differently = False

    def __init__(self, unit: float) -> None:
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
        raise NotImplementedError

    def _judge(self, length: float, others: float) -> float:
        """A new vector's length, or 0 if that is rounding error. `others` is the rest of its column."""
        column = math.hypot(length, others)
        if not column <= self.norm:
            if not math.isfinite(column):
                raise Breakdown(Reason.NANORINF)
            self.norm = column
        return length if length > _NEGLIGIBLE * self.norm else 0.0


class TwoSided(Process):
    """A process with a basis u for residuals and a basis v for solutions, each in its own inner product.

    It borrows the two scratch vectors, one from either space, during a step.
    """

    #: How many vectors of each basis the recurrence needs.
    depth: ClassVar[int]

    def __init__(
        self,
        products: tuple[Product, Product],
        scratch: tuple[PETSc.Vec, PETSc.Vec],
        inners: tuple[InnerProduct | None, InnerProduct | None],
        unit: float,
    ) -> None:
        super().__init__(unit)
        self._forward, self._backward = products
        self._left, self._right = scratch
        self.u, self.v = Basis(self._left, inners[0], self.depth), Basis(self._right, inners[1], self.depth)

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        return self.u.measure(r, norm)

    def destroy(self) -> None:
        self.u.destroy()
        self.v.destroy()
