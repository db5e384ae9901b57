"""Keeps the application's PC out of PETSc's way while a method does not use it, and hands it back.

PETSc sets a KSP's PC up whether or not the type uses it. So a PC of type none stands in for it.
"""

from __future__ import annotations

import sys
from collections.abc import Callable

from petsc4py import PETSc

from .. import _petsc
from .._setup.factory import SolverFactory

_ATTRIBUTE = "skewksp.outer_pc"
#: By the KSP's handle, while it has one of our contexts. The attribute may not last: Python empties them
#: when it collects a KSP object in a reference cycle, even if a SNES or a C program still has that KSP.
_in_use: dict[int, OuterPC] = {}


class OuterPC:
    """It outlives the context, which setFromOptions replaces. It holds no reference to the KSP."""

    def __init__(self) -> None:
        self._aside: PETSc.PC | None = None
        self._wake: Callable[[], None] | None = None
        #: The last -pc_type, which frameworks take out of the database again before they solve.
        self._asked_for = ""
        #: For -ksp_view: which PC is set aside, and why.
        self.note = self._warned = ""
        #: What has become of each type with each method: None if it is used, or else the reason.
        self._verdicts: dict[tuple[str, str], str | None] = {}

    @staticmethod
    def attach(ksp: PETSc.KSP) -> OuterPC:
        """For a new context."""
        return _in_use.setdefault(ksp.handle, OuterPC.of(ksp))

    @staticmethod
    def of(ksp: PETSc.KSP) -> OuterPC:
        found = _in_use.get(ksp.handle) or ksp.getAttr(_ATTRIBUTE) or OuterPC()
        ksp.setAttr(_ATTRIBUTE, found)
        return found

    def screen(self, ksp: PETSc.KSP, method: SolverFactory) -> PETSc.PC | None:
        """The PC, if the method is to try it. Any other is set aside."""
        pc = self._application_pc(ksp)
        kind = pc.getType()
        why = self._verdicts.setdefault((kind, method.name), None)
        if kind == "none":
            self._restore(ksp)
            return ksp.getPC() if method.chooses else None
        elif method.chooses:  # it sets the PC up itself, if it takes a route that needs it
            self.note = "the application's is kept aside, for a route that needs it"
            return self._set_aside(ksp)
        elif kind is None or self._is_default(pc):
            self._set_aside(ksp)
            self.note = f"PETSc's default{f', {kind},' if kind else ''} is not used"
        elif why := why or method.objection(pc):
            self._ignore(ksp, method, why)
        else:
            self._restore(ksp)
            return ksp.getPC()
        return None

    def refuse(self, ksp: PETSc.KSP, method: SolverFactory, why: str) -> None:
        """For a PC that has failed its trial. It is not tried again, since it may be half set up."""
        self._verdicts[ksp.getPC().getType(), method.name] = why
        self._ignore(ksp, method, why)

    def finish_set_up(self) -> None:
        """The context's setUp is about to return to PETSc."""
        if self._aside is not None:
            self._wake = _petsc.hold_still(self._aside)

    def resume(self, ksp: PETSc.KSP, method: SolverFactory) -> None:
        """For a new context or new options. PETSc calls setUp only once, so before it could set up a PC
        that has not been screened, that is set aside until the next solve."""
        if self._verdicts and _petsc.has_operators(ksp.handle):
            if (self._application_pc(ksp).getType(), method.name) in self._verdicts:
                self.screen(ksp, method)
            else:
                self._set_aside(ksp)

    def read_options(self, ksp: PETSc.KSP, method: SolverFactory) -> None:
        pc = self._application_pc(ksp)
        self._asked_for = _option(pc) or self._asked_for
        if self._verdicts and (self._aside or not _petsc.READS_PC_OPTIONS_FIRST):
            pc.setFromOptions()
        self.resume(ksp, method)

    def reset(self) -> None:
        self._wake = None
        self._verdicts.clear()  # PETSc will call setUp again
        if self._aside is not None:
            self._aside.reset()

    def hand_back(self, ksp: PETSc.KSP) -> None:
        """The context is about to go."""
        _in_use.pop(ksp.handle, None)
        skipped = self._aside is not None
        self._restore(ksp)
        options = PETSc.Options(ksp.getOptionsPrefix())
        kind, name = options.getString("ksp_type", "python"), options.getString("ksp_python_type", "skewksp.")
        leaves_by_option = kind != "python" or not name.startswith("skewksp.")
        if skipped and leaves_by_option and _petsc.READS_PC_OPTIONS_FIRST:
            ksp.getPC().setFromOptions()

    def _ignore(self, ksp: PETSc.KSP, method: SolverFactory, why: str) -> None:
        self.note = f"{self._set_aside(ksp).getType()} is ignored, because {why}"
        if self._warned != self.note and ksp.comm.rank == 0:
            print(f"skewksp.{method.name} warning: the PC {self.note}", file=sys.stderr, flush=True)
        self._warned = self.note

    def _set_aside(self, ksp: PETSc.KSP) -> PETSc.PC:
        if self._aside is None:
            self._aside, stand_in = ksp.getPC(), PETSc.PC().create(ksp.comm)
            stand_in.setType("none")
            _petsc.take_over(self._aside, stand_in)
            ksp.setPC(stand_in)
            stand_in.destroy()
            _petsc.skip_pc_options(ksp, True)
        return self._aside

    def _application_pc(self, ksp: PETSc.KSP) -> PETSc.PC:
        current = ksp.getPC()
        if self._wake is not None:
            self._wake()
            self._wake = None
        if self._aside is not None and current.getType() != "none":  # the application has made it its own
            self._drop_aside(ksp)
        if self._aside is None:
            return current
        _petsc.take_over(current, self._aside)
        return self._aside

    def _restore(self, ksp: PETSc.KSP) -> None:
        if self._aside is not None:
            ksp.setPC(self._application_pc(ksp))
            self._drop_aside(ksp)

    def _drop_aside(self, ksp: PETSc.KSP) -> None:
        if self._aside is not None:
            self._aside.destroy()
        self._aside, self.note = None, ""
        _petsc.skip_pc_options(ksp, False)

    def _is_default(self, pc: PETSc.PC) -> bool:
        """PETSc does not record who chose a PC type. These are the ones it chooses itself."""
        kind, (mat, pmat) = pc.getType(), pc.getOperators()
        defaults = ("ilu", "bjacobi", "icc", "mat") if pmat == mat else ("ilu", "bjacobi")
        return (
            kind in defaults
            and mat.getSize() == pmat.getSize()
            and kind not in (self._asked_for, _option(pc))
        )


def _option(pc: PETSc.PC) -> str:
    return PETSc.Options(pc.getOptionsPrefix()).getString("pc_type", "")
