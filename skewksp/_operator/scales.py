"""The scales and the boundary rows of one system: all that undoes its units, in one record."""

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.csr import masked, weighted_scales
from .._petsc.vectors import anywhere, extremes, largest, spread, total
from . import balancing, regions
from .balancing import Corrections
from .probes import UNEVEN, reliable_adjoint
from .rows import PENALTY_COUPLING, WIDE, Dirichlet
from .structure import Kind, Structure
from .view import View

#: In alpha I + S, D + S and H + S a row is small where the flow is slow, and that hides nothing that the
#: symmetric part does not. So their rows differ widely only from this factor on.
_VERY_WIDE = 2.0**10
#: The size of a boundary row in the scaled norm, where the others have 1. These rows are met exactly in any
#: case. At this size a boundary value alone gives b a norm, and does not hide a source that is far smaller.
BOUNDARY_SIZE = 2.0**-10
#: A row or column whose norm is within this factor of its diagonal entry has nothing else that matters.
_DOMINATED = math.hypot(1, PENALTY_COUPLING)

#: Factors for the rows and the columns of the Mat.
Pair = tuple[np.ndarray, np.ndarray]


class Scales(NamedTuple):
    #: The rows that are solved separately.
    boundary: Dirichlet | None = None
    #: Those that balance the Mat, whichever way the solve goes, where weights or balancing have found them.
    balanced: Pair | None = None
    #: What balancing has added to the diagonal's scale.
    corrections: Corrections = Corrections()
    #: If the rows differ widely: the scaled norm's factor for each equation. All are positive.
    rows: np.ndarray | None = None
    #: If the matrix leaves some units open: the most that each of those factors may have to be.
    highest: np.ndarray | None = None
    #: Without the boundary: the size of a typical row, and the spread of the factors. 0 and 1 without `rows`.
    typical: float = 0.0
    spread: float = 1.0


@np.errstate(all="ignore")
def find_scales(
    structure: Structure, transposed: bool, balances: bool = False, known: Scales | None = None
) -> Scales:
    """`balances` says that the solver will work on the balanced matrix. `known` are those of similar values,
    if any. Their corrections and their scaled norm are kept."""
    view = structure.view
    general = structure.kind is Kind.GENERAL
    columns = transposed and not structure.plain
    limit = WIDE if general or structure.weights is not None else _VERY_WIDE
    if known is not None and general and known.balanced is not None and known.boundary is None:
        return known._replace(balanced=_balance(view, None, known.corrections).balanced)
    sizes = view.rough_sizes(limit, columns)
    hidden = _hidden_ratio(view, columns) if sizes is None and general and view.entries is None else 1.0
    if hidden > UNEVEN:
        sizes = view.row_sizes(columns).size
    huge = None if sizes is None else view.penalty_rows(columns)
    uneven = sizes is not None or view.pivots[1] >= WIDE * view.pivots[0]
    if general and view.square and view.entries is not None and (balances or uneven):
        # Dirichlet rows would stand in the way of balancing.
        boundary = huge or (view.dirichlet_rows if balances and uneven else None)
        scales = _balance(view, boundary, known.corrections if known else None)
    elif structure.diagonal is not None and (structure.weights is not None or sizes is not None):
        weights = 1.0 if structure.weights is None else structure.weights
        scales = Scales(structure.dirichlet, weighted_scales(weights, structure.diagonal))
    else:
        scales = Scales(huge if general else structure.dirichlet)
    if known is not None and _count(known.boundary) == _count(scales.boundary):
        return known._replace(
            boundary=scales.boundary, balanced=scales.balanced, corrections=scales.corrections
        )

    # A definite symmetric part scales its penalty rows down by itself, so they need not be solved separately.
    # But where there are weights, such rows may be a field in other units.
    boundary = scales.boundary or (huge if structure.weights is None else None)
    absent = boundary.rows if boundary else None
    balanced = scales.balanced
    scaled = sizes
    uncertainty: np.ndarray | float | None = None
    if balanced is None or view.entries is None:
        if sizes is not None and view.square and not (structure.kind is Kind.SHIFTED and structure.alpha):
            ratio = max(_unit_ratio(view, masked(sizes, absent)), hidden)
            uncertainty = ratio if ratio > UNEVEN else None
    elif spread(view.comm, masked(balanced[not transposed], absent)) > WIDE:
        sizes = view.row_sizes(columns).size
        if general and not boundary and view.dirichlet_rows and _unit_ratio(view, sizes) > WIDE:
            boundary = view.dirichlet_rows  # the matrix does not show the units of their unknowns
            absent = boundary.rows
            scales = scales._replace(boundary=boundary)
        scaled, uncertainty = _sizes_in_units(view, balanced, columns, absent)
    if sizes is None or scaled is None:
        return scales
    inner = spread(view.comm, masked(scaled, absent))
    if inner <= limit and spread(view.comm, scaled) <= WIDE * inner and uncertainty is None:
        return scales
    # Rows that differ little keep their proportions, as they would without the boundary.
    typical = _typical(view.comm, masked(scaled, absent))
    factors = 1 / np.where((scaled > 0) & (inner > limit), scaled, typical)
    if absent is not None:
        factors[absent] = BOUNDARY_SIZE / scaled[absent]
    typical = _typical(view.comm, masked(sizes, absent))
    highest = None if uncertainty is None else factors * uncertainty
    return scales._replace(rows=factors, highest=highest, typical=typical, spread=inner)


