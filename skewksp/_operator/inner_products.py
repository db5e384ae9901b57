"""Other inner products than the usual one, in which the processes can run."""

import math

import numpy as np
from petsc4py import PETSc

from .._errors import Breakdown
from .._kernels.interface import InnerProduct, Inners, Product
from .._petsc.ksp import Reason
from .._petsc.vectors import dot, filled, norm, owned, randomise


class Diagonal(InnerProduct):
    """M is the diagonal matrix with these local entries."""

    def __init__(self, name: str, entries: np.ndarray, unit: float | None = None) -> None:
        super().__init__(name, self._divide, Reason.INDEFINITE_MAT, unit)
        self.entries = entries
        self._inverse = PETSc.Vec()

    def _divide(self, z: PETSc.Vec, w: PETSc.Vec) -> None:
        self._inverse = self._inverse or filled(z, 1 / self.entries)  # the fused kernels need none
        w.pointwiseMult(z, self._inverse)

    def destroy(self) -> None:
        self._inverse.destroy()
        del self.solve  # it makes a reference cycle


def project(v: PETSc.Vec, absent: np.ndarray | None, space: PETSc.NullSpace | None = None) -> PETSc.Vec:
    """Removes v's part in the null space, and in the absent rows."""
    if space:
        space.remove(v)
    if absent is not None:
        v.getArray()[absent] = 0.0
    return v


def restricted(inner: InnerProduct, absent: np.ndarray | None, space: PETSc.NullSpace | None) -> InnerProduct:
    """The same inner product, without some rows and without a null space."""

    def solve(z: PETSc.Vec, w: PETSc.Vec) -> None:
        # Rounding errors in the null space would grow as fast as the residual falls.
        inner.solve(project(z, None, space), w)
        project(w, absent, space)

    return InnerProduct(inner.name, solve, inner.indefinite_reason)


def square_of(z: PETSc.Vec, w: PETSc.Vec) -> float:
    """That of z's norm, for w = M⁻¹z. A failed PC gives Inf."""
    if not math.isfinite(square := dot(z, w)):
        raise Breakdown(Reason.PC_FAILED)
    return square


def scaled_norm(product: Product, left: PETSc.Vec, right: PETSc.Vec, inners: Inners) -> float:
    """The size of an operator from the right space to the left one, each with its inner product."""

    def length(inner: InnerProduct | None, z: PETSc.Vec, w: PETSc.Vec) -> float:
        if inner is None:
            z.copy(w)
            return norm(z)
        inner.solve(z, w)
        return math.sqrt(abs(square_of(z, w)))

    with owned(randomise(right.duplicate(), 10)) as z, owned(right.duplicate()) as w:
        before = length(inners[1], z, w)
        with owned(left.duplicate()) as image, owned(left.duplicate()) as scratch:
            product(w, image)
            return length(inners[0], image, scratch) / (before or 1.0) or 1.0
