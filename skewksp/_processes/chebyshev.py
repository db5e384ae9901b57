"""Chebyshev recurrences in a skew-Hermitian S, whose eigenvalues lie between −i rho and i rho."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.chebyshev import FusedChebyshev
from .._petsc.vectors import norm as two_norm
from .._petsc.vectors import randomise
from .base import Process

#: Each filter takes this many steps, and amplifies what lies above this share of the last estimate.
_FILTERS = ((4, 1.0), (12, 0.95), (16, 0.97), (24, 0.98))
#: The estimate is from below, and too small a rho makes the iteration diverge.
_MARGIN = 1.02


class Chebyshev(Process):
    kernels: FusedChebyshev

    def __init__(self, kernels: FusedChebyshev, alpha: float, unit: float) -> None:
        super().__init__(kernels, unit)
        self.alpha = alpha / unit
        #: Over `unit`, as is alpha.
        self.rho = math.inf

    def start(self, r: PETSc.Vec, norm: float) -> float:
        self.norm = math.hypot(self.alpha, self.rho)
        return self.kernels.start(r, norm)

    def advance(self, weights: np.ndarray, probe: tuple[float, float, float]) -> tuple[float, float]:
        """As the kernels do, for S / unit."""
        return self.kernels.advance(weights * (1 / self.unit, 1, 1), (probe[0] / self.unit, *probe[1:]))

    def estimate_rho(self, scratch: PETSc.Vec) -> float:
        """From ‖S x‖ / ‖x‖, after Chebyshev polynomials have filtered a random x for the largest eigenvalues.
        Unlike Lanczos steps, that takes a few reductions only. Inf if the largest are far out."""
        self.kernels.start(randomise(scratch, 13), two_norm(scratch))
        squares, image = self.advance(np.array([[0.0, 0.0, 1.0]]), (1.0, 0.0, 0.0))
        #: The root mean square of the eigenvalues.
        self.typical = math.sqrt(image / (squares or 1.0))
        for steps, share in _FILTERS:
            if not (0 < squares < math.inf and 0 < image < math.inf):
                break
            # x_k = i^k T_k(S / (i edge)) x_0, normalised in the first two steps
            edge, scale = share * math.sqrt(image / squares), squares**-0.5
            weights = np.tile([2 / edge, 1.0, 0.0], (steps, 1))
            weights[0], weights[1, 1] = (scale / edge, 0.0, 0.0), scale
            squares, image = self.advance(weights, (1.0, 0.0, 0.0))
        return _MARGIN * math.sqrt(image / squares) if 0 < squares < math.inf and image > 0 else math.inf
