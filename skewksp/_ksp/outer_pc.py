"""What becomes of the KSP's own PC. It never leaves the KSP, and PETSc sets it up whether or not the type
applies it.

One that the application has chosen, and the type may use, is left alone. PETSc's default is deferred, and so
is one that the type cannot use: see deferred_pc.py. When the context goes, the PC is again what it was.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from petsc4py import PETSc

from .._errors import Unusable
from .._operator.layout import is_square
from .._petsc.errors import warn
from .._petsc.factor_settings import FACTORISATIONS
from .._petsc.ksp import READS_PC_OPTIONS_FIRST, has_operators, scales_system, skip_pc_options
from .._petsc.pc import COMPOSED, sub_pcs
from .._setup import application_pc, deferred_pc
from .._setup.application_pc import BLOCKS, USER_DEFINED, ApplicationPC
from .._setup.routes import SolverType
from .origin import Origin

_LEFT = PETSc.PC.Side.LEFT
_NORM_TYPES = PETSc.KSP.NormType.NONE, PETSc.KSP.NormType.UNPRECONDITIONED
_ATTRIBUTE = "skewksp.outer_pc"
#: By the KSP's handle, while it has one of our contexts. The attribute may not last: Python empties them
#: when it collects a KSP object in a reference cycle, even if a SNES or a C program still has that KSP.
_in_use: dict[int, OuterPC] = {}


class OuterPC:
    """It outlives the context, which setFromOptions replaces. It holds no reference to the KSP."""

    _type: SolverType

    def __init__(self) -> None:
        self._origin = Origin()
        #: The KSP's PC or its parts, once it has been decided which are to be deferred.
        self._deferred: list[PETSc.PC] | None = None
        #: Whether the application may reach for the sub-solvers. None until PETSc has called the context's
        #: setUp, which it does only once.
        self._keeps_parts: bool | None = None
        #: Why a type of PC is of no use to a solver.
        self._refused: dict[tuple[str | None, str], str] = {}
        #: Which PC is ignored, and why; and the last such warning.
        self._ignored = self._warned = ""
        #: The side and the norm type that the application had set for another type, by their setters.
        self._overridden: dict[Callable[[PETSc.KSP, int], None], int] = {}

    @staticmethod
    def attach(ksp: PETSc.KSP, solver_type: SolverType) -> None:
        """For a new context."""
        outer = _in_use.setdefault(ksp.handle, ksp.getAttr(_ATTRIBUTE) or OuterPC())
        outer._type = solver_type
        outer._resume(ksp)

    @staticmethod
    def of(ksp: PETSc.KSP) -> OuterPC:
        return _in_use[ksp.handle]

    @property
    def is_chosen(self) -> bool:
        """Whether the application chose the PC, and the solver may use it."""
        return not (self._origin.looks_default or self._ignored)

    def note(self, is_used: bool) -> str:
        """For -ksp_view."""
        if self._ignored or is_used or self._deferred is None:
            return self._ignored
        return f"PETSc's default, {self._origin.makeup.kind}, is not used"

    def move_to_left(self, ksp: PETSc.KSP) -> None:
        """No preconditioner acts on the monitored residual, whatever was set for another type."""
        if (side := ksp.getPCSide()) != _LEFT:
            self._overridden[PETSc.KSP.setPCSide] = side
            ksp.setPCSide(_LEFT)
        if (norm_type := ksp.getNormType()) not in _NORM_TYPES:
            self._overridden[PETSc.KSP.setNormType] = norm_type
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)

    def before_set_up(self, ksp: PETSc.KSP, by_itself: bool) -> bool:
        """PETSc is about to set the PC up. `by_itself` means that no solve follows at once. Tells whether
        the solver has to wait for the PC."""
        self._keeps_parts = self._type.is_auto or by_itself
        pc = ksp.getPC()
        # A failure in PETSc's own set-up would end the solve, or leave the ranks waiting for each other.
        if self._look(pc) and not (by_itself or scales_system(ksp)):
            self._trial(pc, and_apply=False)
        return self._look(pc) and pc.getType() != "none"

    def offer(self, ksp: PETSc.KSP) -> ApplicationPC | None:
        """The PC, if the solver may use it."""
        pc = ksp.getPC()
        is_chosen = self._look(pc, in_solve=True)
        makeup = self._origin.makeup
        if self._ignored or not (self._type.is_auto or (is_chosen and makeup.kind != "none")):
            return None
        if pc.getType() in BLOCKS:
            makeup = application_pc.makeup(pc)
        claim = partial(self._claim, pc)
        refuse = partial(self._refuse, pc)
        return ApplicationPC(pc, makeup, not is_chosen, claim, refuse, self._deferred or ())

    def _resume(self, ksp: PETSc.KSP) -> None:
        """For a new context or new options, after which PETSc may set the PC up without calling setUp."""
        if self._keeps_parts is not None and has_operators(ksp.handle):
            self._look(ksp.getPC())

    def read_options(self, ksp: PETSc.KSP) -> None:
        self._origin.read_options(pc := ksp.getPC())
        if self._keeps_parts is not None and not READS_PC_OPTIONS_FIRST:
            self.undefer()
            pc.setFromOptions()
            skip_pc_options(ksp, True)  # PETSc would read them after this, and so undo a deferral
        self._resume(ksp)

    def reset(self, ksp: PETSc.KSP) -> None:
        self._let_petsc_read_options(ksp)
        self._keeps_parts = None
        self._refused.clear()

    def hand_back(self, ksp: PETSc.KSP) -> None:
        """The context is about to go."""
        ksp.setAttr(_ATTRIBUTE, _in_use.pop(ksp.handle))
        self._let_petsc_read_options(ksp)
        self.undefer()
        while self._overridden:
            setter, value = self._overridden.popitem()
            setter(ksp, value)

    def _let_petsc_read_options(self, ksp: PETSc.KSP) -> None:
        if self._keeps_parts is not None and not READS_PC_OPTIONS_FIRST:
            skip_pc_options(ksp, False)

    def undefer(self) -> None:
        for pc in self._deferred or ():
            deferred_pc.resume(pc)
        self._deferred = None

    def _look(self, pc: PETSc.PC, in_solve: bool = False) -> bool:
        """Defers or resumes the PC as it now is. Tells whether it is a chosen one that the solver may use."""
        origin = self._origin
        if origin.has_changed(pc, retyped=pc in (self._deferred or ()) and not deferred_pc.deferred(pc)):
            self.undefer()
        kind = origin.makeup.kind
        is_default = origin.is_default(self._type.is_auto)
        why = None
        if not is_default and kind != "none":
            why = self._refused.get((kind, self._type.name)) or self._type.objection(kind, *pc.getOperators())
        self._ignore(pc, why)
        if not (is_default or why):
            self.undefer()
            return True
        # Within a solve a chosen PC's hooks are half run.
        if self._deferred is None and (is_default or not in_solve):
            self._deferred = []
            self._defer(pc, self._is_rebuilt_from_options(pc, is_default))
        return False

    def _is_rebuilt_from_options(self, pc: PETSc.PC, is_default: bool) -> bool:
        """Whether the application is unlikely to have given it anything in code, or to do so later."""
        kind = pc.getType()
        if is_default:
            return not (self._keeps_parts and is_square(pc.getOperators()[1]))
        if kind == "gamg":
            return kind == self._origin.asked_for and not self._keeps_parts
        return kind == self._origin.asked_for and kind not in (*COMPOSED, *USER_DEFINED)

    def _defer(self, pc: PETSc.PC, as_a_whole: bool = False) -> None:
        """A PC that would lose its settings stays, and only the factorisations in it are deferred."""
        assert self._deferred is not None
        kind = deferred_pc.type_of(application_pc.with_type(pc))
        if kind != "none" and (as_a_whole or kind in FACTORISATIONS or application_pc.own_failure(pc)):
            self._deferred.append(pc)
            deferred_pc.defer(pc, self._origin.reads_options)
        else:
            for part in sub_pcs(pc, but_for="python"):
                self._defer(part)

    def _trial(self, pc: PETSc.PC, and_apply: bool) -> str | None:
        """A PC that fails is not tried again, since it may be half set up. But a deferred one starts afresh,
        and SOR has no set-up."""
        try:
            application_pc.set_up(pc, and_apply)
        except Unusable as obstacle:
            if self._deferred is None and pc.getType() != "sor":
                self._refused[pc.getType(), self._type.name] = str(obstacle)
            return str(obstacle)
        return None

    def _claim(self, pc: PETSc.PC) -> None:
        if why := self._refused.get((pc.getType(), self._type.name)) or self._trial(pc, and_apply=True):
            raise Unusable(why)

    def _refuse(self, pc: PETSc.PC, why: str) -> None:
        self._refused[pc.getType(), self._type.name] = why
        self._ignore(pc, why)

    def _ignore(self, pc: PETSc.PC, why: str | None) -> None:
        self._ignored = f"{deferred_pc.type_of(pc)} is ignored, because {why}" if why else ""
        if why and self._warned != self._ignored and not self._type.is_auto:
            self._warned = self._ignored
            warn(pc.comm, f"skewksp.{self._type.name} warning: the PC {self._ignored}")
