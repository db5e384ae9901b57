"""Finds the two fields of a wave's time step, [M, G; D, C], in which G is a gradient.

Eliminating the first leaves C − D M⁻¹ G, which is elliptic and so suits multigrid. The candidates for the
second are the fields that the application has named, and then one of the two colours of the couplings' graph.
All functions are collective.
"""

import ctypes
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.fused import colouring
from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import masked
from .._petsc.calls import fetch, wrapper
from .._petsc.exchange import deliver, owners_of
from .._petsc.forest import Roots
from .._petsc.vectors import EPS, Resources, filled, owned, total
from .forest import mirrors

#: A larger block holds the unknowns of an element, and not one of each field.
_MOST_FIELDS = 8
#: A row's couplings cancel if their sum is below this share of their 2-norm. That lets a gradient pass whose
#: unknowns were scaled by the sizes of their cells, and is half of what the curl on a triangle has.
_CANCELS = 0.3
#: At least this share of G's rows have to cancel. And they have to outnumber those of D by the second share
#: of the kept unknowns: a derivative along one direction has as many rows as columns, and is not elliptic.
_MOST_ROWS, _SURPLUS = 2 / 3, 0.25
#: With its diagonal scaled to 1, the other entries in a row of M have at most this sum of squares on average.
#: A row counts with twice that at most, since those beside a Dirichlet row keep their entries in its column.
_MASS_LIKE = 1.0
#: In choosing the colour to eliminate, a row that cancels counts this much more than another. That decides
#: between displacement and velocity, which are equally many.
_TIE_BREAK = 0.25


class Fields(NamedTuple):
    #: Marks this rank's rows of the second; and says for -ksp_view who named them.
    kept: np.ndarray
    origin: str
    is_diagonal: bool  # whether M is


def _mirrors(matrix: AssembledMat) -> np.ndarray:
    """The real part of a_ji for each entry a_ij of the ghost block."""
    if matrix.halo is None or matrix.rows.ghost is None:
        return np.zeros(0)
    here, found = mirrors(matrix, both_ways=True)
    values = np.zeros(len(matrix.rows.ghost.value))
    values[here] = found.real
    return values


def _add_across_ranks(matrix: AssembledMat, ties: np.ndarray, leads: np.ndarray) -> None:
    """Makes each root's lead that of its whole connected part."""
    comm = matrix.comm.tompi4py()
    firsts = matrix.rows.ranges
    roots = Roots(comm, firsts, ties)
    places = (roots.index - matrix.rows.first).astype(np.int64)
    signs = 1 - 2 * (roots.level % 2)
    parents, sent = deliver(comm, owners_of(firsts, roots.parent), roots.parent, signs * leads[places])
    sums = np.bincount(np.searchsorted(roots.index, parents), sent, len(places))
    leads[places] = signs * roots.at_parents(sums)


def _smaller_colour(matrix: AssembledMat, inverse: np.ndarray) -> np.ndarray | None:
    """Marks the colour with fewer rows in each connected part, or gives None if two colours are too few."""
    rows = matrix.rows
    own = rows.own._replace(value=np.empty_like(rows.own.value))
    ghost = rows.ghost and rows.ghost._replace(value=np.zeros_like(rows.ghost.value))
    cancellation = np.empty(rows.count)
    scales = matrix.scales(inverse, inverse)
    arrays = own.start.astype(np.int64), _mirrors(matrix), own.value, ghost and ghost.value, cancellation
    c.skew_mark_couplings(rows.scaled(scales), *map(address, arrays))
    couplings = replace(rows, own=own, ghost=ghost)
    if (joined := colouring.join(matrix.comm, couplings)) is None:
        return None
    labels, _ = joined
    votes = np.bincount(labels, 1 + _TIE_BREAK * cancellation, 2 * rows.count)
    leads = votes[::2] - votes[1::2]
    if matrix.halo:
        _add_across_ranks(matrix, colouring.ties_of(couplings, labels, matrix.halo), leads)
    return np.column_stack([leads < 0, leads > 0]).ravel()[labels]


def _cancelling(matrix: AssembledMat, scale: np.ndarray, columns: np.ndarray) -> list[float]:
    """How many rows cancel in these columns, and how many have entries there. A `scale` of 0 skips one."""
    squares = matrix.row_squares(scale, columns.astype(float))
    with owned(matrix.mat.createVecLeft()) as sums, owned(filled(sums, columns)) as ones:
        matrix.mat.mult(ones, sums)
        cancels = abs(scale * sums.getArray()) ** 2 < _CANCELS**2 * squares
    return total(matrix.comm, np.count_nonzero(cancels), np.count_nonzero(squares))


def _judge(matrix: AssembledMat, inverse: np.ndarray, marks: np.ndarray, origin: str) -> Fields | None:
    """Whether G is a gradient and M is like a mass matrix, if these rows are kept."""
    kept = marks & (inverse != 0)
    scale = abs(inverse) * ~marks
    g_cancel, g_rows = _cancelling(matrix, scale, kept)
    if not g_cancel > _MOST_ROWS * g_rows:
        return None
    d_cancel, d_rows = _cancelling(matrix, abs(inverse) * kept, scale > 0)
    excess = (matrix.row_squares(np.sqrt(scale), np.sqrt(scale)) - 1)[scale > 0]
    squares, inexact = total(matrix.comm, excess.clip(max=2 * _MASS_LIKE).sum(), (excess > 16 * EPS).sum())
    is_wave = g_cancel - d_cancel > _SURPLUS * d_rows > 0 and squares < _MASS_LIKE * g_rows
    return Fields(kept, origin, not inexact) if is_wave else None


def _named(mat: PETSc.Mat) -> tuple[list[np.ndarray], str]:
    """This rank's rows of each field that the application has named, and where it has."""
    first, end = mat.getOwnershipRange()
    with Resources() as resources:
        if mat.getType() == "nest":
            return [resources.keep(rows).getIndices() - first for rows in mat.getNestISs()[0]], "the MatNest"
        if (size := mat.getBlockSize()) > 1:
            return [np.arange(k, end - first, size) for k in range(size)], "the block size"
        if handle := fetch("MatGetDM", ctypes.c_void_p, ctypes.c_void_p(mat.handle)):
            _, fields, dms = resources.keep(wrapper("DM")(handle)).createFieldDecomposition()
            for item in *fields, *dms:
                resources.keep(item)
            return [rows.getIndices() - first for rows in fields], "the DM"
    return [], ""


@np.errstate(all="ignore")
def find_fields(matrix: AssembledMat, absent: np.ndarray | None) -> Fields | None:
    """For a square matrix whose diagonal has no zeros, and whose `absent` rows go with the first field."""
    with owned(matrix.mat.getDiagonal()) as diagonal:
        inverse = masked(1 / diagonal.array_r, absent)
    named, origin = _named(matrix.mat)
    for rows in named if len(named) <= _MOST_FIELDS else ():
        if fields := _judge(matrix, inverse, np.bincount(rows, minlength=len(inverse)) > 0, origin):
            return fields
    marks = _smaller_colour(matrix, inverse.real.copy())
    return None if marks is None else _judge(matrix, inverse, marks, "the entries")
