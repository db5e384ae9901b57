"""Looks for positive weights w that make diag(w) A a diagonal plus a skew-Hermitian part.

They have to satisfy w_i a_ij = −w_j conj(a_ji), so a spanning tree of the matrix's graph fixes them, up to a
factor for each connected part. That is chosen to make w |a_ii| = 1 in the part's first row. The caller has to
confirm them.
"""

from __future__ import annotations

import ctypes
import math

import numpy as np

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import Struct, address, c
from .._petsc.exchange import deliver, owners_of
from .._petsc.forest import Roots
from .._petsc.vectors import anywhere, largest

#: In terms of |a_ij a_ji / (a_ii a_jj)|, which no choice of units changes: the edges that the tree takes
#: first, and those that it takes to join what is left. A weak edge's ratio has few correct digits, and
#: entries that assembly has left in the place of zeros are below both.
_STRONG, _WEAK = 1e-12, 1e-28
#: A first look tests so many edges among so many rows of each rank. A mass matrix fails at its first few.
_CHECKS, _FIRST_ROWS = 1000, 2000
#: Constant convection beside diffusion has weights too, which grow exponentially along the flow and so say
#: nothing of the error. Units make them jump, and geometry makes them drift by less than this: r² on 10⁵
#: points.
_DRIFT = 1e10


class _Forest:
    def __init__(self, matrix: AssembledMat, diagonal: np.ndarray, rows: int) -> None:
        self._matrix, self.parent, self.weight = matrix, np.arange(rows, dtype=np.int64), np.ones(rows)
        self.struct: Struct = c.Forest(parent=address(self.parent), weight=address(self.weight), steepest=1.0)
        self.struct.diagonal = address(diagonal)

    def grow(self, least: float, checks: int = 0) -> bool:
        self.struct.least, self.struct.checks = least, checks
        return bool(c.skew_grow_forest(self._matrix.struct, len(self.parent), ctypes.byref(self.struct)))


def may_exist(matrix: AssembledMat, diagonal: np.ndarray) -> bool:
    """A first look, which costs next to nothing."""
    magnitudes = np.abs(diagonal[:_FIRST_ROWS].real)
    fits = _Forest(matrix, magnitudes, len(magnitudes)).grow(_STRONG, _CHECKS)
    return not anywhere(matrix.comm, not fits)


def _ties(matrix: AssembledMat, diagonal: np.ndarray, forest: _Forest) -> tuple[np.ndarray, float]:
    """Between the roots of this rank's trees and those of earlier ranks, strongest first; and their steepest
    edge. Each entry that couples to a later rank is sent there, to meet its mirror image."""
    rows, comm = matrix.rows, matrix.comm.tompi4py()
    assert rows.ghost is not None
    start, column, value = rows.ghost
    row, theirs = np.searchsorted(start, np.arange(len(column)), "right") - 1, rows.ghosts[column]
    table = np.column_stack(
        [
            rows.first + row,
            theirs,
            abs(value),
            diagonal[row],
            rows.first + forest.parent[row],
            forest.weight[row],
        ]
    )
    later = theirs > rows.first
    owners = owners_of(matrix.mat.getOwnershipRanges(), theirs[later])
    sent, mine = deliver(comm, owners, table[later]).T, table[~later]
    # As complex numbers, pairs of indices sort and compare as one key.
    _, here, there = np.intersect1d(
        mine[:, 0] + 1j * mine[:, 1], sent[:, 1] + 1j * sent[:, 0], return_indices=True
    )
    (x, d_i, a, w_i), (y, d_j, b, w_j) = mine[here, 2:].T, sent[there, 2:].T
    strength, ratio = x / d_i * (y / d_j), y / x
    order = np.flatnonzero(strength >= _WEAK)
    order = order[np.argsort(-strength[order], kind="stable")]
    steepest = np.maximum(ratio, 1 / ratio)[order].max(initial=1.0)
    return np.column_stack([a, b, np.log(ratio * w_j / w_i)])[order], steepest


def find(matrix: AssembledMat, diagonal: np.ndarray) -> np.ndarray | None:
    """The only weights that can do, or None if they are of no use. `diagonal` has the magnitudes of the real
    parts."""
    rows, comm = matrix.rows, matrix.comm
    forest = _Forest(matrix, diagonal, rows.count)
    forest.grow(_STRONG)
    if forest.struct.skipped:
        forest.grow(_WEAK)
    weights, steepest = forest.weight, forest.struct.steepest
    at_root = diagonal
    if comm.size > 1:
        ties, across = _ties(matrix, diagonal, forest)
        roots, steepest = Roots(comm.tompi4py(), matrix.mat.getOwnershipRanges(), ties), max(steepest, across)
        places, above, at_root = (
            (roots.index - rows.first).astype(np.int64),
            np.ones(rows.count),
            diagonal.copy(),
        )
        above[places], at_root[places] = np.exp(roots.level), roots.at_parents(diagonal[places])
        weights *= above[forest.parent]
    steepest, most, least = largest(
        comm, steepest, np.nan_to_num(weights.max(initial=1.0), nan=math.inf), -weights.min(initial=1.0)
    )
    if not most < -least * _DRIFT * steepest * steepest:
        return None
    weights /= at_root[forest.parent]
    return weights
