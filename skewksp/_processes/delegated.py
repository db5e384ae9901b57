"""One of PETSc's own solvers, in the place of a process and a set of registers."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._petsc import Reason, skip_pc_options
from .._petsc.vectors import EPS
from .base import Process
from .correction import Correction
from .pace import Pace

#: No verdict on the pace comes before so many iterations.
_GRACE = 8


class Delegate(Correction):
    """The KSP, with the vector that it solves for. It applies the PC on the right, and so knows ‖r‖."""

    eps = EPS

    def __init__(self, pc: PETSc.PC, kind: str, prefix: str, template: PETSc.Vec) -> None:
        ksp = self.ksp = PETSc.KSP().create(pc.comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setPC(pc)
        skip_pc_options(ksp, True)
        ksp.setType(kind)
        if not PETSc.Options(prefix).hasName("ksp_type"):
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setFromOptions()
        super().__init__(template)

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        return 1.0

    def describe(self) -> str:
        return f"PETSc's ({self.ksp.getType()} with {self.ksp.getPC().getType()})"

    def destroy(self) -> None:
        self.ksp.destroy()
        super().destroy()


class Delegated(Process):
    def __init__(self, delegate: Delegate, transposed: bool, budget: float | None) -> None:
        """With a `budget`, it gives up once it is set to take more iterations than that or than are left."""
        super().__init__(delegate, 1.0)  # type: ignore[arg-type]
        self._delegate, self._transposed, self._budget = delegate, transposed, budget

    def start(self, r: PETSc.Vec, norm: float) -> float:
        r.scale(1 / norm)
        self._r = r
        return 1.0

    def solve(self) -> list[float]:
        """Returns the lowest relative norm up to each iteration."""
        ksp, y, norms = self._delegate.ksp, self._delegate.y, [1.0]
        first: list[float] = []
        goal, budget = max(0.9 * self.goal, 4 * EPS), min(self._budget or math.inf, self.steps_left)
        grace = math.inf if self._budget is None else _GRACE if self._budget < math.inf else 8 * _GRACE
        pace, self.gave_up = Pace(1.0, goal, grace, budget), False

        def test(_: PETSc.KSP, iteration: int, norm: float) -> int:
            first.append(norm or 1.0)
            relative = norm / first[0]
            norms[iteration:] = [min(relative, norms[max(iteration - 1, 0)])]
            if relative <= goal:
                return Reason.RTOL
            if not relative < 1e4 or pace.lags(iteration, relative):
                self.gave_up = True
                return Reason.DTOL
            return Reason.ITERATING

        ksp.setConvergenceTest(test)
        ksp.setTolerances(max_it=self.steps_left)
        if self._transposed:  # the system is Aᴴ y = r
            self._r.conjugate()
            ksp.solveTranspose(self._r, y)
            y.conjugate()
        else:
            ksp.solve(self._r, y)
        ksp.setConvergenceTest(None)
        return [norm if math.isfinite(norm) else 1.0 for norm in norms[1:] or norms]
