"""Chebyshev iteration for (alpha I + S) x = b, given a bound rho on ‖S‖ (Manteuffel, Numer. Math. 28, 1977).

    x_{k+1} = omega_{k+1} (b − S x_k) / alpha + (1 − omega_{k+1}) x_{k-1}

It minimises the largest residual over all spectra within that bound. It needs no inner product, so it
measures the residual only once in many steps.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..._errors import Unusable
from ..._kernels.fused.chebyshev import MAX_STEPS, FusedChebyshev
from ..._kernels.interface import Vector
from ..._methods.base import Estimate
from ..._petsc.vectors import COMPLEX, norm, randomise
from ..._setup import kernels, precision
from ..._setup.cache import Level
from ..._setup.inputs import Setup
from ..._setup.krylov import norm_note
from ..._setup.routes import Route, in_precision
from ..._solve.inner import InnerSolver, Target, solution_unit
from ..cost import cost
from ..facts import Facts, Form

#: Each filter takes this many steps, and amplifies what lies above this share of the last estimate.
_FILTERS = ((4, 1.0), (12, 0.95), (16, 0.97), (24, 0.98))
#: The estimate is from below, and too small a rho makes the iteration diverge. If it does, rho grows by the
#: second. The steps grow in proportion to either.
_MARGIN, _GROWTH = 1.02, 1.05
#: The bound is kept while the size of S stays within this share, which is a quarter of the margin.
_SAME_SIZE = 0.005
#: Chebyshev iteration pays for the largest eigenvalue at every step, and Lanczos only once. The two tie where
#: that is so many times the root mean square of all. On a uniform grid the ratio is about 2.
_OUTLIER = 5
#: A residual of so many times the theory's bound shows that rho is too small, unless it is within the second
#: factor of what rounding allows.
_SLACK, _NEAR_FLOOR = 1.5, 8
#: Above this ‖A‖/|alpha|, in root mean squares, Lanczos is quicker.
_LONGEST_STEP = 250.0
#: The work of a step over that of Lanczos. On a grid several share a pass through memory.
_ON_GRID, _ON_MESH = 0.6, 0.9


@dataclass
class Spectrum:
    """A bound rho on the eigenvalues of S, and the root mean square of them when it was found."""

    rho: float = math.inf
    size: float = math.nan


class Chebyshev(InnerSolver):
    """Like the processes, it works on the operator divided by `unit`."""

    definite = True

    def __init__(self, single: bool, setup: Setup) -> None:
        super().__init__(setup.system)
        structure = setup.system.structure
        if single:
            precision.require_safe(setup.system)
        self.is_weighted = structure.diagonal is not None
        self._unit = structure.scaled_norm
        self._alpha = structure.alpha / self._unit
        self._kernels = kernels.shifted(setup, FusedChebyshev, single)
        self.eps = self._kernels.eps
        self._spectrum = spectrum = setup.cache.slot(Level.SIZES, "spectrum").get(Spectrum)
        outlier = _OUTLIER if setup.settings.route == "auto" else sys.float_info.max
        size = math.sqrt(1 - self._alpha**2) * self._unit
        if not math.isclose(spectrum.size, size, rel_tol=_SAME_SIZE):
            spectrum.rho = self._estimate_rho(setup.residual, outlier) * self._unit
            spectrum.size = size

    def _advance(self, weights: np.ndarray, probe: tuple[float, float, float]) -> tuple[float, float]:
        return self._kernels.advance(weights * (1 / self._unit, 1, 1), (probe[0] / self._unit, *probe[1:]))

    def _estimate_rho(self, scratch: PETSc.Vec, outlier: float) -> float:
        """From ‖S x‖ / ‖x‖, after Chebyshev polynomials have filtered a random x for the largest eigenvalues.
        Unlike Lanczos steps, that takes a few reductions only."""
        self._kernels.start(randomise(scratch, 13), norm(scratch))
        squares, image = self._advance(np.array([[0.0, 0.0, 1.0]]), (1.0, 0.0, 0.0))
        typical = math.sqrt(image / (squares or 1.0))
        for steps, share in _FILTERS:
            if not (0 < squares < math.inf and 0 < image < math.inf):
                break
            # x_k = i^k T_k(S / (i edge)) x_0, normalised in the first two steps
            edge = share * math.sqrt(image / squares)
            scale = squares**-0.5
            weights = np.tile([2 / edge, 1.0, 0.0], (steps, 1))
            weights[0] = scale / edge, 0.0, 0.0
            weights[1, 1] = scale
            squares, image = self._advance(weights, (1.0, 0.0, 0.0))
        rho = _MARGIN * math.sqrt(image / squares) if 0 < squares < math.inf and image > 0 else math.inf
        if not rho / outlier <= typical:
            raise Unusable("a few eigenvalues lie far out")
        return rho

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        self.norm = math.hypot(self._alpha, self._spectrum.rho / self._unit)
        self.unit = 0.0 if self.is_weighted else self._unit
        self.start = length * self._kernels.start(r, length)
        self.x_unit = solution_unit(self.start, self._unit)
        return self._iterates(target)

    def _iterates(self, target: Target) -> Iterator[Estimate]:
        goal = target.factor
        most = target.iterations
        alpha = self._alpha
        mu = self._spectrum.rho / self._unit / abs(alpha)
        rate = math.asinh(1 / mu)  # the residual is at most 1 / sinh(k rate)
        # Each step's rounding error lives for mu steps, and the residual magnifies their sum by mu.
        floor = self.eps * max(mu**1.5, 32)
        # With one colour to a step, half of x is a step behind, and one colour may hold all of the error.
        slack = _SLACK * (math.hypot(1, math.exp(rate)) if self._kernels.alternates else 1)
        omega = residual = 1.0
        k = 0
        while residual > floor and k < most:
            wanted = math.log(residual / max(goal, floor)) + (0 if k else math.log(2))
            count = min(max(math.ceil(wanted / rate) + 1, 4), MAX_STEPS, most - k)
            omegas = np.empty(count)
            for j in range(count):
                omegas[j] = omega
                omega = 1 / (1 + mu * mu * omega / (4 if k + j else 2))
            weights = np.column_stack([-omegas / alpha, 1 - omegas, omegas / alpha])
            residual = math.sqrt(self._advance(weights, (-1.0, -alpha, 1.0))[1])
            k += count
            yield Estimate(residual, iteration=k)
            if residual > slack / math.sinh(min(k * rate, 700)):
                if residual > _NEAR_FLOOR * floor:
                    self._spectrum.rho *= _GROWTH
                return

    def measure(self, r: PETSc.Vec, length: float) -> float:
        return length * self._kernels.measure(r, length)

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        self._kernels.extract(x, base, self.x_unit)

    def describe(self) -> list[str]:
        structure = self.system.structure
        sweeps = self._kernels
        halves = ", each on the red or the black half of the rows" if sweeps.alternates else ""
        return [
            f"process: |S| is at most {self._spectrum.rho / abs(structure.alpha):.3g} times the diagonal; "
            f"{sweeps.depth} step(s) to a pass through memory{halves}",
            f"kernels: {sweeps.describe()}",
            norm_note(None if structure.diagonal is None else "D"),
        ]


def routes(facts: Facts) -> list[Route]:
    if facts.form is not Form.SHIFTED:
        raise Unusable("the matrix is not alpha I + S or D + S")
    facts.require_packing()
    if not facts.is_forced and (COMPLEX or not facts.is_long_step or facts.skewness >= _LONGEST_STEP):
        return []
    why = "the matrix is a definite diagonal plus a skew part, so its spectrum is a segment"
    step = facts.fused_step * (_ON_GRID if facts.is_grid else _ON_MESH)
    estimating = 0.0 if facts.is_grid else step * sum(steps for steps, _ in _FILTERS)
    expected = cost(facts.entries, step, facts.krylov_steps, is_sure=True, set_up=estimating, batch=16)
    precisions = [True, False] if facts.single and facts.is_forced else [facts.single]
    return [
        Route(in_precision("Chebyshev iteration", single), partial(Chebyshev, single), why, expected)
        for single in precisions
    ]
