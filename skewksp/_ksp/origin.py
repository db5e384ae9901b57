"""Guesses who has chosen the KSP's PC. PETSc does not record that."""

from petsc4py import PETSc

from .._petsc import factor_settings
from .._petsc.factor_settings import INCOMPLETE
from .._petsc.pc import take_over
from .._petsc.vectors import owned
from .._setup import application_pc
from .._setup.application_pc import Makeup


def _type_option(pc: PETSc.PC) -> str:
    return PETSc.Options(pc.getOptionsPrefix()).getString("pc_type", "")


class Origin:
    def __init__(self) -> None:
        #: The PC as it was last seen. None makes the next look a new one.
        self._seen: tuple[int, Makeup] | None = None
        self.makeup = Makeup(None)
        #: Whether it is as PETSc would make it, and whether the application is known to have set its type all
        #: the same.
        self.looks_default = self._is_set_in_code = False
        self.reads_options = False
        #: The last -pc_type, which frameworks delete before they solve.
        self.asked_for = ""

    def read_options(self, pc: PETSc.PC) -> None:
        self.reads_options = True
        if kind := _type_option(pc):
            self.asked_for = kind
            self._seen = None

    def has_changed(self, pc: PETSc.PC, retyped: bool) -> bool:
        """Looks at the PC. `retyped` says that somebody has given it a type, even if it is the same."""
        is_untyped = pc.getType() is None
        makeup = application_pc.makeup(application_pc.with_type(pc) if is_untyped else pc, blocks=False)
        if (pc.handle, makeup) == self._seen and not retyped:
            return False
        mat, pmat = pc.getOperators()
        defaults = (*INCOMPLETE, "bjacobi", "mat") if pmat == mat else ("ilu", "bjacobi")
        is_unasked = makeup.kind in defaults and makeup.kind not in (self.asked_for, _type_option(pc))
        is_plain = is_untyped or (is_unasked and not makeup.is_strong and not self._is_configured(pc))
        self.looks_default = is_plain and mat.getSize() == pmat.getSize()
        is_same_pc = self._seen is not None and self._seen[0] == pc.handle
        self._is_set_in_code = is_same_pc or not (is_untyped or self.reads_options)
        self._seen = pc.handle, makeup
        self.makeup = makeup
        return True

    def is_default(self, for_auto: bool) -> bool:
        """A named method takes ILU only if an option or a setting asks for it."""
        return self.looks_default and not (for_auto and self._is_set_in_code)

    def _is_configured(self, pc: PETSc.PC) -> bool:
        """Whether it is an incomplete factorisation with settings that the options do not explain."""
        if pc.getType() not in INCOMPLETE:
            return False
        with owned(PETSc.PC().create(pc.comm)) as fresh:
            take_over(pc, fresh)
            fresh.setType(pc.getType())
            if self.reads_options:
                fresh.setFromOptions()
            return fresh.getType() == pc.getType() and factor_settings.read(fresh) != factor_settings.read(pc)
