"""The one interface through which a matrix is analysed and scaled.

`View` answers every question from products with random vectors, and so serves any Mat. Its subclass in
entries.py answers from the entries. A method with the argument `columns` can speak of the transpose's rows.
All methods are collective.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.assembled import AssembledMat
from .._petsc.vectors import EPS, anywhere, extremes, norm, owned, randomise, total
from . import probes
from .layout import is_square
from .probes import Sample
from .rows import Dirichlet, RowSizes

#: The products that estimate the rows' sizes. With four, an estimate is rarely ten times too small.
_PROBES = 4
#: The error of a differenced product counts as rounding only up to this, so that it never excuses a residual
#: of percents.
_MOST_NOISE = 1e-5
#: From this error on, the function is not smooth. That is no rounding error, and restarts overcome it.
_NONLINEAR = 1e-3
#: Gives `rough_sizes` of another matrix that resembles this one.
Guide = Callable[[float, bool], "np.ndarray | None"]


class View:
    #: The entries, where they are read. The next two are known only then.
    entries: AssembledMat | None = None
    #: The sample of the whole matrix against its own diagonal, which has come at no cost.
    whole_sample: Sample | None = None
    #: The least and the greatest |a_ii| among the rows that have other entries.
    pivots = 0.0, 0.0

    def __init__(self, mat: PETSc.Mat, guide: Guide | None = None) -> None:
        self.mat = mat
        self.comm = mat.comm
        self.square = is_square(mat)
        noise = probes.product_noise(mat)
        #: Whether it is a differenced product of a function that is not smooth, as with a flux limiter.
        self.is_nonlinear = noise > _NONLINEAR
        #: The error of a product that may count as rounding, relative to its terms.
        self.eps = EPS**0.5 if self.is_nonlinear else min(noise, _MOST_NOISE)
        self._guide = guide
        #: The magnitudes of the products with plain random vectors so far.
        self._images: list[np.ndarray] = []
        self._frobenius: float | None = None
        self._penalty_rows: dict[bool, Dirichlet | None] = {}
        self._row_sizes: dict[bool, RowSizes] = {}

    @property
    def frobenius(self) -> float:
        if self._frobenius is None:
            with self._probe(0, None):
                pass
        assert self._frobenius is not None
        return self._frobenius

    @property
    def norm(self) -> float:
        """The root mean square of the singular values."""
        return self.frobenius / math.sqrt(self.mat.getSize()[1] or 1)

    def release(self) -> None:
        """Frees the arrays that can be made again."""
        self._images = []
        self._row_sizes = {}

    # The symmetric part of a square matrix. `free` marks the rows that count, and is None for all.

    @functools.cached_property
    def diagonal(self) -> np.ndarray | None:
        """Its real part, if the Mat can tell."""
        return probes.stored_diagonal(self.mat)

    def moduli(self) -> np.ndarray | None:
        """Those of the diagonal's entries, if they can serve as scales."""
        diagonal = probes.nonzero_diagonal(self.mat)
        return None if diagonal is None else np.abs(diagonal)

    def diagonal_range(self, free: np.ndarray | None) -> tuple[float, float] | None:
        if self.diagonal is None:
            return None
        low, high = extremes(self.comm, self.diagonal if free is None else self.diagonal[free])
        return (low, high) if low <= high else (0.0, 0.0)

    def rayleigh_quotient(self, free: np.ndarray | None) -> tuple[float, float]:
        with self._probe(1, free) as (u, image):
            return probes.quotient(u, image)

    def sample(self, symmetric: float | np.ndarray, weight: np.ndarray | None) -> Sample:
        """Compares the symmetric part with this diagonal, which is the matrix's own if it can tell that."""
        with self._probe(0, weight) as (u, image):
            return probes.compare(u, image, symmetric, weight)

    def free_columns(self, free: np.ndarray, dirichlet: Dirichlet) -> tuple[float, bool]:
        """The size of the free columns, which a penalty of 1e30 does not swamp, and whether they reach into
        the Dirichlet rows."""
        with self._probe(0, free) as (u, image):
            reach = anywhere(self.comm, image.array_r[dirichlet.rows].any())
            return norm(image) / (norm(u) or 1.0), reach

    # The rows that stand for a boundary condition

    @functools.cached_property
    def dirichlet_rows(self) -> Dirichlet | None:
        """Those in which (Au)_i / u_i does not depend on u."""
        first, second = (y / u for u, y in self._signed_images(2, False))
        rows = np.flatnonzero(np.abs(first - second) < 8 * EPS * np.abs(first))
        (count,) = total(self.comm, len(rows))
        return Dirichlet(rows, first[rows], int(count)) if count else None

    @property
    def decoupled_rows(self) -> Dirichlet | None:
        """The Dirichlet rows, and penalty rows whose other entries are lost in the rounding of a product."""
        return self.dirichlet_rows

    def penalty_rows(self, columns: bool = False) -> Dirichlet | None:
        """See RowSizes.penalty_rows."""
        if columns not in self._penalty_rows:
            self._penalty_rows[columns] = self._find_penalty_rows(columns) if self.square else None
        return self._penalty_rows[columns]

    def _find_penalty_rows(self, columns: bool) -> Dirichlet | None:
        return None if self._rows_are_even(columns) else self.row_sizes(columns).penalty_rows(self.comm)

    # The sizes of the rows

    def rough_sizes(self, limit: float, columns: bool) -> np.ndarray | None:
        """The rows' 2-norms up to a factor of `limit`, or None if that factor covers them all. Products
        cannot tell less than probes.UNEVEN. The guide's sizes are taken if the products bear them out."""
        guess = self._guide(limit, columns) if self._guide else None
        if guess is not None and not anywhere(self.comm, 0 in guess) and self._rows_are_even(columns, guess):
            return guess * (self.frobenius / math.sqrt(total(self.comm, guess @ guess)[0]))
        return None if self._rows_are_even(columns) else self.row_sizes(columns).size

    def row_sizes(self, columns: bool = False) -> RowSizes:
        if columns not in self._row_sizes:
            self._row_sizes[columns] = self._find_row_sizes(columns)
        return self._row_sizes[columns]

    def _find_row_sizes(self, columns: bool) -> RowSizes:
        pairs = list(self._signed_images(_PROBES, columns))
        size = _root_mean_square([y for _, y in pairs])
        if not self.square:
            return RowSizes.from_sizes(size)
        first, *others = (y / u for u, y in pairs)
        coupling = np.max([np.abs(ratio / first - 1) for ratio in others], axis=0)
        return RowSizes(size, first.conj() if columns else first, np.nan_to_num(coupling, nan=math.inf))

    def row_norms(self, units: np.ndarray, columns: bool) -> np.ndarray:
        """The 2-norms of the rows of A diag(units). Two products give their sum of squares well enough."""
        return _root_mean_square([y for _, y in self._signed_images(2, columns, units)])

    def terms(self, x: np.ndarray, columns: bool) -> np.ndarray:
        """The same within a solve: for each row of A x, the 2-norm of the terms that it adds up."""
        return View.row_norms(self, x, columns)

    @contextmanager
    def _probe(self, seed: int, weight: np.ndarray | None) -> Iterator[tuple[PETSc.Vec, PETSc.Vec]]:
        with probes.probe(self.mat, seed, weight) as (u, image):
            if weight is None:
                self._images.append(np.abs(image.array_r))
                self._frobenius = self._frobenius or norm(image) / probes.RMS
            yield u, image

    def _rows_are_even(self, columns: bool, sizes: np.ndarray | float = 1.0) -> bool:
        return probes.rows_are_even(self.comm, (image / sizes for image in self._magnitudes(columns)))

    def _magnitudes(self, columns: bool) -> Iterator[np.ndarray]:
        """Of products with random vectors: first those that have been made anyway."""
        if columns:
            yield from (np.abs(y) for _, y in self._signed_images(_PROBES, True))
            return
        for index in itertools.count():
            if index == len(self._images):
                with self._probe(30 + index, None):
                    pass
            yield self._images[index]

    def _signed_images(
        self, count: int, columns: bool, units: np.ndarray | None = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Random vectors whose entries have a modulus a little below `units`, or 1, and their products."""
        # Without a transpose only alpha I + S is solved transposed, and its columns are like its rows.
        adjoint = probes.adjoint_product(self.mat) if columns else None
        product = adjoint or self.mat.mult
        source, image = self.mat.createVecs()[:: -1 if adjoint else 1]
        with owned(source) as u, owned(image) as y:
            for seed in range(40, 40 + count):
                values = randomise(u, seed).getArray()
                values[:] = (values / 2 + np.copysign(0.75, values.real)) * (1.0 if units is None else units)
                product(u, y)
                yield u.array_r.copy(), y.array_r.copy()


def _root_mean_square(arrays: list[np.ndarray]) -> np.ndarray:
    return functools.reduce(np.hypot, map(np.abs, arrays)) / math.sqrt(len(arrays))
