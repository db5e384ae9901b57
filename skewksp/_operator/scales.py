"""The scales and the boundary rows of one system: all that undoes its units, in one record."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.csr import masked, weighted_scales
from .._petsc.vectors import anywhere, largest, spread, total
from . import balancing
from .balancing import Corrections
from .rows import PENALTY_COUPLING, WIDE, Dirichlet
from .structure import Kind, Structure
from .view import View

#: In alpha I + S, D + S and H + S a row is small where the flow is slow, and that hides nothing that the
#: symmetric part does not. So their rows differ widely only from this factor on.
_VERY_WIDE = 2.0**10
#: The size of a boundary row in the scaled norm, where the others have 1. These rows are met exactly in any
#: case. At this size a boundary value alone gives b a norm, and does not hide a source that is far smaller.
_BOUNDARY_SIZE = 2.0**-10
#: The units of the unknowns pass from one field to its neighbours so many times at most, and no more once the
#: rows' sizes change by less than the second factor.
_UNIT_SWEEPS, _SETTLED = 3, 4.0
#: A row or column whose norm is within this factor of its diagonal entry has nothing else that matters.
_DOMINATED = math.hypot(1, PENALTY_COUPLING)

#: Factors for the rows and the columns of the Mat.
Pair = tuple[np.ndarray, np.ndarray]


class Scales(NamedTuple):
    #: The rows that are solved apart.
    boundary: Dirichlet | None = None
    #: Those that balance the Mat, whichever way the solve goes, where weights or balancing have found them.
    balanced: Pair | None = None
    #: What balancing has added to the diagonal's scale.
    corrections: Corrections = Corrections()
    #: If the rows differ widely: the scaled norm's factor for each equation. All are positive.
    rows: np.ndarray | None = None
    #: Without the boundary: the size of a typical row, and the spread of the factors. 0 and 1 without `rows`.
    typical: float = 0.0
    spread: float = 1.0


@np.errstate(all="ignore")
def find_scales(structure: Structure, transposed: bool, balances: bool, known: Scales | None) -> Scales:
    """`balances` says that the solver will work on the balanced matrix. `known` are those of similar values,
    if any. Their corrections and their scaled norm are kept."""
    view, general = structure.view, structure.kind is Kind.GENERAL
    columns = transposed and not structure.plain
    limit = WIDE if general or structure.weights is not None else _VERY_WIDE
    if known is not None and general and known.balanced is not None and known.boundary is None:
        return known._replace(balanced=_balance(view, None, known.corrections).balanced)
    sizes = view.rough_sizes(limit, columns)
    huge = None if sizes is None else view.penalty_rows(columns)
    uneven = sizes is not None or view.pivots[1] >= WIDE * view.pivots[0]
    if general and view.square and view.entries is not None and (balances or uneven):
        # Dirichlet rows would stand in the way of balancing.
        apart = huge or (view.dirichlet_rows if balances and uneven else None)
        scales = _balance(view, apart, known.corrections if known else None)
    elif structure.diagonal is not None and (structure.weights is not None or sizes is not None):
        weights = 1.0 if structure.weights is None else structure.weights
        scales = Scales(structure.dirichlet, weighted_scales(weights, structure.diagonal))
    else:
        scales = Scales(huge if general else structure.dirichlet)
    if known is not None and _count(known.boundary) == _count(scales.boundary):
        return scales._replace(rows=known.rows, typical=known.typical, spread=known.spread)

    scaled = sizes
    if scales.balanced is not None and view.entries is not None:
        units = masked(scales.balanced[not transposed], scales.boundary.rows if scales.boundary else None)
        if spread(view.comm, units) > WIDE:
            sizes, (scaled, differ) = (
                view.row_sizes(columns).size,
                _sizes_in_units(view, columns, units, scales.boundary),
            )
            if differ and general and not scales.boundary:  # the units of their unknowns are only a guess
                scales = scales._replace(boundary=view.dirichlet_rows)
    if sizes is None or scaled is None:
        return scales
    # A definite symmetric part scales its penalty rows down by itself, so they need not be solved apart. But
    # where there are weights, such rows may be a field in other units.
    boundary = scales.boundary or (huge if structure.weights is None else None)
    absent = boundary.rows if boundary else None
    inner = spread(view.comm, masked(scaled, absent))
    if inner <= limit and spread(view.comm, scaled) <= WIDE * inner:
        return scales
    # Rows that differ little keep their proportions, as they would without the boundary.
    factors = 1 / np.where(
        (scaled > 0) & (inner > limit), scaled, _typical(view.comm, masked(scaled, absent))
    )
    if absent is not None:
        factors[absent] = _BOUNDARY_SIZE / scaled[absent]
    typical = _typical(view.comm, masked(sizes, absent))
    return scales._replace(rows=factors, typical=typical, spread=inner)


def _count(boundary: Dirichlet | None) -> int:
    return boundary.total if boundary else 0


def _balance(view: View, boundary: Dirichlet | None, known: Corrections | None) -> Scales:
    moduli = view.moduli()
    assert view.entries is not None and moduli is not None
    scale, absent = balancing.by_diagonal(moduli), boundary.rows if boundary else None
    found = known or balancing.corrections(view.entries, scale, np.flatnonzero(moduli == 0), absent)
    if found.left is None or found.right is None:
        return Scales(boundary, (scale, scale), found)
    return Scales(boundary, (scale * found.left, scale * found.right), found)


def _sizes_in_units(
    view: View, columns: bool, balanced: np.ndarray, boundary: Dirichlet | None
) -> tuple[np.ndarray, bool]:
    """The rows' sizes once each column is multiplied by the unit of its unknown, and whether those differ.

    The `balanced` units are arbitrary between parts of the matrix that are hardly coupled. So the units start
    as the user's, and each sweep averages their ratio to the balanced ones over a row. Coupled fields then
    get the balanced units, and each part as a whole keeps the user's.
    """
    units, reference = np.sign(balanced), view.row_norms(balanced, columns)
    sizes = view.row_norms(units, columns) if boundary else view.row_sizes(columns).size
    for _ in range(_UNIT_SWEEPS):
        units = np.divide(balanced * sizes, reference, out=units, where=reference > 0)
        before, sizes = sizes, view.row_norms(units, columns)
        if spread(view.comm, sizes / before) <= _SETTLED:
            break
    if (differ := spread(view.comm, units) > WIDE) or boundary:
        moduli = view.moduli()
        assert moduli is not None
        # Only in the balanced units can a penalty row be told from a field whose unit is small.
        fixed = (balanced == 0) | (reference <= _DOMINATED * moduli * balanced)
        factors = np.divide(1.0, sizes, out=np.zeros_like(sizes), where=(sizes > 0) & ~fixed)
        sizes = view.row_norms(_with_lone_units(view, columns, units, factors, moduli), columns)
    in_range = not anywhere(view.comm, not np.isfinite(sizes).all())
    return sizes if in_range else view.row_sizes(columns).size, differ


def _with_lone_units(
    view: View, columns: bool, units: np.ndarray, factors: np.ndarray, moduli: np.ndarray
) -> np.ndarray:
    """A Dirichlet or penalty row says nothing of its unknown's unit, which is then so small that the unknown
    is lone: it hardly counts in any other row. It gets the unit in which it does count, in the rows of other
    unknowns that are not lone if it can. One that enters no other row gets the largest unit.

    `factors` divide the other rows by their sizes, and are 0 for such rows. `moduli` are the diagonal's.
    """
    reach = anywhere_else = view.row_norms(factors, not columns)
    lone = factors == 0
    for _ in range(2):  # two unknowns may count only in each other's rows
        lone |= reach < _DOMINATED * moduli * factors
        reach = view.row_norms(factors * ~lone, not columns)
    (most,) = largest(view.comm, units.max(initial=1.0))
    return np.where(lone, np.clip(1 / np.where(reach > 0, reach, anywhere_else), 1.0, most), units)


def _typical(comm: PETSc.Comm, sizes: np.ndarray) -> float:
    """The geometric mean of those that are not 0, which a few huge rows do not swamp."""
    present = sizes[sizes > 0]
    logarithms, count = total(comm, np.log(present).sum(), len(present))
    return math.exp(logarithms / (count or 1))
