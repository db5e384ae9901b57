"""Eliminates unknowns by the diagonal of their block. All functions are collective."""

from __future__ import annotations

import ctypes

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import rows_of
from .._petsc.vectors import Resources


class Elimination:
    """For A = [M, G; D, C] in any order. With W the inverse of M's diagonal, the reduced matrix is
    C − D W G. Solving with it solves with A: exactly if M is diagonal, and approximately otherwise."""

    def __init__(
        self, mat: PETSc.Mat, eliminated: np.ndarray, kept: np.ndarray, resources: Resources
    ) -> None:
        """The arrays mark rows of the AIJ matrix. An unknown that is in neither stays zero."""
        keep = resources.keep
        parts = np.flatnonzero(eliminated), np.flatnonzero(kept)
        self._order = np.concatenate(parts)
        self._place = np.full(len(kept), len(self._order))
        self._place[self._order] = np.arange(len(self._order))
        with Resources() as temporary:
            first = mat.getOwnershipRange()[0]
            rows_e, rows_k = (
                temporary.keep(PETSc.IS().createGeneral((first + part).astype(PETSc.IntType), mat.comm))
                for part in parts
            )
            # Each array has the eliminated unknowns, the kept ones and a zero. `b` and `x` are the kept part.
            self._b, self._x = np.zeros((2, len(self._order) + 1), PETSc.ScalarType)
            self._b_e, self.b, self._x_e, self.x = (
                keep(PETSc.Vec().createWithArray(part, (len(part), None), comm=mat.comm))
                for array in (self._b, self._x)
                for part in np.split(array[:-1], [len(parts[0])])
            )
            self._w = keep(self._b_e.duplicate())
            self._w.getArray()[:] = 1 / temporary.keep(mat.getDiagonal()).getArray()[parts[0]]
            minus_w = temporary.keep(-self._w)
            #: −W G and −D W
            self._upper = keep(mat.createSubMatrix(rows_e, rows_k))
            self._lower = keep(mat.createSubMatrix(rows_k, rows_e))
            self._upper.diagonalScale(minus_w, None)
            self.reduced = keep(self._lower.matMult(self._upper))
            self.reduced.axpy(1.0, temporary.keep(mat.createSubMatrix(rows_k, rows_k)))
            self._lower.diagonalScale(None, minus_w)

    def reduce(self, b: PETSc.Vec, adjoint: bool) -> None:
        """Makes the reduced right-hand side `self.b`, for A or for Aᴴ."""
        np.take(b.getArray(readonly=True), self._order, out=self._b[:-1], mode="clip")
        (self._upper.multHermitianAdd if adjoint else self._lower.multAdd)(self._b_e, self.b, self.b)

    def extend(self, x: PETSc.Vec, adjoint: bool) -> None:
        """Makes the whole solution from the reduced one in `self.x`."""
        w = self._w.getArray(readonly=True)
        np.multiply(w.conj() if adjoint else w, self._b[: len(w)], out=self._x[: len(w)])
        (self._lower.multHermitianAdd if adjoint else self._upper.multAdd)(self.x, self._x_e, self._x_e)
        np.take(self._x, self._place, out=x.getArray(), mode="clip")


def independent_rows(mat: PETSc.Mat) -> np.ndarray:
    """Marks a maximal set of an AIJ matrix's rows whose block is diagonal."""
    with rows_of(mat) as rows:
        chosen = np.zeros(rows.count, bool)
        c.skew_independent_rows(ctypes.byref(rows.struct()), address(chosen))
    return chosen
