"""What a factorisation would cost and how large it would be, before it is made.

A rough answer comes from a breadth-first search of each rank's rows, for a few products: the widest level is
a separator, and leaves a dense block in the factors. That is no bound, and a tree is far below it. On few
ranks the first can also gather the pattern, order it and count the entries, for a few hundred products.
"""

import math
import mmap
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..._errors import Unusable
from ..._kernels.fused.binding import PLANES, address, c
from ..._kernels.fused.csr import can_read, rows_of
from ..._petsc.errors import first_failure
from ..._petsc.pc import lu_ordering
from ..._petsc.vectors import anywhere, largest, owned
from ..cost import product_time

#: In bytes.
VALUE, INDEX, MB = np.dtype(PETSc.ScalarType).itemsize, np.dtype(PETSc.IntType).itemsize, 2.0**20
#: The packages that spread the factors over the ranks. Any other works on the first rank alone.
PARALLEL = "mumps", "superlu_dist", "mkl_cpardiso", "pastix", "strumpack"
#: Beyond so many ranks, none gathers the matrix.
_FEW_RANKS = 8
#: A package is chosen by its cost for so many solves.
_SOLVES = 50
#: What a solve with the factors takes besides applying them: a product, and its vectors.
_OVERHEAD = 3.0
#: MUMPS's nested dissection takes longer than its minimum fill. It makes up for that from so many
#: operations for each row on, as in three dimensions.
_DISSECT = 4e5
#: Minimum fill gives a graph with more levels than this so deep a tree that MUMPS overflows its stack.
_LONG = 5000
#: On a mesh the rough cost is at most 1 over this times too high.
_ROUGH = 0.4
#: A row so many times as long as the average joins everything, and goes last in any ordering.
_DENSE = 20
#: The nanoseconds for each of the matrix's entries that gathering, ordering and counting take.
_COUNT = 80


class FactorCost(NamedTuple):
    """Of one package. The work is in products: for the first values, for later ones, and for an iteration."""

    package: str
    first: float
    again: float
    step: float
    #: At the peak, on the rank that needs most.
    megabytes: float
    #: The factors' entries over the matrix's.
    fill: float = 1.0
    dissects: bool = False


def require_room(comm: PETSc.Comm, megabytes: float) -> None:
    """Raises Unusable on all ranks unless each can have so much more. A rank that ran out of memory inside a
    collective call would leave the others waiting."""
    try:
        mmap.mmap(-1, int(megabytes * MB) + 1, mmap.MAP_PRIVATE).close()
        has_room = True
    except (OSError, MemoryError, OverflowError):
        has_room = False
    if anywhere(comm, not has_room):
        raise Unusable("a rank is out of memory")


def gathered(mat: PETSc.Mat, earlier: PETSc.Mat | None = None) -> PETSc.Mat:
    """A sequential copy of an AIJ matrix, which is empty on all ranks but the first. One of `earlier` values
    on this pattern is refilled."""
    count = 0 if mat.comm.rank else mat.getSize()[0]
    with owned(PETSc.IS().createStride(count, 0, 1, PETSc.COMM_SELF)) as rows:
        return mat.createSubMatrices(rows, submats=earlier and [earlier])[0]


