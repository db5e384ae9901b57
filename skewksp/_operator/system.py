"""The user's system A x = b or Aᵀx = b, and the reduced one that the processes see.

The reduced system has no boundary rows and no null space, and its operator is A or Aᴴ: Aᵀx = b is solved
as Aᴴx̄ = b̄. Its vectors keep their full length, with zeros in the boundary rows.
"""

import functools
import math
from dataclasses import dataclass

from petsc4py import PETSc

from .._errors import UsageError
from .._kernels.fused.assembled import AssembledMat
from .._kernels.interface import Inners, Product
from .._petsc.vectors import COMPLEX
from . import balancing, probes
from .analysis import analyse
from .inner_products import project, restricted
from .null_space import attached, first_true, first_unreached
from .scales import Pair, Scales
from .structure import Kind, Structure


@dataclass(eq=False)
class System:
    structure: Structure
    transposed: bool = False
    #: The Mat's entries, if they can be read.
    assembled: AssembledMat | None = None
    scales: Scales = Scales()  # noqa: RUF009
    #: It is added to the Mat.
    shift: complex = 0.0
    #: What the solution gains nothing in, and what no product reaches.
    null_space: PETSc.NullSpace | None = None
    left_null_space: PETSc.NullSpace | None = None

    def __post_init__(self) -> None:
        structure = self.structure
        boundary = self.scales.boundary
        self.view = structure.view
        self.view.release()
        self.mat = self.view.mat
        #: This rank's unknowns that the reduced system lacks.
        self.absent = boundary.rows if boundary else None
        #: The product with the operator in all of its rows.
        self.whole: Product = self._adjoint if self.transposed else self.mat.mult
        #: Whether the boundary rows may have other entries too, so that they depend on all other unknowns.
        self.coupled = self.transposed or structure.penalised
        #: An estimate of the reduced operator's 2-norm, from below.
        self.norm = math.hypot(structure.norm, self.shift.real)
        if structure.kind is Kind.GENERAL and boundary:
            self.coupled |= self.view.entries is None or boundary is not self.view.dirichlet_rows
            self.norm = self.scales.typical or self.norm

    def with_null_spaces(self, x: PETSc.Vec, b: PETSc.Vec) -> "System":
        """Applications often attach only one of two that are the same. The vectors are templates."""
        spaces = attached(self.mat)[:: -1 if self.transposed else 1]
        if any(spaces):
            size = (self.scales.boundary and self.scales.typical) or self.structure.norm
            tiny = math.sqrt(self.view.eps) * size
            count = 2 if self.view.square else 1
            self.null_space = first_true(spaces[:count], self.whole, x, b, tiny)
            if self.structure.kind is Kind.GENERAL:
                self.left_null_space = first_unreached(spaces[::-1][:count], self.whole, x, b, tiny)
            elif not self.scales.boundary:
                self.left_null_space = self.null_space
        return self

    @functools.cached_property
    def balanced(self) -> Pair | None:
        """The scales that balance the Mat. Where none have been found, those of its diagonal serve."""
        if self.scales.balanced is not None:
            return self.scales.balanced
        moduli = self.view.moduli()
        self.view.release()
        return None if moduli is None else (balancing.by_diagonal(moduli),) * 2

    @property
    def forward(self) -> Product:
        """The reduced operator."""
        return self._within(self.whole) if self.coupled else self.whole

    @property
    def backward(self) -> Product:
        """Its adjoint."""
        return self._within(self.whole_adjoint)

    def restrict(self, inners: Inners) -> Inners:
        """The inner products that those for the whole system give the reduced one."""
        left, right = (
            restricted(inner, self.absent, space) if inner and (self.scales.boundary or space) else inner
            for inner, space in zip(inners, (self.left_null_space, self.null_space), strict=True)
        )
        return left, right

    def reduce(self, v: PETSc.Vec) -> PETSc.Vec:
        """A new vector: v as the reduced system sees it."""
        self.conjugate(copy := v.copy())
        return project(copy, self.absent)

    def conjugate(self, v: PETSc.Vec) -> None:
        """Takes a vector from the user's form to the solver's, or back."""
        if self.transposed and COMPLEX:
            v.conjugate()

    def notes(self) -> list[str]:
        """Lines for -ksp_view."""
        lines = []
        if self.scales.boundary and self.scales.boundary is not self.structure.dirichlet:
            lines.append(f"{self.scales.boundary.total} boundary rows are solved apart")
        if self.scales.rows is not None:
            scaled = "the tolerance also holds with each row divided by its size"
            lines.append(f"some rows are huge beside others: {scaled}")
        if self.null_space or self.left_null_space:
            lines.append("null space: removed from the solution's change and from b")
        elif any(attached(self.mat)):
            lines.append("null space: not used, because the matrix does not take it to zero")
        return lines

    def _within(self, product: Product) -> Product:
        if (rows := self.absent) is None:
            return product

        def reduced(x: PETSc.Vec, y: PETSc.Vec) -> None:
            product(x, y)
            y.getArray()[rows] = 0.0

        return reduced

    @property
    def whole_adjoint(self) -> Product:
        return self.mat.mult if self.transposed else self._adjoint

    @functools.cached_property
    def _adjoint(self) -> Product:
        mat = self.mat
        alpha = self.structure.alpha
        product = probes.reliable_adjoint(mat)

        def reflected(x: PETSc.Vec, y: PETSc.Vec) -> None:
            mat.mult(x, y)
            y.axpby(2 * alpha, -1.0, x)

        # The true residual rests on the structure here, so that is tested even if the user said not to.
        if product is None and self.structure.plain and analyse(mat).kind is Kind.SHIFTED:
            return reflected
        product = product or probes.adjoint_product(mat)
        if product is None:
            raise UsageError(
                f"this solve needs a product with the transpose, which the {mat.getType()} matrix "
                "lacks: implement multTranspose (MATOP_MULT_TRANSPOSE). Only alpha I + S can do without"
            )
        return product
