"""BiCGStab with the triangular splitting. _kernels/fused/splitting_matrix.py has the formulas."""

import math
from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from ..._errors import Unusable
from ..._kernels.fused.csr import masked
from ..._kernels.fused.splitting_bicgstab import FusedBicgstab
from ..._kernels.interface import Vector
from ..._methods.base import Estimate
from ..._petsc.log import logged
from ..._petsc.vectors import filled, norm, owned
from ..._setup import kernels
from ..._setup.inputs import Setup
from ..._setup.routes import Route, in_precision
from ..._solve.inner import InnerSolver, Target
from ..cost import cost
from ..facts import Facts, Form
from . import pmat_splitting
from .pmat_splitting import THETAS, products

#: Below this ‖S‖ / ‖H‖ the skew part has little share in the pivots, so a larger theta fails as the first
#: did.
_RAISES = 0.01
#: The work of a product in double and in single precision.
_STEP = 1.3, 0.95
#: The same for each slot that the sweeps visit, over an entry's share of a product.
_VISIT = 0.95, 0.7


class Splitting(InnerSolver):
    def __init__(self, theta: float, single: bool, entries: float, setup: Setup) -> None:
        super().__init__(system := setup.system)
        matrix = system.assembled
        scales = system.balanced
        assert matrix is not None and scales is not None
        with logged("SkewPack"):
            make = partial(FusedBicgstab, matrix.comm, matrix.rows, single, system.transposed)
            self._kernels = kernels.slot(setup).get(make, (FusedBicgstab, single))
            # An absent column's entries would raise the pivots, and may be huge beside a unit Dirichlet row.
            left, right = (masked(scale, system.absent) for scale in scales)
            if not self._kernels.load(matrix.rows, left, right, theta):
                raise Unusable("its pivots are not finite")
        self.eps = self._kernels.eps
        self.stages = self._kernels.matrix.struct.stages
        # A slot is visited more than once where few rows are independent, as in a small problem in 3D.
        self.step_work = cost(entries, _VISIT[single] * self._kernels.matrix.visits / (entries or 1), 1).step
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
        return self._iterates(target)

    def _iterates(self, target: Target) -> Iterator[Estimate]:
        """An iteration is a product. The residual rises and falls, and the solve ends only on a new best."""
        most = target.iterations
        is_losing = target.is_losing
        best = 1.0
        for k in range(1, most + 1):
            with logged("SkewSweep"):
                residual = self._kernels.step()
            if not residual < math.inf:  # a breakdown leaves no estimate
                yield Estimate(0.0, iteration=k, is_measured=True)
                return
            is_lost = is_losing is not None and is_losing(k, residual)
            if residual < best or is_lost or k == most:
                yield Estimate(residual, iteration=k)
                best = residual
            else:
                target.announce(k, residual)
            if is_lost:
                return

    def relative_norm(self, r: PETSc.Vec, length: float) -> float:
        return self._size(r, length) / self._start

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        self._kernels.extract(x, base)

    def describe(self) -> list[str]:
        return [
            "process: BiCGStab, in which an iteration is one preconditioned product",
            f"kernels: fused ({self._kernels.matrix.describe()})",
        ]


def routes(facts: Facts) -> list[Route]:
    """One that fails is tried again with larger pivots."""
    if facts.system.assembled is None and (with_pmat := pmat_splitting.routes(facts)):
        return with_pmat
    facts.require_packing()
    if not facts.has_diagonal:
        raise Unusable("the diagonal has a zero")
    if facts.form is Form.SHIFTED and not facts.is_forced and (facts.is_grid or not facts.is_long_step):
        return []
    return [_route(facts, theta) for theta in (THETAS if facts.skewness > _RAISES else THETAS[:1])]


def _route(facts: Facts, theta: float) -> Route:
    title = "the triangular splitting" + ("" if theta == THETAS[0] else f" with theta = {theta:g}")
    is_sure = facts.form is Form.SHIFTED or facts.is_long_step  # it can diverge on a stiffness matrix
    expected = cost(facts.entries, _STEP[facts.single], products(facts, theta), is_sure)
    build = partial(Splitting, theta, facts.single, facts.entries)
    return Route(in_precision(title, facts.single), build, facts.ratio, expected)
