"""PETSc's BiCGStab on a shell, with the triangular splitting of its Pmat."""

from __future__ import annotations

from functools import partial

from .._petsc import is_reused
from .._setup.routes import Route
from .._setup.split_inverse import SplitInverse
from .cache import AutoSetup
from .facts import Facts
from .petsc_solver import PetscSolver
from .splitting import THETAS, products
from .work import effort

#: The work of an iteration, which has two products and two applications of the splitting.
_STEP = 6.0


class _Solver(PetscSolver):
    def __init__(self, theta: float, setup: AutoSetup) -> None:
        self._inverse, self._theta = setup.cache.pmat_inverse.get(SplitInverse), theta
        self._pmat, self._is_reused = setup.operators.pmat, setup.pc is not None and is_reused(setup.pc.pc)
        super().__init__(setup, "bcgs", self._inverse, pc_note="the triangular splitting of the Pmat")

    def follow_values(self) -> None:
        if not (self._is_reused and self._inverse.theta == self._theta):
            self._inverse.load(self._pmat, self._theta)

    def describe(self) -> list[str]:
        loaded = self._inverse.describe() if self._inverse.theta is not None else []
        return [*super().describe(), *(f"the Pmat's {line}" for line in loaded[:2])]


def routes(facts: Facts) -> list[Route]:
    title = "PETSc's bcgs with the splitting of the Pmat"
    return [
        Route(
            title + ("" if theta == THETAS[0] else f" and theta = {theta:g}"),
            partial(_Solver, theta),
            effort(facts.entries, _STEP, products(theta, facts.pmat_skewness or 0.0) / 2),
        )
        for theta in THETAS
    ]
