"""An iterate for the processes that have no registers."""

from __future__ import annotations

from petsc4py import PETSc

from .._kernels.interface import Vector


class Correction:
    """What a cycle adds to x, in a Vec of its own."""

    def __init__(self, template: PETSc.Vec) -> None:
        self.y = template.duplicate()

    def clear(self) -> None:
        self.y.zeroEntries()

    def extract(self, x: PETSc.Vec, base: PETSc.Vec | None, factor: float, offset: Vector) -> None:
        x.axpby(factor, 0.0, self.y) if base is None else x.waxpy(factor, self.y, base)

    def destroy(self) -> None:
        self.y.destroy()
