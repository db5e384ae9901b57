"""One solve's b and x: their true residual, and the way between them and the reduced system."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._kernels.interface import Product
from .._petsc.vectors import EPS, Resources, anywhere, largest, length_of, norm, owned
from .inner_products import project
from .null_space import keep_null_part
from .rows import WIDE
from .scales import BOUNDARY_SIZE
from .system import System

#: Above this relative residual, the rounding errors of b are too small a part of it to matter.
_NEAR_ROUNDING = 1e3 * EPS
#: A row is done once its residual is this share of its terms, which is half of rounding level.
_DONE = 8 * EPS


class Equation:
    """`residual` is a work vector like b. It holds the last true residual until something borrows it."""

    def __init__(
        self, system: System, b: PETSc.Vec, x: PETSc.Vec, residual: PETSc.Vec, resources: Resources
    ) -> None:
        self.b = b
        self.x = x
        self.residual = residual
        self._system = system
        self._comm = system.view.comm
        self._resources = resources
        self._copy: PETSc.Vec | None = None
        #: For each row, the size of its terms at the last true residual, if that has been measured.
        self._terms: np.ndarray | None = None
        #: The scaled norm's factors, for the last true residual.
        self._factors = system.scales.rows
        if system.left_null_space:  # PETSc has done this only if the Pmat has a transpose null space
            self.b = resources.keep(b.copy())
            system.conjugate(self.b)
            for _ in range(2):  # the first pass may leave nothing but its own rounding errors
                system.left_null_space.remove(self.b)
            system.conjugate(self.b)
        self.b_norms = self.norms(self.b)
        #: As in PETSc's own solvers, the guess keeps its part in the null space.
        self._kept: PETSc.Vec | None = None
        if system.null_space and 0 < norm(x) < math.inf:
            self._kept = resources.keep(system.reduce(x))
            for _ in range(2):
                keep_null_part(system.null_space, self._kept)

    def measure(self, rtol: float = 0.0) -> list[float]:
        """Forms the true residual, and returns its `norms`. `rtol` is what the scaled one has to meet."""
        self.form_residual(self.x)
        self._factors = self._system.scales.rows
        if (highest := self._system.scales.highest) is not None:
            self._adapt_factors(highest, rtol)
        return self.norms(self.residual)

    def form_residual(self, x: PETSc.Vec | None) -> PETSc.Vec:
        """That of this x, which None says to be 0."""
        self._terms = None
        return self._residual_at(x, self.residual)

    @np.errstate(all="ignore")
    def _adapt_factors(self, highest: np.ndarray, rtol: float) -> None:
        """Where the matrix leaves a unit open, a row whose terms are small may be one in a small unit. So its
        factor grows, up to the highest, until it counts like the largest row. b keeps its norm."""
        if length_of(self._comm, self.residual.array_r, highest) < rtol * self.b_norms[-1]:
            return  # it meets the tolerance in any units, which spares a pass
        b = np.abs(self.b.array_r)
        sizes = self._factors * (b + self._row_terms(norm(self.x)))
        if self._system.absent is not None:
            sizes[self._system.absent] /= BOUNDARY_SIZE
        (peak,) = largest(self._comm, sizes.max(initial=0.0))
        adapted = np.fmin(self._factors * (peak / sizes), highest)
        if 0 < (size := length_of(self._comm, b, adapted)) < math.inf:
            self._factors = adapted * (self.b_norms[-1] / size)

    def norms(self, v: PETSc.Vec) -> list[float]:
        """The 2-norm of a vector like b, and the scaled one if there is one."""
        if self._factors is None:
            return [norm(v)]
        return [norm(v), length_of(self._comm, v.array_r, self._factors)]

    def terms(self, length: float) -> list[float]:
        """Those norms of the terms that A x adds up, which are at most |A||x|. `length` is ‖x‖."""
        terms = self._row_terms(length)
        plain = length_of(self._comm, terms) + abs(self._system.shift) * length
        return [plain] if self._factors is None else [plain, length_of(self._comm, terms, self._factors)]

    @np.errstate(all="ignore")
    def _row_terms(self, length: float) -> np.ndarray:
        if self._terms is None:
            system = self._system
            x = np.abs(self.x.array_r) / (length or 1.0)
            self._terms = length * system.view.terms(x, system.transposed and not system.structure.plain)
        return self._terms

    def solve_boundary_rows(self) -> bool:
        """Makes x exact where the reduced system has no unknowns. Tells whether that may have changed it."""
        system = self._system
        if system.scales.boundary is None:
            return False
        rows, diagonal, _, coupling = system.scales.boundary
        before = self.x.array_r[rows]
        self.x.getArray()[rows] = 0.0
        # Jacobi's method. A penalty row may pass for an uncoupled one, whose diagonal is then slightly off.
        for _ in range(math.ceil(math.log(EPS) / math.log(coupling)) + system.coupled):
            lacking = self.b
            if system.coupled:
                system.conjugate(lacking := self._residual_at(self.x, self.residual))
            with np.errstate(all="ignore"):
                self.x.getArray()[rows] += lacking.array_r[rows] / diagonal
        return system.coupled or anywhere(self._comm, (self.x.array_r[rows] != before).any())

    def reduce_residual(self, length: float, b: float) -> float:
        """Turns the true residual into the reduced system's, and returns its norm. `length` and `b` are the
        norms of the true one and of b."""
        system = self._system
        # Rows that are done would take up the next cycle with their rounding errors, if they are large.
        noisy = system.scales.rows is not None and (self._terms is not None or length <= _NEAR_ROUNDING * b)
        if noisy:
            sizes = np.abs(self.b.array_r) + self._row_terms(norm(self.x))
            r = self.residual.getArray()
            r[np.abs(r) <= _DONE * sizes] = 0.0
        project(self.residual, system.absent, system.left_null_space)
        return norm(self.residual) if noisy or system.left_null_space or system.scales.boundary else length

    def remember(self) -> PETSc.Vec:
        """A copy of x as the reduced system sees it. The next call overwrites it."""
        self._copy = self._copy or self._resources.keep(self.x.duplicate())
        self.x.copy(self._copy)
        self._system.conjugate(self._copy)
        return self._copy

    def change_solution(self, change: Callable[..., object], *arguments: Any) -> None:
        """Calls change(x, *arguments) with x as the reduced system sees it."""
        system = self._system
        x = self.x
        system.conjugate(x)
        change(x, *arguments)
        if system.null_space:
            system.null_space.remove(x)
            if self._kept is not None:
                x.axpy(1.0, self._kept)
        system.conjugate(x)
        self.solve_boundary_rows()

    def normal_ratio(self) -> float:
        """‖Aᴴr‖ / ‖r‖ for the true residual."""
        return self._ratio(self._system.whole_adjoint, self.residual)

    def reduced_normal_ratio(self, sizes: np.ndarray | None = None) -> float:
        """The same without the rows and columns that are solved separately. `sizes` divide the columns."""
        with owned(self._system.reduce(self.residual)) as r:
            self._system.conjugate(r)
            return self._ratio(self._system.backward, r, sizes)

    def column_ratio(self) -> float:
        """That with each column divided by its size, since small ones make a regular matrix look singular. It
        is 0 if they are of one size, or if the matrix is not square."""
        structure = self._system.structure
        columns = not (self._system.transposed or structure.plain)
        sizes = structure.view.rough_sizes(WIDE, columns) if structure.view.square else None
        return 0.0 if sizes is None else self.reduced_normal_ratio(sizes)

    def normal_ratio_of_rhs(self) -> float:
        with owned(self.b.duplicate()) as r:
            return self._ratio(self._system.whole_adjoint, self._residual_at(None, r))

    def _ratio(self, adjoint: Product, r: PETSc.Vec, sizes: np.ndarray | None = None) -> float:
        """It scales r by a power of two and back, against overflow."""
        if not (length := norm(r)):
            return 0.0
        unit = 2.0 ** math.floor(math.log2(length))
        with owned(self.x.duplicate()) as image:
            r.scale(1 / unit)
            adjoint(r, image)
            r.scale(unit)
            if sizes is not None:
                image.getArray()[:] /= np.where(sizes > 0, sizes, 1.0)
            return norm(image) / (length / unit)

    def _residual_at(self, x: PETSc.Vec | None, r: PETSc.Vec) -> PETSc.Vec:
        system = self._system
        if x is None:
            self.b.copy(r)
        else:
            system.conjugate(x)
            system.whole(x, r)
            if system.shift:
                r.axpy(system.shift, x)
            system.conjugate(x)
            system.conjugate(r)
            r.aypx(-1.0, self.b)
        system.conjugate(r)
        return r
