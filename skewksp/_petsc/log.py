"""The events that -log_view shows."""

import ctypes
import functools
from ctypes import byref, c_int
from typing import Any

from petsc4py import PETSc

from .calls import call, library

#: PETSc hides these while it sets a PC up, by raising their depth.
_HIDDEN = "KSPSolve", "KSPSolveTranspos", "KSPSetUp", "PCApply", "PCSetUpOnBlocks"
_OWN = "SkewAnalyse", "SkewPack", "SkewSweep", "SkewUpdate"
#: Those that an error may leave open, the innermost first. A flame graph takes no other order.
_OPENED = (
    *("MatMult", "MatMultTranspose", "MatSolve", "MatSOR"),
    *("MatGetOrdering", "MatILUFactorSym", "MatICCFactorSym", "MatLUFactorSym", "MatLUFactorNum"),
    *("MatCholFctrSym", "MatCholFctrNum", "PCSetUp"),
    *_OWN,
)


@functools.cache
def logged(name: str) -> PETSc.LogEvent:
    """The event, which times a `with` block."""
    return PETSc.Log.Event(name)


# -log_view needs every rank to know the same events, whichever of them it meets.
for _name in _OWN:
    logged(_name)


@functools.cache
def _queries() -> tuple[Any, dict[str, tuple[Any, ...]]]:
    """Where PetscLogEventGetPerfInfo answers, and its arguments for each event."""
    answer = (ctypes.c_uint8 * 4)(*[255] * 4)
    call("PetscInitialized", answer)  # shows the size of a PetscBool, which depends on the version
    flag = c_int if answer[1] == 0 else ctypes.c_bool
    # The start of PetscEventPerfInfo, with room for the rest.
    fields = ("id", c_int), ("flags", flag * 2), ("depth", c_int), ("rest", ctypes.c_double * 128)
    info = type("Info", (ctypes.Structure,), {"_fields_": fields})()
    return info, {name: (c_int(-1), c_int(logged(name).id), byref(info)) for name in _HIDDEN + _OPENED}


def depths() -> dict[str, int]:
    """How often each event is open. Nothing, unless the log is on."""
    if not PETSc.Log.isActive():
        return {}
    info, queries = _queries()
    ask = library.PetscLogEventGetPerfInfo
    return {name: 0 if ask(*arguments) else info.depth for name, arguments in queries.items()}


def unwind(before: dict[str, int]) -> None:
    """Closes the events that an error has left open since `depths` was called. PETSc would not log them
    again."""
    for name, depth in depths().items() if before else ():
        for _ in range(depth - before[name]):
            if name in _HIDDEN:
                call("PetscLogEventDeactivatePop", c_int(logged(name).id))
            else:
                logged(name).end()
