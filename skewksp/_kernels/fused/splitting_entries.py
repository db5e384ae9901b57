"""Which entries the splitting keeps, and whether it orders the rows. Most patterns settle both once."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..._petsc.mat import CsrBlock
from ..._petsc.vectors import anywhere, total
from .binding import address, c
from .csr import Rows, Scales

#: The rows that a rank looks at.
_SAMPLES = 512
#: The imbalance is how far the rows' magnitudes before and after the diagonal differ, as a share of both. It
#: is near 1 field after field, 0.6 at random, and at most 0.35 in Cuthill and McKee's order. Below the first
#: limit, the fused iteration would take many solves to repay ordering the rows. An iteration of PETSc's with
#: the PC costs several times as much, and repays it down to the second, which is about what ordering leaves.
DISORDERED = 0.42
IMPERFECT = 0.15
#: Leaving entries out costs a copy for each set of values, which pays from this share of them on.
_SPARSE = 0.15
#: After so many choices of entries that later values have outgrown, all are kept.
_CHOICES = 2


class Selection:
    """For matrices of one pattern. Collective."""

    def __init__(self, comm: PETSc.Comm, limit: float) -> None:
        """Above this imbalance the rows are ordered."""
        self._comm = comm
        self._limit = limit
        self._choices = 0
        #: Marks the entries of the own block, unless all are kept.
        self._kept: np.ndarray | None = None
        self.orders = False

    def take(self, rows: Rows, left: np.ndarray, right: np.ndarray) -> tuple[Rows, bool]:
        """The rows with the entries that are kept, and whether those or the order are new."""
        own = replace(rows, ghost=None).scaled(Scales(left, right, right[:0]))
        is_new = not self._choices
        sample = c.Entries()
        c.skew_sample_entries(own, min(rows.count, _SAMPLES), sample)
        count, negligible, weight, imbalance = total(self._comm, *np.frombuffer(sample))
        if not self.orders and imbalance > self._limit * weight:
            self.orders = is_new = True
        if not self._choices:
            self._choose(own, rows, negligible > _SPARSE * count)
        while self._kept is not None:
            # The copy writes one entry beyond the last that it keeps.
            size = np.count_nonzero(self._kept) + 1
            start = np.zeros_like(rows.own.start)
            column, value = (np.empty(size, part.dtype) for part in rows.own[1:])
            complete = c.skew_copy_entries(own, *map(address, (self._kept, start, column, value)))
            if not anywhere(self._comm, not complete):
                return replace(rows, own=CsrBlock(start, column[:-1], value[:-1])), is_new
            self._choose(own, rows, self._choices < _CHOICES)
            is_new = True
        return rows, is_new

    def _choose(self, own: object, rows: Rows, leaves_out: bool) -> None:
        """An entry that has been kept stays so."""
        self._choices += 1
        if not leaves_out:
            self._kept = None
            return
        self._kept = np.zeros(len(rows.own.value), np.uint8) if self._kept is None else self._kept
        c.skew_mark_entries(own, address(self._kept))
