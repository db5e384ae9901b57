"""The inner solver that is a KSP of PETSc's. Its PC is on the right, so that it knows ‖r‖."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from .._kernels.interface import Product, Vector
from .._methods.base import Estimate
from .._petsc import HOST_AIJ, Reason, skip_pc_options
from .._petsc.vectors import EPS, filled, norm, owned
from .._setup import kernels
from .._setup.application_pc import USER_DEFINED
from .._setup.cache import Level
from .._setup.routes import Setup
from .._solve.inner import InnerSolver, Stalled, Target
from .._solve.krylov import solution_unit
from .._solve.rate import ConvergenceRate
from .._solve.stopping import DEFAULT_DIVTOL

#: No verdict on the rate comes before so many iterations: in a trial with a budget, and otherwise. The second
#: is past two restarts of GMRES. On `stepping`, 2 and 32 for the first made no difference. On `hard`, 16 for
#: the second took 21% more iterations, and 256 no fewer.
_TRIAL_GRACE, _GRACE = 8, 64
#: It aims this far below the target, so that the true residual meets that too. On `meshes`, 0.5 took 1% more
#: iterations.
_AIM = 0.9
#: A residual whose norm is within this factor of 1 is not scaled. PETSc takes some far smaller ones for zero.
#: On `units`, never scaling took 4% more iterations in all.
_SAFE = 1e6


class ScaledMat:
    """The system's Mat. With `balanced`, and if there are scales, a copy with scaled rows and columns."""

    def __init__(self, setup: Setup, balanced: bool) -> None:
        self.mat = self._source = setup.system.mat
        #: For the rows and the columns, or none.
        self.scales: tuple[PETSc.Vec, ...] = ()
        if balanced and setup.system.balanced is not None:
            self.scales = tuple(setup.keep(filled(setup.residual, scale)) for scale in setup.system.balanced)
            self.mat = setup.keep(self._source.convert("aij", PETSc.Mat()))
            self.mat.diagonalScale(*self.scales)
            self.mat.setNullSpace(PETSc.NullSpace())
            self.mat.setTransposeNullSpace(PETSc.NullSpace())

    @property
    def follows_values(self) -> bool:
        """Whether `refresh` is all that it needs when the matrix's values change."""
        return not self.scales or self._source.getType() in HOST_AIJ

    def refresh(self) -> None:
        if self.scales:
            self._source.copy(self.mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self.mat.diagonalScale(*self.scales)


class _Applied:
    """A PC that only applies another, whose preSolve the outer KSP has run already. With `inverses` of the
    scales of the rows and the columns, it is that PC for the balanced matrix."""

    def __init__(self, pc: PETSc.PC) -> None:
        self._pc = pc
        self.inverses: tuple[PETSc.Vec, ...] = ()

    def _apply(self, apply: Product, x: PETSc.Vec, y: PETSc.Vec, order: int) -> None:
        if not self.inverses:
            return apply(x, y)
        before, after = self.inverses[::order]
        with owned(x * before) as scaled:
            apply(scaled, y)
        y.pointwiseMult(y, after)

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(self._pc.apply, x, y, 1)

    def applyTranspose(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._apply(self._pc.applyTranspose, x, y, -1)


def _make_ksp(pc: PETSc.PC, wrapped: bool, kind: str, prefix: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(pc.comm)
    ksp.setOptionsPrefix(prefix)
    if wrapped:
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Applied(pc))
    else:
        ksp.setPC(pc)
    skip_pc_options(ksp, True)
    ksp.setType(kind)
    if not PETSc.Options(prefix).hasName("ksp_type"):
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setFromOptions()
    return ksp


class PetscSolver(InnerSolver):
    #: The iterations that it is known to take at most, from an earlier solve.
    expected = 0.0

    def __init__(self, setup: Setup, kind: str, matrix: ScaledMat, pc: PETSc.PC | None) -> None:
        """The PC is one for `matrix`, or the application's."""
        super().__init__(setup.system)
        kernels.release(setup)
        if pc is None:
            pc = setup.keep(PETSc.PC().create(matrix.mat.comm))
            pc.setType("none")
            pc.setOperators(matrix.mat)
        self.matrix, self._pc_type = matrix, pc.getType()
        prefix, is_applications = f"{setup.operators.prefix}skew_fallback_", setup.pc and pc == setup.pc.pc
        wrapped = bool(is_applications and (matrix.scales or self._pc_type in USER_DEFINED))
        make = partial(_make_ksp, pc, wrapped, kind, prefix)
        self._ksp = setup.cache.get(Level.SIZES, "fallback", make, (kind, pc, wrapped, prefix))
        if wrapped:
            self._ksp.setOperators(matrix.mat)
            self._ksp.getPC().getPythonContext().inverses = tuple(
                setup.keep(filled(scale, 1 / scale.getArray(readonly=True))) for scale in matrix.scales
            )
        self._scales = matrix.scales[:: -1 if setup.system.transposed else 1]
        self._d = setup.cache.get(
            Level.SIZES, "correction", setup.residual.duplicate, setup.residual.getType()
        )
        self.nested = "solver of PETSc's", self._ksp

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        """It reports its iterations once it has ended, each with the lowest norm so far."""
        if self._scales:
            r.pointwiseMult(r, self._scales[0])
            length = solution_unit(norm(r), 1.0, 1.0)
        self._start, self.x_unit = length, 1.0 if 1 / _SAFE < length < _SAFE else length
        if self.x_unit != 1:
            r.scale(1 / length)
        return self._iterates(r, target)

    def _iterates(self, r: PETSc.Vec, target: Target) -> Iterator[Estimate]:
        ksp, stalled = self._ksp, False
        norms: list[float] = []
        goal, budget = max(_AIM * target.factor, 4 * EPS), min(target.budget or math.inf, target.iterations)
        grace = math.inf if target.budget is None else _TRIAL_GRACE if target.budget < math.inf else _GRACE
        rate = ConvergenceRate(1.0, goal, max(grace, self.expected), budget)

        def test(_: PETSc.KSP, iteration: int, length: float) -> int:
            nonlocal stalled
            norms[iteration:] = (length,)
            if length <= goal * norms[0]:
                return Reason.RTOL
            stalled = not length < DEFAULT_DIVTOL * norms[0]
            if iteration >= rate.due and not stalled:
                stalled = rate.lags(iteration, min(norms) / norms[0])
            return Reason.DTOL if stalled else 0

        ksp.setConvergenceTest(test)
        ksp.setTolerances(max_it=target.iterations)
        if self.system.transposed:  # the system is Aᴴ d = r
            r.conjugate()
            ksp.solveTranspose(r, self._d)
            self._d.conjugate()
        else:
            ksp.solve(r, self._d)
        ksp.setConvergenceTest(None)
        if self._scales:
            self._d.pointwiseMult(self._d, self._scales[1])
        lowest, falling = 1.0, []
        for length in norms[1:]:
            lowest = length / norms[0] if length < lowest * norms[0] else lowest
            falling.append(lowest)
        yield Estimate(lowest, skipped=falling[:-1])
        if stalled:
            raise Stalled

    def relative_norm(self, r: PETSc.Vec, length: float) -> float:
        if self._scales:
            with owned(r * self._scales[0]) as scaled:
                length = norm(scaled)
        return length / self._start

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        x.axpby(self.x_unit, 0.0, self._d) if base is None else x.waxpy(self.x_unit, self._d, base)

    def describe(self) -> list[str]:
        return [
            f"process: that of PETSc's solver, whose options have the prefix {self._ksp.getOptionsPrefix()}",
            f"kernels: PETSc's ({self._ksp.getType()} with {self._pc_type})",
        ]
