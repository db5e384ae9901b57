"""What becomes of the KSP's own PC. PETSc sets it up whether or not the type applies it.

                   PETSc's default, unused              chosen, and of no use
        DEFERRED <------------------------- IN_PLACE -------------------------> SET_ASIDE
                 ------------------------->          <-------------------------
                   a route claims it                    it is of use again

IN_PLACE   PETSc sets it up and runs its hooks, as for any type. Our solvers at most apply it.
DEFERRED   It keeps its place but has the type python, and factorises only if somebody applies it.
SET_ASIDE  A PC of type none stands in. Deferring would lose how the application has configured it.

The KSP's PC is never exchanged within a solve, where its hooks are half run and PETSc may have scaled the
matrix. One that turns out there to be of no use is ignored in place. When the context goes, so do both
states.
"""

from __future__ import annotations

import enum
import sys
from functools import partial
from typing import Any

from petsc4py import PETSc

from .. import _petsc
from .._errors import Unusable
from .._operator import probes
from .._operator.layout import is_square
from .._setup import application_pc, deferred_pc
from .._setup.application_pc import ApplicationPC
from .._setup.deferred_pc import INCOMPLETE
from .._setup.factory import SolverFactory
from .origin import Origin
from .stand_in import StandIn

_ATTRIBUTE = "skewksp.outer_pc"
#: Their set-up is dear, and options can say all that there is to say about them.
_FROM_OPTIONS = (*INCOMPLETE, "lu", "cholesky", "gamg", "hypre")
#: By the KSP's handle, while it has one of our contexts. The attribute may not last: Python empties them
#: when it collects a KSP object in a reference cycle, even if a SNES or a C program still has that KSP.
_in_use: dict[int, OuterPC] = {}
Solver = SolverFactory[Any]


class State(enum.Enum):
    IN_PLACE = enum.auto()
    DEFERRED = enum.auto()
    SET_ASIDE = enum.auto()


