"""The norms besides the 2-norm in which the tolerance has to hold, so that large rows never hide the
others."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._petsc.vectors import filled, norm, total
from .rows import Dirichlet


class ScaledNorm(NamedTuple):
    """That of the system with its rows multiplied by `left`, and its unknowns by `units`."""

    left: PETSc.Vec
    units: PETSc.Vec | None
    #: The root mean square of its rows' norms, roughly.
    size: float

    @staticmethod
    def of_equations(
        template: PETSc.Vec, left: np.ndarray, size: float, boundary: Dirichlet | None
    ) -> ScaledNorm:
        """The boundary rows are brought to the size of the others."""
        factors = filled(template, left)
        if boundary is not None:
            factors.getArray()[boundary.rows] = size / np.abs(boundary.diagonal)
        return ScaledNorm(factors, None, size)

    def of_rows(self, v: PETSc.Vec, work: PETSc.Vec, without: Dirichlet | None = None) -> float:
        work.pointwiseMult(v, self.left)
        if without is not None:
            work.getArray()[without.rows] = 0.0
        return norm(work)

    def destroy(self) -> None:
        self.left.destroy()
        if self.units is not None:
            self.units.destroy()


def typical(comm: PETSc.Comm, sizes: np.ndarray) -> float:
    """The geometric mean of those that are not 0, which a few huge rows do not swamp."""
    present = sizes[sizes > 0]
    logarithms, count = total(comm, np.log(present).sum(), len(present))
    return math.exp(logarithms / (count or 1))
