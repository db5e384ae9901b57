"""Scales the rows and the columns of a general matrix, so that the units of its fields no longer matter.

First the diagonal is scaled to modulus 1, symmetrically. What is left of the units is then a diagonal
similarity, and sweeps of Osborne's balancing undo that. The norms include the diagonal, so only entries that
are large beside it are moved: a weak coupling says nothing of units.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.csr import masked
from .._petsc.vectors import largest, total

#: A matrix is left as it is unless its rows are on average so far from their columns' norms, or one is by the
#: second factor. Continuous elements in plain units stay below 1.02 and 1.2.
_UNBALANCED = 1.5, 16.0
#: Nor is it changed if its rows' norms are below this, so that no entry is large. Upwinding makes rows and
#: columns differ in any units: for upwind DG those factors are 1.5 and 2, and the norms 1.7.
_MILD = 2.0
#: Once begun, the sweeps go on until both are below these, or until every row is within the third factor,
#: since on a nearly triangular matrix the mean falls slowly.
_BALANCED, _CLOSE, _MOST_SWEEPS = (1.06, 4.0), 1.4, 24


def by_diagonal(pivots: np.ndarray) -> np.ndarray:
    """The scale that takes the diagonal's moduli to 1 where they are not 0."""
    scale = np.sqrt(pivots)
    scale[scale == 0] = 1.0
    return np.reciprocal(scale, out=scale)


class Corrections(NamedTuple):
    """The factors for the rows and the columns that follow `by_diagonal`, unless there is no need of any."""

    left: np.ndarray | None = None
    right: np.ndarray | None = None
    #: The root mean square of the balanced rows' norms, and the largest.
    size: float = 1.0
    peak: float = 1.0


def _factors(rows: np.ndarray, columns: np.ndarray, unpivoted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the sums of squares: each row's norm over its column's, and the factor by which it is from
    balance. Where the diagonal is zero, balance means that both norms are 1."""
    empty = (rows == 0) | (columns == 0)
    rows[empty] = columns[empty] = 1.0
    ratio = np.sqrt(rows / columns)
    off = np.maximum(ratio, 1 / ratio)
    norms = np.sqrt([rows[unpivoted], columns[unpivoted]])
    off[unpivoted] = np.maximum(norms, 1 / norms).max(axis=0)
    return ratio, off


def corrections(
    matrix: AssembledMat, scale: np.ndarray, unpivoted: np.ndarray, absent: np.ndarray | None
) -> Corrections:
    """`scale` is that of `by_diagonal`, and the `unpivoted` rows have a zero on the diagonal."""
    comm, count, limits, left = matrix.comm, matrix.mat.getSize()[0], _UNBALANCED, masked(scale, absent)
    right = left
    for _ in range(_MOST_SWEEPS):
        rows, columns = matrix.sum_squares(left, right)
        squares, peak = rows.sum(), rows.max(initial=1.0)
        ratio, off = _factors(rows, columns, unpivoted)
        worst, peak = largest(comm, np.nan_to_num(off.max(initial=1.0), nan=math.inf, posinf=math.inf), peak)
        if worst == math.inf:  # the squares are out of range
            return Corrections()
        mean, squares = (value / count for value in total(comm, np.minimum(off, 2, out=off).sum(), squares))
        is_mild = limits is _UNBALANCED and squares < _MILD**2 and worst < _BALANCED[1]
        done = (mean < limits[0] and worst < limits[1]) or worst < _CLOSE or is_mild
        if done and limits is _UNBALANCED:
            return Corrections(size=math.sqrt(squares), peak=math.sqrt(peak))
        # Osborne's step for two fields that are out of balance by t is a factor ratio^p on each. That
        # multiplies log t by 1 − 2p while the fields' own entries outweigh the smaller coupling, and by
        # 1 − 4p afterwards. So the best p is 1/3. This takes 5/16, which needs only square roots.
        step = np.sqrt(np.sqrt(ratio, out=ratio), out=ratio)
        step *= np.sqrt(np.sqrt(step))
        by_row, by_column = 1 / step, step
        # Ruiz's equilibration, damped since both ends of an entry may move
        by_row[unpivoted], by_column[unpivoted] = rows[unpivoted] ** -0.375, columns[unpivoted] ** -0.375
        left, right, limits = left * by_row, right * by_column, _BALANCED
        if done:
            break
    if absent is not None:
        left[absent] = right[absent] = scale[absent]
    return Corrections(left / scale, right / scale, math.sqrt(squares), math.sqrt(peak))
