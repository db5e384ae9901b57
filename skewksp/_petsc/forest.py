"""Joins trees across the ranks, in a number of rounds that grows as the logarithm of their number.

Each rank has trees on its own rows, and ties between those and other ranks' trees. A root hooks itself to the
lowest root that it is tied to, and pointer jumping then flattens the result (Shiloach and Vishkin's scheme).
No rank holds more than the ties that concern its own trees.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from .exchange import deliver, owners_of


class Roots:
    """This rank's roots that have ties, by their global indices. Each has a parent, and a level above
    that."""

    def __init__(self, comm: MPI.Comm, ranges: np.ndarray, ties: np.ndarray) -> None:
        """A tie is a row (a, b, level of a − level of b)."""
        self._comm, self._ranges = comm, ranges
        ends = np.unique(ties[:, :2])
        self.index = np.unique(deliver(comm, self._owners(ends), ends))
        self.parent, self.level = self.index.copy(), np.zeros(len(self.index))
        while comm.allreduce(len(ties := self._between_roots(ties))):
            self._hook(ties)
            self._flatten()

    def _owners(self, indices: np.ndarray) -> np.ndarray:
        return owners_of(self._ranges, indices)

    def at_parents(self, values: np.ndarray) -> np.ndarray:
        """Given a value for each root, those of their parents."""
        return self._look_up(self.parent, values)[0]

    def levels_of(self, indices: np.ndarray) -> np.ndarray:
        """Those of any ranks' roots that have ties."""
        return self._look_up(indices, self.level)[0]

    def _look_up(self, indices: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        """Their owners' values in these arrays, which are by default the parents and the levels."""
        distinct, back = np.unique(indices, return_inverse=True)
        mine = np.full(len(distinct), self._comm.rank)
        asked, asker = deliver(self._comm, self._owners(distinct), distinct, mine)
        places = np.searchsorted(self.index, asked)
        answers = (array[places] for array in arrays or (self.parent, self.level))
        return deliver(self._comm, asker.astype(np.int64), *answers)[:, back]

    def _between_roots(self, ties: np.ndarray) -> np.ndarray:
        """The ties that still join two trees, one for each pair, as ties from the higher root to the
        lower."""
        (a, b), (level_a, level_b) = self._look_up(ties[:, :2].T.ravel()).reshape(2, 2, -1)
        gap = np.sign(a - b) * (ties[:, 2] - level_a + level_b)
        return first_of_each(np.column_stack([np.maximum(a, b), np.minimum(a, b), gap])[a != b], 2)

    def _hook(self, ties: np.ndarray) -> None:
        lowest = first_of_each(ties, 1)
        child, parent, level = first_of_each(deliver(self._comm, self._owners(lowest[:, 0]), lowest).T, 1).T
        places = np.searchsorted(self.index, child)
        self.parent[places], self.level[places] = parent, level

    def _flatten(self) -> None:
        while True:
            above, level = self._look_up(self.parent)
            if not self._comm.allreduce(int((above != self.parent).any())):
                return
            self.parent, self.level = above, self.level + level


def first_of_each(table: np.ndarray, keys: int) -> np.ndarray:
    """Sorts the rows by their first two columns, and keeps the first of those that agree in `keys`
    columns."""
    table = table[np.lexsort(table[:, 1::-1].T)]
    return table[np.diff(table[:, :keys], axis=0, prepend=-1).any(axis=1)]
