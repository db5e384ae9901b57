"""Inner products that come from a diagonal or from the KSP's preconditioner."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._errors import Breakdown
from .._kernels.interface import InnerProduct, Product
from .._petsc import Reason
from .._vectors import dot, largest, norm, owned, randomise
from .probes import conjugated

#: The inner products for residuals and for solutions. None is the usual one.
Inners = tuple[InnerProduct | None, InnerProduct | None]

_PROBES = 12
_BALANCING_ROUNDS = 6


class Diagonal:
    """M is the diagonal matrix with these local entries."""

    indefinite_reason = Reason.INDEFINITE_MAT

    def __init__(self, name: str, template: PETSc.Vec, entries: np.ndarray) -> None:
        self.name = name
        self._inverse = template.duplicate()
        self._inverse.getArray()[:] = 1 / entries

    def solve(self, z: PETSc.Vec, w: PETSc.Vec) -> None:
        w.pointwiseMult(z, self._inverse)

    def destroy(self) -> None:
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
        self.name, self.indefinite_reason = inner.name, inner.indefinite_reason
        self._inner, self._absent, self._space = inner, absent, space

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


def _row_norms(
    product: Product, source: PETSc.Vec, image: PETSc.Vec, weight: np.ndarray | float
) -> np.ndarray:
    """Estimates the 2-norms of the rows of A diag(weight), over the largest. 1 for a zero row."""
    norms = np.zeros(image.getLocalSize())
    for seed in range(_PROBES):
        randomise(source, 100 + seed).getArray()[:] *= weight
        product(source, image)
        np.hypot(norms, np.abs(image.getArray(readonly=True)), out=norms)
    (peak,) = largest(image.comm, norms.max(initial=0.0))
    return np.where(norms > 0, norms / (peak or 1.0), 1.0)


def jacobi(
    forward: Product, backward: Product, left: PETSc.Vec, right: PETSc.Vec, rows: bool, columns: bool
) -> tuple[Diagonal | None, Diagonal | None]:
    """The diagonals of A Aᴴ and Aᴴ A, from random products, so for any Mat. With both, they balance A.

    The stochastic estimate follows Bradley and Murray, Matrix-free approximate equilibration (2011).
    """
    row_norms = column_norms = np.ones(1)
    with owned(left.duplicate()) as y, owned(right.duplicate()) as x:
        for _ in range(_BALANCING_ROUNDS if rows and columns else 1):
            if rows:
                row_norms = _row_norms(forward, x, y, 1 / column_norms)
            if columns:
                column_norms = _row_norms(backward, y, x, 1 / row_norms)
    return (
        Diagonal("the row scaling", left, row_norms**2) if rows else None,
        Diagonal("the column scaling", right, column_norms**2) if columns else None,
    )


def scaled_norm(
    product: Product,
    left: PETSc.Vec,
    right: PETSc.Vec,
    inners: Inners,
) -> float:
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
