"""Joins trees across the ranks, in a number of rounds that grows as the logarithm of their number.

Each rank has trees on its own rows, and ties between those and other ranks' trees. A root hooks itself to the
lowest root that it is tied to, and pointer jumping then flattens the result (Shiloach and Vishkin's scheme).
No rank holds more than the ties that concern its own trees.
"""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .exchange import deliver, owners_of
from .vectors import anywhere


class Roots:
    """This rank's roots that have ties, by their global indices. The `parent` of each is the root of the
    joined tree, and its `level` is counted from there."""

    def __init__(self, comm: MPI.Comm, ranges: np.ndarray, ties: np.ndarray) -> None:
        """A tie is a row (a, b, level of a − level of b)."""
        self._comm = comm
        self._ranges = ranges
        ends = np.unique(ties[:, :2])
        self.index = np.unique(deliver(comm, owners_of(ranges, ends), ends))
        self.parent = self.index.copy()
        self.level = np.zeros(len(self.index))
        #: The same before flattening. Questions follow these, or else every rank would ask the same root.
        self._hooks = np.array([self.parent, self.level])
        while anywhere(PETSc.Comm(comm), len(joins := self._between_roots(ties))):
            self._hook(joins[:, :3])
            self.parent, self.level = self._flatten(self.index)
            ties = joins[:, 3:]

    def at_parents(self, values: np.ndarray) -> np.ndarray:
        """Given a real value for each root, those of their parents."""
        return self._flatten(values)[0]

    def levels_of(self, indices: np.ndarray) -> np.ndarray:
        """Those of any ranks' roots that have ties."""
        return self._look_up(indices, self.level)[0]

    def _look_up(self, indices: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        """Their owners' values in these arrays."""
        distinct, back = np.unique(indices, return_inverse=True)
        mine = np.full(len(distinct), self._comm.rank)
        asked, asker = deliver(self._comm, owners_of(self._ranges, distinct), distinct, mine)
        places = np.searchsorted(self.index, asked)
        return deliver(self._comm, asker, *(array[places] for array in arrays))[:, back]

    def _between_roots(self, ties: np.ndarray) -> np.ndarray:
        """A row for each pair of trees that a tie still joins: that tie as one from the higher root to the
        lower, and then as it was given."""
        found = self._look_up(ties[:, :2].T.ravel(), self.parent, self.level)
        (a, b), (level_a, level_b) = found.reshape(2, 2, -1)
        gap = np.sign(a - b) * (ties[:, 2] - level_a + level_b)
        return first_of_each(np.column_stack([np.maximum(a, b), np.minimum(a, b), gap, ties])[a != b], 2)

    def _hook(self, ties: np.ndarray) -> None:
        lowest = first_of_each(ties, 1)
        hooks = first_of_each(deliver(self._comm, owners_of(self._ranges, lowest[:, 0]), lowest).T, 1)
        self._hooks[:, np.searchsorted(self.index, hooks[:, 0])] = hooks[:, 1:].T

    def _flatten(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value at the top of each root's tree, and its level. Each round looks twice as far up."""
        above, level = self._hooks.copy()
        values = values.astype(float)
        waits = above != self.index
        while anywhere(PETSc.Comm(self._comm), len(asking := np.flatnonzero(waits))):
            answers = self._look_up(above[asking], above, values, waits, level)
            above[asking], values[asking], waits[asking] = answers[:3]
            level[asking] += answers[3]
        return values, level


def first_of_each(table: np.ndarray, keys: int) -> np.ndarray:
    """Sorts the rows by their first two columns, and keeps the first of those that agree in `keys`
    columns."""
    table = table[np.lexsort(table[:, 1::-1].T)]
    return table[np.diff(table[:, :keys], axis=0, prepend=-1).any(axis=1)]
