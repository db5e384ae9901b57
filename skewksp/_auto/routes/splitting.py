"""BiCGStab with the triangular splitting: fused for an assembled matrix, and PETSc's for a shell whose Pmat
is assembled. _kernels/fused/splitting_matrix.py has the formulas."""

import math
from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from ..._errors import Unusable
from ..._kernels.fused.csr import masked
from ..._kernels.fused.splitting_bicgstab import FusedBicgstab
from ..._kernels.interface import Vector
from ..._methods.base import Estimate
from ..._operator.layout import same_layout
from ..._operator.watcher import Change
from ..._petsc.log import logged
from ..._petsc.pc import is_reused
from ..._petsc.vectors import Resources, length_of
from ..._setup import kernels
from ..._setup.cache import Level
from ..._setup.inputs import Setup
from ..._setup.routes import Route, in_precision
from ..._setup.split_inverse import SplitInverse, objection
from ..._solve.inner import InnerSolver, Target
from ..cost import cost
from ..facts import Facts, Form
from ..petsc_solver import PetscSolver

#: The floors of the pivots that are tried in turn. The second is more stable, and takes up to twice the
#: products.
_THETAS = 1.0, 2.0
#: The products for eight digits: so many for a diagonal and for a mass matrix, and so many more for each unit
#: of the skewness.
_DIAGONAL, _MASS, _STEPS = 15, 60, 16
#: Below this ‖S‖ / ‖H‖ the skew part has little share in the pivots, so a larger theta fails as the first
#: did.
_RAISES = 0.01
#: The work of a product in double and in single precision.
_STEP = 1.3, 0.95
#: The same for each slot that the sweeps visit, over an entry's share of a product.
_VISIT = 0.95, 0.7
#: The work of an iteration of PETSc's, which has two products and two applications of the splitting.
_SHELL_STEP = 6.0
_PMAT = "splitting of the Pmat"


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
        # The residual is measured in the balanced system's norm, if that differs widely from the 2-norm.
        self._left = None if system.scales.rows is None else right if system.transposed else left

    def measure(self, r: PETSc.Vec, length: float) -> float:
        return length if self._left is None else length_of(r.comm, r.array_r, self._left)

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        self.start = self.measure(r, length)
        return self._iterates(self._kernels.start(r, length), target)

    def _iterates(self, residuals: Iterator[float], target: Target) -> Iterator[Estimate]:
        """An iteration is a product. The residual rises and falls, and the solve ends only on a new best."""
        most = target.iterations
        is_losing = target.is_losing
        best = 1.0
        for k in range(1, most + 1):
            with logged("SkewSweep"):
                residual = next(residuals, math.inf)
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

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        self._kernels.extract(x, base)

    def describe(self) -> list[str]:
        return [
            "process: BiCGStab, in which an iteration is one preconditioned product",
            f"kernels: fused ({self._kernels.matrix.describe()})",
        ]


class _WithPmat(PetscSolver):
    def __init__(self, theta: float, setup: Setup) -> None:
        self._inverse = setup.matrix.cache.slot(Level.SIZES, _PMAT).get(SplitInverse)
        self._theta = theta
        self._pmat = setup.operators.pmat
        self._is_reused = setup.pc is not None and is_reused(setup.pc.pc)
        super().__init__(setup, "bcgs", self._inverse)
        self.pc_note = "the triangular splitting of the Pmat"

    def follow_values(self) -> None:
        if not (self._is_reused and self._inverse.theta == self._theta):
            self._inverse.load(self._pmat, self._theta)

    def describe(self) -> list[str]:
        loaded = self._inverse.describe() if self._inverse.theta is not None else []
        return [*super().describe(), *(f"the Pmat's {line}" for line in loaded[:2])]


def look_at_pmat(setup: Setup) -> None:
    """A shell's routes depend on its Pmat, if the splitting could take that."""
    matrix = setup.matrix
    mat, pmat, *_ = setup.operators
    inverse = matrix.cache.slot(Level.SIZES, _PMAT).item
    if inverse is not None and pmat != mat and pmat.isAssembled():
        change = inverse.matrix.look(pmat)
        matrix.version += bool(change)
        matrix.epoch += change >= Change.VALUES


def routes(facts: Facts) -> list[Route]:
    """One that fails is tried again with larger pivots."""
    if facts.system.assembled is None and (with_pmat := _for_shell(facts)):
        return with_pmat
    facts.require_packing()
    if not facts.has_diagonal:
        raise Unusable("the diagonal has a zero")
    if facts.form is Form.SHIFTED and not facts.is_forced and (facts.is_grid or not facts.is_long_step):
        return []
    is_sure = facts.form is Form.SHIFTED or facts.is_long_step  # it can diverge on a stiffness matrix
    found = []
    for theta in _THETAS if facts.skewness > _RAISES else _THETAS[:1]:
        title = "the triangular splitting" + ("" if theta == _THETAS[0] else f" with theta = {theta:g}")
        expected = cost(facts.entries, _STEP[facts.single], _products(facts, theta), is_sure)
        build = partial(Splitting, theta, facts.single, facts.entries)
        found.append(Route(in_precision(title, facts.single), build, facts.skewness_note, expected))
    return found


def _for_shell(facts: Facts) -> list[Route]:
    mat, pmat, *_ = facts.setup.operators
    is_unwanted = facts.form is Form.SKEW or pmat == mat or facts.settings.kernels == "portable"
    if is_unwanted or objection(pmat) or not same_layout(mat, pmat):
        return []
    inverse = facts.setup.matrix.cache.slot(Level.SIZES, _PMAT).get(SplitInverse)
    why = "ILU is likely to fail on the Pmat"
    found = []
    with Resources() as resources:
        resources.callback(inverse.matrix.release)
        of_pmat = Facts(facts.setup.with_system(inverse.analyse(pmat)))
        pays = of_pmat.has_diagonal and (facts.is_forced or (of_pmat.is_long_step and not of_pmat.suits_ilu))
        for theta in _THETAS if pays else ():
            title = "PETSc's bcgs with the splitting of the Pmat"
            title += "" if theta == _THETAS[0] else f" and theta = {theta:g}"
            expected = cost(math.inf, _SHELL_STEP, _products(of_pmat, theta) / 2)
            found.append(Route(title, partial(_WithPmat, theta), why, expected))
    return found


def _products(facts: Facts, theta: float) -> float:
    """Those that the splitting of this matrix is expected to take for eight digits."""
    return theta * ((_DIAGONAL if facts.form is Form.SHIFTED else _MASS) + _STEPS * facts.skewness)
