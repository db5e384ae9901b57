"""One run of an inner solver, from one true residual, and what it has added to x so far."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from petsc4py import PETSc

from .._methods.base import Estimate
from .._operator.equation import Equation
from .converged import TrueResidual
from .inner import InnerSolver

_START = Estimate(1.0)


@dataclass(eq=False)
class Cycle:
    """It starts from the equation's residual, after the solve's `first` iterations."""

    solver: InnerSolver
    equation: Equation
    #: That residual as it was measured, and its norm in the reduced system.
    start: TrueResidual
    length: float
    first: int
    estimates: Iterator[Estimate]

    def __post_init__(self) -> None:
        #: The factor that turns an estimate into the 2-norm of the user's residual. In another inner product
        #: than the usual one it is only approximate, and each check corrects it.
        self.residual_unit = self.length
        #: That of the current iterate, and whether x holds that iterate.
        self.estimate = _START
        self._is_written = True
        self._base = self.equation.remember() if self.start.x else None

    def move_to(self, estimate: Estimate) -> None:
        self.estimate = estimate
        self._is_written = False

    def drop_offset(self) -> None:
        """For a method that has moved on without an estimate: the vectors of the last offset are gone."""
        if self.estimate.offset:
            self.move_to(self.estimate._replace(offset=(), error=math.inf))

    def write(self) -> None:
        """Brings x up to date."""
        if self._is_written:
            return
        self.equation.change_solution(self.solver.add_correction, self._base, self.estimate.offset)
        self._is_written = True

    def retract(self) -> None:
        """Takes x back to where the cycle started."""
        self.equation.change_solution(PETSc.Vec.zeroEntries if self._base is None else self._base.copy)
        self._is_written = True
