"""The inner solver that is a KSP of PETSc's. Its PC is on the right, so that it knows ‖r‖."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from .._kernels.interface import Vector
from .._methods.base import Estimate
from .._petsc import HOST_AIJ, Reason, forget_zero_pivots, skip_pc_options
from .._petsc.vectors import EPS, HUGE, anywhere, filled, norm, owned
from .._setup import kernels
from .._setup.application_pc import apply_once
from .._setup.split_inverse import SplitInverse
from .._solve.inner import InnerSolver, Stalled, Target
from .._solve.krylov import solution_unit
from .cache import AutoSetup
from .private_copy import PrivateCopy

#: It aims this far below the target, so that the true residual meets that too.
_AIM = 0.9
#: A residual whose norm is within this factor of 1 is not scaled. PETSc takes some far smaller ones for zero.
_SAFE = 1e6


class _Applied:
    """A PC that only applies another. So our KSP never runs that one's hooks, nor sees its failure on one
    rank alone. With `inverses` of the scales of the rows and the columns, it is that PC for the balanced
    matrix."""

    pc: PETSc.PC | SplitInverse | None = None
    inverses: tuple[PETSc.Vec, ...] = ()

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec, transposed: bool = False) -> None:
        assert self.pc is not None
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
    def __init__(
        self,
        setup: AutoSetup,
        kind: str,
        pc: PETSc.PC | SplitInverse | None,
        copy: PrivateCopy | None = None,
        prefix: str = "",
        pc_note: str = "",
    ) -> None:
        """It works on the `copy` if there is one. The PC is that of the copy, or one for the matrix
        itself."""
        super().__init__(setup.system)
        kernels.release(setup)
        cache, mat = setup.cache, setup.system.mat
        self._cache, self._copy = cache, copy
        self._pc_note = pc_note or (pc.getType() if isinstance(pc, PETSc.PC) else "none")
        applies = self._pc_note != "none"
        self.follows_values = copy is None or mat.getType() in HOST_AIJ
        scales = copy.scales if copy else ()
        self._scales = scales[:: -1 if setup.system.transposed else 1]
        key = kind, applies, prefix or f"{setup.operators.prefix}skew_fallback_"
        self._ksp = cache.ksp.get(partial(_make_ksp, mat.comm, *key), key)
        self._ksp.setOperators(copy.mat if copy else mat)
        self._applied = self._ksp.getPC().getPythonContext() if applies else _Applied()
        self._applied.pc = pc
        #: SOR has no set-up that could fail. It raises an error on the one rank that has a zero diagonal.
        self._needs_trial, self._tried = False, cache.version
        if isinstance(pc, PETSc.PC) and setup.pc is not None and pc == setup.pc.pc:
            self._needs_trial = anywhere(mat.comm, setup.pc.makeup.has("sor"))
            inverses = (filled(scale, 1 / scale.getArray(readonly=True)) for scale in scales)
            self._applied.inverses = tuple(map(setup.keep, inverses))
        self._d = cache.correction.get(setup.residual.duplicate, setup.residual.getType())
        self.nested = "solver of PETSc's", self._ksp

    def destroy(self) -> None:
        """The KSP is kept, and has to let go of the matrix."""
        self._applied.pc, self._applied.inverses = None, ()
        self._ksp.setOperators(None, None)

    def follow_values(self) -> None:
        if self._copy is not None:
            self._copy.follow(self.system.mat, self._cache.pattern, self._cache.version)
        if self._needs_trial and self._applied.pc is not None and self._tried != self._cache.version:
            apply_once(self._applied.pc, self._d)
            self._tried = self._cache.version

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
        goal, is_losing = max(_AIM * target.factor, 4 * EPS), target.is_losing

        def test(_: PETSc.KSP, iteration: int, length: float) -> int:
            nonlocal stalled
            norms[iteration:] = (length,)
            if length <= goal * norms[0]:
                return Reason.RTOL
            stalled = not length < HUGE or bool(is_losing and is_losing(iteration, length / norms[0]))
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
        if isinstance(self._applied.pc, PETSc.PC) and ksp.getConvergedReason() < 0:
            forget_zero_pivots(self._applied.pc)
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
            f"kernels: PETSc's ({self._ksp.getType()} with {self._pc_note})",
        ]
