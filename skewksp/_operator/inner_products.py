"""Inner products that come from a diagonal or from the KSP's preconditioner."""

import math

import numpy as np
from petsc4py import PETSc

from .._errors import Breakdown
from .._kernels.interface import InnerProduct, Product
from .._petsc.ksp import Reason
from .._petsc.vectors import dot, norm, owned, randomise
from .probes import conjugated

#: The inner products for residuals and for solutions. None is the usual one.
Inners = tuple[InnerProduct | None, InnerProduct | None]


class Diagonal:
    """M is the diagonal matrix with these local entries."""

    indefinite_reason = Reason.INDEFINITE_MAT

    def __init__(self, name: str, entries: np.ndarray, unit: float | None = None) -> None:
        """`unit` is the size of the operator in this inner product, if that is known."""
        self.name = name
        self.unit = unit
        self._entries = entries
        self._inverse: PETSc.Vec | None = None

    @property
    def scale(self) -> np.ndarray:
        """The entries of M^(-1/2)."""
        return 1 / np.sqrt(self._entries)

    def solve(self, z: PETSc.Vec, w: PETSc.Vec) -> None:
        if self._inverse is None:
            self._inverse = z.duplicate()
            self._inverse.getArray()[:] = 1 / self._entries
        w.pointwiseMult(z, self._inverse)

    def destroy(self) -> None:
        if self._inverse is not None:
            self._inverse.destroy()


class Preconditioner:
    """M⁻¹ = ±B for a symmetric definite PC B."""

    name = "the preconditioner"
    indefinite_reason = Reason.INDEFINITE_PC

    def __init__(self, pc: PETSc.PC, template: PETSc.Vec) -> None:
        self._pc = pc
        with owned(randomise(template.duplicate(), 9)) as z, owned(z.duplicate()) as w:
            pc.apply(z, w)
            self._negative = _checked(dot(z, w)) < 0

    def solve(self, z: PETSc.Vec, w: PETSc.Vec) -> None:
        self._pc.apply(z, w)
        if self._negative:
            w.scale(-1.0)

    def destroy(self) -> None:
        """The PC is the KSP's."""


class SquaredPreconditioner:
    """M⁻¹ = B Bᴴ for a PC B that approximates A⁻¹, as in PETSc's cgne; Bᴴ B for the adjoint system."""

    name = "the preconditioner times its transpose"
    indefinite_reason = Reason.INDEFINITE_PC

    def __init__(self, pc: PETSc.PC, template: PETSc.Vec, adjoint: bool) -> None:
        self._between = template.duplicate()
        products: list[Product] = [conjugated(pc.applyTranspose), pc.apply]
        self._first, self._second = products[::-1] if adjoint else products

    def solve(self, z: PETSc.Vec, w: PETSc.Vec) -> None:
        self._first(z, self._between)
        self._second(self._between, w)

    def destroy(self) -> None:
        self._between.destroy()


class Restricted:
    """Another inner product, without some rows and without a null space."""

    def __init__(self, inner: InnerProduct, absent: np.ndarray | None, space: PETSc.NullSpace | None) -> None:
        self.name = inner.name
        self.indefinite_reason = inner.indefinite_reason
        self._inner = inner
        self._absent = absent
        self._space = space

    def solve(self, z: PETSc.Vec, w: PETSc.Vec) -> None:
        if self._space:  # rounding errors there would grow as fast as the residual falls
            self._space.remove(z)
        self._inner.solve(z, w)
        if self._space:
            self._space.remove(w)
        if self._absent is not None:
            w.getArray()[self._absent] = 0.0


def _checked(value: float) -> float:
    """A failed PC gives Inf."""
    if not math.isfinite(value):
        raise Breakdown(Reason.PC_FAILED)
    return value


def scaled_norm(product: Product, left: PETSc.Vec, right: PETSc.Vec, inners: Inners) -> float:
    """The size of an operator from the right space to the left one, each with its inner product."""

    def length(inner: InnerProduct | None, z: PETSc.Vec, w: PETSc.Vec) -> float:
        if inner is None:
            z.copy(w)
            return norm(z)
        inner.solve(z, w)
        return math.sqrt(abs(_checked(dot(z, w))))

    with owned(randomise(right.duplicate(), 10)) as z, owned(right.duplicate()) as w:
        before = length(inners[1], z, w)
        with owned(left.duplicate()) as image, owned(left.duplicate()) as scratch:
            product(w, image)
            return length(inners[0], image, scratch) / (before or 1.0) or 1.0
