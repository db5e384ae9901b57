"""The view of an assembled matrix: compiled passes over its entries."""

import functools
import math

import numpy as np
from petsc4py import PETSc

from .._kernels.fused import csr
from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import PLANES, Struct
from .._petsc.mat import HOST_AIJ, is_assembled_on_host
from .._petsc.vectors import EPS, anywhere, largest, owned, total
from .layout import same_layout
from .probes import Sample
from .rows import PENALTY_COUPLING, WIDE, Dirichlet, RowSizes
from .view import View

#: The squares of the entries have to add up to a number within this factor of 1, or the pass is of no use.
_RANGE = 1e250


def read(mat: PETSc.Mat) -> AssembledMat | None:
    """None unless all ranks can read the entries. Collective."""
    readable = is_assembled_on_host(mat) and not anywhere(mat.comm, not csr.can_read())
    return AssembledMat(mat) if readable else None


def look_at(
    mat: PETSc.Mat, matrix: AssembledMat | None, pmat: PETSc.Mat | None = None, was_plain: bool = False
) -> View:
    """`matrix` is what `read` gave. A Mat without entries takes the sizes of its rows from `pmat`."""
    if matrix is not None and (view := EntryView(matrix, was_plain)).in_range:
        return view
    return View(mat, functools.partial(_sizes_of, pmat, mat) if pmat and pmat != mat else None)


def _sizes_of(pmat: PETSc.Mat, mat: PETSc.Mat, limit: float, columns: bool) -> np.ndarray | None:
    if not (pmat and pmat.isAssembled() and same_layout(mat, pmat)) or (matrix := read(pmat)) is None:
        return None
    with owned(matrix):
        return look_at(pmat, matrix).rough_sizes(limit, columns)


