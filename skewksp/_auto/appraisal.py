"""What a factorisation would cost and how large it would be, before it is made.

A rough answer comes from a breadth-first search, for a few products. The widest level is a separator, whose
dense block is the least that the factors hold. The exact answer orders the matrix and counts the entries, for
a few hundred products. That needs the whole pattern, which PETSc's redundant solver gathers.
"""

from __future__ import annotations

import ctypes
import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .. import _petsc
from .._kernels.fused.binding import PLANES, address, c
from .._kernels.fused.csr import rows_of
from .._petsc.vectors import largest, owned, total
from .work import product_time

#: The packages that spread the factors over the ranks. Any other works on a copy on each rank.
PARALLEL = "mumps", "superlu_dist", "mkl_cpardiso", "pastix", "strumpack"
#: A package is chosen by its cost for so many solves.
_SOLVES = 50
#: MUMPS's nested dissection takes longer than its minimum fill. It makes up for that from so many
#: operations for each row on, as in three dimensions.
_DISSECT = 4e5
#: The rough price may be three times too high, and the exact one costs a sixth of it.
_ROUGH = 0.4
#: A row so many times as long as the average joins everything, and goes last in any ordering.
_DENSE = 20
_VALUE, _INDEX, _MB = np.dtype(PETSc.ScalarType).itemsize, np.dtype(PETSc.IntType).itemsize, 2.0**20


class Size(NamedTuple):
    """Of L and U together, with a minimum degree ordering."""

    entries: float
    operations: float


class Quote(NamedTuple):
    """One way to factorise. The work is in products: for the first values, for later ones, and for a
    solve."""

    package: str
    first: float
    again: float
    solve: float
    megabytes: float
    dissects: bool = False


def ordering() -> str:
    """For PETSc's own LU. Minimum degree has a third fewer entries than its dissection, and is quicker."""
    return "amd" if _petsc.has_ordering("amd") else "nd"


def gathered(mat: PETSc.Mat) -> tuple[PETSc.PC, PETSc.PC]:
    """PETSc's redundant solver, and the PC inside it, which has yet to be given a type."""
    outer = PETSc.PC().create(mat.comm)
    outer.setOptionsPrefix("skewksp_without_options_")
    outer.setOperators(mat)
    outer.setType("redundant")
    (inner,) = _petsc.sub_pcs(outer)
    inner.setType("none")
    outer.setUp()
    return outer, inner


class Appraisal:
    """For one pattern of an AIJ matrix. All methods are collective."""

    def __init__(self, mat: PETSc.Mat, packages: list[str], limit: float) -> None:
        """`limit` is in MB for each rank."""
        self._packages, self._limit, self._ranks = packages, limit, mat.comm.size
        with rows_of(mat) as rows:
            self._rows, (self._entries,) = mat.getSize()[0], total(mat.comm, rows.entries)
            longest = int(_DENSE * (1 + self._entries / max(self._rows, 1)))
            queue, seen = np.empty(rows.count, np.int64), np.zeros(rows.count, np.uint8)
            mine = c.skew_widest_level(ctypes.byref(rows.struct()), longest, address(queue), address(seen))
        width = max(largest(mat.comm, mine)[0] * math.sqrt(self._ranks), 2.0)
        least = max(min(3 * width**2, self._rows**2), self._entries)
        #: Where there is no room to count, this is all that is known.
        likely = min(max(least, self._entries * math.log2(width)), self._rows**2)
        #: The real price may be as low as this share of the quoted one. A narrow band leaves little doubt.
        self.share = max(_ROUGH, self._entries / likely) if likely else 1.0
        self._copy = 2 * self._entries * (_VALUE + _INDEX) / _MB
        self.is_final = self._copy > limit
        self._take(
            Size(likely, min(2 * width**3, likely**1.5) + 100 * likely), likely if self.is_final else least
        )
        self.is_final |= not self.quotes

    def count(self, mat: PETSc.Mat) -> None:
        """Makes the answer exact."""
        most = int(self._limit * _MB * self._ranks / _VALUE)  # in L, and twice what could fit
        outer, inner = gathered(mat)
        first, whole = inner.getOperators()
        with owned(outer), owned(inner), owned(first), owned(whole), rows_of(whole) as rows:
            order, other = whole.getOrdering(ordering())
            with owned(order), owned(other):
                place, counts = np.empty(rows.count, np.int64), np.zeros(rows.count, np.int64)
                place[order.getIndices()] = np.arange(rows.count)
            below = c.skew_count_fill(ctypes.byref(rows.struct()), address(place), most, address(counts))
        entries, squares = (
            2.0 * below + self._rows if below >= 0 else math.inf,
            np.square(counts, dtype=float).sum(),
        )
        size = Size(*largest(mat.comm, entries, 2 * squares))
        self._take(size, size.entries)
        self.is_final = True

    def _take(self, size: Size, entries: float) -> None:
        """The memory is judged for so many `entries`."""
        quotes = [self._quote(package, size, entries) for package in self._packages]
        #: The least that any would take.
        self.megabytes = min((quote.megabytes for quote in quotes), default=math.inf)
        fitting = (quote for quote in quotes if quote.megabytes <= self._limit)
        #: Those that fit, best first.
        self.quotes = sorted(fitting, key=lambda quote: quote.first + _SOLVES * quote.solve)

    def _quote(self, package: str, size: Size, entries: float) -> Quote:
        """The times are fitted to PETSc's LU and to MUMPS, on finite elements in two and three dimensions."""
        rows, ranks, operations = self._rows, self._ranks, size.operations * PLANES**2
        dissects = package in PARALLEL and operations > _DISSECT * rows
        if package in PARALLEL:  # dense kernels, and much work for each front
            share = 0.6 if dissects else 1.0
            again = (4e3 * rows + 0.07 * share * operations) / ranks + 2e6
            first, solve = (
                again + (9e3 if dissects else 1.5e3) * rows,
                (700 * rows + share * size.entries) / ranks + 2e5,
            )
            nbytes = (1.3 * _VALUE * share * entries + 400 * rows) / ranks
        else:
            again = 0.45 * operations + 20 * size.entries + 1e5
            first, solve = again + 35 * size.entries + 1e6, PLANES * size.entries + 5 * rows + 1e4
            nbytes = (_VALUE + 2 * _INDEX) * entries + self._copy * _MB
        product = product_time(self._entries / ranks) * PLANES
        return Quote(package, first / product, again / product, solve / product, nbytes / _MB, dissects)
