"""Keeps PETSc from factorising for a PC that no solver uses, without taking the PC out of its KSP.

PETSc sets a KSP's PC up whether or not the type applies it, and ILU fails on a matrix without a diagonal. So
the PC becomes one of type python, which makes the factorisation only if somebody applies it after all.
"""

from __future__ import annotations

from petsc4py import PETSc

from .. import _petsc

#: The factorisations that PETSc chooses by default.
INCOMPLETE = "ilu", "icc"


class DeferredPC:
    def __init__(self, pc: PETSc.PC, reads_options: bool) -> None:
        self.kind, self._reads_options = pc.getType(), reads_options
        self.levels = _petsc.factor_levels(pc) if self.kind in INCOMPLETE else 0
        self._real: PETSc.PC | None = None

    def _ready(self, pc: PETSc.PC) -> PETSc.PC:
        if self._real is None:
            self._real = PETSc.PC().create(pc.comm)
            _petsc.take_over(pc, self._real)
            self.configure(self._real)
        _petsc.take_over(pc, self._real)
        return self._real

    def configure(self, pc: PETSc.PC) -> None:
        pc.setType(self.kind)
        if self.levels:
            pc.setFactorLevels(self.levels)
        if self._reads_options:
            pc.setFromOptions()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._ready(pc).apply(x, y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._ready(pc).applyTranspose(x, y)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"  stands for {self.kind}, which is set up only if it is applied\n")

    def reset(self, pc: PETSc.PC) -> None:
        if self._real is not None:
            self._real.destroy()
        self._real = None


def deferred(pc: PETSc.PC) -> DeferredPC | None:
    context = pc.getPythonContext() if pc.getType() == "python" else None
    return context if isinstance(context, DeferredPC) else None


def type_of(pc: PETSc.PC) -> str | None:
    """The type that the PC has, or stands for."""
    context = deferred(pc)
    return context.kind if context else pc.getType()


def defer(pc: PETSc.PC, reads_options: bool) -> None:
    if deferred(pc) is None:
        context = DeferredPC(pc, reads_options)
        try:
            pc.setType("python")
        finally:  # an interrupt between the two would leave a PC that cannot be set up
            pc.setPythonContext(context)


def resume(pc: PETSc.PC) -> None:
    """Gives a deferred PC its own type back."""
    if context := deferred(pc):
        context.reset(pc)
        context.configure(pc)
