"""Reads and writes how a PC of the types ilu, icc, lu and cholesky is configured."""

import ctypes
import re
from collections.abc import Callable
from ctypes import byref, c_char_p, c_int, c_void_p
from typing import Any

import numpy as np
from petsc4py import PETSc

from .calls import Int, call, fetch, library, process
from .errors import failure_of

#: The factorisations that PETSc chooses by default, and all of them.
INCOMPLETE = "ilu", "icc"
FACTORISATIONS = *INCOMPLETE, "lu", "cholesky"
_Real: Any = np.ctypeslib.as_ctypes_type(PETSc.RealType)
#: By the X of PCFactorSetX.
_TYPES = {
    "Levels": Int,
    "ShiftType": c_int,
    "ShiftAmount": _Real,
    "ZeroPivot": _Real,
    "MatSolverType": c_char_p,
    "MatOrderingType": c_char_p,
    "Fill": _Real,
}
#: Those for which there is a PCFactorGetX.
_READABLE = "Levels", "ShiftType", "ShiftAmount", "ZeroPivot", "MatSolverType"
#: A set-up fills these in where nothing was chosen.
_NO_CHOICE = None, b"petsc", b"external", b"(null)"
process.open_memstream.restype = c_void_p


def factor_levels(pc: PETSc.PC) -> int:
    return fetch("PCFactorGetLevels", Int, c_void_p(pc.handle))


def read(pc: PETSc.PC) -> dict[str, Any]:
    """Collective."""
    settings = {name: fetch(f"PCFactorGet{name}", _TYPES[name], c_void_p(pc.handle)) for name in _READABLE}
    ordering = _ordering(pc)
    if ordering != b"natural" or pc.getType() not in INCOMPLETE:
        settings["MatOrderingType"] = ordering
    return {name: value for name, value in settings.items() if value not in _NO_CHOICE}


def write(pc: PETSc.PC, settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        call(f"PCFactorSet{name}", c_void_p(pc.handle), _TYPES[name](value))


def _ordering(pc: PETSc.PC) -> bytes | None:
    """PETSc tells it only in the PC's view, and only once there is a Mat for the factors."""
    if failure_of(pc.setFactorSetUpSolverType):
        return None
    text, size = c_char_p(), ctypes.c_size_t()
    file = c_void_p(process.open_memstream(byref(text), byref(size)))
    viewer = PETSc.Viewer().create(pc.comm)
    try:
        viewer.setType("ascii")
        call("PetscViewerASCIISetFILE", c_void_p(viewer.handle), file)
        pc.view(viewer)
    finally:  # an interrupt must not leave the viewer with a closed file, which it would flush
        viewer.destroy()
        process.fclose(file)
    found = re.search(rb"matrix ordering: (\S+)", text.value or b"")
    process.free(text)
    return pc.comm.tompi4py().bcast(found and found[1])


def setters(before: Callable[[int], None]) -> dict[str, Any]:
    """Methods for a PC of another type. They call `before` with its handle, which has to make it a
    factorisation, and then do their work."""

    def setter(name: str, kind: Any) -> Any:
        def forward(handle: int, value: Any) -> int:
            before(handle)
            return getattr(library, f"PCFactorSet{name}")(c_void_p(handle), kind(value))

        return ctypes.PYFUNCTYPE(c_int, c_void_p, kind)(forward)

    return {f"PCFactorSet{name}_C": setter(name, kind) for name, kind in _TYPES.items()}


def add_methods(pc: PETSc.PC, methods: dict[str, Any]) -> None:
    """They go with its type."""
    for name, method in methods.items():
        call("PetscObjectComposeFunction_Private", c_void_p(pc.handle), name.encode(), method)
