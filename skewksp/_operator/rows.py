"""The sizes of a matrix's rows, and the rows that stand for a boundary condition."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._petsc.vectors import EPS, anywhere, largest, total

#: Rows differ widely if one is so many times the size of another. Below that, the 2-norm hides at most two
#: digits.
WIDE = 2.0**7
#: A penalty row is at least so many times the size of any ordinary row.
HUGE_ROW = 2.0**9
#: Its other entries are at most about this, relative to its diagonal. Jacobi's method then solves it in six
#: steps.
PENALTY_COUPLING = 1e-3


class Dirichlet(NamedTuple):
    """This rank's rows whose only entry that matters is on the diagonal."""

    rows: np.ndarray
    diagonal: np.ndarray
    #: How many there are on all ranks.
    total: int
    #: The size of their other entries, relative to the diagonal.
    coupling: float = EPS

    def others(self, count: int) -> np.ndarray:
        """Marks the other ones of so many rows."""
        free = np.ones(count, bool)
        free[self.rows] = False
        return free


class RowSizes(NamedTuple):
    """This rank's rows: their 2-norms, their diagonal entries, and the 2-norms of their other entries over
    those."""

    size: np.ndarray
    diagonal: np.ndarray
    coupling: np.ndarray

    @staticmethod
    def from_squares(diagonal: np.ndarray, rest: np.ndarray) -> RowSizes:
        modulus = np.abs(diagonal)
        off = np.sqrt(rest)
        coupling = np.divide(off, modulus, out=np.full(len(off), math.inf), where=modulus > 0)
        return RowSizes(np.hypot(modulus, off), diagonal, coupling)

    @staticmethod
    def from_sizes(size: np.ndarray) -> RowSizes:
        """For a matrix that has no diagonal."""
        return RowSizes(size, np.zeros(len(size)), np.full(len(size), math.inf))

    def penalty_rows(self, comm: PETSc.Comm, most: float = PENALTY_COUPLING) -> Dirichlet | None:
        """Those whose diagonal dwarfs both their other entries and the ordinary rows. If there are any, the
        Dirichlet rows come with them. `most` is the largest coupling."""
        dominated = self.coupling <= most
        least = self.size.min(initial=math.inf, where=self.size > 0)
        ordinary, negated_least = largest(comm, self.size.max(initial=0.0, where=~dominated), -least)
        huge = dominated & (self.size > HUGE_ROW * max(ordinary, -negated_least))
        if not anywhere(comm, huge.any()):
            return None
        rows = np.flatnonzero(huge | (self.coupling == 0))
        (count,) = total(comm, len(rows))
        (coupling,) = largest(comm, self.coupling[rows].max(initial=EPS))
        return Dirichlet(rows, self.diagonal[rows], int(count), coupling)
