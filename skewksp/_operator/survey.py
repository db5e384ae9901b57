"""The two ways to look at a square matrix: compiled passes over its entries, or products with random
vectors."""

from __future__ import annotations

import functools
import math

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import PLANES, Struct
from .._petsc.vectors import anywhere, largest, norm, owned, total
from . import probes, rows
from .probes import Sample
from .rows import Dirichlet, RowSizes

#: Rows differ widely if one is so many times the size of another. Below that, the 2-norm hides at most two
#: digits. On `penalties`, 4,096 left two solves inaccurate, and 8 took 2% more iterations.
WIDE = 2.0**7
#: The squares of the entries have to add up to a number within this factor of 1, or the pass is of no use.
_RANGE = 1e250


class Probed:
    """For any Mat."""

    #: Whether some rows may be far larger than others. It is known after the first sample.
    uneven = True

    def __init__(self, mat: PETSc.Mat) -> None:
        self.mat = mat

    @functools.cached_property
    def diagonal(self) -> np.ndarray | None:
        """Its real part."""
        return probes.stored_diagonal(self.mat)

    def sample(self, symmetric: float | np.ndarray, weight: np.ndarray | None) -> Sample:
        """Compares the symmetric part with this diagonal, which is the matrix's own if it can tell that."""
        return probes.sample(self.mat, symmetric, weight)

    def dirichlet_rows(self) -> Dirichlet | None:
        return rows.probe_dirichlet_rows(self.mat)

    def free_columns(self, free: np.ndarray, dirichlet: Dirichlet) -> tuple[float, bool]:
        """The size of the free columns, which a penalty of 1e30 does not swamp, and whether they reach into
        the Dirichlet rows."""
        with probes.probe(self.mat, 0, free) as (u, image):
            (reach,) = largest(self.mat.comm, image.getArray(readonly=True)[dirichlet.rows].any())
            return norm(image) / (norm(u) or 1.0), bool(reach)

    @functools.cached_property
    def sizes(self) -> RowSizes:
        with owned(self.mat.createVecRight()) as template:
            return rows.probe_sizes(self.mat.mult, template, template, square=True)


class Surveyed(Probed):
    """For an assembled Mat. One pass is made at once, and others only for what that leaves open."""

    def __init__(self, matrix: AssembledMat, was_plain: bool | None) -> None:
        """`was_plain` says whether the last values were alpha I + S. The first pass then writes no arrays,
        and if they were not, it takes no checksum."""
        super().__init__(matrix.mat)
        self.matrix = matrix
        self._arrays: tuple[np.ndarray, np.ndarray] | None = None
        s = matrix.survey(None, checksum=True) if was_plain else self._pass_by_row(was_plain is None)
        #: Of this rank's entries, but for the diagonal's real part.
        self.skew_checksum: int | None = None if was_plain is False else s.skew_checksum
        sums = s.squares, s.excess, s.uncoupled
        maxima = s.low, s.high, s.least, s.most, s.least_alone, s.most_alone, s.least_pivot, s.most_pivot
        (squares, excess, uncoupled), (low, high, *pairs) = (
            total(matrix.comm, *sums),
            largest(matrix.comm, *maxima),
        )
        self.in_range = 1 / _RANGE < squares < _RANGE
        #: The extremes of the diagonal's real part, and how many rows have nothing else.
        self.low, self.high, self.uncoupled = -low, high, int(uncoupled) if self.in_range else 0
        #: The least and the greatest of: the coupled rows' sizes, the uncoupled ones', the coupled rows'
        #: |a_ii|.
        self.coupled_sizes, self.uncoupled_sizes, self.pivots = (
            (math.sqrt(-least), math.sqrt(max(most, 0.0)))
            for least, most in zip(pairs[::2], pairs[1::2], strict=True)
        )
        least = min(self.coupled_sizes[0], self.uncoupled_sizes[0])
        self.uneven = max(self.coupled_sizes[1], self.uncoupled_sizes[1]) > WIDE * least
        #: Its excess is that over the matrix's own diagonal.
        self.whole = self._as_sample(squares, excess)

    def _pass_by_row(self, checksum: bool = False) -> Struct:
        count = self.matrix.rows.count
        self._arrays = np.empty(count, PETSc.ScalarType), np.empty(count)
        return self.matrix.survey(None, *self._arrays, checksum)

    @property
    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal, and the sum of the squares of each row's other entries."""
        if self._arrays is None:
            self._pass_by_row()
        assert self._arrays is not None
        return self._arrays

    def forget_arrays(self) -> None:
        """They are made again if they are needed."""
        self._arrays = None

    def _as_sample(self, squares: float, excess: float) -> Sample:
        return Sample(math.sqrt(squares), excess / PLANES / math.sqrt(2), self.uneven)

    @functools.cached_property
    def diagonal(self) -> np.ndarray:
        return np.ascontiguousarray(self.arrays[0].real)

    def scaled_sample(self, left: np.ndarray, right: np.ndarray) -> Sample:
        """Of diag(left) A diag(right)."""
        s = self.matrix.survey(self.matrix.scales(left, right))
        return self._as_sample(*total(self.mat.comm, s.squares, s.excess))

    def sample(self, symmetric: float | np.ndarray, weight: np.ndarray | None) -> Sample:
        return self.whole if weight is None else self.scaled_sample(*[weight.astype(float, copy=False)] * 2)

    @functools.cached_property
    def _dirichlet(self) -> Dirichlet:
        diagonal, rest = self.arrays
        found = np.flatnonzero(rest == 0)
        found = found[diagonal[found] != 0]
        return Dirichlet(found, diagonal[found], self.uncoupled)

    def dirichlet_rows(self) -> Dirichlet | None:
        return self._dirichlet if self.uncoupled else None

    def free_columns(self, free: np.ndarray, dirichlet: Dirichlet) -> tuple[float, bool]:
        diagonal, rest = self.arrays
        squares = rest.sum(where=free) + (np.abs(diagonal) ** 2).sum(where=free)
        squares, reach = total(self.mat.comm, squares, rest[dirichlet.rows].any())
        return math.sqrt(squares / max(self.mat.getSize()[0] - dirichlet.total, 1)), bool(reach)

    @functools.cached_property
    def sizes(self) -> RowSizes:
        return RowSizes.from_squares(*self.arrays)


def look_at(mat: PETSc.Mat, matrix: AssembledMat | None, was_plain: bool | None) -> Probed:
    surveyed = None if matrix is None else Surveyed(matrix, was_plain)
    return surveyed if surveyed and surveyed.in_range else Probed(mat)


def penalty_rows(view: Probed) -> Dirichlet | None:
    """A field in other units may look like penalty rows. But then the other rows have huge entries in its
    columns, so that what is left out of its rows comes back magnified."""
    comm, found = view.mat.comm, view.sizes.penalty_rows(view.mat.comm) if view.uneven else None
    if (
        found is None
        or not isinstance(view, Surveyed)
        or not anywhere(comm, view.arrays[1][found.rows].any())
    ):
        return found
    free = free_rows(view.mat, found).astype(float)
    (whole,) = total(comm, np.dot(view.sizes.size * free, view.sizes.size))
    return (
        found
        if found.coupling * math.sqrt(whole) <= 4 * rows.PENALTY_COUPLING * view.sample(0.0, free).size
        else None
    )


def free_rows(mat: PETSc.Mat, dirichlet: Dirichlet) -> np.ndarray:
    free = np.ones(mat.getLocalSize()[0], bool)
    free[dirichlet.rows] = False
    return free
