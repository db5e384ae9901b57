"""Scales the rows and the columns of a general matrix, so that the units of its fields no longer matter.

First the diagonal is scaled to modulus 1, symmetrically. What is left of the units is then a diagonal
similarity, and sweeps of Osborne's balancing undo that. The norms include the diagonal, so only entries that
are large beside it are moved: a weak coupling says nothing of units.
"""

from __future__ import annotations

import ctypes
import functools
import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import weighted_scales
from .._petsc.vectors import largest, total
from .equilibration import add_balance
from .probes import nonzero_diagonal
from .structure import Kind
from .survey import Surveyed
from .system import System

#: A matrix is left as it is unless its rows are on average so far from their columns' norms, or one is by the
#: second factor. The benchmark's continuous elements in plain units stay below 1.02 and 1.2.
_UNBALANCED = 1.5, 16.0
#: Nor is it changed if its rows' norms are below this, so that no entry is large. Upwinding makes rows and
#: columns differ in any units: for upwind DG those factors are 1.5 and 2, and the norms 1.7.
_MILD = 2.0
#: Once begun, the sweeps go on until both are below these, or until every row is within the third factor. On
#: a nearly triangular matrix the mean falls slowly: a wave equation in one dimension took 10 sweeps and not
#: 5.
_BALANCED, _CLOSE, _MOST_SWEEPS = (1.06, 4.0), 1.4, 24
#: Scales within this factor of each other make no difference to any solver.
_EVEN = 8.0


def by_diagonal(pivots: np.ndarray) -> np.ndarray:
    """The scale that takes the diagonal's moduli to 1 where they are not 0."""
    scale = np.sqrt(pivots)
    scale[scale == 0] = 1.0
    return np.reciprocal(scale, out=scale)


class Corrections(NamedTuple):
    """The factors for the rows and the columns that follow `by_diagonal`, unless there is no need of any."""

    left: np.ndarray | None = None
    right: np.ndarray | None = None
    #: The root mean square of the balanced rows' norms.
    size: float = 1.0


def corrections(matrix: AssembledMat, pivots: np.ndarray, absent: np.ndarray | None) -> Corrections:
    comm, start, limits = matrix.comm, by_diagonal(pivots), _UNBALANCED
    left, right, found = start.copy(), start.copy(), c.Imbalance()
    if absent is not None:
        left[absent] = right[absent] = 0.0
    for _ in range(_MOST_SWEEPS):
        sums = matrix.sum_squares(left, right)
        c.skew_rebalance(len(left), *map(address, (*sums, pivots, left, right)), ctypes.byref(found))
        mean, squares = (value / matrix.mat.getSize()[0] for value in total(comm, found.total, sums[0].sum()))
        (worst,) = largest(comm, found.worst if found.worst < math.inf else math.inf)
        if worst == math.inf:  # the squares are out of range
            return Corrections()
        is_mild = limits is _UNBALANCED and squares < _MILD**2 and worst < _BALANCED[1]
        if (1 + mean < limits[0] and worst < limits[1]) or worst < _CLOSE or is_mild:
            break
        limits = _BALANCED
    if limits is _UNBALANCED:
        return Corrections(size=math.sqrt(squares))
    if absent is not None:
        left[absent] = right[absent] = start[absent]
    return Corrections(left / start, right / start, math.sqrt(squares))


class Balance:
    """The scales for one matrix's rows and columns. A matrix whose entries cannot be read gets those of its
    diagonal, and has none if that has a zero."""

    def __init__(self, system: System, known: Corrections | None) -> None:
        """`known` are the corrections for earlier values that were much the same."""
        self._system, view = system, system.structure.view
        self._view = view if isinstance(view, Surveyed) and system.structure.kind is Kind.GENERAL else None
        self.corrections = known or Corrections()
        if known is None and self._view is not None:
            with np.errstate(all="ignore"):
                self.corrections = corrections(self._view.matrix, self._pivots, system.absent)

    @functools.cached_property
    def _pivots(self) -> np.ndarray:
        assert self._view is not None
        return np.abs(self._view.arrays[0])

    @property
    def has_diagonal(self) -> bool:
        return self.scales is not None if self._view is None else self._view.pivots[0] > 0

    @functools.cached_property
    def scales(self) -> tuple[np.ndarray, np.ndarray] | None:
        """For the Mat itself, whichever way the solve goes."""
        structure = self._system.structure
        if structure.diagonal is not None and structure.weights is not None:
            return weighted_scales(structure.weights, structure.diagonal)
        if self._view is None:
            diagonal = nonzero_diagonal(self._system.mat) if self._system.structure.view else None
            return None if diagonal is None else (by_diagonal(np.abs(diagonal)),) * 2
        scale, (left, right) = by_diagonal(self._pivots), self.corrections[:2]
        return (scale, scale) if left is None or right is None else (scale * left, scale * right)

    def impose_on(self, system: System, template: PETSc.Vec) -> None:
        """Makes the tolerance hold on the balanced system too, if that differs widely."""
        view = self._view
        if view is None or (self.corrections.left is None and view.pivots[1] <= _EVEN**2 * view.pivots[0]):
            return
        assert self.scales is not None
        add_balance(system, *self.scales, self.corrections.size, template)