class EntryView(View):
    """One pass is made at once, and others only for what that leaves open."""

    entries: AssembledMat
    whole_sample: Sample

    def __init__(self, matrix: AssembledMat, was_plain: bool) -> None:
        """`was_plain` says whether the last values were alpha I + S. The first pass then writes no arrays."""
        super().__init__(matrix.mat)
        self.entries = matrix
        self._arrays: tuple[np.ndarray, ...] = ()
        s = matrix.survey(None) if was_plain else self._survey_into_arrays()
        squares, excess, uncoupled = total(self.comm, s.squares, s.excess, s.uncoupled)
        maxima = s.low, s.high, s.least, s.most, s.least_alone, s.most_alone, s.least_pivot, s.most_pivot
        low, high, *pairs = largest(self.comm, *maxima)
        self.in_range = 1 / _RANGE < squares < _RANGE
        self.whole_sample = _as_sample(squares, excess)
        self._frobenius = self.whole_sample.size
        self._diagonal_range = -low, high
        #: How many rows have nothing but their diagonal entry.
        self._uncoupled = int(uncoupled) if self.in_range else 0
        #: The least and the greatest size of the other rows, and of those.
        self._coupled_sizes, self._uncoupled_sizes, self.pivots = (
            (math.sqrt(-least), math.sqrt(max(most, 0.0)))
            for least, most in zip(pairs[::2], pairs[1::2], strict=True)
        )

    def _survey_into_arrays(self) -> Struct:
        self._arrays = np.empty(self.entries.rows.count, PETSc.ScalarType), np.empty(self.entries.rows.count)
        return self.entries.survey(None, *self._arrays)

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The diagonal, and the sum of the squares of each row's other entries."""
        if not self._arrays:
            self._survey_into_arrays()
        return self._arrays

    def release(self) -> None:
        super().release()
        self._arrays = ()

    @functools.cached_property
    def diagonal(self) -> np.ndarray:
        return np.ascontiguousarray(self.arrays[0].real)

    def moduli(self) -> np.ndarray:
        return np.abs(self.arrays[0])

    def diagonal_range(self, free: np.ndarray | None) -> tuple[float, float] | None:
        return self._diagonal_range if free is None else super().diagonal_range(free)

    def sample(self, symmetric: float | np.ndarray, weight: np.ndarray | None) -> Sample:
        return self.whole_sample if weight is None else scaled_sample(self.entries, weight, weight)

    def free_columns(self, free: np.ndarray, dirichlet: Dirichlet) -> tuple[float, bool]:
        diagonal, rest = self.arrays
        squares = rest.sum(where=free) + (np.abs(diagonal) ** 2).sum(where=free)
        squares, reach = total(self.comm, squares, rest[dirichlet.rows].any())
        return math.sqrt(squares / max(self.mat.getSize()[0] - dirichlet.total, 1)), bool(reach)

    @functools.cached_property
    def dirichlet_rows(self) -> Dirichlet | None:
        if not self._uncoupled:
            return None
        diagonal, rest = self.arrays
        found = np.flatnonzero(rest == 0)
        found = found[diagonal[found] != 0]
        return Dirichlet(found, diagonal[found], self._uncoupled)

    @property
    def decoupled_rows(self) -> Dirichlet | None:
        penalty = self.penalty_rows() if EPS * self.pivots[1] > self._coupled_sizes[0] else None
        return penalty if penalty and penalty.coupling < 8 * EPS else self.dirichlet_rows

    def _find_penalty_rows(self, columns: bool) -> Dirichlet | None:
        least, most = self._coupled_sizes
        if not columns and most <= WIDE * least:  # the usual case needs no look at single rows
            return self.dirichlet_rows if self._uncoupled_sizes[1] > WIDE * most > 0 else None
        for coupling in PENALTY_COUPLING, 8 * EPS:
            found = self.row_sizes(columns).penalty_rows(self.comm, coupling)
            if found is None or columns or not self._includes_a_field(found):
                return found
        return None

    def _includes_a_field(self, found: Dirichlet) -> bool:
        """A field in other units may look like penalty rows. But then the other rows have huge entries in its
        columns, so that what is left out of its rows comes back magnified."""
        sizes = self.row_sizes()
        if not anywhere(self.comm, sizes.coupling[found.rows].any()):
            return False
        free = found.others(len(sizes.size))
        (whole,) = total(self.comm, np.dot(sizes.size * free, sizes.size))
        return found.coupling * math.sqrt(whole) > 4 * PENALTY_COUPLING * self.sample(0.0, free).size

    def rough_sizes(self, limit: float, columns: bool) -> np.ndarray | None:
        least, most = self._coupled_sizes
        low, high = self._uncoupled_sizes
        if columns or most > limit * least or not most:
            return self.row_sizes(columns).size
        if high <= WIDE * most and least <= WIDE * low:
            return None
        diagonal, rest = self.arrays
        return np.where((rest == 0) & (diagonal != 0), np.abs(diagonal), math.sqrt(least * most))

    def _find_row_sizes(self, columns: bool) -> RowSizes:
        diagonal, rest = self.arrays
        if not columns:
            return RowSizes.from_squares(diagonal, rest)
        size = self.row_norms(np.ones(len(rest)), True)
        if not self.square:
            return RowSizes.from_sizes(size)
        return RowSizes.from_squares(diagonal, np.maximum(size**2 - np.abs(diagonal) ** 2, EPS * size**2))

    def row_norms(self, units: np.ndarray, columns: bool) -> np.ndarray:
        if columns:
            return np.sqrt(self.entries.sum_squares(units, np.ones(self.entries.rows.columns))[1])
        return np.sqrt(self.entries.row_squares(np.ones(self.entries.rows.count), units))

    def terms(self, x: np.ndarray, columns: bool) -> np.ndarray:
        """Types other than AIJ would have to be converted again."""
        return self.row_norms(x, columns) if self.mat.getType() in HOST_AIJ else super().terms(x, columns)


def _as_sample(squares: float, excess: float) -> Sample:
    return Sample(math.sqrt(squares), excess / PLANES / math.sqrt(2))


def scaled_sample(matrix: AssembledMat, left: np.ndarray, right: np.ndarray) -> Sample:
    """Compares the symmetric part of diag(left) A diag(right) with its diagonal."""
    s = matrix.survey(matrix.scales(left.astype(float, copy=False), right.astype(float, copy=False)))
    return _as_sample(*total(matrix.comm, s.squares, s.excess))
