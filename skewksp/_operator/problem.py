"""One solve's b and x: their true residual, and the way between them and the reduced system."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from .._vectors import norm, owned
from .system import System


class Problem:
    """`residual` is a work vector like b. It holds the last true residual until something borrows it."""

    def __init__(self, system: System, b: PETSc.Vec, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._system, self.b, self.x, self.residual = system, b, x, residual

    def measure(self, at_zero: bool = False) -> None:
        """Forms the true residual."""
        self._residual_at(None if at_zero else self.x, self.residual)

    def settle(self) -> bool:
        """Makes x exact where the reduced system has no unknowns. Tells whether there are such rows."""
        system = self._system
        if system.dirichlet is None:
            return False
        (rows, diagonal, _), b, x = system.dirichlet, self.b, self.x
        if system.coupled:
            x.getArray()[rows] = 0.0
            self._residual_at(x, self.residual)
            system.conjugate(self.residual)
            b = self.residual
        with np.errstate(all="ignore"):
            x.getArray()[rows] = b.getArray(readonly=True)[rows] / diagonal
        return True

    def reduce_residual(self, length: float) -> float:
        """Turns the true residual, whose norm is `length`, into the reduced system's. Returns its norm."""
        if self._system.dirichlet is None:
            return length
        self.residual.getArray()[self._system.dirichlet.rows] = 0.0
        return norm(self.residual)

    @contextmanager
    def reduced_solution(self) -> Iterator[PETSc.Vec]:
        """x as the reduced system sees it, to be changed in place."""
        self._system.conjugate(self.x)
        yield self.x
        self._system.conjugate(self.x)
        self.settle()

    def normal_ratio(self, length: float) -> float:
        """‖Aᴴr‖ / ‖r‖ for the true residual, whose norm is `length`."""
        return self._ratio(self.residual, length)

    def normal_ratio_of_rhs(self) -> float:
        with owned(self.b.duplicate()) as r:
            self._residual_at(None, r)
            return self._ratio(r, norm(r))

    def _ratio(self, r: PETSc.Vec, length: float) -> float:
        """It scales r by a power of two and back, against overflow."""
        if not length:
            return 0.0
        unit = 2.0 ** math.floor(math.log2(length))
        with owned(self.x.duplicate()) as image:
            r.scale(1 / unit)
            self._system.backward(r, image)
            r.scale(unit)
            return norm(image) / (length / unit)

    def _residual_at(self, x: PETSc.Vec | None, r: PETSc.Vec) -> None:
        system = self._system
        if x is None:
            self.b.copy(r)
        else:
            system.conjugate(x)
            system.forward(x, r)
            if system.shift:
                r.axpy(system.shift, x)
            system.conjugate(x)
            system.conjugate(r)
            r.aypx(-1.0, self.b)
        system.conjugate(r)
