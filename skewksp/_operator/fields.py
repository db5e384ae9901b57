"""Finds the two fields of a wave's time step, [M, G; D, C], in which G is a gradient.

Eliminating the first leaves C − D M⁻¹ G, which is elliptic and so suits multigrid. The candidates for the
second are the fields that the application has named, and then one of the two colours of the couplings' graph.
All functions are collective.
"""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import masked
from .._petsc import CsrBlock
from .._petsc.exchange import deliver, owners_of
from .._petsc.forest import Roots
from .._petsc.names import named_fields
from .._petsc.vectors import anywhere, owned, total

#: The rows that a rank looks at to judge a candidate.
_SAMPLES = 512
#: A row's couplings cancel if their sum is below this share of their 2-norm. That lets a gradient pass whose
#: unknowns were scaled by the sizes of their cells, and is half of what the curl on a triangle has.
_CANCELS = 0.3
#: At least this share of G's rows have to cancel. And they have to outnumber those of D by the second share
#: of the kept unknowns: a derivative along one direction has as many rows as columns, and is not elliptic.
_MOST_ROWS, _SURPLUS = 2 / 3, 0.25
#: With its diagonal scaled to 1, the other entries in a row of M have at most this sum of squares on average.
_MASS_LIKE = 1.0
#: In choosing the colour to eliminate, a row that cancels counts this much more than another. That decides
#: between displacement and velocity, which are equally many.
_TIE_BREAK = 0.25


class Fields(NamedTuple):
    #: Marks this rank's rows of each. The absent ones are in neither.
    eliminated: np.ndarray
    kept: np.ndarray
    #: For -ksp_view: who named them.
    origin: str
    #: The sum of squares that `_MASS_LIKE` limits. It is 0 if M is diagonal.
    off_diagonal: float


def _mirrors(matrix: AssembledMat) -> np.ndarray:
    """The real part of a_ji for each entry a_ij of the ghost block."""
    rows = matrix.rows
    if matrix.halo is None or rows.ghost is None:
        return np.zeros(0)
    start, column, value = rows.ghost
    i = rows.first + np.repeat(np.arange(rows.count), np.diff(start))
    j = rows.ghosts[column]
    their_j, their_i, sent = deliver(
        matrix.comm.tompi4py(), owners_of(matrix.halo.firsts, j), i, j, value.real
    )
    # As complex numbers, pairs of indices sort and compare as one key.
    _, here, there = np.intersect1d(i + 1j * j, their_i + 1j * their_j, return_indices=True)
    mirrors = np.zeros(len(j))
    mirrors[here] = sent[there]
    return mirrors


