"""The inner solver that is a KSP of PETSc's. It takes the unpreconditioned norm, so that it knows ‖r‖."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from petsc4py import PETSc

from .._kernels.interface import Vector
from .._methods.base import Estimate
from .._petsc.ksp import Reason, skip_pc_options
from .._petsc.mat import HOST_AIJ
from .._petsc.pc import forget_zero_pivots
from .._petsc.vectors import EPS, HUGE, anywhere, filled, length_of, norm, owned
from .._setup import kernels
from .._setup.application_pc import apply_once
from .._setup.cache import Level
from .._setup.deferred_pc import deferred, type_of
from .._setup.inputs import Setup
from .._solve.inner import InnerSolver, Target, solution_unit
from .private_copy import PrivateCopy

#: It aims this far below the target, so that the true residual meets that too.
_AIM = 0.9
#: A residual whose norm is within this factor of 1 is not scaled. PETSc takes some far smaller ones for zero.
_SAFE = 1e6
Solve = Callable[[PETSc.Vec, PETSc.Vec], None]


class _Applied:
    """A PC that only applies another. So our KSP never runs that one's hooks, nor sees its failure on one
    rank alone. With `inverses` of the scales of the rows and the columns, it is that PC for the balanced
    matrix."""

    pc: Any = None
    inverses: tuple[PETSc.Vec, ...] = ()

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec, transposed: bool = False) -> None:
        apply = self.pc.applyTranspose if transposed else self.pc.apply
        if self.inverses:
            before, after = self.inverses[:: -1 if transposed else 1]
            with owned(x * before) as scaled:
                apply(scaled, y)
            y.pointwiseMult(y, after)
        else:
            apply(x, y)
            y.stateIncrease()  # a PC that has failed leaves a cached norm on its own rank

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.apply(pc, x, y, transposed=True)


def _make_ksp(comm: PETSc.Comm, kind: str, applies: bool, prefix: str) -> PETSc.KSP:
    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(prefix)
    ksp.getPC().setType("python" if applies else "none")
    if applies:
        ksp.getPC().setPythonContext(_Applied())
    skip_pc_options(ksp, True)
    options = PETSc.Options(prefix)
    on_left = options.getString("ksp_norm_type", "").lower() == "preconditioned"
    ksp.setType("gmres" if kind == "fgmres" and on_left else kind)  # the flexible one has no left side
    if not options.hasName("ksp_type"):
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setFromOptions()
    return ksp


class PetscSolver(InnerSolver):
    #: The residual that the KSP starts from, over that of the cycle; and the most that it can reduce it by.
    start_factor = 1.0
    least_factor = 4 * EPS

    def __init__(
        self, setup: Setup, kind: str, pc: Any, copy: PrivateCopy | None = None, prefix: str = ""
    ) -> None:
        """It works on the `copy` if there is one. `pc` is None, or has apply and applyTranspose as a PC does:
        for the matrix itself, unless it is the copy's own."""
        super().__init__(setup.system)
        if kernels.slot(setup).item is not pc:
            kernels.slot(setup).drop()
        cache = setup.cache
        mat = setup.system.mat
        self._matrix = setup.matrix
        self._copy = copy
        #: For -ksp_view.
        self.pc_note = type_of(pc) if isinstance(pc, PETSc.PC) else type(pc).__name__ if pc else "none"
        applies = pc is not None and not (isinstance(pc, PETSc.PC) and pc.getType() == "none")
        self.follows_values = copy is None or mat.getType() in HOST_AIJ
        scales = tuple(copy.scales) if copy else ()
        self._scales = scales[:: -1 if setup.transposed else 1]
        key = kind, applies, prefix or f"{setup.operators.prefix}skew_fallback_"
        self._ksp = cache.slot(Level.SIZES, "KSP").get(partial(_make_ksp, mat.comm, *key), key)
        self._ksp.setOperators(copy.mat if copy else mat)
        self._applied = self._ksp.getPC().getPythonContext() if applies else _Applied()
        self._applied.pc = pc
        # Boundary rows that depend on the others are solved whenever x is written. That changes the residual
        # from the KSP's, and takes its vector.
        is_coupled = self.system.coupled and self.system.absent is not None
        has_two_norm = self._ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED and not is_coupled
        self.is_weighted = bool(scales) or self._ksp.getType() != kind or not has_two_norm
        #: SOR has no set-up that could fail. It raises an error on the one rank that has a zero diagonal.
        self._needs_trial = False
        #: Those in the application's PC, if it is built from the matrix whose values are watched.
        self._deferred: list[PETSc.PC] = []
        #: Of the values in the last solve.
        self._version = setup.matrix.version
        if isinstance(pc, PETSc.PC) and setup.pc is not None and pc == setup.pc.pc:
            self._needs_trial = anywhere(mat.comm, setup.pc.makeup.has("sor"))
            self._deferred = [*setup.pc.deferred] if setup.operators.pmat == mat else []
        if copy is not None and applies and pc is not copy.own_pc:
            inverses = (filled(scale, 1 / scale.array_r) for scale in scales)
            self._applied.inverses = tuple(map(setup.keep, inverses))
        self._d = cache.slot(Level.SIZES, "correction").get(setup.residual.duplicate, setup.residual)
        self._rhs = setup.keep(self._d.duplicate()) if is_coupled else None
        #: That of the cycle, while the KSP runs.
        self._target: Target | None = None
        self._ksp.setConvergenceTest(self._test)
        self.nested = "solver of PETSc's", self._ksp

    def destroy(self) -> None:
        """The KSP is kept, and has to let go of the matrix."""
        self._applied.pc = None
        self._applied.inverses = ()
        self._ksp.setConvergenceTest(None)
        self._ksp.setOperators(None, None)

    def follow_values(self) -> None:
        if self._copy is not None:
            self._copy.follow(self._matrix)
        if self._version == self._matrix.version:
            for pc in self._deferred:
                if context := deferred(pc):
                    context.keep_factors(pc)
        elif self._needs_trial:
            apply_once(self._applied.pc, self._d)
        self._version = self._matrix.version

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        if self._rhs is not None:
            r = r.copy(self._rhs)
        if self._scales:
            r.pointwiseMult(r, self._scales[0])
            length = solution_unit(norm(r), 1.0)
        self.start = length
        self.x_unit = 1.0 if 1 / _SAFE < length < _SAFE else length
        if self.x_unit != 1:
            r.scale(1 / length)
        return self.iterates(r, target)

    def iterates(self, r: PETSc.Vec, target: Target) -> Iterator[Estimate]:
        """It announces its iterations as it goes, and yields the last."""
        ksp = self._ksp
        ksp.setTolerances(max_it=target.iterations)
        self._target = target
        self._count = 0
        self._residual = 1.0
        self.solve_once(ksp.solve, ksp.solveTranspose, r)
        self._target = None
        reason = ksp.getConvergedReason()
        if reason < 0 and isinstance(self._applied.pc, PETSc.PC):
            forget_zero_pivots(self._applied.pc)
        # After a breakdown the last norm need not be that of the iterate.
        is_known = reason in (Reason.RTOL, Reason.MAX_IT, Reason.DTOL) and self._residual < HUGE
        count = ksp.getIterationNumber() or 1
        yield Estimate(self._residual if is_known else 0.0, iteration=count, is_measured=not is_known)

    def _test(self, _: PETSc.KSP, iteration: int, length: float) -> int:
        target = self._target
        assert target is not None
        if not iteration:
            self._first = length / self.start_factor or 1.0
        self._residual = residual = length / self._first
        if residual <= _AIM * target.factor or residual <= self.least_factor * self.start_factor:
            return Reason.RTOL
        if (target.is_losing and target.is_losing(iteration, residual)) or not length < HUGE:
            return Reason.DTOL
        if self._count < iteration < target.iterations:  # a restart tests its iterate again
            self._count = iteration
            target.announce(iteration, residual)
        return 0

    def solve_once(self, solve: Solve, solve_transposed: Solve, r: PETSc.Vec) -> None:
        """Finds the correction."""
        if self.system.transposed:  # the system is Aᴴ d = r
            r.conjugate()
        (solve_transposed if self.system.transposed else solve)(r, self._d)
        self._unscale(self._d)

    def current_correction(self, d: PETSc.Vec) -> PETSc.Vec:
        """While the KSP runs."""
        return self._unscale(self._ksp.buildSolution(d))

    def _unscale(self, d: PETSc.Vec) -> PETSc.Vec:
        if self.system.transposed:
            d.conjugate()
        if self._scales:
            d.pointwiseMult(d, self._scales[1])
        return d

    def measure(self, r: PETSc.Vec, length: float) -> float:
        return length_of(r.comm, r.array_r, self._scales[0].array_r) if self._scales else length

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        if self._target is not None:
            self.current_correction(x)
            x.scale(self.x_unit) if base is None else x.aypx(self.x_unit, base)
        else:
            x.axpby(self.x_unit, 0.0, self._d) if base is None else x.waxpy(self.x_unit, self._d, base)

    def describe(self) -> list[str]:
        return [
            f"process: that of PETSc's solver, whose options have the prefix {self._ksp.getOptionsPrefix()}",
            f"kernels: PETSc's ({self._ksp.getType()} with {self.pc_note})",
        ]
