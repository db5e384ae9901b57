"""What a sample of an assembled matrix's rows shows of where its entries are. All functions are
collective."""

from __future__ import annotations

import numpy as np

from .._kernels.fused import diagonals
from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import PLANES
from .._petsc.vectors import total

_SAMPLES, _LONGEST_ROW = 256, 128
#: A band is narrow if at most this share of the rows fill less than half of their span. That leaves room for
#: the rows of a periodic boundary.
_WIDE_SHARE = 0.05


def _evenly(count: int) -> np.ndarray:
    return np.arange(min(count, _SAMPLES)) * count // min(count or 1, _SAMPLES)


def entries(matrix: AssembledMat) -> float:
    return total(matrix.comm, sum(len(block.value) for block in matrix.rows[:2] if block))[0]


def is_narrow(matrix: AssembledMat) -> bool:
    """Whether the rows fill most of their band, as in one dimension. ILU is then exact, or nearly."""
    start, column, _ = matrix.rows.own
    rows = _evenly(matrix.rows.count)
    rows = rows[start[rows + 1] > start[rows]]
    wide = column[start[rows + 1] - 1] - column[start[rows]] >= 2 * (start[rows + 1] - start[rows])
    sampled, wide_rows, outside, inside = total(
        matrix.comm, len(rows), wide.sum(), len(matrix.rows.ghosts), matrix.rows.count
    )
    return wide_rows <= _WIDE_SHARE * sampled and outside <= max(_WIDE_SHARE * inside, 16 * matrix.comm.size)


def one_sided_share(matrix: AssembledMat) -> float:
    """The share of the entries off the diagonal whose mirror image is zero, as upwinding leaves them."""
    start, column, value = matrix.rows.own
    places = np.random.default_rng(0).integers(len(column) or 1, size=min(_SAMPLES, len(column)))
    rows, mirrors = np.searchsorted(start, places, "right") - 1, column[places]
    candidates = start[mirrors, None] + np.arange(
        min(_LONGEST_ROW, (start[mirrors + 1] - start[mirrors]).max(initial=0))
    )
    inside = candidates < start[mirrors + 1, None]
    candidates *= inside
    mirrored = (inside & (column[candidates] == rows[:, None]) & (value[candidates] != 0)).any(axis=1)
    counted = (value[places] != 0) & (rows != mirrors) & (start[mirrors + 1] - start[mirrors] <= _LONGEST_ROW)
    alone, sampled = total(matrix.comm, (counted & ~mirrored).sum(), counted.sum())
    return alone / (sampled or 1.0)


def is_on_diagonals(matrix: AssembledMat) -> bool:
    """Whether most ranks could store their skew part by diagonals, as on a grid."""
    found = any(diagonals.choose(matrix.rows.own, part, True, True) for part in range(PLANES))
    return 2 * total(matrix.comm, found * matrix.rows.count)[0] > matrix.mat.getSize()[0]
