"""Eliminates unknowns by the diagonal of their block. All functions are collective."""

from __future__ import annotations

import ctypes

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import rows_of
from .._petsc.vectors import Resources, filled


class Elimination:
    """For A = [M, G; D, C] in any order. With W the inverse of M's diagonal, the reduced matrix is
    C − D W G. Solving with it solves with A: exactly if M is diagonal, and approximately otherwise."""

    def __init__(self, mat: PETSc.Mat, kept: np.ndarray, transposed: bool, resources: Resources) -> None:
        """`kept` marks the rows of C in an AIJ matrix. With `transposed` the systems are those of Aᵀ."""
        keep = resources.keep
        parts = np.flatnonzero(~kept), np.flatnonzero(kept)
        self._order = np.concatenate(parts)
        self._place = np.argsort(self._order, kind="stable")
        # A right-hand side and a solution in that order. `b` and `x` are their kept parts.
        self._b, self._x = np.zeros((2, len(kept)), PETSc.ScalarType)
        self._b_e, self.b, self._x_e, self.x = (
            keep(PETSc.Vec().createWithArray(part, (len(part), None), comm=mat.comm))
            for array in (self._b, self._x)
            for part in np.split(array, [len(parts[0])])
        )
        with Resources() as temporary:
            indices = ((mat.getOwnershipRange()[0] + part).astype(PETSc.IntType) for part in parts)
            rows_e, rows_k = (temporary.keep(PETSc.IS().createGeneral(some, mat.comm)) for some in indices)
            self._w = 1 / temporary.keep(mat.getDiagonal()).getArray()[parts[0]]
            minus_w = temporary.keep(filled(self._b_e, -self._w))
            upper = keep(mat.createSubMatrix(rows_e, rows_k))
            lower = keep(mat.createSubMatrix(rows_k, rows_e))
            upper.diagonalScale(minus_w, None)
            self.reduced = keep(lower.matMult(upper))
            self.reduced.axpy(1.0, temporary.keep(mat.createSubMatrix(rows_k, rows_k)))
            lower.diagonalScale(None, minus_w)
        self._add_to_kept = upper.multTransposeAdd if transposed else lower.multAdd
        self._add_to_eliminated = lower.multTransposeAdd if transposed else upper.multAdd

    def reduce(self, b: PETSc.Vec) -> None:
        """Makes the reduced right-hand side `self.b`."""
        np.take(b.getArray(readonly=True), self._order, out=self._b, mode="clip")
        self._add_to_kept(self._b_e, self.b, self.b)

    def extend(self, x: PETSc.Vec) -> None:
        """Makes the whole solution from the reduced one in `self.x`."""
        np.multiply(self._w, self._b[: len(self._w)], out=self._x[: len(self._w)])
        self._add_to_eliminated(self.x, self._x_e, self._x_e)
        np.take(self._x, self._place, out=x.getArray(), mode="clip")


def independent_rows(mat: PETSc.Mat) -> np.ndarray:
    """Marks a maximal set of an AIJ matrix's rows whose block is diagonal."""
    with rows_of(mat) as rows:
        chosen = np.zeros(rows.count, bool)
        c.skew_independent_rows(ctypes.byref(rows.struct()), address(chosen))
    return chosen
