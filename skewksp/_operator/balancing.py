"""Scales the rows and the columns of a general matrix, so that the units of its unknowns no longer matter.

First the diagonal is scaled to modulus 1, symmetrically. What is left of the units is then a diagonal
similarity. Sweeps of Osborne's balancing carry a scale only one row further each, so its jumps are removed
before they undo the rest. The norms include the diagonal, so only entries that are large beside it are moved:
a weak coupling says nothing of units.
"""

import math
from typing import NamedTuple

import numpy as np

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.csr import masked
from .._petsc.vectors import largest, total
from . import regions

#: In a balanced matrix no row's norm is so many times its column's, or the reverse. Plain units keep to that.
_WORST = 4.0
#: Sweeps also begin if the mean of those factors is above the first figure, unless the rows' norms are below
#: the second, so that no entry is large: upwinding makes rows and columns differ in any units.
_UNBALANCED_MEAN = 1.5
_MILD = 2.0
#: They go on until the mean is below the first figure, or until every row is within the second, since on a
#: nearly triangular matrix the mean falls slowly.
_BALANCED_MEAN = 1.06
_CLOSE = 1.4
_MOST_SWEEPS = 23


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


class _Scaled:
    """diag(left) A diag(right), and how far it is from balance. In the `unpivoted` rows, whose diagonal is
    zero, balance means that the row and the column have the norm 1."""

    def __init__(
        self, matrix: AssembledMat, left: np.ndarray, right: np.ndarray, unpivoted: np.ndarray
    ) -> None:
        self.left = left
        self.right = right
        rows, columns = matrix.sum_squares(left, right)
        squares = rows.sum()
        empty = (rows == 0) | (columns == 0)
        peak = math.sqrt(rows.max(initial=1.0))
        rows[empty] = columns[empty] = 1.0
        #: Each row's norm over its column's, and the norms of the unpivoted rows and columns.
        self.ratio = np.sqrt(rows / columns)
        self.norms = np.sqrt([rows[unpivoted], columns[unpivoted]])
        off = np.maximum(self.ratio, 1 / self.ratio)
        asymmetry = off.max(initial=1.0)
        off[unpivoted] = np.maximum(self.norms, 1 / self.norms).max(axis=0)
        worst = np.nan_to_num(off.max(initial=1.0), nan=math.inf, posinf=math.inf)
        self.asymmetry, self.worst, self.peak = largest(matrix.comm, asymmetry, worst, peak)
        off_sum, squares = total(matrix.comm, np.minimum(off, 2, out=off).sum(), squares)
        self.mean = off_sum / matrix.mat.getSize()[0]
        self.size = math.sqrt(squares / matrix.mat.getSize()[0])

    def is_within(self, mean: float) -> bool:
        return (self.mean < mean and self.worst < _WORST) or self.worst < _CLOSE

    def swept(self, unpivoted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scales after one more sweep."""
        # Osborne's step for two fields that are out of balance by t is a factor ratio^p on each. That
        # multiplies log t by 1 − 2p while the fields' own entries outweigh the smaller coupling, and by
        # 1 − 4p afterwards. So the best p is 1/3. This takes 5/16, which needs only square roots.
        by_column = np.sqrt(np.sqrt(self.ratio))
        by_column *= np.sqrt(np.sqrt(by_column))
        by_row = 1 / by_column
        # Ruiz's equilibration, damped since both ends of an entry may move
        by_row[unpivoted], by_column[unpivoted] = self.norms**-0.75
        return self.left * by_row, self.right * by_column


def corrections(
    matrix: AssembledMat, scale: np.ndarray, unpivoted: np.ndarray, absent: np.ndarray | None
) -> Corrections:
    """`scale` is that of `by_diagonal`, and the `unpivoted` rows have a zero on the diagonal."""
    start = masked(scale, absent)
    scaled = _Scaled(matrix, start, start, unpivoted)
    if scaled.is_within(math.inf if scaled.size < _MILD else _UNBALANCED_MEAN):
        return Corrections(size=scaled.size, peak=scaled.peak)
    if scaled.worst < math.inf and scaled.asymmetry >= _WORST:
        units, _ = regions.find(matrix, start, start)
        without_jumps = _Scaled(matrix, start / units, start * units, unpivoted)
        scaled = without_jumps if without_jumps.size < scaled.size else scaled
    for _ in range(_MOST_SWEEPS):
        if scaled.worst == math.inf or scaled.is_within(_BALANCED_MEAN):
            break
        scaled = _Scaled(matrix, *scaled.swept(unpivoted), unpivoted)
    if scaled.worst == math.inf:  # the squares are out of range
        return Corrections()
    left, right = scaled.swept(unpivoted)
    if absent is not None:
        left[absent] = right[absent] = scale[absent]
    return Corrections(left / scale, right / scale, scaled.size, scaled.peak)
