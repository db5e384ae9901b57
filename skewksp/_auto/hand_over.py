"""Once PETSc's solver has served, later solves go straight to it, and the matrix is not analysed again.

That lasts while the iteration count holds, and while a few sampled rows and ‖b‖ keep their sizes roughly: the
norms in which the tolerance holds were chosen for those.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from typing import Any

from .._kernels.fused.binding import c
from .._kernels.fused.csr import Rows
from .._petsc import HOST_AIJ
from .._setup.routes import RouteList
from .._solve.inner import Allowance, InnerSolver
from .petsc_solver import PetscSolver

#: The count holds up to so many times the first and so many more. Past four times that, a solve is given up.
_FACTOR, _MORE, _GIVE_UP = 1.5, 2, 4
_SAMPLES = 32
#: A sampled row may change by this factor, which hides less than a digit.
_ROW_CHANGE = 4.0
#: ‖b‖ may grow by this factor. New penalty rows make it grow by more.
_B_GROWTH = 1e3


class HandOver:
    """As a SolverList it has PETSc's solver, and after that whatever a new analysis gives."""

    current: InnerSolver
    allowance: Allowance | None
    #: Whether a solve has come here.
    used = False

    def __init__(self, routes: RouteList, solver: PetscSolver, key: Any, iterations: int, b: float) -> None:
        """After a solve that took so many iterations for a right-hand side of norm `b`."""
        self.routes, self._key, self.solver = routes, key, solver
        self._most = solver.expected = _FACTOR * iterations + _MORE
        self._b, self._allowance = b, Allowance(grace=math.inf, budget=_GIVE_UP * self._most)
        matrix = solver.system.assembled
        self._rows = matrix.rows if matrix is not None and matrix.mat.getType() in HOST_AIJ else None
        self._squares = (ctypes.c_double * _SAMPLES)()
        if matrix is not None and self._rows is not None:
            self._struct = matrix.struct
            c.skew_sample_rows(self._struct, _SAMPLES, None, self._squares)

    def fits(self, key: Any, rows: Rows | None, b: float) -> bool:
        """On this rank, for a Mat that now has these arrays."""
        if key != self._key or not b <= _B_GROWTH * self._b:
            return False
        if self._rows is None:
            return True
        return (
            rows is self._rows
            and c.skew_sample_rows(self._struct, _SAMPLES, self._squares, None) <= _ROW_CHANGE**2
        )

    def begin(self, analyse: Callable[[], RouteList]) -> None:
        self.current, self.allowance, self.used = self.solver, self._allowance, True
        self.solver.refresh()
        self._analyse: Callable[[], RouteList] | None = analyse

    def advance(self, failure: str, gain: float) -> None:
        if self._analyse is not None:
            analyse, self._analyse = self._analyse, None
            self.routes = analyse()
        else:
            self.routes.advance(failure, gain)
        self.current, self.allowance = self.routes.current, self.routes.allowance

    def end(self, reason: int, iterations: int) -> bool:
        """Tells whether the next solve may come here too."""
        served, self._analyse = self._analyse is not None, None  # that function holds the KSP
        return served and reason > 0 and iterations <= self._most
