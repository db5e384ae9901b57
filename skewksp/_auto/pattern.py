"""What a sample of an assembled matrix's rows shows of where its entries are. All functions are
collective."""

import numpy as np

from .._kernels.fused import diagonals
from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import PLANES, c
from .._petsc.vectors import total

#: The rows or entries that a rank looks at, and the longest row in which it searches.
_SAMPLES, _LONGEST_ROW = 256, 128
#: The share of the rows that may be out of line, as those of a periodic boundary are.
_EXCEPTIONS = 0.05
#: A small matrix may have so many ghosts a rank all the same: in one dimension, eight unknowns at either end.
_FEW_GHOSTS = 16
#: Staggered fields fill a third of their diagonals. Chebyshev's steps then cost too much beside the
#: splitting.
_FILLED = 0.6


def suits_ilu(matrix: AssembledMat) -> bool:
    """Whether ILU is exact, or nearly: if elimination adds no entries, or if the rows fill most of their
    band, as in one dimension. The ranks have to be coupled by few rows."""
    start, column, _ = matrix.rows.own
    rows = np.linspace(0, matrix.rows.count, min(matrix.rows.count, _SAMPLES), endpoint=False, dtype=int)
    rows = rows[start[rows + 1] > start[rows]]
    wide = column[start[rows + 1] - 1] - column[start[rows]] >= 2 * (start[rows + 1] - start[rows])
    mine = len(rows), wide.sum(), c.skew_sample_fill(matrix.rows.struct, len(rows)), len(matrix.rows.ghosts)
    sampled, wide_rows, filled_rows, ghosts = total(matrix.comm, *mine)
    few_ghosts = ghosts <= max(_EXCEPTIONS * matrix.mat.getSize()[0], _FEW_GHOSTS * matrix.comm.size)
    return few_ghosts and min(wide_rows, filled_rows) <= _EXCEPTIONS * sampled


class Pairs:
    """A sample of the entries a_ij of each rank's own block, with their mirror images a_ji."""

    def __init__(self, matrix: AssembledMat) -> None:
        self._comm = matrix.comm
        start, column, value = matrix.rows.own
        places = np.random.default_rng(0).integers(len(column) or 1, size=min(_SAMPLES, len(column)))
        #: How many entries each one in the sample stands for.
        self._weight = matrix.rows.entries / max(len(places), 1)
        i = np.searchsorted(start, places, "right") - 1
        j = column[places]
        kept = (i != j) & (value[places] != 0) & (start[j + 1] - start[j] <= _LONGEST_ROW)
        i = i[kept]
        j = j[kept]
        places = places[kept]
        row = start[j, None] + np.arange((start[j + 1] - start[j]).max(initial=0))
        inside = row < start[j + 1, None]
        row *= inside
        self._i = i
        self._j = j
        self._entry = value[places]
        self._mirror = value[row].sum(axis=1, where=inside & (column[row] == i[:, None]))

    def one_sided_share(self) -> float:
        """The share of the entries off the diagonal whose mirror image is zero, as upwinding leaves them."""
        alone, sampled = total(self._comm, (self._mirror == 0).sum(), len(self._mirror))
        return alone / (sampled or 1.0)

    @np.errstate(all="ignore")
    def squares(self, left: np.ndarray, right: np.ndarray) -> list[float]:
        """Estimates the sum of the squares off the diagonal: in diag(left) A diag(right), and in its
        Hermitian part."""
        entry = left[self._i] * self._entry * right[self._j]
        mirror = left[self._j] * self._mirror * right[self._i]
        # Where a_ji is zero, the sample cannot meet that half of the pair.
        hermitian = abs(entry + mirror.conj()) ** 2 / 4 * (1 + (self._mirror == 0))
        return total(self._comm, self._weight * (abs(entry) ** 2).sum(), self._weight * hermitian.sum())


def is_on_diagonals(matrix: AssembledMat) -> bool:
    """Whether most ranks could store their skew part in diagonals that are well filled, as for one field on a
    grid."""
    rows = matrix.rows
    chosen = (diagonals.choose(rows.own, part, True, True) for part in range(PLANES))
    count = len({one.offset for some in chosen for one in some} - {0})
    found = count > 0 and rows.entries - rows.count >= _FILLED * 2 * count * rows.count
    return 2 * total(matrix.comm, found * matrix.rows.count)[0] > matrix.mat.getSize()[0]
