"""Keeps PETSc from setting up a PC that no solver may need, without taking the PC out of its KSP.

PETSc sets a KSP's PC up whether or not the type applies it, and ILU fails on a matrix without a diagonal. So
the PC becomes one of type python, which sets up what it stands for only if somebody applies it.
"""

from petsc4py import PETSc

from .._petsc import factor_settings
from .._petsc.calls import wrapper
from .._petsc.factor_settings import FACTORISATIONS
from .._petsc.pc import has_failed, is_reused, take_over
from .._petsc.vectors import destroyed_on_failure


class DeferredPC:
    def __init__(self, pc: PETSc.PC, reads_options: bool) -> None:
        """Of another type than a factorisation, it keeps only what options can say."""
        self.kind = pc.getType()
        self.settings = factor_settings.read(pc) if self.kind in FACTORISATIONS else {}
        self._reads_options = reads_options
        self._real = PETSc.PC()
        #: What that was set up for.
        self._operators: tuple[object, ...] = ()

    def configure(self, pc: PETSc.PC) -> None:
        """Makes the PC what this one stands for."""
        pc.setType(self.kind)
        if self._reads_options:
            pc.setFromOptions()
        if pc.getType() == self.kind:
            factor_settings.write(pc, self.settings)

    def real(self, pc: PETSc.PC) -> PETSc.PC:
        """What it stands for, set up as PETSc would have it by now. A setUp method would be an opening for an
        interrupt, at which PETSc leaves its log in disorder."""
        mat, pmat = pc.getOperators()
        operators = mat.handle, pmat.handle, pmat.stateGet()
        real = self._real
        if real and (operators == self._operators or is_reused(pc)):
            return real
        if real and has_failed(real):
            real.destroy()  # after a zero pivot, ILU would never be made again
        with destroyed_on_failure(real):
            if not real:
                take_over(pc, real.create(pc.comm))
                self.configure(real)
            elif operators[:2] != self._operators[:2]:
                take_over(pc, real)
            real.setReusePreconditioner(False)
            real.setUp()
            real.setReusePreconditioner(True)
        self._operators = operators
        return real

    def keep_factors(self, pc: PETSc.PC) -> None:
        """For a matrix that has been assembled again with the values of the last application."""
        self._operators = *self._operators[:2], pc.getOperators()[1].stateGet()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.real(pc).apply(x, y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.real(pc).applyTranspose(x, y)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii":
            viewer.printfASCII(f"  stands for {self.kind}, which is set up only if it is applied\n")
            if self._real:
                self._real.view(viewer)

    def reset(self, pc: PETSc.PC) -> None:
        self._real.destroy()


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
        if context.kind in FACTORISATIONS:
            factor_settings.add_methods(pc, _SETTERS)


def resume(pc: PETSc.PC) -> None:
    """Gives a deferred PC its own type back."""
    if context := deferred(pc):
        context.reset(pc)
        context.configure(pc)


#: An application that configures a deferred factorisation gets it back.
_SETTERS = factor_settings.setters(lambda handle: resume(wrapper("PC")(handle)))
