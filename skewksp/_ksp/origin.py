"""Guesses who has chosen the KSP's PC. PETSc does not record that."""

from __future__ import annotations

from petsc4py import PETSc

from .._setup import application_pc
from .._setup.application_pc import Makeup
from .._setup.deferred_pc import INCOMPLETE


def type_option(pc: PETSc.PC) -> str:
    return PETSc.Options(pc.getOptionsPrefix()).getString("pc_type", "")


class Origin:
    def __init__(self) -> None:
        #: The PC as it was last seen. None makes the next look a new one.
        self._seen: tuple[int, Makeup] | None = None
        self.makeup = Makeup(None)
        #: Whether it is of a type that PETSc chooses itself, and whether the application is known to have set
        #: it all the same.
        self.looks_default = self._set_in_code = False
        #: Whether the KSP has read options, and the last -pc_type, which frameworks delete before they solve.
        self.reads_options, self.asked_for = False, ""

    def read_options(self, pc: PETSc.PC) -> None:
        self.reads_options = True
        if kind := type_option(pc):
            self.asked_for, self._seen = kind, None

    def has_changed(self, pc: PETSc.PC, retyped: bool) -> bool:
        """Looks at the PC. `retyped` says that somebody has given it a type, even if it is the same."""
        untyped = pc.getType() is None
        now = pc.handle, application_pc.makeup(application_pc.with_type(pc), blocks=False)
        if now == self._seen and not retyped:
            return False
        (mat, pmat), kind = pc.getOperators(), now[1].kind
        kinds = (*INCOMPLETE, "bjacobi", "mat") if pmat == mat else ("ilu", "bjacobi")
        asked, same_pc = kind in (self.asked_for, type_option(pc)), self._seen and self._seen[0] == pc.handle
        self.looks_default = (untyped or (kind in kinds and not asked)) and mat.getSize() == pmat.getSize()
        self._set_in_code = bool(same_pc or now[1].is_strong or not (untyped or self.reads_options))
        self._seen, self.makeup = now, now[1]
        return True

    def is_default(self, for_auto: bool) -> bool:
        """A named method takes ILU only if an option asks for it."""
        return self.looks_default and not (for_auto and self._set_in_code)
