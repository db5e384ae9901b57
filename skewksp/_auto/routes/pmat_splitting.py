"""PETSc's BiCGStab on a shell, with the triangular splitting of its Pmat."""

import math
from functools import partial

from ..._operator.layout import same_layout
from ..._operator.watcher import Change
from ..._petsc.pc import is_reused
from ..._setup.cache import Level, Slot
from ..._setup.inputs import Setup
from ..._setup.matrix import AnalysedMatrix
from ..._setup.routes import Route
from ..._setup.split_inverse import SplitInverse, objection
from ..cost import cost
from ..facts import Facts, Form
from ..petsc_solver import PetscSolver

#: The floors of the pivots that are tried in turn. The second is more stable, and takes up to twice the
#: products.
THETAS = 1.0, 2.0
#: The products for eight digits: so many for a diagonal and for a mass matrix, and so many more for each unit
#: of the skewness.
_DIAGONAL, _MASS, _STEPS = 15, 60, 16
#: The work of an iteration, which has two products and two applications of the splitting.
_STEP = 6.0


def products(facts: Facts, theta: float) -> float:
    """Those that the splitting of this matrix is expected to take for eight digits."""
    return theta * ((_DIAGONAL if facts.form is Form.SHIFTED else _MASS) + _STEPS * facts.skewness)


def _inverse(matrix: AnalysedMatrix) -> Slot:
    return matrix.cache.slot(Level.SIZES, "splitting of the Pmat")


def look_at_pmat(setup: Setup) -> None:
    """A shell's routes depend on its Pmat, if the splitting could take that."""
    matrix = setup.matrix
    mat, pmat, *_ = setup.operators
    if (inverse := _inverse(matrix).item) is not None and pmat != mat and pmat.isAssembled():
        change = inverse.matrix.look(pmat)
        matrix.version += bool(change)
        matrix.epoch += change >= Change.VALUES


class _Solver(PetscSolver):
    def __init__(self, theta: float, setup: Setup) -> None:
        self._inverse = _inverse(setup.matrix).get(SplitInverse)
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


def routes(facts: Facts) -> list[Route]:
    setup = facts.setup
    mat, pmat, *_ = facts.setup.operators
    if facts.form is Form.SKEW or pmat == mat or setup.settings.kernels == "portable":
        return []
    if objection(pmat) or not same_layout(mat, pmat):
        return []
    inverse = _inverse(setup.matrix).get(SplitInverse)
    try:
        of_pmat = Facts(setup.with_system(inverse.analyse(pmat)))
        if of_pmat.has_diagonal and (facts.is_forced or (of_pmat.is_long_step and not of_pmat.suits_ilu)):
            return [_route(theta, products(of_pmat, theta)) for theta in THETAS]
        return []
    finally:
        inverse.matrix.release()


def _route(theta: float, products: float) -> Route:
    title = "PETSc's bcgs with the splitting of the Pmat"
    title += "" if theta == THETAS[0] else f" and theta = {theta:g}"
    expected = cost(math.inf, _STEP, products / 2)
    return Route(title, partial(_Solver, theta), "ILU is likely to fail on the Pmat", expected)
