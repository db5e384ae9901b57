"""The user's system A x = b or Aᵀx = b, and the reduced one that the processes see.

The reduced system has no Dirichlet rows and no null space, and its operator is A or Aᴴ: Aᵀx = b is solved
as Aᴴx̄ = b̄. Its vectors keep their full length, with zeros in the Dirichlet rows.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from petsc4py import PETSc

from .._errors import UsageError
from .._kernels.fused.assembled import AssembledMat
from .._kernels.interface import Product
from .._petsc import hides_parts
from .._petsc.vectors import COMPLEX
from . import null_space, probes
from .analysis import analyse
from .inner_products import Inners, Restricted
from .layout import is_square
from .norms import ScaledNorm
from .rows import Dirichlet
from .structure import Kind, Structure


class System:
    """`assembled` has the Mat's entries, if they can be read. `shift` is added to the Mat."""

    def __init__(
        self,
        mat: PETSc.Mat,
        structure: Structure,
        transposed: bool = False,
        assembled: AssembledMat | None = None,
        shift: complex = 0.0,
    ) -> None:
        self.mat, self.structure, self.transposed, self.shift = mat, structure, transposed, shift
        self.assembled = assembled
        #: The product with the operator in all of its rows.
        self.whole: Product = self._adjoint if transposed else mat.mult
        #: The rows that are solved apart.
        self.dirichlet = structure.dirichlet
        #: Whether those have other entries too, so that they depend on all other unknowns.
        self.coupled = transposed or structure.penalised
        #: An estimate of the reduced operator's 2-norm, from below.
        self.norm = math.hypot(structure.norm, shift.real)
        #: The other norms that the tolerance has to hold in. See equilibration.py for these and the next.
        self.norms: list[ScaledNorm] = []
        #: The rows of a boundary condition, if they dwarf the others. They may or may not be solved apart.
        self.boundary: Dirichlet | None = None
        #: The size of a typical other row, and the factor between the largest and the smallest if that is
        #: wide.
        self.typical, self.spread = self.norm, 1.0
        #: The same factor for the scales that balance the rows, if that has been looked for.
        self.imbalance = 1.0
        #: What the solution gains nothing in, and what no product reaches.
        self.null_space = self.left_null_space = None  # type: PETSc.NullSpace | None

    def destroy(self) -> None:
        for scaled in self.norms:
            scaled.destroy()

    def find_null_spaces(self, x: PETSc.Vec, b: PETSc.Vec) -> None:
        """Applications often attach only one of two that are the same. The vectors are templates."""
        spaces = null_space.attached(self.mat)[:: -1 if self.transposed else 1]
        if not any(spaces):
            return
        square, size = is_square(self.mat), self.typical if self.boundary else self.norm
        self.null_space = null_space.first_true(spaces[: 1 + square], self.whole, x, b, size)
        if self.structure.kind is Kind.GENERAL:
            self.left_null_space = null_space.first_true(
                spaces[::-1][: 1 + square], self.whole_adjoint, b, x, size
            )
        elif self.dirichlet is None:
            self.left_null_space = self.null_space

    @property
    def forward(self) -> Product:
        """The reduced operator."""
        return self._within(self.whole) if self.coupled else self.whole

    @property
    def backward(self) -> Product:
        """Its adjoint."""
        return self._within(self.whole_adjoint)

    @property
    def absent(self) -> np.ndarray | None:
        """This rank's unknowns that the reduced system lacks."""
        return self.dirichlet.rows if self.dirichlet else None

    def restrict(self, inners: Inners) -> Inners:
        """The inner products that those for the whole system give the reduced one."""
        left, right = (
            Restricted(inner, self.absent, space) if inner and (self.dirichlet or space) else inner
            for inner, space in zip(inners, (self.left_null_space, self.null_space), strict=True)
        )
        return left, right

    def reduce(self, v: PETSc.Vec) -> PETSc.Vec:
        """A new vector: v as the reduced system sees it."""
        copy = v.copy()
        self.conjugate(copy)
        if self.dirichlet is not None:
            copy.getArray()[self.dirichlet.rows] = 0.0
        return copy

    def conjugate(self, v: PETSc.Vec) -> None:
        """Takes a vector from the user's form to the solver's, or back."""
        if self.transposed and COMPLEX:
            v.conjugate()

    def notes(self) -> list[str]:
        """Lines for -ksp_view."""
        lines = []
        if self.boundary:
            apart = ", and they are solved apart" if self.dirichlet else ""
            lines.append(f"some rows are huge: the tolerance also holds for the others{apart}")
        if len(self.norms) > bool(self.boundary):
            lines.append(
                "the rows or the units differ widely: the tolerance also holds for the equilibrated system"
            )
        if self.null_space or self.left_null_space:
            lines.append("null space: removed from the solution's change and from b")
        elif any(null_space.attached(self.mat)):
            lines.append("null space: not used, because the matrix does not take it to zero")
        return lines

    def _within(self, product: Product) -> Product:
        if self.dirichlet is None:
            return product
        rows = self.dirichlet.rows

        def restricted(x: PETSc.Vec, y: PETSc.Vec) -> None:
            product(x, y)
            y.getArray()[rows] = 0.0

        return restricted

    @property
    def whole_adjoint(self) -> Product:
        return self.mat.mult if self.transposed else self._adjoint

    @functools.cached_property
    def _adjoint(self) -> Product:
        mat, alpha, product = self.mat, self.structure.alpha, probes.adjoint_product(self.mat)

        def reflected(x: PETSc.Vec, y: PETSc.Vec) -> None:
            mat.mult(x, y)
            y.axpby(2 * alpha, -1.0, x)

        # The true residual rests on the structure here, so that is tested even if the user said not to.
        doubtful = product is None or hides_parts(mat)
        if doubtful and self.structure.plain and analyse(mat, True, None).kind is Kind.SHIFTED:
            return reflected
        if product is None:
            raise UsageError(
                f"this solve needs a product with the transpose, which the {mat.getType()} matrix "
                "lacks: implement multTranspose (MATOP_MULT_TRANSPOSE). Only alpha I + S can do without"
            )
        return product
