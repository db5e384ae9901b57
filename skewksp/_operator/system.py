"""The user's system A x = b or Aᵀx = b, and the reduced one that the processes see.

The reduced system has no boundary rows and no null space, and its operator is A or Aᴴ: Aᵀx = b is solved
as Aᴴx̄ = b̄. Its vectors keep their full length, with zeros in the boundary rows.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from petsc4py import PETSc

from .._errors import UsageError
from .._kernels.fused.assembled import AssembledMat
from .._kernels.interface import Product
from .._petsc.mat import hides_parts
from .._petsc.vectors import COMPLEX
from . import balancing, null_space, probes
from .analysis import analyse
from .inner_products import Inners, Restricted
from .scales import Pair, Scales, find_scales
from .structure import Kind, Structure

#: What the solution gains nothing in, and what no product reaches.
NullSpaces = tuple[PETSc.NullSpace | None, PETSc.NullSpace | None]
_NO_SCALES = Scales()


def reduced_system(
    structure: Structure,
    transposed: bool,
    assembled: AssembledMat | None,
    x: PETSc.Vec,
    b: PETSc.Vec,
    balances: bool = False,
    known: Scales | None = None,
) -> System:
    """With its scales and null spaces. The vectors are templates, and the last two are for `find_scales`."""
    scales = find_scales(structure, transposed, balances, known)
    structure.view.release()
    return System(structure, transposed, assembled, scales, _null_spaces(structure, transposed, scales, x, b))


def _null_spaces(
    structure: Structure, transposed: bool, scales: Scales, x: PETSc.Vec, b: PETSc.Vec
) -> NullSpaces:
    """Applications often attach only one of two that are the same."""
    view = structure.view
    spaces = null_space.attached(view.mat)[:: -1 if transposed else 1]
    if not any(spaces):
        return None, None
    product = _adjoint(structure) if transposed else view.mat.mult
    tiny = math.sqrt(view.eps) * ((scales.boundary and scales.typical) or structure.norm)
    right = null_space.first_true(spaces[: 1 + view.square], product, x, b, tiny)
    if structure.kind is Kind.GENERAL:
        return right, null_space.first_unreached(spaces[::-1][: 1 + view.square], product, x, b, tiny)
    return right, None if scales.boundary else right


def _adjoint(structure: Structure) -> Product:
    mat = structure.view.mat
    product = probes.adjoint_product(mat)

    def reflected(x: PETSc.Vec, y: PETSc.Vec) -> None:
        mat.mult(x, y)
        y.axpby(2 * structure.alpha, -1.0, x)

    # The true residual rests on the structure here, so that is tested even if the user said not to.
    doubtful = product is None or hides_parts(mat.handle)
    if doubtful and structure.plain and analyse(mat).kind is Kind.SHIFTED:
        return reflected
    if product is None:
        raise UsageError(
            f"this solve needs a product with the transpose, which the {mat.getType()} matrix "
            "lacks: implement multTranspose (MATOP_MULT_TRANSPOSE). Only alpha I + S can do without"
        )
    return product


class System:
    """`assembled` has the Mat's entries, if they can be read. `shift` is added to the Mat."""

    def __init__(
        self,
        structure: Structure,
        transposed: bool = False,
        assembled: AssembledMat | None = None,
        scales: Scales = _NO_SCALES,
        null_spaces: NullSpaces = (None, None),
        shift: complex = 0.0,
    ) -> None:
        view = structure.view
        self.mat = view.mat
        self.structure = structure
        self.transposed = transposed
        self.shift = shift
        self.assembled = assembled
        self.scales = scales
        self.null_space, self.left_null_space = null_spaces
        #: The product with the operator in all of its rows.
        self.whole: Product = self._adjoint if transposed else self.mat.mult
        #: Whether the boundary rows may have other entries too, so that they depend on all other unknowns.
        self.coupled = transposed or structure.penalised
        #: An estimate of the reduced operator's 2-norm, from below.
        self.norm = math.hypot(structure.norm, shift.real)
        if structure.kind is Kind.GENERAL and scales.boundary:
            self.coupled |= view.entries is None or scales.boundary is not view.dirichlet_rows
            self.norm = scales.typical or self.norm

    @functools.cached_property
    def balanced(self) -> Pair | None:
        """The scales that balance the Mat. Where none have been found, those of its diagonal serve."""
        if self.scales.balanced is not None:
            return self.scales.balanced
        moduli = self.structure.view.moduli()
        self.structure.view.release()
        return None if moduli is None else (balancing.by_diagonal(moduli),) * 2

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
        return self.scales.boundary.rows if self.scales.boundary else None

    def restrict(self, inners: Inners) -> Inners:
        """The inner products that those for the whole system give the reduced one."""
        left, right = (
            Restricted(inner, self.absent, space) if inner and (self.scales.boundary or space) else inner
            for inner, space in zip(inners, (self.left_null_space, self.null_space), strict=True)
        )
        return left, right

    def reduce(self, v: PETSc.Vec) -> PETSc.Vec:
        """A new vector: v as the reduced system sees it."""
        copy = v.copy()
        self.conjugate(copy)
        if self.absent is not None:
            copy.getArray()[self.absent] = 0.0
        return copy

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
            lines.append(
                "some rows are huge beside others: the tolerance also holds with each row divided by its size"
            )
        if self.null_space or self.left_null_space:
            lines.append("null space: removed from the solution's change and from b")
        elif any(null_space.attached(self.mat)):
            lines.append("null space: not used, because the matrix does not take it to zero")
        return lines

    def _within(self, product: Product) -> Product:
        if (rows := self.absent) is None:
            return product

        def restricted(x: PETSc.Vec, y: PETSc.Vec) -> None:
            product(x, y)
            y.getArray()[rows] = 0.0

        return restricted

    @property
    def whole_adjoint(self) -> Product:
        return self.mat.mult if self.transposed else self._adjoint

    @functools.cached_property
    def _adjoint(self) -> Product:
        return _adjoint(self.structure)
