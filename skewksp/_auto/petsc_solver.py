"""One of PETSc's own solvers, with the application's PC on the right so that it knows ‖r‖."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from .._errors import Unusable
from .._kernels.interface import Product, Vector
from .._methods.base import Estimate
from .._petsc import HOST_AIJ, Reason, has_transpose, skip_pc_options
from .._petsc.vectors import EPS, anywhere, filled, norm, owned
from .._setup import kernels
from .._setup.application_pc import USER_DEFINED, set_up
from .._setup.cache import Level
from .._setup.routes import Route, Setup
from .._solve.inner import SHORT_GRACE, InnerSolver, Stalled, Target
from .._solve.krylov import solution_unit
from .._solve.rate import ConvergenceRate
from .._solve.stopping import DEFAULT_DIVTOL
from .facts import Facts

_TITLE = "PETSc's Krylov solver with the application's PC"
#: No verdict on the rate comes before so many iterations: in a trial with a budget, and otherwise. The second
#: is past two restarts of GMRES.
_TRIAL_GRACE, _GRACE = 8, 64
#: It aims this far below the target, so that the true residual meets that too.
_AIM = 0.9
#: A residual whose norm is within this factor of 1 is not scaled. PETSc takes some far smaller ones for zero.
_SAFE = 1e6


class PcUse(enum.Enum):
    NEEDED = enum.auto()
    IF_IT_WORKS = enum.auto()
    NONE = enum.auto()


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


def _balanced_copy(mat: PETSc.Mat, scales: tuple[PETSc.Vec, ...]) -> PETSc.Mat:
    copy = mat.convert("aij", PETSc.Mat())
    copy.diagonalScale(*scales)
    copy.setNullSpace(PETSc.NullSpace())
    copy.setTransposeNullSpace(PETSc.NullSpace())
    return copy


def _default_pc(setup: Setup, mat: PETSc.Mat) -> PETSc.PC:
    pc = setup.keep(PETSc.PC().create(mat.comm))
    pc.setOperators(mat)
    pc.setOptionsPrefix(setup.operators.prefix)
    pc.setFromOptions()
    set_up(pc, and_apply=False)
    return pc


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
    if system.transposed and anywhere(pc.comm, not has_transpose(pc)):
        raise Unusable("the PC cannot be applied transposed")
    return pc


class PetscSolver(InnerSolver):
    #: The iterations that it is known to take at most, from an earlier solve.
    expected = 0.0

    def __init__(self, kind: str, setup: Setup, rescaled: bool = False, use: PcUse = PcUse.NEEDED) -> None:
        super().__init__(setup.system)
        mat, prefix, cache = setup.system.mat, f"{setup.operators.prefix}skew_fallback_", setup.cache
        self._scales: tuple[PETSc.Vec, ...] = ()
        self._copy: PETSc.Mat | None = None
        if rescaled and setup.balance.scales is not None:
            self._scales = tuple(setup.keep(filled(setup.residual, scale)) for scale in setup.balance.scales)
            mat = self._copy = setup.keep(_balanced_copy(mat, self._scales))
        pc, own_pc = None, bool(self._scales and setup.pc and setup.pc.is_default)
        if use is not PcUse.NONE:
            try:
                pc = _default_pc(setup, mat) if own_pc else _working_pc(setup)
            except Unusable:
                if use is PcUse.NEEDED:
                    raise
        if pc is None:
            own_pc, pc = True, setup.keep(PETSc.PC().create(mat.comm))
            pc.setType("none")
            pc.setOperators(mat)
        kernels.release(setup)
        self._pc_type = pc.getType()
        wrapped = not own_pc and bool(self._scales or self._pc_type in USER_DEFINED)
        make = partial(_make_ksp, pc, wrapped, kind, prefix)
        self._ksp = cache.get(Level.SIZES, "fallback", make, (kind, pc, wrapped, prefix))
        if wrapped:
            self._ksp.setOperators(mat)
            inverses = (
                setup.keep(filled(scale, 1 / scale.getArray(readonly=True))) for scale in self._scales
            )
            self._ksp.getPC().getPythonContext().inverses = tuple(inverses)
        self._scales = self._scales[:: -1 if setup.system.transposed else 1]
        self._d = cache.get(Level.SIZES, "correction", setup.residual.duplicate, setup.residual.getType())
        self.nested = "solver of PETSc's", self._ksp

    @property
    def follows_values(self) -> bool:
        """Whether `refresh` is all that it needs when the matrix's values change."""
        return self._copy is None or self.system.mat.getType() in HOST_AIJ

    def refresh(self) -> None:
        if self._copy is not None:
            self.system.mat.copy(self._copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self._copy.diagonalScale(*self._scales[:: -1 if self.system.transposed else 1])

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


def _kinds(facts: Facts) -> tuple[str, str]:
    """A strong PC may hold solvers, and then varies from one application to the next. Otherwise GMRES takes
    fewer products than BiCGStab, and more passes over vectors. Inside another solver it also keeps the
    number of outer steps as it is with PETSc's default."""
    if facts.strong_pc:
        return "fgmres", "bcgs"
    return ("gmres", "bcgs") if facts.heavy or facts.nested else ("bcgs", "gmres")


def _route(facts: Facts, kind: str, use: PcUse = PcUse.NEEDED) -> Route:
    build = partial(PetscSolver, kind, rescaled=facts.rescaled, use=use)
    if facts.rescaled and facts.default_pc:
        return Route("PETSc's Krylov solver and default PC on the balanced matrix", build, SHORT_GRACE)
    return Route(_TITLE, build, SHORT_GRACE, uses_pc=True)


def gmres(facts: Facts) -> Route:
    return _route(facts, "fgmres" if facts.strong_pc else "gmres")


def usual(facts: Facts) -> Route:
    return _route(facts, _kinds(facts)[0])


def other(facts: Facts) -> Route:
    return _route(facts, _kinds(facts)[1])


def _lsqr(setup: Setup) -> InnerSolver:
    return PetscSolver("lsqr", setup, setup.system.structure.diagonal is not None, PcUse.NONE)


def lsqr(facts: Facts) -> Route:
    """On alpha I + S, to which it scales D + S, it takes as many products as S3MR and needs no
    factorisation."""
    return Route("PETSc's LSQR without a PC", _lsqr, SHORT_GRACE)


def last_resort(facts: Facts) -> Route:
    """It goes without the PC if that does not work."""
    return _route(facts, _kinds(facts)[1], PcUse.IF_IT_WORKS)


def unscaled(facts: Facts) -> Route:
    return last_resort(facts._replace(rescaled=False))
