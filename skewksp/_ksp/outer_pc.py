"""What becomes of the KSP's own PC.

One that is in use stays as it is, and PETSc sets it up. PETSc's default is deferred while it is not in use.
One that the application chose, and that the solver cannot use, gives way to a stand-in.
"""

from __future__ import annotations

import sys
from functools import partial

from petsc4py import PETSc

from .. import _petsc
from .._errors import Unusable
from .._operator import probes
from .._operator.layout import is_square
from .._petsc.vectors import anywhere
from .._setup import application_pc, deferred_pc
from .._setup.application_pc import ApplicationPC, Makeup
from .._setup.deferred_pc import INCOMPLETE
from .._setup.factory import SolverFactory
from .stand_in import StandIn

_ATTRIBUTE = "skewksp.outer_pc"
#: Their set-up is dear, and options can say all that there is to say about them.
_FROM_OPTIONS = (*INCOMPLETE, "lu", "cholesky", "gamg", "hypre")
#: By the KSP's handle, while it has one of our contexts. The attribute may not last: Python empties them
#: when it collects a KSP object in a reference cycle, even if a SNES or a C program still has that KSP.
_in_use: dict[int, OuterPC] = {}


class OuterPC:
    """It outlives the context, which setFromOptions replaces. It holds no reference to the KSP."""

    def __init__(self) -> None:
        self._stand_in: StandIn | None = None
        #: The PCs that have been deferred, which are the application's or its blocks'. None while it is in
        #: use.
        self._deferred: list[PETSc.PC] | None = None
        #: Whether the default block Jacobi keeps its type and its sub-solvers, and only their PCs are
        #: deferred.
        self._keeps_blocks = False
        #: The PC as it was last seen, whether it looks like PETSc's default, and whether the application is
        #: known to have set it all the same.
        self._seen: tuple[int, Makeup] | None = None
        self._looks_default = self._set_in_code = False
        #: Whether the KSP has read options, and the last -pc_type, which frameworks delete before they solve.
        self._reads_options, self._asked_for = False, ""
        #: Whether PETSc has called the context's setUp, which it does only once.
        self._is_set_up = False
        #: What was last seen to work, and why a type is of no use to a solver.
        self._proven: tuple[int, Makeup] | None = None
        self._refused: dict[tuple[str | None, str], str] = {}
        #: For -ksp_view: which PC is not used, and why.
        self.note = self._warned = ""

    @staticmethod
    def attach(ksp: PETSc.KSP) -> OuterPC:
        """For a new context."""
        return _in_use.setdefault(ksp.handle, ksp.getAttr(_ATTRIBUTE) or OuterPC())

    @staticmethod
    def of(ksp: PETSc.KSP) -> OuterPC:
        return _in_use[ksp.handle]

    @property
    def is_chosen(self) -> bool:
        """Whether the KSP's PC is one that the application chose."""
        return not self._looks_default and self._stand_in is None

    def synchronise(self, ksp: PETSc.KSP) -> PETSc.PC:
        """Brings the KSP's operators up to date, and returns the application's PC."""
        if self._stand_in is not None and not self._stand_in.is_in(ksp):
            self._put_back(ksp)
        if self._stand_in is None:
            return ksp.getPC()
        self._stand_in.synchronise()
        return self._stand_in.aside

    def before_set_up(self, ksp: PETSc.KSP, solver: SolverFactory, by_itself: bool) -> bool:
        """PETSc is about to set the PC up. `by_itself` means that no solve follows at once, so that the
        application may want to reach the sub-solvers. Tells whether the solver has to wait for the PC."""
        self._is_set_up, self._keeps_blocks = True, solver.chooses or by_itself
        pc, why = self._screen(ksp, solver)
        if self._is_default(solver):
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
        if not (by_itself and _petsc.has_sub_solvers(pc) and probes.can_start_ilu(pc.getOperators()[1])):
            in_place = self._stand_in is None
            self._ignore(ksp, solver, why)
            if in_place and _petsc.SETS_UP_FIRST_PC:
                self._make_harmless(pc)
        return False

    def offer(self, ksp: PETSc.KSP, solver: SolverFactory, in_solve: bool) -> ApplicationPC | None:
        """The PC, if the solver may use it."""
        why = self._screen(ksp, solver)[1]
        if in_solve and bool(why) != bool(self._stand_in):
            with _petsc.outside_pc_hooks(ksp):
                self._ignore(ksp, solver, why) if why else self._put_back(ksp)
        pc, is_default = ksp.getPC(), self._is_default(solver)
        if why or (not solver.chooses and (is_default or pc.getType() == "none")):
            return None
        assert self._seen is not None
        makeup = application_pc.makeup(pc) if self._seen[1].kind in application_pc.BLOCKS else self._seen[1]
        return ApplicationPC(pc, makeup, is_default, partial(self._claim, pc, solver.name, is_default))

    def refuse(self, ksp: PETSc.KSP, solver: SolverFactory, why: str) -> None:
        """In a solve, for a PC that has failed its trial. It is not tried again: it may be half set up."""
        self._refused[ksp.getPC().getType(), solver.name] = why
        self.offer(ksp, solver, in_solve=True)

    def settle(self, ksp: PETSc.KSP, solver: SolverFactory, needed: bool) -> None:
        """Defers a default PC, unless the next solve will start with it and PETSc can set it up."""
        if self._deferred is None and self._is_default(solver):
            pc = ksp.getPC()
            if not (needed and (self._proven or probes.can_start_ilu(pc.getOperators()[1]))):
                self._defer_default(pc)

    def after_solve(self, ksp: PETSc.KSP, solver: SolverFactory, needed: bool) -> None:
        self.settle(ksp, solver, needed)
        if self._refused and self._stand_in is None:
            self.offer(ksp, solver, in_solve=True)

    def resume(self, ksp: PETSc.KSP, solver: SolverFactory) -> None:
        """For a new context or new options, after which PETSc may set the PC up without calling setUp."""
        if self._is_set_up and _petsc.has_operators(ksp.handle):
            why = self._screen(ksp, solver)[1]
            self._ignore(ksp, solver, why) if why else self._put_back(ksp)
            self.settle(ksp, solver, needed=solver.chooses and self._proven is not None)

    def read_options(self, ksp: PETSc.KSP, solver: SolverFactory) -> None:
        pc = self.synchronise(ksp)
        self._reads_options = True
        if kind := _type_option(pc):
            self._asked_for, self._seen = kind, None
        if self._is_set_up and (self._stand_in or not _petsc.READS_PC_OPTIONS_FIRST):
            pc.setFromOptions()
        self.resume(ksp, solver)

    def reset(self) -> None:
        self._is_set_up, self._proven = False, None
        self._refused.clear()
        if self._stand_in is not None:
            self._stand_in.reset()

    def hand_back(self, ksp: PETSc.KSP) -> None:
        """The context is about to go."""
        ksp.setAttr(_ATTRIBUTE, _in_use.pop(ksp.handle))
        skipped = self._stand_in is not None
        self._put_back(ksp)
        self._resume_deferred()
        options = PETSc.Options(ksp.getOptionsPrefix())
        kind, name = options.getString("ksp_type", "python"), options.getString("ksp_python_type", "skewksp.")
        leaves_by_option = kind != "python" or not name.startswith("skewksp.")
        if skipped and leaves_by_option and _petsc.READS_PC_OPTIONS_FIRST:
            ksp.getPC().setFromOptions()

    def _screen(self, ksp: PETSc.KSP, solver: SolverFactory) -> tuple[PETSc.PC, str | None]:
        """The application's PC, and why the solver cannot use it if the application has chosen it."""
        pc = self.synchronise(ksp)
        untyped, retyped = pc.getType() is None, pc in (self._deferred or ()) and not deferred_pc.deferred(pc)
        now = pc.handle, application_pc.makeup(application_pc.with_type(pc), blocks=False)
        kind = now[1].kind
        if now != self._seen or retyped:
            changed = self._seen is not None and self._seen[0] == pc.handle
            self._resume_deferred()
            # PETSc does not record who has chosen a type. These are the ones that it chooses itself.
            mat, pmat = pc.getOperators()
            kinds = (*INCOMPLETE, "bjacobi", "mat") if pmat == mat else ("ilu", "bjacobi")
            asked = kind in (self._asked_for, _type_option(pc))
            self._looks_default = (
                untyped or (kind in kinds and not asked)
            ) and mat.getSize() == pmat.getSize()
            self._set_in_code = changed or now[1].is_strong or not (untyped or self._reads_options)
            self._seen = now
        if kind == "none" or self._is_default(solver):
            return pc, None
        return pc, self._refused.get((kind, solver.name)) or solver.objection(kind, *pc.getOperators())

    def _is_default(self, solver: SolverFactory) -> bool:
        """A named method takes ILU only if an option asks for it."""
        return self._looks_default and not (solver.chooses and self._set_in_code)

    def _trial(self, pc: PETSc.PC, name: str, and_apply: bool) -> str | None:
        try:
            application_pc.set_up(pc, and_apply)
        except Unusable as obstacle:
            return self._refused.setdefault((pc.getType(), name), str(obstacle))
        return None

    def _claim(self, pc: PETSc.PC, name: str, is_default: bool) -> None:
        if why := self._refused.get((pc.getType(), name)):
            raise Unusable(why)
        self._resume_deferred()
        if self._proven and not anywhere(pc.comm, (pc.handle, application_pc.makeup(pc)) != self._proven):
            return
        if why := self._trial(pc, name, and_apply=True):
            if is_default:  # it may do for the next matrix
                del self._refused[pc.getType(), name]
                self._defer_default(pc)
            raise Unusable(why)
        self._proven = pc.handle, application_pc.makeup(pc)

    def _has_blocks(self, pc: PETSc.PC) -> bool:
        """Sets block Jacobi up, which factorises nothing yet."""
        return self._keeps_blocks and is_square(pc.getOperators()[1]) and application_pc.sets_up(pc)

    def _defer_default(self, pc: PETSc.PC) -> None:
        kind = pc.getType()
        if kind == "bjacobi" and self._has_blocks(pc):
            parts = map(application_pc.with_type, _petsc.sub_pcs(pc))
            self._defer([part for part in parts if part.getType() in INCOMPLETE])
        elif kind in (*INCOMPLETE, "bjacobi"):
            self._defer([pc])

    def _defer(self, pcs: list[PETSc.PC]) -> None:
        self._resume_deferred()
        for pc in pcs:
            deferred_pc.defer(pc, self._reads_options)
        self._deferred, self._proven = pcs, None
        if self._stand_in is None and self._seen:
            self.note = f"PETSc's default, {self._seen[1].kind}, is not used"

    def _resume_deferred(self) -> None:
        for pc in self._deferred or ():
            deferred_pc.resume(pc)
        self._deferred, self.note = None, self.note if self._stand_in else ""

    def _make_harmless(self, pc: PETSc.PC) -> None:
        """For a PC that PETSc will set up once, although it has left the KSP."""
        kind = pc.getType()
        if (
            kind in INCOMPLETE
            or (kind in _FROM_OPTIONS and kind == self._asked_for)
            or not application_pc.sets_up(pc)
        ):
            self._defer([pc])

    def _ignore(self, ksp: PETSc.KSP, solver: SolverFactory, why: str) -> None:
        self._stand_in = self._stand_in or StandIn(ksp)
        self.note = f"{deferred_pc.type_of(self._stand_in.aside)} is ignored, because {why}"
        if self._warned != self.note and ksp.comm.rank == 0 and not solver.chooses:
            print(f"skewksp.{solver.name} warning: the PC {self.note}", file=sys.stderr, flush=True)
        self._warned = self.note

    def _put_back(self, ksp: PETSc.KSP) -> None:
        if self._stand_in is not None:
            stand_in, self._stand_in = self._stand_in, None
            self._resume_deferred()
            stand_in.leave(ksp)


def _type_option(pc: PETSc.PC) -> str:
    return PETSc.Options(pc.getOptionsPrefix()).getString("pc_type", "")
