"""Looks for positive weights w that make diag(w) A a diagonal plus a skew-Hermitian part.

They have to satisfy w_i a_ij = −w_j conj(a_ji), so a spanning tree of the matrix's graph fixes them, up to a
factor for each connected part. That is chosen to make w |a_ii| = 1 in the part's first row. The caller has to
confirm them.
"""

import numpy as np

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import address, c
from .._petsc.vectors import anywhere, extremes, largest
from .forest import Forest, at_ghosts, border_edges

#: In terms of |a_ij a_ji / (a_ii a_jj)|, which no choice of units changes: the edges that the tree takes
#: first, and those that it takes to join what is left. A weak edge's ratio has few correct digits, and
#: entries that assembly has left in the place of zeros are below both.
_STRONG = 1e-12
_WEAK = 1e-28
#: A first look tests so many edges among so many rows of each rank. A mass matrix fails at its first few.
_CHECKS = 1000
_FIRST_ROWS = 2000
#: Constant convection beside diffusion has weights too, which grow exponentially along the flow and so say
#: nothing of the error. Units make them jump, and geometry makes them drift by less than this: r² on 10⁵
#: points.
_DRIFT = 1e10


def _grow(matrix: AssembledMat, forest: Forest, diagonal: np.ndarray, least: float, checks: int = 0) -> bool:
    forest.struct.diagonal = address(diagonal)
    forest.struct.least = least
    forest.struct.checks = checks
    return bool(c.skew_grow_forest(matrix.rows.struct, len(diagonal), forest.struct))


def may_exist(matrix: AssembledMat, diagonal: np.ndarray) -> bool:
    """A first look, which costs next to nothing."""
    magnitudes = np.abs(diagonal[:_FIRST_ROWS].real)
    fits = _grow(matrix, Forest(matrix, len(magnitudes)), magnitudes, _STRONG, _CHECKS)
    return not anywhere(matrix.comm, not fits)


def find(matrix: AssembledMat, diagonal: np.ndarray) -> np.ndarray | None:
    """The only weights that can do, or None if they are of no use. `diagonal` has the magnitudes of the real
    parts."""
    forest = Forest(matrix, len(diagonal))
    _grow(matrix, forest, diagonal, _STRONG)
    if forest.struct.skipped:
        _grow(matrix, forest, diagonal, _WEAK)
    row, ghost, entry, mirror = border_edges(matrix)
    strength = entry / diagonal[row] * (mirror / at_ghosts(matrix, diagonal, ghost))
    taken = np.argsort(-strength, kind="stable")[: np.count_nonzero(strength >= _WEAK)]
    ratio = mirror[taken] / entry[taken]
    at_root = forest.join_ranks(row[taken], ghost[taken], ratio, diagonal)
    weights = forest.weight
    (steepest,) = largest(matrix.comm, np.maximum(ratio, 1 / ratio).max(initial=forest.struct.steepest))
    least, most = extremes(matrix.comm, weights)
    return weights / at_root if most < least * _DRIFT * steepest * steepest else None
