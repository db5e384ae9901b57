"""The sizes of a matrix's rows, and the rows that stand for a boundary condition."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.interface import Product
from .._petsc.vectors import EPS, anywhere, largest, owned, randomise, total

#: A penalty row is at least so many times the size of any ordinary row. On `penalties`, 16 saved next to
#: nothing, and 2e4 and 1e7 took 3% and 8% more iterations.
HUGE_ROW = 2.0**9
#: Its other entries are at most about this, relative to its diagonal. Jacobi's method then solves it in six
#: steps. On `penalties`, 0.1 saved nothing, and 1e-6 took 6% more iterations.
PENALTY_COUPLING = 1e-3
#: The products that estimate the sizes where the entries cannot be read. On `penalties` and `units`, 2 and 16
#: changed the iterations by under 1%.
_PROBES = 4


class Dirichlet(NamedTuple):
    """This rank's rows whose only entry that matters is on the diagonal."""

    rows: np.ndarray
    diagonal: np.ndarray
    #: How many there are on all ranks.
    total: int
    #: The size of their other entries, relative to the diagonal.
    coupling: float = EPS


class RowSizes(NamedTuple):
    """This rank's rows: their 2-norms, their diagonal entries, and the 2-norms of their other entries over
    those."""

    size: np.ndarray
    diagonal: np.ndarray
    coupling: np.ndarray

    @staticmethod
    def from_squares(diagonal: np.ndarray, rest: np.ndarray) -> RowSizes:
        modulus, off = np.abs(diagonal), np.sqrt(rest)
        return RowSizes(np.hypot(modulus, off), diagonal, np.where(modulus > 0, off / modulus, math.inf))

    def select(self, comm: PETSc.Comm, wanted: np.ndarray) -> Dirichlet | None:
        rows = np.flatnonzero(wanted)
        if not (count := total(comm, len(rows))[0]):
            return None
        (coupling,) = largest(comm, self.coupling[rows].max(initial=EPS))
        return Dirichlet(rows, self.diagonal[rows], int(count), coupling)

    def penalty_rows(self, comm: PETSc.Comm) -> Dirichlet | None:
        """Those whose diagonal dwarfs both their other entries and the ordinary rows. If there are any, the
        Dirichlet rows come with them."""
        dominated, size = self.coupling <= PENALTY_COUPLING, self.size
        ordinary, least = largest(
            comm, size.max(initial=0.0, where=~dominated), -size.min(initial=math.inf, where=size > 0)
        )
        huge = dominated & (size > HUGE_ROW * max(ordinary, -least))
        return self.select(comm, huge | (self.coupling == 0)) if anywhere(comm, huge.any()) else None


def _images(
    product: Product, source: PETSc.Vec, image: PETSc.Vec, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Random vectors with no entry near 0, and their products."""
    with owned(source.duplicate()) as u, owned(image.duplicate()) as y:
        for seed in range(40, 40 + count):
            values = randomise(u, seed).getArray()
            values += np.copysign(0.75, values.real)
            product(u, y)
            yield u.getArray(readonly=True).copy(), y.getArray(readonly=True).copy()


def probe_dirichlet_rows(mat: PETSc.Mat) -> Dirichlet | None:
    """Finds the rows in which (Au)_i / u_i does not depend on u."""
    with owned(mat.createVecRight()) as template:
        first, second = (y / u for u, y in _images(mat.mult, template, template, 2))
        rows = np.flatnonzero(np.abs(first - second) < 8 * EPS * np.abs(first))
    (count,) = total(mat.comm, len(rows))
    return Dirichlet(rows, first[rows], int(count)) if count else None


def probe_sizes(product: Product, source: PETSc.Vec, image: PETSc.Vec, square: bool) -> RowSizes:
    """Estimates. `source` and `image` are templates."""
    count = image.getLocalSize()
    size, coupling, ratio = np.zeros(count), np.full(count, 0.0 if square else math.inf), np.zeros(count)
    for index, (u, y) in enumerate(_images(product, source, image, _PROBES)):
        np.hypot(size, np.abs(y) / math.sqrt(_PROBES), out=size)
        if square and not index:
            ratio = y / u
        elif square:
            np.maximum(coupling, np.abs(y / u / ratio - 1), out=coupling)
    return RowSizes(size, ratio, np.nan_to_num(coupling, nan=math.inf))
