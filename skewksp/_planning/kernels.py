"""Chooses between the fused and the portable kernels, and gives them the operator."""

from __future__ import annotations

from dataclasses import dataclass

from petsc4py import PETSc

from .._errors import UsageError
from .._kernels.fused import base as fused
from .._kernels.fused.chebyshev import FusedChebyshev
from .._kernels.fused.golub_kahan import FusedGolubKahan
from .._kernels.fused.lanczos import FusedLanczos
from .._kernels.interface import GolubKahanKernels, InnerProduct, LanczosKernels
from .._kernels.portable import PortableLanczos, PortableTwoSided
from .._operator.inner_products import Diagonal, Inners
from .._operator.layout import is_square
from .._operator.system import System
from .._petsc import is_assembled_on_host
from .._petsc.vectors import Resources
from .workshop import Workshop


@dataclass
class KernelMaker:
    system: System
    #: The value of -ksp_skew_kernels.
    choice: str
    #: Like b, and free for the kernels to borrow; and a template like x.
    residual: PETSc.Vec
    solution: PETSc.Vec
    workshop: Workshop
    #: For what lives as long as the plan.
    resources: Resources

    @property
    def packs(self) -> bool:
        """Whether fused kernels would hold a copy of the matrix."""
        return is_assembled_on_host(self.system.mat)

    def lanczos(self, inner: InnerProduct | None, single: bool, depth: int = 2) -> LanczosKernels:
        system, structure, comm = self.system, self.system.structure, self.residual.comm
        inner = inner or structure.solver
        if why := self._obstacle(f"each step solves with {inner.name}" if inner else None):
            if structure.diagonal is not None:
                inner = self.resources.keep(Diagonal("D", structure.diagonal))
            return self.resources.keep(
                PortableLanczos(system.forward, structure.alpha, inner, self.residual, why)
            )
        single = single and self.packs
        kernels = self.workshop.get("kernels", ("Lanczos", single), lambda: FusedLanczos(comm, single, depth))
        kernels.load(self._operand(structure.scaled_norm, False), structure.alpha, structure.diagonal)
        return kernels

    def chebyshev(self, single: bool) -> FusedChebyshev:
        """Only where the fused kernels pack the matrix."""
        structure, comm = self.system.structure, self.residual.comm
        kernels = self.workshop.get("kernels", ("Chebyshev", single), lambda: FusedChebyshev(comm, single))
        kernels.load(self._operand(structure.scaled_norm, False), structure.alpha, structure.diagonal)
        return kernels

    def nearby(self, skew: PETSc.Mat, single: bool) -> FusedLanczos:
        """For this skew-Hermitian matrix, which is scaled, in the place of the system's."""
        comm = self.residual.comm
        kernels = self.workshop.get("kernels", ("Lanczos", single), lambda: FusedLanczos(comm, single))
        kernels.load(self._operand(1.0, False)._replace(mat=skew), 0.0, None)
        return kernels

    def golub_kahan(self, inners: Inners, unit: float, single: bool) -> GolubKahanKernels:
        system, comm = self.system, self.residual.comm
        foldable = self.packs and not (system.null_space or system.left_null_space)
        applied = [inner for inner in inners if inner and not (foldable and isinstance(inner, Diagonal))]
        if why := self._obstacle(f"each step applies {applied[0].name}" if applied else None):
            return self._two_sided(inners, 1, why)
        single = single and self.packs
        kernels = self.workshop.get("kernels", ("Golub-Kahan", single), lambda: FusedGolubKahan(comm, single))
        left, right = (inner.scale if isinstance(inner, Diagonal) else None for inner in inners)
        kernels.load(self._operand(unit, True), left, right)
        return kernels

    def saunders_simon_yip(self, inners: Inners) -> PortableTwoSided:
        return self._two_sided(
            inners, 2, self._obstacle("the Saunders-Simon-Yip process has no fused ones") or ""
        )

    def _two_sided(self, inners: Inners, depth: int, why: str) -> PortableTwoSided:
        system, keep = self.system, self.resources.keep
        # Golub-Kahan has finished with one product before it forms the other.
        other = self.residual if depth == 1 and is_square(system.mat) else keep(self.solution.duplicate())
        products = system.forward, system.backward
        return keep(PortableTwoSided(products, (self.residual, other), system.restrict(inners), depth, why))

    def _operand(self, unit: float, both_ways: bool) -> fused.Operand:
        system, products = self.system, None
        if not self.packs:
            products = (system.forward, system.backward) if both_ways else (system.forward,)
        templates = self.solution, self.residual
        return fused.Operand(system.mat, system.transposed, system.absent, unit, templates, products)

    def _obstacle(self, known: str | None) -> str | None:
        why = (
            "asked for"
            if self.choice == "portable"
            else known or fused.obstacle(self.system.mat, self.residual)
        )
        if why and self.choice == "fused":
            raise UsageError(f"-ksp_skew_kernels fused cannot serve: {why}; use auto or portable")
        if why:
            self.workshop.drop("kernels")
        return why