class FactorEstimate:
    """For one pattern of an AIJ matrix. All methods are collective, and raise Unusable without memory."""

    def __init__(self, mat: PETSc.Mat, packages: list[str], limit: float) -> None:
        """`limit` is in MB for each rank."""
        self._packages = packages
        self.limit = limit
        self._ranks = mat.comm.size
        self._rows = max(mat.getSize()[0], 1)
        self._entries = max(mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"], 1.0)
        self._product = product_time(self._entries / self._ranks) * PLANES
        #: Of a copy of the whole matrix while it is gathered and ordered.
        self.gathered_megabytes = (2 * (VALUE + INDEX) * self._entries + 20 * INDEX * self._rows) / MB
        self.may_gather = self._ranks <= _FEW_RANKS and self.gathered_megabytes <= limit
        self.counting_work = _COUNT * self._entries / self._product
        self.is_counted = False
        #: The packages that have turned out to be so, with the details.
        self.too_large: dict[str, str] = {}
        width = self._widest_level(mat)
        self._is_long = self._rows > _LONG * width
        entries = min(max(3 * width**2, self._entries * math.log2(width)), self._rows**2)
        #: The real cost is likely to be at least this share. A narrow band leaves little doubt.
        self.share = max(_ROUGH, self._entries / entries)
        self._take(entries, min(2 * width**3, entries**1.5) + 100 * entries)

    def count(self, mat: PETSc.Mat) -> None:
        """Makes the answer exact, if the matrix may be gathered."""
        if self.may_gather and not self.is_counted:
            require_room(mat.comm, 0 if mat.comm.rank else self.gathered_megabytes)
            sizes = [0.0, 0.0]
            with owned(gathered(mat)) as whole:
                failure = first_failure(mat.comm, lambda: self._count(whole, sizes))
            if failure:
                raise Unusable(f"its size cannot be counted ({failure})")
            self._take(*largest(mat.comm, *sizes))
            self.share = 1.0
        self.is_counted = True

    def _widest_level(self, mat: PETSc.Mat) -> float:
        """Of the whole matrix, if its ranks' parts lie side by side in a plane."""
        if anywhere(mat.comm, not can_read()):
            return math.sqrt(self._rows) + 1
        require_room(mat.comm, 9 * mat.getLocalSize()[0] / MB)
        with rows_of(mat) as rows:
            longest = int(_DENSE * (1 + self._entries / self._rows))
            queue = np.empty(rows.count, np.int64)
            seen = np.zeros(rows.count, np.uint8)
            mine = c.skew_widest_level(rows.struct, longest, address(queue), address(seen))
        return max(largest(mat.comm, mine)[0] * math.sqrt(self._ranks), 2.0)

    def _count(self, whole: PETSc.Mat, sizes: list[float]) -> None:
        """Puts the entries of L and U into `sizes`, and the operations that make them."""
        if not whole.getSize()[0]:
            return
        if not can_read():  # no factors are larger than the band
            start, column, _ = whole.getValuesCSR()
            band = abs(column - np.repeat(np.arange(self._rows), np.diff(start))).max(initial=0) + 1.0
            sizes[:] = 2 * band * self._rows, 2 * band**2 * self._rows
            return
        order, other = whole.getOrdering(lu_ordering())
        with owned(order), owned(other), rows_of(whole) as rows:
            place = np.empty(rows.count, np.int64)
            place[order.getIndices()] = np.arange(rows.count)
            counts = np.zeros(rows.count, np.int64)
            most = int(min(self.limit * MB * self._ranks / VALUE, 2.0**62))  # in L, and twice what could fit
            below = c.skew_count_fill(rows.struct, address(place), most, address(counts))
        if below < 0:
            raise MemoryError
        sizes[:] = 2.0 * below + self._rows, 2 * np.square(counts, dtype=float).sum()

    def _take(self, entries: float, operations: float) -> None:
        costs = [self._cost(package, entries, operations * PLANES**2) for package in self._packages]
        #: Best first, and those that are expected to fit before the others.
        self.costs = sorted(costs, key=lambda cost: (not self.fits(cost), cost.first + _SOLVES * cost.step))

    def fits(self, cost: FactorCost) -> bool:
        return cost.megabytes <= self.limit and (self.may_gather or cost.package in PARALLEL)

    def _cost(self, package: str, entries: float, operations: float) -> FactorCost:
        """The times are fitted to PETSc's LU and to MUMPS, on finite elements in two and three dimensions."""
        rows = self._rows
        ranks = self._ranks
        copy = (VALUE + INDEX) * self._entries
        dissects = package in PARALLEL and (operations > _DISSECT * rows or self._is_long)
        if package in PARALLEL:  # dense kernels, and much work for each front
            share = 0.6 if dissects else 1.0
            again = (4e3 * rows + 0.07 * share * operations) / ranks + 2e6
            first = again + (9e3 if dissects else 1.5e3) * rows
            solve = (700 * rows + share * entries) / ranks + 2e5
            megabytes = (1.3 * VALUE * share * entries + 3 * copy + 400 * rows) / ranks / MB
        else:
            again = 0.3 * operations + 13 * entries + 1e5
            first = again + 25 * entries + 1e6
            solve = 0.8 * PLANES * entries + 5 * rows + 1e4
            # The symbolic factorisation leaves room for one more index with the allocator.
            factors = 1.05 * (VALUE + 2 * INDEX) * entries
            megabytes = max((factors + copy + 15 * VALUE * rows) / MB, self.gathered_megabytes)
        works = first / self._product, again / self._product, solve / self._product + _OVERHEAD
        return FactorCost(package, *works, megabytes, entries / self._entries, dissects)
