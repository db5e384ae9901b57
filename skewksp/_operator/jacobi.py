"""What -pc_type jacobi means to the general methods: the diagonals of A Aᴴ and Aᴴ A."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.assembled import AssembledMat
from .._kernels.interface import Product
from .._petsc.vectors import largest, owned, randomise
from .inner_products import Diagonal, Inners
from .system import System

#: The products for one estimate of the norms. Fewer leave the scales too rough to help.
_PROBES = 12
#: The rounds in which rows and columns are scaled in turn. Further ones gain nothing, and estimates would
#: gather noise.
_ESTIMATED_ROUNDS, _EXACT_ROUNDS = 6, 4


def _row_norms(product: Product, source: PETSc.Vec, image: PETSc.Vec, weight: np.ndarray) -> np.ndarray:
    """Estimates the 2-norms of the rows of A diag(weight), over the largest. 1 for a zero row."""
    norms = np.zeros(image.getLocalSize())
    for seed in range(_PROBES):
        randomise(source, 100 + seed).getArray()[:] *= weight
        product(source, image)
        np.hypot(norms, np.abs(image.getArray(readonly=True)), out=norms)
    (peak,) = largest(image.comm, norms.max(initial=0.0))
    return np.where(norms > 0, norms / (peak or 1.0), 1.0)


def _estimated(system: System, b: PETSc.Vec, x: PETSc.Vec, rows: bool, columns: bool) -> list[np.ndarray]:
    """From random products (Bradley and Murray, Matrix-free approximate equilibration, 2011)."""
    row_norms = column_norms = np.ones(1)
    with owned(b.duplicate()) as left, owned(x.duplicate()) as right:
        for _ in range(_ESTIMATED_ROUNDS if rows and columns else 1):
            if rows:
                row_norms = _row_norms(system.forward, right, left, 1 / column_norms)
            if columns:
                column_norms = _row_norms(system.backward, left, right, 1 / row_norms)
    return [row_norms**2, column_norms**2]


def _exact(matrix: AssembledMat, size: float, rows: bool, columns: bool) -> list[np.ndarray]:
    """The squared norms of the rows and the columns of A / size, each side scaled by the other's."""
    by_row, by_column = np.ones(matrix.rows.count), np.ones(matrix.rows.columns)
    for _ in range(_EXACT_ROUNDS if rows and columns else 1):
        if rows:
            by_row = matrix.row_squares(np.full(len(by_row), 1 / size), by_column**-0.5)
            by_row[by_row == 0] = 1.0
        if columns:
            by_column = matrix.sum_squares(by_row**-0.5 / size, np.ones(len(by_column)))[1]
            by_column[by_column == 0] = 1.0
    return [by_row, by_column]


def jacobi(system: System, b: PETSc.Vec, x: PETSc.Vec, rows: bool, columns: bool) -> Inners:
    """With both sides, it balances the operator."""
    order = -1 if system.transposed else 1
    if system.assembled is None or system.scales.boundary is not None:
        squares, unit = _estimated(system, b, x, rows, columns), None
    else:
        unit = system.norm or 1.0
        squares = _exact(system.assembled, unit, *(rows, columns)[::order])[::order]
    return (
        Diagonal("the row scaling", squares[0], unit) if rows else None,
        Diagonal("the column scaling", squares[1], unit) if columns else None,
    )
