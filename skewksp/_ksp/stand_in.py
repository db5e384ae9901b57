"""Takes a PC that the application chose out of its KSP, while the solver cannot use it.

PETSc would set it up for every new matrix, and deferring it would lose how it was configured. So a PC of type
none stands in. The application may hold either of the two, and what it gives to one reaches the other.
"""

from __future__ import annotations

from petsc4py import PETSc

from .. import _petsc


def _operators(pc: PETSc.PC) -> tuple[PETSc.Mat, ...]:
    return pc.getOperators() if _petsc.has_pc_operators(pc) else ()


class StandIn:
    def __init__(self, ksp: PETSc.KSP) -> None:
        self.aside, self._pc = ksp.getPC(), PETSc.PC().create(ksp.comm)
        self._pc.setType("none")
        _petsc.take_over(self.aside, self._pc)
        self._shared = _operators(self.aside)

    def enter(self, ksp: PETSc.KSP) -> None:
        _petsc.skip_pc_options(ksp, True)
        ksp.setPC(self._pc)

    def is_in(self, ksp: PETSc.KSP) -> bool:
        """Not if the application has set another PC, or has made this one its own by giving it a type."""
        return ksp.getPC() == self._pc and self._pc.getType() == "none"

    def synchronise(self) -> None:
        if (given := _operators(self.aside)) and given != self._shared:
            self._pc.setOperators(*given)
        _petsc.take_over(self._pc, self.aside)
        self._shared = _operators(self._pc)

    def reset(self) -> None:
        self.aside.reset()
        self._shared = ()

    def leave(self, ksp: PETSc.KSP) -> None:
        """The KSP gets the application's PC back, unless it has another by now."""
        if self.is_in(ksp):
            self.synchronise()
            ksp.setPC(self.aside)
        _petsc.skip_pc_options(ksp, False)
        self._shared = ()
        self._pc.destroy()