def _add_across_ranks(matrix: AssembledMat, ghost: CsrBlock, labels: np.ndarray, leads: np.ndarray) -> None:
    """Makes each root's lead that of its whole connected part. `ghost` marks the couplings to other ranks."""
    assert matrix.halo is not None
    comm = matrix.comm.tompi4py()
    rows = matrix.rows
    marked = np.flatnonzero(ghost.value.real)
    labels = labels + 2.0 * rows.first
    mine = labels[np.searchsorted(ghost.start, marked, "right") - 1]
    theirs = matrix.halo.fetch(labels)[ghost.column[marked]]
    roots = Roots(comm, matrix.halo.firsts, np.column_stack([mine // 2, theirs // 2, 1 + mine + theirs]))
    places = (roots.index - rows.first).astype(np.int64)
    signs = 1 - 2 * (roots.level % 2)
    parents, sent = deliver(
        comm, owners_of(matrix.halo.firsts, roots.parent), roots.parent, signs * leads[places]
    )
    sums = np.bincount(np.searchsorted(roots.index, parents), sent, len(places))
    leads[places] = signs * roots.at_parents(sums)


def _smaller_colour(matrix: AssembledMat, inverse: np.ndarray) -> np.ndarray | None:
    """Marks the colour with fewer rows in each connected part, or gives None if two colours are too few."""
    rows = matrix.rows
    own = rows.own._replace(value=np.empty_like(rows.own.value))
    ghost = rows.ghost and rows.ghost._replace(value=np.empty_like(rows.ghost.value))
    cancellation = np.empty(rows.count)
    scales = matrix.scales(inverse, inverse)
    arrays = own.start.astype(np.int64), _mirrors(matrix), own.value, ghost and ghost.value, cancellation
    c.skew_mark_couplings(ctypes.byref(rows.struct(scales)), *map(address, arrays))
    # A label is twice the row's root, plus 1 if their colours differ.
    labels = np.empty(rows.count, np.uint32)
    state = np.zeros(rows.count, np.uint8)
    graph = rows._replace(own=own).struct()
    if anywhere(matrix.comm, not c.skew_join(ctypes.byref(graph), address(labels), address(state))):
        return None
    votes = np.bincount(labels, 1 + _TIE_BREAK * cancellation, 2 * rows.count)
    leads = votes[::2] - votes[1::2]
    if matrix.halo and ghost:
        _add_across_ranks(matrix, ghost, labels, leads)
    return np.column_stack([leads < 0, leads > 0]).ravel()[labels]


class _Sample:
    """Some of each rank's rows, with their entries in both blocks."""

    def __init__(self, matrix: AssembledMat) -> None:
        self._matrix = matrix
        count = matrix.rows.count
        self.rows = np.random.default_rng(0).choice(count, min(count, _SAMPLES), replace=False)
        self._blocks = []
        for start, column, value in filter(None, (matrix.rows.own, matrix.rows.ghost)):
            lengths = start[self.rows + 1] - start[self.rows]
            row = np.repeat(np.arange(len(self.rows)), lengths)
            entries = np.arange(len(row)) + (start[self.rows + 1] - np.cumsum(lengths))[row]
            self._blocks.append((row, column[entries], value[entries].real))

    def measure(self, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the columns times these factors: each row's sum of squares, and whether it cancels."""
        sums, squares = np.zeros((2, len(self.rows)))
        _, *by_block = self._matrix.scales(factors, factors)
        for (row, column, value), scale in zip(self._blocks, by_block, strict=False):
            sums += np.bincount(row, value * scale[column], len(sums))
            squares += np.bincount(row, (value * scale[column]) ** 2, len(sums))
        return squares, sums**2 < _CANCELS**2 * squares

    def totals(self, *values: np.ndarray) -> list[float]:
        """Estimates their sums over all rows."""
        weight = max(self._matrix.rows.count / _SAMPLES, 1.0)
        return total(self._matrix.comm, *(weight * some.sum() for some in values))


def _judge(sample: _Sample, inverse: np.ndarray, eliminated: np.ndarray, kept: np.ndarray) -> float | None:
    """Gives `Fields.off_diagonal` if G is a gradient and M is like a mass matrix."""
    in_g, g_cancels = sample.measure(kept.astype(float))
    _, d_cancels = sample.measure(eliminated.astype(float))
    in_m, _ = sample.measure(eliminated * np.sqrt(abs(inverse)))
    of_g = eliminated[sample.rows] & (in_g > 0)
    of_d = kept[sample.rows]
    excess = (in_m * abs(inverse[sample.rows]) - 1)[of_g]
    g_rows, d_rows, g_zeros, d_zeros, squares = sample.totals(
        of_g, of_d, g_cancels[of_g], d_cancels[of_d], excess
    )
    is_gradient = g_zeros > _MOST_ROWS * g_rows and g_zeros - d_zeros > _SURPLUS * d_rows > 0
    return squares / g_rows if is_gradient and squares < _MASS_LIKE * g_rows else None


def _candidates(matrix: AssembledMat, inverse: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
    yield from named_fields(matrix.mat)
    if (kept := _smaller_colour(matrix, inverse)) is not None:
        yield kept, "the entries"


@np.errstate(all="ignore")
def find_fields(matrix: AssembledMat, absent: np.ndarray | None) -> Fields | None:
    """For a square matrix whose diagonal has no zeros, without the `absent` rows and columns."""
    with owned(matrix.mat.getDiagonal()) as diagonal:
        inverse = masked(1 / diagonal.getArray(readonly=True).real, absent)
    sample = _Sample(matrix)
    for marks, origin in _candidates(matrix, inverse):
        eliminated = ~marks & (inverse != 0)
        kept = marks & (inverse != 0)
        if (off_diagonal := _judge(sample, inverse, eliminated, kept)) is not None:
            return Fields(eliminated, kept, origin, off_diagonal)
    return None
