"""Gives a system the norms in which its tolerance has to hold, and takes out the boundary rows that are in
the way.

There are up to three: the 2-norm without huge boundary rows, that with each row divided by its size, and that
of the balanced system. A matrix whose rows are of one size, in units of one size, has none.
"""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.csr import weighted_scales
from .._petsc.vectors import EPS, filled, largest, spread
from . import rows
from .layout import is_square
from .norms import ScaledNorm, typical
from .rows import Dirichlet, RowSizes
from .structure import Kind, Structure
from .survey import WIDE, Surveyed, penalty_rows
from .system import System

#: In alpha I + S and D + S a row is small where the flow is slow, and that hides nothing that the diagonal
#: does not. Estimated sizes are rough. In both cases the rows count as differing widely only from this factor
#: on. On `penalties`, 1e6 left two solves inaccurate, and 128 took under 1% more iterations.
_VERY_WIDE = 2.0**10


def reduced_system(system: System, x: PETSc.Vec, b: PETSc.Vec, any_boundary: bool = False) -> System:
    """Completes the system. With `any_boundary`, Dirichlet rows far smaller than the others are solved apart
    too. The vectors are templates."""
    structure = system.structure
    with np.errstate(all="ignore"):
        if structure.uneven or (system.transposed and not structure.plain):
            _equilibrate(system, x, b, any_boundary)
        if structure.kind is Kind.DIAGONAL and structure.diagonal is not None and _may_vary(structure):
            weights = 1.0 if structure.weights is None else structure.weights
            add_balance(system, *weighted_scales(weights, structure.diagonal), structure.scaled_norm, b)
    system.find_null_spaces(x, b)
    return system


def _may_vary(structure: Structure) -> bool:
    view = structure.view
    if structure.weights is not None or not isinstance(view, Surveyed):
        return True
    return view.pivots[1] > WIDE**2 * view.pivots[0] or view.low <= 0 <= view.high or view.uneven


def add_balance(system: System, left: np.ndarray, right: np.ndarray, size: float, b: PETSc.Vec) -> None:
    """For a Mat that diag(left) A diag(right) balances, with rows of this size."""
    left, right = (right, left) if system.transposed else (left, right)
    left, apart = left.copy(), system.boundary or system.dirichlet
    if apart is not None:
        left[apart.rows] = 0.0
    system.imbalance = spread(b.comm, left)
    if system.imbalance > WIDE:
        units = (left > 0) / right
        if apart is not None:  # b may live on those rows alone. Their unknowns get the largest unit.
            (unit,) = largest(b.comm, right.max(initial=0.0, where=left > 0))
            left[apart.rows], units[apart.rows] = 1 / (unit * np.abs(apart.diagonal)), 1 / unit
        system.norms.append(ScaledNorm(filled(b, left), filled(b, units), size))


def _equilibrate(system: System, x: PETSc.Vec, b: PETSc.Vec, any_boundary: bool) -> None:
    structure, view, comm = system.structure, system.structure.view, b.comm
    wide = WIDE if structure.kind is Kind.GENERAL or structure.weights is not None else _VERY_WIDE
    if (
        isinstance(view, Surveyed)
        and not system.transposed
        and view.coupled_sizes[1] <= wide * view.coupled_sizes[0]
    ):
        # The usual case needs no look at single rows: the Dirichlet rows alone are out of line.
        (least, most), (low, high) = view.coupled_sizes, view.uncoupled_sizes
        if most and (high > WIDE * most or (least > WIDE * low and (any_boundary or system.dirichlet))):
            _set_boundary(system, view.dirichlet_rows(), math.sqrt(least * most), b, exact=True)
            return
        if least <= wide * low and most:
            return
    sizes, square = _row_sizes(system, x, b), view is not None or is_square(system.mat)
    boundary = None
    if square:
        boundary = penalty_rows(view) if view and not system.transposed else sizes.penalty_rows(comm)
    others = sizes.size.copy()
    for apart in boundary, system.dirichlet:
        if apart is not None:
            others[apart.rows] = 0.0
    system.typical = typical(comm, others)
    if boundary is not None:
        _set_boundary(system, boundary, system.typical, b, exact=False)
    if (factor := spread(comm, others)) > (wide if isinstance(view, Surveyed) else _VERY_WIDE):
        system.spread = factor
        left = np.divide(1.0, others, out=np.zeros_like(others), where=others > 0)
        system.norms.append(ScaledNorm.of_equations(b, left, 1.0, boundary or system.dirichlet))


def _row_sizes(system: System, x: PETSc.Vec, b: PETSc.Vec) -> RowSizes:
    view, matrix = system.structure.view, system.assembled
    if view is not None and not system.transposed:
        return view.sizes
    if matrix is None or not isinstance(view, Surveyed):
        return rows.probe_sizes(system.whole, x, b, is_square(system.mat))
    squares = matrix.sum_squares(np.ones(matrix.rows.count), np.ones(matrix.rows.columns))[1]
    diagonal = view.arrays[0]
    return RowSizes.from_squares(diagonal.conj(), np.maximum(squares - np.abs(diagonal) ** 2, EPS * squares))


def _set_boundary(
    system: System, boundary: Dirichlet | None, others: float, b: PETSc.Vec, exact: bool
) -> None:
    """`others` is the size of the other rows. A definite symmetric part scales its penalty rows down by
    itself."""
    assert boundary is not None
    system.boundary, system.typical = boundary, others
    system.norms.append(ScaledNorm.of_equations(b, np.ones(1), others, boundary))
    if system.structure.kind is Kind.GENERAL:
        diagonal = boundary.diagonal.conj() if system.transposed else boundary.diagonal
        system.dirichlet, system.norm = boundary._replace(diagonal=diagonal), others
        system.coupled = not exact
