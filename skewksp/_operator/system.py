"""The user's system A x = b or Aᵀx = b, and the reduced one that the processes see."""

from __future__ import annotations

import functools
import math

import numpy as np
from petsc4py import PETSc

from .._errors import UsageError
from .._kernels.interface import Product
from .._vectors import COMPLEX
from . import probes
from .structure import Kind, Structure, analyse


class System:
    """Aᵀx = b is solved as Aᴴx̄ = b̄. Products and residuals belong to that form; x and b are the user's.

    `shift` is added to the Mat.
    """

    def __init__(
        self, mat: PETSc.Mat, structure: Structure, transposed: bool = False, shift: float = 0.0
    ) -> None:
        self.mat, self.structure, self.transposed, self.shift = mat, structure, transposed, shift
        #: An estimate of ‖A‖₂ from below.
        self.norm = math.hypot(structure.norm, shift)
        self.dirichlet = structure.dirichlet
        #: Whether the Dirichlet rows have other entries too, so that they depend on all other unknowns.
        self.coupled = transposed or structure.penalised
        self._conjugated = transposed and COMPLEX
        self.forward: Product = self._adjoint if transposed else mat.mult

    @property
    def backward(self) -> Product:
        return self.mat.mult if self.transposed else self._adjoint

    @functools.cached_property
    def _adjoint(self) -> Product:
        product = probes.adjoint_product(self.mat)
        if product is not None:
            return product
        # The true residual rests on the structure here, so that is tested even if the user said not to.
        if not (self.structure.plain and analyse(self.mat, True, None).kind is Kind.SHIFTED):
            raise UsageError(
                f"this solve needs a product with the transpose, which the {self.mat.getType()} matrix "
                "lacks: implement multTranspose (MATOP_MULT_TRANSPOSE). Only alpha I + S can do without"
            )
        mat, alpha = self.mat, self.structure.alpha

        def reflected(x: PETSc.Vec, y: PETSc.Vec) -> None:
            mat.mult(x, y)
            y.axpby(2 * alpha, -1.0, x)

        return reflected

    def free_product(self) -> Product:
        """The product within the rows and columns that are not Dirichlet rows."""
        if not (self.coupled and self.structure.dirichlet):
            return self.forward
        forward, rows = self.forward, self.structure.dirichlet.rows

        def restricted(x: PETSc.Vec, y: PETSc.Vec) -> None:
            forward(x, y)
            y.getArray()[rows] = 0.0

        return restricted

    @property
    def absent(self) -> np.ndarray | None:
        """This rank's unknowns that the reduced system lacks."""
        return self.dirichlet.rows if self.dirichlet else None

    def reduce(self, v: PETSc.Vec) -> PETSc.Vec:
        """A new vector: v as the reduced system sees it."""
        copy = v.copy()
        self.conjugate(copy)
        return copy

    def conjugate(self, x: PETSc.Vec) -> None:
        """Takes a vector from the user's form to the solver's, or back."""
        if self._conjugated:
            x.conjugate()
