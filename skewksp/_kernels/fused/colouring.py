"""The red-black order of a bipartite matrix, such as central differences give. See colouring.c."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..._petsc.forest import Roots
from ..._petsc.mat import CsrBlock
from ..._petsc.vectors import anywhere
from .binding import address, c
from .csr import Rows
from .halo import Halo

#: The state of a root that has a neighbour, to which its colour is added.
_JOINED = 2


class Colouring(NamedTuple):
    #: Each row's place. Those of the red rows are below `half`.
    place: np.ndarray
    half: int

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """One value a row, at its place, and zeros in the places that are left over."""
        result = np.zeros(2 * self.half, values.dtype)
        result[self.place] = values
        return result

    def reorder(self, rows: Rows) -> tuple[Rows, int]:
        """The rows at their places, without the diagonal, and their reach within the other colour."""
        own, reach = self._block(rows, rows.own)
        ghost = rows.ghost and self._block(rows, rows.ghost)[0]
        return replace(rows, own=own, ghost=ghost, columns=2 * self.half), reach

    def _block(self, rows: Rows, block: CsrBlock) -> tuple[CsrBlock, int]:
        start = np.empty(2 * self.half + 1, block.start.dtype)
        column, value = map(np.empty_like, block[1:])
        arguments = address(self.place), self.half, *map(address, (start, column, value))
        reach = c.skew_reorder(rows.struct, block is rows.ghost, *arguments)
        return CsrBlock(start, column[: start[-1]], value[: start[-1]]), reach


def join(comm: PETSc.Comm, rows: Rows) -> tuple[np.ndarray, np.ndarray] | None:
    """Colours each rank's own block. A row's label is twice its root, plus 1 if their colours differ. Returns
    those and the roots' states, or None on all ranks if two colours are too few."""
    labels = np.empty(rows.count, np.uint32)
    state = np.zeros(rows.count, np.uint8)
    is_bipartite = c.skew_join(rows.struct, address(labels), address(state))
    return None if anywhere(comm, not is_bipartite) else (labels, state)


def ties_of(rows: Rows, labels: np.ndarray, halo: Halo) -> np.ndarray:
    """Pairs of roots by their global indices, and whether their colours differ. Collective."""
    assert rows.ghost is not None
    start, column, value = rows.ghost
    theirs = halo.fetch(labels + 2.0 * rows.first).astype(np.int64)[column[value != 0]]
    row = np.searchsorted(start, np.flatnonzero(value), "right") - 1
    mine = labels[row].astype(np.int64) + 2 * rows.first
    ties = np.column_stack([mine >> 1, theirs >> 1, ~(mine ^ theirs) & 1])
    changes = np.diff(ties, axis=0, prepend=-1).any(axis=1)  # most repeat the one before
    return np.unique(ties[changes], axis=0).astype(float)


def two_colour(comm: PETSc.Comm, rows: Rows, halo: Halo | None, block: int) -> Colouring | None:
    """For a real, square matrix. None on all ranks if it is not bipartite."""
    if (joined := join(comm, rows)) is None:
        return None
    labels, state = joined
    if halo:  # a root's colour is the parity of its level
        ties = ties_of(rows, labels, halo)
        roots = Roots(comm.tompi4py(), rows.ranges, ties)
        one, other = roots.levels_of(ties[:, :2].T.ravel()).reshape(2, -1)
        if anywhere(comm, ((one - other - ties[:, 2]) % 2).any()):
            return None
        state[(roots.index - rows.first).astype(np.int64)] = _JOINED + roots.level % 2
    return Colouring(labels, c.skew_number(rows.count, address(labels), address(state), block))
