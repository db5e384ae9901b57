"""The user's system A x = b or Aᵀx = b: its products and its true residual."""

from __future__ import annotations

import functools
import math

import numpy as np
from petsc4py import PETSc

from .._errors import UsageError
from .._kernels.interface import Product
from .._vectors import COMPLEX, norm, owned
from . import probes
from .structure import Kind, Structure, analyse


class System:
    """Aᵀx = b is solved as Aᴴx̄ = b̄. Products and residuals belong to that form; x and b are the user's.

    `shift` is added to the Mat.
    """

    def __init__(
        self, mat: PETSc.Mat, structure: Structure, transposed: bool = False, shift: float = 0.0
    ) -> None:
        self.mat, self.structure, self.transposed, self._shift = mat, structure, transposed, shift
        #: An estimate of ‖A‖₂ from below.
        self.norm = math.hypot(structure.norm, shift)
        # Whether the Dirichlet rows have other entries too, so that they depend on all other unknowns.
        self._rows_last = transposed or structure.penalised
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
        if not (self._rows_last and self.structure.dirichlet):
            return self.forward
        forward, rows = self.forward, self.structure.dirichlet.rows

        def restricted(x: PETSc.Vec, y: PETSc.Vec) -> None:
            forward(x, y)
            y.getArray()[rows] = 0.0

        return restricted

    def conjugate(self, x: PETSc.Vec) -> None:
        """Takes a vector from the user's form to the solver's, or back."""
        if self._conjugated:
            x.conjugate()

    def residual(self, b: PETSc.Vec, x: PETSc.Vec | None, r: PETSc.Vec) -> None:
        """None stands for x = 0."""
        if x is None:
            b.copy(r)
        else:
            self.conjugate(x)
            self.forward(x, r)
            if self._shift:
                r.axpy(self._shift, x)
            self.conjugate(x)
            self.conjugate(r)
            r.aypx(-1.0, b)
        self.conjugate(r)

    def normal_ratio(self, r: PETSc.Vec, length: float, template: PETSc.Vec) -> float:
        """‖Aᴴr‖ / ‖r‖, where ‖r‖ = length. It scales r by a power of two and back, against overflow."""
        if not length:
            return 0.0
        unit = 2.0 ** math.floor(math.log2(length))
        with owned(template.duplicate()) as image:
            r.scale(1 / unit)
            self.backward(r, image)
            r.scale(unit)
            return norm(image) / (length / unit)

    def normal_ratio_of_rhs(self, b: PETSc.Vec, template: PETSc.Vec) -> float:
        with owned(b.duplicate()) as r:
            self.residual(b, None, r)
            return self.normal_ratio(r, norm(r), template)

    def solve_dirichlet_rows(self, b: PETSc.Vec, x: PETSc.Vec, scratch: PETSc.Vec) -> None:
        """Makes x exact there, given its other entries."""
        if self.structure.dirichlet is None:
            return
        rows, diagonal, _ = self.structure.dirichlet
        if self._rows_last:
            x.getArray()[rows] = 0.0
            self.residual(b, x, scratch)
            self.conjugate(scratch)
            b = scratch
        with np.errstate(all="ignore"):
            x.getArray()[rows] = b.getArray(readonly=True)[rows] / diagonal

    def drop_dirichlet_rows(self, r: PETSc.Vec) -> None:
        if self.structure.dirichlet is not None:
            r.getArray()[self.structure.dirichlet.rows] = 0.0
