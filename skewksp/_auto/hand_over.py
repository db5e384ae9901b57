"""Once PETSc's solver has served, later solves go straight to it, and the matrix is not analysed again.

That lasts while the iteration count holds, and while every row keeps its size roughly: the norms in which the
tolerance holds, and the rows that are solved apart, were chosen for those sizes.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import Rows
from .._operator.probes import probe, rows_are_even
from .._operator.system import System
from .._petsc import HOST_AIJ
from .._petsc.vectors import anywhere, randomise
from .._setup.routes import RouteList
from .._solve.inner import Allowance, InnerSolver
from .petsc_solver import PetscSolver

#: The count holds up to so many times the first and so many more. Past four times that, a solve is given up.
#: On `stepping`, 1 to 4, 0 to 10 and 1 to 20 changed the iterations by under 1%.
_FACTOR, _MORE, _GIVE_UP = 1.5, 2, 4
#: A row may change by this factor, which hides less than a digit. On `stepping`, 1.2 saved 1% of the
#: iterations.
_ROW_CHANGE = 4.0


class _StoredRows:
    """Watches the rows of an AIJ matrix, by one pass over its values."""

    def __init__(self, matrix: AssembledMat) -> None:
        self._rows, self._sizes = matrix.rows, np.empty(matrix.rows.count)
        self._arguments = matrix.struct, address(self._sizes)
        c.skew_compare_rows(*self._arguments, 0.0)

    def are_alike(self, rows: Rows | None) -> bool:
        return rows is self._rows and c.skew_compare_rows(*self._arguments, _ROW_CHANGE)

    def destroy(self) -> None: ...


class _ProbedRows:
    """Watches those of any other by products. Those show only whether they are the same, and whether they
    are all of one size."""

    def __init__(self, system: System) -> None:
        self._mat, (self._probe, self._image) = system.mat, system.mat.createVecs()
        self._mat.mult(randomise(self._probe, 15), self._image)
        self._first = self._image.getArray(readonly=True).copy()
        self._were_even = system.scales.rows is None and system.scales.boundary is None

    def are_alike(self, rows: Rows | None) -> bool:
        self._mat.mult(self._probe, self._image)
        changed = anywhere(
            self._mat.comm, not np.array_equal(self._image.getArray(readonly=True), self._first)
        )
        return not changed or (self._were_even and rows_are_even(self._mat.comm, self._magnitudes()))

    def _magnitudes(self) -> Iterator[np.ndarray]:
        yield np.abs(self._image.getArray(readonly=True))
        for seed in itertools.count(16):
            with probe(self._mat, seed) as (_, image):
                magnitudes = np.abs(image.getArray(readonly=True))
            yield magnitudes

    def destroy(self) -> None:
        self._probe.destroy()
        self._image.destroy()


class HandOver:
    """As a SolverList it has PETSc's solver, and after that whatever a new analysis gives."""

    current: InnerSolver
    allowance: Allowance | None
    #: Whether a solve has come here.
    used = False

    def __init__(self, solver: PetscSolver, key: Any, iterations: int) -> None:
        """After a solve that took so many iterations."""
        self._key, self.solver = key, solver
        solver.expected = _FACTOR * iterations + _MORE
        self._allowance = Allowance(grace=math.inf, budget=_GIVE_UP * solver.expected)
        system = solver.system
        matrix = system.assembled if system.mat.getType() in HOST_AIJ else None
        self._watch = _ProbedRows(system) if matrix is None else _StoredRows(matrix)

    def fits(self, comm: PETSc.Comm, key: Any, rows: Rows | None) -> bool:
        """For a Mat that now has these arrays, if it is AIJ. Collective."""
        if isinstance(self._watch, _StoredRows):
            return not anywhere(comm, key != self._key or not self._watch.are_alike(rows))
        return not anywhere(comm, key != self._key) and self._watch.are_alike(rows)

    def begin(self, analyse: Callable[[], RouteList]) -> None:
        self.current, self.allowance, self.used = self.solver, self._allowance, True
        self.solver.matrix.refresh()
        self._analyse: Callable[[], RouteList] | None = analyse

    def advance(self, failure: str) -> None:
        if self._analyse is not None:
            analyse, self._analyse = self._analyse, None
            self._routes = analyse()
        else:
            self._routes.advance(failure)
        self.current, self.allowance = self._routes.current, self._routes.allowance

    def end(self) -> bool:
        """Tells whether the solve has done without an analysis."""
        served, self._analyse = self._analyse is not None, None  # that function holds the KSP
        return served

    def destroy(self) -> None:
        self._watch.destroy()
