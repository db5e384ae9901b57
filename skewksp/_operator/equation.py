"""One solve's b and x: their true residual, and the way between them and the reduced system."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._kernels.interface import Product
from .._petsc.vectors import EPS, Resources, anywhere, norm, owned
from .null_space import keep_null_part
from .system import System


class Equation:
    """`residual` is a work vector like b. It holds the last true residual until something borrows it."""

    def __init__(
        self, system: System, b: PETSc.Vec, x: PETSc.Vec, residual: PETSc.Vec, resources: Resources
    ) -> None:
        self._system, self.b, self.x, self.residual = system, b, x, residual
        self._resources, self._copy = resources, None
        if system.left_null_space:  # PETSc has done this only if the Pmat has a transpose null space
            self.b = resources.keep(b.copy())
            self._remove(system.left_null_space, self.b)
        #: As in PETSc's own solvers, the guess keeps its part in the null space.
        self._kept: PETSc.Vec | None = None
        if system.null_space and 0 < norm(x) < math.inf:
            self._kept = resources.keep(system.reduce(x))
            for _ in range(2):
                keep_null_part(system.null_space, self._kept)

    def measure(self, at_zero: bool = False) -> None:
        """Forms the true residual."""
        self._residual_at(None if at_zero else self.x, self.residual)

    @functools.cached_property
    def _work(self) -> PETSc.Vec:
        return self._resources.keep(self.b.duplicate())

    def scaled_norms(self, v: PETSc.Vec, without_boundary: bool = False) -> list[float]:
        """Of a vector like b, in each of the system's other norms."""
        boundary = self._system.boundary if without_boundary else None
        return [scaled.of_rows(v, self._work, boundary) for scaled in self._system.norms]

    def scaled_solution_norms(self, length: float) -> list[float]:
        """The same for x, whose 2-norm is `length`."""
        norms = []
        for scaled in self._system.norms:
            if length and scaled.units is not None:
                self._work.pointwiseMult(self.x, scaled.units)
            norms.append(norm(self._work) if length and scaled.units is not None else length)
        return norms

    def settle(self) -> bool:
        """Makes x exact where the reduced system has no unknowns. Tells whether that may have changed it."""
        system = self._system
        if system.dirichlet is None:
            return False
        rows, diagonal, _, coupling = system.dirichlet
        before = self.x.getArray(readonly=True)[rows]
        self.x.getArray()[rows] = 0.0
        # Jacobi's method. A penalty row may pass for an uncoupled one, whose diagonal is then slightly off.
        for _ in range(math.ceil(math.log(EPS) / math.log(coupling)) + system.coupled):
            lacking = self.b
            if system.coupled:
                self.measure()
                system.conjugate(lacking := self.residual)
            with np.errstate(all="ignore"):
                self.x.getArray()[rows] += lacking.getArray(readonly=True)[rows] / diagonal
        return system.coupled or anywhere(self.x.comm, (self.x.getArray(readonly=True)[rows] != before).any())

    def reduce_residual(self, length: float) -> float:
        """Turns the true residual, whose norm is `length`, into the reduced system's. Returns its norm."""
        system = self._system
        if system.left_null_space:
            system.left_null_space.remove(self.residual)
        if system.boundary and not system.dirichlet:  # their rounding errors would take up the next cycle
            rows, r, b = system.boundary.rows, self.residual.getArray(), self.b.getArray(readonly=True)
            r[rows[np.abs(r[rows]) <= 4 * EPS * np.abs(b[rows])]] = 0.0
        if system.dirichlet:
            self.residual.getArray()[system.dirichlet.rows] = 0.0
        return (
            norm(self.residual) if system.left_null_space or system.boundary or system.dirichlet else length
        )

    def remember(self) -> PETSc.Vec:
        """A copy of x as the reduced system sees it. The next call overwrites it."""
        self._copy = self._copy or self._resources.keep(self.x.duplicate())
        self.x.copy(self._copy)
        self._system.conjugate(self._copy)
        return self._copy

    def change_solution(self, change: Callable[..., object], *arguments: Any) -> None:
        """Calls change(x, *arguments) with x as the reduced system sees it."""
        system, x = self._system, self.x
        system.conjugate(x)
        change(x, *arguments)
        if system.null_space:
            system.null_space.remove(x)
            if self._kept is not None:
                x.axpy(1.0, self._kept)
        system.conjugate(x)
        self.settle()

    def normal_ratio(self, length: float) -> float:
        """‖Aᴴr‖ / ‖r‖ for the true residual, whose norm is `length`."""
        return self._ratio(self._system.whole_adjoint, self.residual, length)

    def reduced_normal_ratio(self) -> float:
        """The same without the rows and columns that are solved apart."""
        with owned(self._system.reduce(self.residual)) as r:
            self._system.conjugate(r)
            return self._ratio(self._system.backward, r, norm(r))

    def normal_ratio_of_rhs(self) -> float:
        with owned(self.b.duplicate()) as r:
            self._residual_at(None, r)
            return self._ratio(self._system.whole_adjoint, r, norm(r))

    def _ratio(self, adjoint: Product, r: PETSc.Vec, length: float) -> float:
        """It scales r by a power of two and back, against overflow."""
        if not length:
            return 0.0
        unit = 2.0 ** math.floor(math.log2(length))
        with owned(self.x.duplicate()) as image:
            r.scale(1 / unit)
            adjoint(r, image)
            r.scale(unit)
            return norm(image) / (length / unit)

    def _remove(self, space: PETSc.NullSpace, v: PETSc.Vec) -> None:
        self._system.conjugate(v)
        for _ in range(2):  # the first pass may leave nothing but its own rounding errors
            space.remove(v)
        self._system.conjugate(v)

    def _residual_at(self, x: PETSc.Vec | None, r: PETSc.Vec) -> None:
        system = self._system
        if x is None:
            self.b.copy(r)
            return system.conjugate(r)
        system.conjugate(x)
        system.whole(x, r)
        if system.shift:
            r.axpy(system.shift, x)
        system.conjugate(x)
        system.conjugate(r)
        r.aypx(-1.0, self.b)
        system.conjugate(r)
