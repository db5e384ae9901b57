"""The red-black order of a bipartite matrix, such as central differences give. See colouring.c."""

from __future__ import annotations

import ctypes
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..._petsc import CsrBlock
from .binding import address, c
from .csr import Rows
from .halo import Halo

_JOINED = 2
#: Every rank learns of all ties between the ranks' connected parts, so each may have only this many.
_MAX_TIES = 64
#: Two roots by their global indices, and whether their colours differ.
Tie = tuple[int, int, int]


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
        return rows._replace(own=own, ghost=ghost, columns=2 * self.half), reach

    def _block(self, rows: Rows, block: CsrBlock) -> tuple[CsrBlock, int]:
        start, column, value = np.empty(2 * self.half + 1, block.start.dtype), *map(np.empty_like, block[1:])
        arguments = address(self.place), self.half, *map(address, (start, column, value))
        reach = c.skew_reorder(ctypes.byref(rows.struct()), block is rows.ghost, *arguments)
        return CsrBlock(start, column[: start[-1]], value[: start[-1]]), reach


def _ties(rows: Rows, labels: np.ndarray, halo: Halo) -> list[Tie]:
    """Collective."""
    assert rows.ghost is not None
    start, column, value = rows.ghost
    theirs = halo.fetch(labels + 2.0 * rows.first).astype(np.int64)[column[value != 0]]
    owners = np.searchsorted(start, np.flatnonzero(value), "right") - 1
    mine = labels[owners].astype(np.int64) + 2 * rows.first
    ties = np.column_stack([mine >> 1, theirs >> 1, ~(mine ^ theirs) & 1])
    changes = np.diff(ties, axis=0, prepend=-1).any(axis=1)  # most repeat the one before
    return [tuple(tie) for tie in np.unique(ties[changes], axis=0)[: _MAX_TIES + 1].tolist()]


def _colours(ties: list[Tie]) -> dict[int, int] | None:
    """For each root in the ties, or None if they contradict each other."""
    neighbours: dict[int, list[tuple[int, int]]] = {}
    for one, other, differ in ties:
        neighbours.setdefault(one, []).append((other, differ))
        neighbours.setdefault(other, []).append((one, differ))
    colours: dict[int, int] = {}
    for first in neighbours:
        pending = [(first, colours.get(first, 0))]
        while pending:
            root, colour = pending.pop()
            if root not in colours:
                pending += [(other, colour ^ differ) for other, differ in neighbours[root]]
            if colours.setdefault(root, colour) != colour:
                return None
    return colours


def two_colour(comm: PETSc.Comm, rows: Rows, halo: Halo | None, block: int) -> Colouring | None:
    """For a real, square matrix. None on all ranks if it is not bipartite, or has too many parts."""
    labels, state = np.empty(rows.count, np.uint32), np.zeros(rows.count, np.uint8)
    possible = c.skew_join(ctypes.byref(rows.struct()), address(labels), address(state))
    ties = _ties(rows, labels, halo) if halo else []
    gathered = comm.tompi4py().allgather(ties if possible and len(ties) <= _MAX_TIES else None)
    colours = None if None in gathered else _colours([tie for some in gathered for tie in some])
    if colours is None:
        return None
    for root, colour in colours.items():
        if 0 <= root - rows.first < rows.count:
            state[root - rows.first] = _JOINED + colour
    return Colouring(labels, c.skew_number(rows.count, address(labels), address(state), block))
