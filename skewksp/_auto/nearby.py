"""(H + S) x = b for a well-conditioned H: minimal-residual steps along rough solutions of (D + S) z = r.

S3MR gives those. It takes about as many steps in all as LSQR takes products, and each reads S alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from .._errors import Unusable
from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.lanczos import FusedLanczos
from .._kernels.interface import Vector
from .._methods.base import Estimate
from .._methods.s3mr import minimum_residual
from .._operator import probes
from .._operator.skew_part import scaled_skew_part
from .._petsc.vectors import dot, extremes, norm, owned
from .._processes.lanczos import Lanczos
from .._setup.cache import Level
from .._setup.kernels import operand
from .._setup.krylov import norm_note
from .._setup.routes import Route, Setup, in_precision
from .._solve.inner import SHORT_GRACE, InnerSolver, Stalled, Target
from .._solve.krylov import solution_unit
from .._solve.rate import geometric
from .facts import Facts

#: The factor by which S3MR reduces its residual. D + S is too far from the matrix for more to pay.
_ROUGH, _MOST_STEPS = 0.3, 1000
#: A step that gains less than this shows that H is indefinite, or far from D.
_USEFUL = 0.97


class Nearby(InnerSolver):
    """Everything is scaled by |D|^(-1/2). It keeps a residual r in double precision."""

    def __init__(self, single: bool, setup: Setup) -> None:
        super().__init__(setup.system)
        mat = setup.system.mat
        diagonal = probes.stored_diagonal(mat)
        assert diagonal is not None
        low, high = extremes(mat.comm, diagonal)
        if low <= 0 <= high:
            raise Unusable("the diagonal is not definite")
        vectors = (setup.keep(setup.residual.duplicate()) for _ in range(5))
        self._weights, self._d, self._r, self._z, self._image = vectors
        self._weights.getArray()[:] = abs(diagonal) ** -0.5
        kind = object()
        sweeps = setup.cache.get(Level.PATTERN, "kernels", lambda: FusedLanczos(mat.comm, single), kind)
        with owned(scaled_skew_part(mat, self._weights)) as skew:
            sweeps.load(
                operand(setup, 1.0)._replace(
                    mat=skew,
                    source=setup.cache.get(Level.SIZES, "skew part", lambda: AssembledMat(skew), object()),
                ),
                0.0,
                None,
            )
        self._lanczos, self._registers = (
            Lanczos(sweeps, math.copysign(1.0, high), 1.0),
            setup.keep(sweeps.registers()),
        )

    def _scale(self, r: PETSc.Vec) -> float:
        self._image.pointwiseMult(r, self._weights)
        return norm(self._image)

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        self.x_unit = solution_unit(length, self._scale(r) / length, 1.0)
        self._r.axpby(1 / self.x_unit, 0.0, self._image)
        self._d.zeroEntries()
        return self._iterates(target.iterations)

    def _iterates(self, left: int) -> Iterator[Estimate]:
        residual = 1.0
        while left > 0:
            self._lanczos.start(self._r, residual)
            self._registers.clear()
            for steps, estimate in enumerate(minimum_residual(self._lanczos, self._registers, False), 1):
                if estimate.residual <= _ROUGH or steps >= min(left, _MOST_STEPS):
                    break
            before, residual, left = residual, self._descend(), left - steps
            yield Estimate(residual, skipped=geometric(before, residual, steps))
            if not residual < _USEFUL * before:
                raise Stalled

    def _descend(self) -> float:
        """Takes the step along S3MR's iterate that minimises ‖r‖, and returns that."""
        z, image = self._z, self._image
        self._registers.extract(z, None, 1.0, ())
        z.pointwiseMult(z, self._weights)
        self.system.forward(z, image)
        image.pointwiseMult(image, self._weights)
        step = dot(self._r, image) / (dot(image, image) or 1.0)
        self._d.axpy(step, z)
        self._r.axpy(-step, image)
        return norm(self._r)

    def relative_norm(self, r: PETSc.Vec, length: float) -> float:
        return self._scale(r) / self.x_unit

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        x.axpby(self.x_unit, 0.0, self._d) if base is None else x.waxpy(self.x_unit, self._d, base)

    def describe(self) -> list[str]:
        return [
            "process: skew Lanczos, without the symmetric part's entries off the diagonal",
            f"kernels: {self._lanczos.kernels.describe()}",
            norm_note("D"),
        ]


def route(facts: Facts) -> Route:
    title = in_precision("cycles of S3MR on the diagonal and the skew part", facts.single)
    return Route(title, partial(Nearby, facts.single), SHORT_GRACE)
