"""What a sample of an assembled matrix's rows shows of where its entries are. All functions are
collective."""

from __future__ import annotations

import numpy as np

from .._kernels.fused import diagonals
from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import PLANES, c
from .._petsc.vectors import total

_SAMPLES, _LONGEST_ROW = 256, 128
#: The share of the rows that may be out of line, as those of a periodic boundary are.
_EXCEPTIONS = 0.05


def _evenly(count: int) -> np.ndarray:
    return np.arange(min(count, _SAMPLES)) * count // min(count or 1, _SAMPLES)


def entries(matrix: AssembledMat) -> float:
    return total(matrix.comm, sum(len(block.value) for block in matrix.rows[:2] if block))[0]


def suits_ilu(matrix: AssembledMat) -> bool:
    """Whether ILU is exact, or nearly: if elimination adds no entries, or if the rows fill most of their
    band, as in one dimension. The ranks have to be coupled by few rows."""
    start, column, _ = matrix.rows.own
    rows = _evenly(matrix.rows.count)
    rows = rows[start[rows + 1] > start[rows]]
    wide = column[start[rows + 1] - 1] - column[start[rows]] >= 2 * (start[rows + 1] - start[rows])
    mine = len(rows), wide.sum(), c.skew_sample_fill(matrix.struct, len(rows)), len(matrix.rows.ghosts)
    sampled, wide_rows, filled_rows, ghosts = total(matrix.comm, *mine)
    few_ghosts = ghosts <= max(_EXCEPTIONS * matrix.mat.getSize()[0], 16 * matrix.comm.size)
    return few_ghosts and min(wide_rows, filled_rows) <= _EXCEPTIONS * sampled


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
