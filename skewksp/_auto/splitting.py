"""BiCGStab with a diagonal ILU whose pivots are kept large. _kernels/fused/splitting.py has the formulas."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from .._errors import Unusable
from .._kernels.fused.csr import masked
from .._kernels.fused.splitting import FusedSplitting
from .._kernels.interface import Vector
from .._methods.base import Estimate
from .._petsc import logged
from .._petsc.vectors import filled, norm, owned
from .._setup.cache import Level
from .._setup.routes import Route, Setup, in_precision
from .._solve.inner import SHORT_GRACE, InnerSolver, Stalled, Target
from .._solve.rate import geometric
from .facts import Facts

#: The floors of the pivots that are tried in turn. The first serves most of the benchmark's matrices, where
#: the second takes up to half as many products again and the third twice as many. On `meshes` and `hard`, the
#: first alone took 4% and 8% more iterations.
_THETAS = 1.0, 1.4, 2.0
#: Below this ‖S‖ / ‖H‖ the skew part has little share in the pivots, so a larger theta fails as the first
#: did. On a symmetric matrix that took three times the iterations. But on `hard`, 0.5 took 8% more than no
#: limit.
_RAISES = 0.01
#: A cycle has failed once its estimate is so many times its best, or has not improved on that for so many
#: products and for as many as it took to get there. On `meshes`, 30 for the first took 20% more iterations,
#: and 1e6 took 2% fewer. On `hard`, 10 for the second took 5% fewer, and 300 took 20% more.
_DIVERGED, _PATIENCE = 1e3, 60
#: At long steps it is given more: so many products for each unit of the skewness, up to the second number.
#: For Maxwell's equations at Courant 20 and 50 a digit takes two for each, and the estimate can rest for two
#: digits.
_PATIENCE_BY_SKEWNESS, _MOST_PATIENCE = 6, 1000


class Splitting(InnerSolver):
    def __init__(self, theta: float, single: bool, skewness: float, setup: Setup) -> None:
        super().__init__(system := setup.system)
        self._patience = max(_PATIENCE, min(_PATIENCE_BY_SKEWNESS * skewness, _MOST_PATIENCE))
        matrix, scales = system.assembled, system.balanced
        assert matrix is not None and scales is not None
        with logged("SkewPack"):
            make = partial(FusedSplitting, matrix.comm, matrix.rows, single, system.transposed)
            self._kernels = setup.cache.get(
                Level.PATTERN, "kernels", make, (FusedSplitting, single, system.transposed)
            )
            # An absent column's entries would raise the pivots, and may be huge beside a unit Dirichlet row.
            left, right = (masked(scale, system.absent) for scale in scales)
            if not self._kernels.load(matrix.rows, left, right, theta):
                raise Unusable("its pivots are not finite")
        self.eps, self.stages = self._kernels.eps, self._kernels.stages
        wide = system.scales.rows is not None
        self._left = (
            setup.keep(filled(setup.residual, right if system.transposed else left)) if wide else None
        )

    def _size(self, r: PETSc.Vec, length: float) -> float:
        """In the balanced system's norm, if that differs widely from the 2-norm."""
        if self._left is None:
            return length
        with owned(r * self._left) as scaled:
            return norm(scaled)

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        self._start = self._size(r, length)
        self._kernels.start(r, length)
        return self._iterates(target.iterations)

    def _iterates(self, most: int) -> Iterator[Estimate]:
        """An iteration is a product. The residual rises and falls, and only a new best is reported."""
        best, best_at = 1.0, 0
        for k in range(1, most + 1):
            with logged("SkewSweep"):
                residual = self._kernels.step()
            failed = not residual < _DIVERGED * best or k - best_at > max(self._patience, best_at)
            if residual < best or failed or k == most:
                yield Estimate(min(residual, best), skipped=geometric(best, residual, k - best_at))
                best, best_at = residual, k
            if failed:
                raise Stalled

    def relative_norm(self, r: PETSc.Vec, length: float) -> float:
        return self._size(r, length) / self._start

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        self._kernels.extract(x, base)

    def describe(self) -> list[str]:
        return [
            "process: BiCGStab, in which an iteration is one preconditioned product",
            f"kernels: fused ({self._kernels.describe()})",
            "monitored norm: the preconditioned residual's, rescaled to the 2-norm at each check",
        ]


def _route(facts: Facts, theta: float) -> Route:
    title = "the triangular splitting" + ("" if theta == _THETAS[0] else f" with theta = {theta:g}")
    build = partial(Splitting, theta, facts.single, facts.skewness)
    return Route(in_precision(title, facts.single), build, SHORT_GRACE)


def routes(facts: Facts) -> list[Route]:
    """One that fails is tried again with larger pivots."""
    return [_route(facts, theta) for theta in (_THETAS if facts.skewness > _RAISES else _THETAS[:1])]
