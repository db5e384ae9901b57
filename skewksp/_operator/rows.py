"""Rows that differ in kind from the others: Dirichlet rows, and huge ones such as a penalty leaves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._kernels.interface import Product
from .._petsc.vectors import EPS, largest, norm, owned, randomise, total

#: Huge rows lie above this many powers of two that hold no row.
_GAP = 9
#: A penalty row's other entries are at most about this, relative to its diagonal.
_PENALTY_COUPLING = 1e-3
_EXPONENTS = 1100  # no double has a larger one, of either sign


class Dirichlet(NamedTuple):
    """This rank's rows whose only entry that matters is on the diagonal."""

    rows: np.ndarray
    diagonal: np.ndarray
    #: How many there are on all ranks.
    total: int
    #: The size of their other entries, relative to the diagonal.
    coupling: float = EPS


class HugeRows(NamedTuple):
    """This rank's rows that dwarf the others."""

    rows: np.ndarray
    #: The factors that would bring them to the others' size.
    weights: np.ndarray
    #: The root mean square of the others' norms, and the largest norm of all.
    others: float
    peak: float
    #: The same rows, if it is their diagonal that is huge.
    penalty: Dirichlet | None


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


def dirichlet_rows(mat: PETSc.Mat) -> Dirichlet | None:
    """Finds the rows in which (Au)_i / u_i does not depend on u."""
    with owned(mat.createVecRight()) as template, np.errstate(all="ignore"):
        first, second = (y / u for u, y in _images(mat.mult, template, template, 2))
        rows = np.flatnonzero(np.abs(first - second) < 8 * EPS * np.abs(first))
    (count,) = total(mat.comm, len(rows))
    return Dirichlet(rows, first[rows], int(count)) if count else None


def first_huge_exponent(rows: np.ndarray, undominated: np.ndarray) -> int | None:
    """The arguments count, for each power of two, the rows of that size and those that are no penalty rows.

    Rows above a gap are huge if they are few, or else if they all are penalty rows and leave some others.
    """
    held, count = np.flatnonzero(rows), rows.sum()
    for exponent in held[1:][np.diff(held) > _GAP]:
        above = rows[exponent:].sum()
        if above <= (count / 8 if undominated[exponent:].any() else count * 15 / 16):
            return int(exponent)
    return None


def huge_rows(product: Product, source: PETSc.Vec, image: PETSc.Vec, square: bool) -> HugeRows | None:
    """`source` and `image` are templates."""
    comm, count = image.comm, image.getLocalSize()
    sizes, coupling, ratio = np.zeros(count), np.full(count, 0.0 if square else 1.0), None
    with np.errstate(all="ignore"):
        for u, y in _images(product, source, image, 4):
            np.hypot(sizes, np.abs(y) / 2, out=sizes)
            if square and ratio is None:
                ratio = y / u
            elif square:
                np.fmax(coupling, np.abs(y / u / ratio - 1), out=coupling)
    exponents = np.where(sizes > 0, np.frexp(sizes)[1] + _EXPONENTS, 0)
    undominated = exponents[coupling > _PENALTY_COUPLING]
    counts = np.array([np.bincount(some, minlength=2 * _EXPONENTS) for some in (exponents, undominated)])
    comm.tompi4py().Allreduce(MPI.IN_PLACE, counts)
    counts[:, 0] = 0
    if (first := first_huge_exponent(*counts)) is None:
        return None

    rows, huge = np.flatnonzero(exponents >= first), int(counts[0, first:].sum())
    with owned(image.duplicate()) as rest:
        rest.getArray()[:] = np.where(exponents < first, sizes, 0.0)
        others = norm(rest) / math.sqrt(counts[0, :first].sum())
    peak, worst = largest(comm, sizes.max(initial=0.0), coupling[rows].max(initial=EPS))
    penalty = (
        None if ratio is None or worst > _PENALTY_COUPLING else Dirichlet(rows, ratio[rows], huge, worst)
    )
    return HugeRows(rows, others / sizes[rows], others, peak, penalty)
