"""The PC type."""

import math
from typing import Any

from petsc4py import PETSc

from .._errors import Unusable, UsageError
from .._petsc.errors import warn
from .._petsc.ksp import Reason, live, wants_help
from .._petsc.pc import is_reused, set_failure
from .._setup.split_inverse import SplitInverse
from . import options
from .errors import explained

_OPTION = "pc_skew_theta"
_THETA = options.number("How far the pivots are raised")


class Splitting:
    """A diagonal ILU of the Pmat whose pivots are kept large, so that it survives long time steps.

    A larger `theta` raises them more, which is more stable and takes more iterations.
    """

    __module__ = "skewksp"  # PETSc shows the type's name, and users pass it back
    _name = "Splitting"

    def __init__(self, *, theta: float = 1.0) -> None:
        _THETA.require(_OPTION, theta)
        self.theta = theta
        self._inverse = SplitInverse()
        #: Why the present values will not do, and the last such warning.
        self._failure = self._warned = ""
        #: The handle of the PC that it serves.
        self._owner = 0

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has the setting, and belongs to no PC."""
        return type(self), (), {"theta": self.theta}

    @explained
    def create(self, pc: PETSc.PC) -> None:
        if not isinstance(pc, PETSc.PC):
            raise UsageError("this is a PC type; choose it with -pc_type python -pc_python_type")
        self._require_owner(pc)
        self._owner = pc.handle
        live[pc.handle] = PETSc.PC

    def destroy(self, pc: PETSc.PC) -> None:
        live.pop(pc.handle, None)
        self.reset(pc)
        if pc.handle == self._owner:
            self._owner = 0

    def reset(self, pc: PETSc.PC) -> None:
        if pc.handle == self._owner:
            self._inverse.destroy()
            self._failure = ""

    @explained
    def setFromOptions(self, pc: PETSc.PC) -> None:
        option = f"{pc.getOptionsPrefix() or ''}{_OPTION}"
        self.theta = _THETA.read(option, self.theta)
        if wants_help():
            PETSc.Sys.Print(
                f"  skewksp.Splitting options:\n{_THETA.help_line(option, self.theta)}", comm=pc.comm
            )

    @explained
    def setUp(self, pc: PETSc.PC) -> None:
        """Values that will not do give a failed PC, so that a time stepper can try a shorter step."""
        _THETA.require(f"{pc.getOptionsPrefix() or ''}{_OPTION}", self.theta)
        self._require_owner(pc)
        self._failure = ""
        try:
            self._inverse.load(pc.getOperators()[1], self.theta)
        except Unusable as obstacle:
            self._failure = str(obstacle)
            if self._failure != self._warned:
                warn(pc.comm, f"skewksp.Splitting warning: the PC has failed, because {obstacle}")
            self._warned = self._failure
        set_failure(pc, bool(self._failure))

    def preSolve(self, pc: PETSc.PC, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Makes up for two set-ups that PETSc misses. A MatNest's state does not rise when a block changes.
        And a KSP that is not given the operators again gives up on a failed PC before it sees new values."""
        if pc.getOperators()[1].getType() == "nest" and not is_reused(pc):
            self.setUp(pc)
        elif self._failure:
            pc.setUp()
        if not self._failure:
            ksp.setConvergedReason(Reason.ITERATING)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._works(pc, y):
            self._inverse.apply(x, y)

    def applyTranspose(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        if self._works(pc, y):
            self._inverse.applyTranspose(x, y)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != "ascii":
            return
        waiting = f"theta = {self.theta:g}; not yet set up"
        state = f"failed, because {self._failure}" if self._failure else waiting
        lines = [state] if self._inverse.theta is None else self._inverse.describe()
        for line in "method: the triangular splitting, a diagonal ILU whose pivots are kept large", *lines:
            viewer.printfASCII(f"  {line}\n")

    def _require_owner(self, pc: PETSc.PC) -> None:
        if self._owner not in (0, pc.handle):
            raise UsageError("this context already serves another PC; give each PC a Splitting() of its own")

    def _works(self, pc: PETSc.PC, y: PETSc.Vec) -> bool:
        """A failed PC gives infinities, as PETSc's own do."""
        if self._inverse.theta != self.theta and not self._failure:
            self.setUp(pc)
        if self._failure:
            y.getArray()[:] = math.inf
            set_failure(pc, True)
        return not self._failure