class OuterPC:
    """It outlives the context, which setFromOptions replaces. It holds no reference to the KSP."""

    def __init__(self) -> None:
        self._origin = Origin()
        self._stand_in: StandIn | None = None
        #: The PCs that have been deferred, which are the application's or its blocks'.
        self._deferred: list[PETSc.PC] | None = None
        #: Whether the default block Jacobi keeps its type and its sub-solvers, and only their PCs are
        #: deferred. None until PETSc has called the context's setUp, which it does only once.
        self._keeps_blocks: bool | None = None
        #: Whether the last solve has wanted the PC for the next.
        self._is_needed = False
        #: Why a type of PC is of no use to a solver.
        self._refused: dict[tuple[str | None, str], str] = {}
        #: Which PC is ignored, and why; and the last such warning.
        self._ignored = self._warned = ""

    @staticmethod
    def attach(ksp: PETSc.KSP) -> OuterPC:
        """For a new context."""
        return _in_use.setdefault(ksp.handle, ksp.getAttr(_ATTRIBUTE) or OuterPC())

    @staticmethod
    def of(ksp: PETSc.KSP) -> OuterPC:
        return _in_use[ksp.handle]

    @property
    def state(self) -> State:
        if self._stand_in is not None:
            return State.SET_ASIDE
        return State.IN_PLACE if self._deferred is None else State.DEFERRED

    @property
    def is_chosen(self) -> bool:
        """Whether the application chose the PC, and the solver may use it."""
        return not (self._origin.looks_default or self._ignored)

    @property
    def note(self) -> str:
        """For -ksp_view."""
        unused = self.state is State.DEFERRED
        return self._ignored or (
            f"PETSc's default, {self._origin.makeup.kind}, is not used" if unused else ""
        )

    def synchronise(self, ksp: PETSc.KSP) -> PETSc.PC:
        """Brings the KSP's operators up to date, and returns the application's PC."""
        if self._stand_in is not None and not self._stand_in.is_in(ksp):
            self._put_back(ksp)
        if self._stand_in is None:
            return ksp.getPC()
        self._stand_in.synchronise()
        return self._stand_in.aside

    def before_set_up(self, ksp: PETSc.KSP, solver: Solver, by_itself: bool) -> bool:
        """PETSc is about to set the PC up. `by_itself` means that no solve follows at once, so that the
        application may want to reach the sub-solvers. Tells whether the solver has to wait for the PC."""
        self._keeps_blocks = solver.chooses or by_itself
        pc, why = self._screen(ksp, solver)
        if self._origin.is_default(solver.chooses):
            if pc.getType() == "bjacobi" and not self._has_blocks(pc):
                self._defer([pc])
            self._put_back(ksp)
            return False
        # A failure in PETSc's own set-up would end the solve, or leave the ranks waiting for each other.
        if not (why or by_itself or _petsc.scales_system(ksp)):
            why = self._trial(pc, solver.name, and_apply=False)
        if not why:
            self._put_back(ksp)
            return ksp.getPC().getType() != "none"
        self._ignore(pc, solver, why)
        reachable = by_itself and _petsc.has_sub_solvers(pc) and probes.can_start_ilu(pc.getOperators()[1])
        if self.state is not State.SET_ASIDE and not reachable:
            self._set_aside(ksp)
            if _petsc.SETS_UP_FIRST_PC:
                self._make_harmless(pc)
        return False

    def offer(self, ksp: PETSc.KSP, solver: Solver) -> ApplicationPC | None:
        """The PC, if the solver may use it."""
        pc, why = self._screen(ksp, solver)
        self._ignore(pc, solver, why)
        is_default, makeup = self._origin.is_default(solver.chooses), self._origin.makeup
        if why or (not solver.chooses and (is_default or makeup.kind == "none")):
            return None
        if makeup.kind in application_pc.BLOCKS:
            makeup = application_pc.makeup(pc)
        claim, refuse = partial(self._claim, pc, solver.name, is_default), partial(self._refuse, pc, solver)
        return ApplicationPC(pc, makeup, is_default, claim, refuse)

    def settle(self, ksp: PETSc.KSP, solver: Solver, needed: bool) -> None:
        """Defers a default PC, unless the next solve will start with it."""
        self._is_needed = needed
        if self.state is State.IN_PLACE and not needed and self._origin.is_default(solver.chooses):
            self._defer_default(ksp.getPC())

    def resume(self, ksp: PETSc.KSP, solver: Solver) -> None:
        """For a new context or new options, after which PETSc may set the PC up without calling setUp."""
        if self._keeps_blocks is None or not _petsc.has_operators(ksp.handle):
            return
        pc, why = self._screen(ksp, solver)
        self._ignore(pc, solver, why)
        if not why:
            self._put_back(ksp)
        elif self.state is not State.SET_ASIDE and not _petsc.scales_system(ksp):
            self._set_aside(ksp)
        self.settle(ksp, solver, solver.chooses and self._is_needed)

    def read_options(self, ksp: PETSc.KSP, solver: Solver) -> None:
        self._origin.read_options(pc := self.synchronise(ksp))
        if self._keeps_blocks is not None and (self._stand_in or not _petsc.READS_PC_OPTIONS_FIRST):
            pc.setFromOptions()
        self.resume(ksp, solver)

    def recover(self, ksp: PETSc.KSP, solver: Solver) -> None:
        """After an exception, which may have come between two steps of a change of state."""
        if self.state is State.DEFERRED and self._origin.is_default(solver.chooses):
            self._defer(self._deferred or [])
        self.settle(ksp, solver, needed=False)

    def reset(self) -> None:
        self._keeps_blocks, self._is_needed = None, False
        self._refused.clear()
        if self._stand_in is not None:
            self._stand_in.reset()

    def hand_back(self, ksp: PETSc.KSP) -> None:
        """The context is about to go."""
        ksp.setAttr(_ATTRIBUTE, _in_use.pop(ksp.handle))
        skipped = self.state is State.SET_ASIDE
        self._put_back(ksp)
        self._resume_deferred()
        options = PETSc.Options(ksp.getOptionsPrefix())
        kind, name = options.getString("ksp_type", "python"), options.getString("ksp_python_type", "skewksp.")
        leaves_by_option = kind != "python" or not name.startswith("skewksp.")
        if skipped and leaves_by_option and _petsc.READS_PC_OPTIONS_FIRST:
            ksp.getPC().setFromOptions()

    def _screen(self, ksp: PETSc.KSP, solver: Solver) -> tuple[PETSc.PC, str | None]:
        """The application's PC, and why the solver cannot use it if the application has chosen it."""
        pc, origin = self.synchronise(ksp), self._origin
        if origin.has_changed(pc, retyped=pc in (self._deferred or ()) and not deferred_pc.deferred(pc)):
            self._resume_deferred()
        kind = origin.makeup.kind
        if kind == "none" or origin.is_default(solver.chooses):
            return pc, None
        return pc, self._refused.get((kind, solver.name)) or solver.objection(kind, *pc.getOperators())

    def _trial(self, pc: PETSc.PC, name: str, and_apply: bool) -> str | None:
        """A PC that fails is not tried again, since it may be half set up."""
        try:
            application_pc.set_up(pc, and_apply)
        except Unusable as obstacle:
            return self._refused.setdefault((pc.getType(), name), str(obstacle))
        return None

    def _claim(self, pc: PETSc.PC, name: str, is_default: bool) -> None:
        if why := self._refused.get((pc.getType(), name)):
            raise Unusable(why)
        self._resume_deferred()
        if why := self._trial(pc, name, and_apply=True):
            # These may do for the next matrix: deferring renews the default, and SOR has nothing to renew.
            if is_default or pc.getType() == "sor":
                del self._refused[pc.getType(), name]
            if is_default:
                self._defer_default(pc)
            raise Unusable(why)

    def _refuse(self, pc: PETSc.PC, solver: Solver, why: str) -> None:
        self._refused[pc.getType(), solver.name] = why
        self._ignore(pc, solver, why)

    def _ignore(self, pc: PETSc.PC, solver: Solver, why: str | None) -> None:
        self._ignored = f"{deferred_pc.type_of(pc)} is ignored, because {why}" if why else ""
        if why and self._warned != self._ignored:
            self._warned = self._ignored
            if pc.comm.rank == 0 and not solver.chooses:
                print(f"skewksp.{solver.name} warning: the PC {self._ignored}", file=sys.stderr, flush=True)

    def _has_blocks(self, pc: PETSc.PC) -> bool:
        """Sets block Jacobi up, which factorises nothing yet."""
        return bool(self._keeps_blocks) and is_square(pc.getOperators()[1]) and application_pc.sets_up(pc)

    def _defer_default(self, pc: PETSc.PC) -> None:
        kind = pc.getType()
        if kind == "bjacobi" and self._has_blocks(pc):
            parts = map(application_pc.with_type, _petsc.sub_pcs(pc))
            self._defer([part for part in parts if deferred_pc.type_of(part) in INCOMPLETE])
        elif kind in (*INCOMPLETE, "bjacobi"):
            self._defer([pc])

    def _defer(self, pcs: list[PETSc.PC]) -> None:
        if pcs != self._deferred:
            self._resume_deferred()
        self._deferred = pcs
        for pc in pcs:
            deferred_pc.defer(pc, self._origin.reads_options)

    def _resume_deferred(self) -> None:
        for pc in self._deferred or ():
            deferred_pc.resume(pc)
        self._deferred = None

    def _make_harmless(self, pc: PETSc.PC) -> None:
        """For a PC that PETSc will set up once, although it has left the KSP."""
        kind = pc.getType()
        from_options = kind in _FROM_OPTIONS and kind == self._origin.asked_for
        if kind in INCOMPLETE or from_options or not application_pc.sets_up(pc):
            self._defer([pc])

    def _set_aside(self, ksp: PETSc.KSP) -> None:
        self._stand_in = StandIn(ksp)
        self._stand_in.enter(ksp)

    def _put_back(self, ksp: PETSc.KSP) -> None:
        if self._stand_in is not None:
            self._resume_deferred()
            self._stand_in.leave(ksp)
            self._stand_in = None