def _count(boundary: Dirichlet | None) -> int:
    return boundary.total if boundary else 0


def _balance(view: View, boundary: Dirichlet | None, known: Corrections | None) -> Scales:
    moduli = view.moduli()
    assert view.entries is not None and moduli is not None
    scale = balancing.by_diagonal(moduli)
    absent = boundary.rows if boundary else None
    found = known or balancing.corrections(view.entries, scale, np.flatnonzero(moduli == 0), absent)
    if found.left is None or found.right is None:
        return Scales(boundary, (scale, scale), found)
    return Scales(boundary, (scale * found.left, scale * found.right), found)


def _unit_ratio(view: View, sizes: np.ndarray) -> float:
    """By how much the unknowns' units may differ. Where two units meet, a row's size exceeds its diagonal
    entry by about their ratio. Without the diagonal, all that the rows differ by may be units."""
    moduli = view.moduli()
    return spread(view.comm, sizes if moduli is None else sizes / np.where(moduli > 0, moduli, sizes))


def _hidden_ratio(view: View, columns: bool) -> float:
    """The same where products find the rows to be of one size: the diagonal may not be, or the columns."""
    sizes = view.moduli() if view.square else None
    if sizes is None and view.square and reliable_adjoint(view.mat):
        sizes = view.rough_sizes(UNEVEN, not columns)
    return 1.0 if sizes is None else spread(view.comm, sizes)


def _sizes_in_units(
    view: View, balanced: Pair, columns: bool, absent: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | float | None]:
    """The rows' sizes once each column is multiplied by the unit of its unknown, and their uncertainty.

    The balanced units will do if they are the user's but for a factor on each field. Otherwise they have
    followed the diagonal, as on a graded mesh, or there are regions, and then only their jumps are units.
    """
    matrix = view.entries
    comm = view.comm
    moduli = view.moduli()
    assert matrix is not None and moduli is not None
    order = -1 if columns else 1
    left, right = balanced[::order]
    own, others = matrix.sum_squares(*(masked(scale, absent) for scale in balanced))[::order]
    # The matrix does not show the unit of an unknown that depends on no other, or that no other depends on.
    coupled = np.minimum(own, others) > (_DOMINATED * moduli * left * right) ** 2
    (count,) = total(comm, np.count_nonzero(coupled))
    if not count:
        return view.row_sizes(columns).size, spread(comm, right)
    all_coupled = count == view.mat.getSize()[0]
    units = right
    sizes = np.sqrt(own) / left
    uncertainty: np.ndarray | float = 1.0
    plain = view.row_sizes(columns).size if all_coupled else view.row_norms(1.0 * coupled, columns)
    if spread(comm, np.where(coupled, plain / sizes, 0.0)) > WIDE:
        # left * right divides each row by its diagonal entry, or by what balancing has in its place.
        jumps, connected = regions.find(matrix, *(left * right * coupled, 1.0 * coupled)[::order])
        units = jumps**order
        expected = sizes * (units / right)
        sizes = view.row_norms(units * coupled, columns)
        (missed,) = largest(comm, (sizes / expected).max(initial=1.0, where=coupled))
        uncertainty = max(missed, 1.0 if connected else spread(comm, units * coupled))
    if not all_coupled:  # the others get the largest unit in which they outweigh no row that they enter
        least, most = extremes(comm, units[coupled])
        reach = view.row_norms(np.where(coupled, 1 / sizes, 0.0), not columns)
        units = np.where(coupled, units, np.clip(1 / reach, least, most))
        sizes = view.row_norms(units, columns)
        uncertainty = uncertainty * np.where(coupled, 1.0, units / least)
    if anywhere(comm, not np.isfinite(sizes).all()):
        return view.row_sizes(columns).size, None
    return sizes, uncertainty if anywhere(comm, np.any(uncertainty > WIDE)) else None


def _typical(comm: PETSc.Comm, sizes: np.ndarray) -> float:
    """The geometric mean of those that are not 0, which a few huge rows do not swamp."""
    present = sizes[sizes > 0]
    logarithms, count = total(comm, np.log(present).sum(), len(present))
    return math.exp(logarithms / (count or 1))
