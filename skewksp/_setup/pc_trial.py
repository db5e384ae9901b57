"""Sets a PC up, and finds out on all ranks whether it works."""

from __future__ import annotations

import math
from collections.abc import Callable

from petsc4py import PETSc

from .. import _petsc
from .._errors import Breakdown, Unusable
from .._operator.system import System
from .._petsc.vectors import largest, norm, owned, randomise

#: These replace the system or the whole solve, or depend on being applied by a solver of PETSc's.
NO_OPERATOR = ("eisenstat", "deflation", "redistribute", "mpi")
#: These fail in their set-up or not at all, so they need no trial.
_DEPENDABLE = (None, "none", "ilu", "icc", "lu", "cholesky", "bjacobi", "asm", "gamg", "hypre")
_FAILED = "skewksp.failed"


def _attempt(pc: PETSc.PC, step: Callable[[], object]) -> None:
    if failure := pc.comm.tompi4py().allreduce(_petsc.failure_of(step), lambda a, b: a or b):
        raise Unusable(f"PETSc cannot set it up ({failure})")


def set_up_and_apply(pc: PETSc.PC, template: PETSc.Vec) -> None:
    if pc.getType() == "python" and pc.getPythonContext() is None:
        raise Unusable("it has no Python context")  # a debugging build would not survive the error
    if pc.getType() == "tfs" and pc.comm.size & (pc.comm.size - 1):
        raise Unusable("it needs a power of two of ranks")  # after that error it crashes when it is destroyed
    _attempt(pc, lambda: _petsc.set_up_pc(pc))
    with owned(randomise(template.duplicate(), 9)) as z, owned(z.duplicate()) as w:
        _attempt(pc, lambda: pc.apply(z, w))
        length = norm(w)
    if not math.isfinite(length):
        raise Breakdown(_petsc.Reason.PC_FAILED)
    if not length:
        raise Unusable("it gives zeros")


def require_working(pc: PETSc.PC, system: System) -> None:
    """Sets the PC up for one of PETSc's solvers, or raises Unusable."""
    kind, pmat = pc.getType(), pc.getOperators()[1]
    if kind in NO_OPERATOR or pmat.getSize() != system.mat.getSize():
        raise Unusable(f"the PC {kind} does not approximate the inverse")
    if pc.getAttr(_FAILED) == (kind, pmat.handle, pmat.stateGet()):  # it may be half set up
        raise Unusable("PETSc cannot set the PC up")
    try:
        if kind not in _DEPENDABLE:
            with owned(pmat.createVecRight()) as template:
                set_up_and_apply(pc, template)
        else:
            _attempt(pc, lambda: _petsc.set_up_pc(pc))
    except Unusable as obstacle:
        pc.setAttr(_FAILED, (pc.getType(), pmat.handle, pmat.stateGet()))
        raise Unusable(f"of the PC: {obstacle}") from None
    if system.transposed and largest(pc.comm, not _petsc.has_transpose(pc.handle))[0]:
        raise Unusable("the PC cannot be applied transposed")
