"""Auto's own factors. Their cost is left infinite, so that they come after all routes that need a regular
matrix. choice.py moves them forward once iteration has shown that they pay."""

from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from ..._errors import Unusable
from ..._methods.base import Estimate
from ..._setup.inputs import Setup
from ..._setup.routes import Route
from ..._solve.inner import Target
from ..direct.factors import factors_of
from ..facts import Facts
from ..petsc_solver import PetscSolver


class _WithFactors(PetscSolver):
    """Exact factors of the present values are applied once. Flexible GMRES makes up for any others."""

    def __init__(self, are_present: bool, setup: Setup) -> None:
        self._factors = factors_of(setup)
        self.is_direct = self.restarts_differently = are_present
        super().__init__(setup, "fgmres", self._factors, prefix=self._factors.prefix)

    def follow_values(self) -> None:
        if self.is_direct and not self._factors.make():
            raise Unusable(self._factors.obstacle)
        self.step_work = self._factors.cost.step
        self.pc_note = self._factors.describe()

    def iterates(self, r: PETSc.Vec, target: Target) -> Iterator[Estimate]:
        if target.restarted or not (self.is_direct and self._factors.are_exact):
            # For an ill-conditioned matrix, a direct solver's accuracy takes a residual at rounding level.
            yield from super().iterates(r, target._replace(factor=0.0) if self.is_direct else target)
        else:
            self.solve_once(self._factors.apply, self._factors.applyTranspose, r)
            yield Estimate(0.0, is_measured=True)


PRESENT = Route("a factorisation", partial(_WithFactors, True), "iteration has cost as much, or was set to")
EARLIER = Route(
    "the factors of earlier values", partial(_WithFactors, False), "they still pay as a preconditioner"
)


def routes(facts: Facts) -> list[Route]:
    if obstacle := factors_of(facts.setup).standing_obstacle:
        raise Unusable(obstacle)
    return [PRESENT]
