"""One of PETSc's own solvers, with the application's PC on the right so that it knows ‖r‖."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from .._errors import Unusable
from .._kernels.interface import Vector
from .._methods.base import Estimate
from .._petsc import Reason, has_transpose, skip_pc_options
from .._petsc.vectors import EPS, largest
from .._setup import kernels
from .._setup.application_pc import USER_DEFINED
from .._setup.cache import Level
from .._setup.routes import Route, Setup
from .._solve.inner import SHORT_GRACE, InnerSolver, Stalled, Target
from .._solve.rate import ConvergenceRate
from .._solve.stopping import DEFAULT_DIVTOL
from .facts import Facts

_TITLE = "PETSc's Krylov solver with the application's PC"
#: No verdict on the rate comes before so many iterations: in a trial with a budget, and otherwise. The second
#: is past two restarts of GMRES.
_TRIAL_GRACE, _GRACE = 8, 64
#: It aims this far below the target, so that the true residual meets that too.
_AIM = 0.9


class _Applied:
    """A PC that only applies another. The outer KSP has run that one's preSolve already."""

    def __init__(self, pc: PETSc.PC) -> None:
        self._pc = pc

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._pc.apply(x, y)

    def applyTranspose(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._pc.applyTranspose(x, y)


def _make_ksp(comm: PETSc.Comm, pc: PETSc.PC | None, kind: str, prefix: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(prefix)
    if pc is None:
        ksp.getPC().setType("none")
    elif pc.getType() in USER_DEFINED:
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


def _working_pc(setup: Setup) -> PETSc.PC:
    """Raises Unusable if there is none."""
    if setup.pc is None:
        raise Unusable("the PC cannot be set up")
    pc, system = setup.pc.pc, setup.system
    if setup.operators.pmat.getSize() != system.mat.getSize():
        raise Unusable("the PC does not approximate the inverse")
    try:
        setup.pc.claim()
    except Unusable as obstacle:
        raise Unusable(f"of the PC: {obstacle}") from None
    if system.transposed and largest(pc.comm, not has_transpose(pc))[0]:
        raise Unusable("the PC cannot be applied transposed")
    return pc


class PetscSolver(InnerSolver):
    def __init__(self, kind: str, setup: Setup, pc_is_optional: bool = False) -> None:
        super().__init__(setup.system)
        mat, prefix, cache = setup.system.mat, f"{setup.operators.prefix}skew_fallback_", setup.cache
        try:
            pc = _working_pc(setup)
        except Unusable:
            if not pc_is_optional:
                raise
            pc = None
        kernels.release(setup)
        self._pc_type = "none" if pc is None else pc.getType()
        make = partial(_make_ksp, mat.comm, pc, kind, prefix)
        self._ksp = cache.get(Level.SIZES, "fallback", make, (kind, pc, self._pc_type, prefix))
        if self._ksp.getPC() != pc:
            self._ksp.setOperators(mat)
        self._d = cache.get(Level.SIZES, "correction", setup.residual.duplicate, setup.residual.getType())
        self.nested = "solver of PETSc's", self._ksp

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        """It reports its iterations once it has ended, each with the lowest norm so far."""
        self.x_unit = length
        r.scale(1 / length)
        return self._iterates(r, target)

    def _iterates(self, r: PETSc.Vec, target: Target) -> Iterator[Estimate]:
        ksp, norms, stalled = self._ksp, [1.0], False
        first: list[float] = []
        goal, budget = max(_AIM * target.factor, 4 * EPS), min(target.budget or math.inf, target.iterations)
        grace = math.inf if target.budget is None else _TRIAL_GRACE if target.budget < math.inf else _GRACE
        rate = ConvergenceRate(1.0, goal, grace, budget)

        def test(_: PETSc.KSP, iteration: int, norm: float) -> int:
            nonlocal stalled
            first.append(norm or 1.0)
            relative = norm / first[0]
            norms[iteration:] = [min(relative, norms[max(iteration - 1, 0)])]
            if relative <= goal:
                return Reason.RTOL
            stalled = not relative < DEFAULT_DIVTOL or rate.lags(iteration, relative)
            return Reason.DTOL if stalled else Reason.ITERATING

        ksp.setConvergenceTest(test)
        ksp.setTolerances(max_it=target.iterations)
        if self.system.transposed:  # the system is Aᴴ d = r
            r.conjugate()
            ksp.solveTranspose(r, self._d)
            self._d.conjugate()
        else:
            ksp.solve(r, self._d)
        ksp.setConvergenceTest(None)
        *skipped, last = [norm if math.isfinite(norm) else 1.0 for norm in norms[1:] or norms]
        yield Estimate(last, skipped=skipped)
        if stalled:
            raise Stalled

    def relative_norm(self, r: PETSc.Vec, length: float) -> float:
        return length / self.x_unit

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        x.axpby(self.x_unit, 0.0, self._d) if base is None else x.waxpy(self.x_unit, self._d, base)

    def describe(self) -> list[str]:
        return [
            f"process: that of PETSc's solver, whose options have the prefix {self._ksp.getOptionsPrefix()}",
            f"kernels: PETSc's ({self._ksp.getType()} with {self._pc_type})",
        ]


def _kinds(facts: Facts) -> tuple[str, str]:
    """A strong PC may hold solvers, and then varies from one application to the next. Otherwise GMRES takes
    fewer products than BiCGStab, and more passes over vectors."""
    if facts.strong_pc:
        return "fgmres", "bcgs"
    return ("gmres", "bcgs") if facts.heavy else ("bcgs", "gmres")


def _route(kind: str, pc_is_optional: bool = False) -> Route:
    return Route(_TITLE, partial(PetscSolver, kind, pc_is_optional=pc_is_optional), SHORT_GRACE, uses_pc=True)


def gmres(facts: Facts) -> Route:
    return _route("fgmres" if facts.strong_pc else "gmres")


def usual(facts: Facts) -> Route:
    return _route(_kinds(facts)[0])


def other(facts: Facts) -> Route:
    return _route(_kinds(facts)[1])


def last_resort(facts: Facts) -> Route:
    """It goes without the PC if that does not work."""
    return _route(_kinds(facts)[1], pc_is_optional=True)
