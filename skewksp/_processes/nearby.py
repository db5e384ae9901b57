"""For H + S with a diagonal D near H: the Lanczos process of D + S, and products with the matrix itself."""

from __future__ import annotations

from petsc4py import PETSc

from .._kernels.interface import Product, Registers
from .._petsc.vectors import EPS, Resources, dot, norm
from .base import Process
from .correction import Correction
from .lanczos import Lanczos


class Nearby(Process):
    """Everything is scaled by `weights`, which is |D|^(-1/2). It keeps a residual r in double precision."""

    def __init__(self, lanczos: Lanczos, product: Product, weights: PETSc.Vec, resources: Resources) -> None:
        super().__init__(lanczos.kernels, 1.0)
        self.eps, self.lanczos, self._product, self._weights = EPS, lanczos, product, weights
        self.registers: Registers = resources.keep(lanczos.kernels.registers())
        self.correction = resources.keep(Correction(weights))
        self._r, self._z, self._image = (resources.keep(weights.duplicate()) for _ in range(3))

    def measure(self, r: PETSc.Vec, length: float) -> float:
        self._image.pointwiseMult(r, self._weights)
        return norm(self._image) / length

    def start(self, r: PETSc.Vec, length: float) -> float:
        ratio = self.measure(r, length)
        self._r.axpby(1 / (ratio * length or 1.0), 0.0, self._image)
        return ratio

    def open(self, length: float) -> None:
        """Starts the Lanczos process from r, whose norm is `length`."""
        self.lanczos.start(self._r, length)
        self.registers.clear()

    def descend(self) -> float:
        """Takes the step along the registers' iterate that minimises ‖r‖, and returns that."""
        z, image = self._z, self._image
        self.registers.extract(z, None, 1.0, ())
        z.pointwiseMult(z, self._weights)
        self._product(z, image)
        image.pointwiseMult(image, self._weights)
        step = dot(self._r, image) / (dot(image, image) or 1.0)
        self.correction.y.axpy(step, z)
        self._r.axpy(-step, image)
        self.norm = self.lanczos.norm * self.lanczos.unit
        return norm(self._r)
