"""Looks into a PC, and into the solvers that it is made of."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable
from ctypes import byref, c_int, c_void_p

import numpy as np
from petsc4py import PETSc

from .calls import Int, call, fetch, python_context, type_of
from .mat import MULT_TRANSPOSE, SOLVE_TRANSPOSE, offers

_BLOCKS = {"bjacobi": "PCBJacobiGetSubKSP", "asm": "PCASMGetSubKSP", "gasm": "PCGASMGetSubKSP"}
_SINGLE = {"ksp": "PCKSPGetKSP", "redundant": "PCRedundantGetKSP"}
_MULTIGRID = ("mg", "gamg", "hmg")
_SEEN = "skewksp.set_up"
_SCHUR = 4  # PC_COMPOSITE_SCHUR; the later kinds have no transpose either
#: The types whose transpose is sound if they have one. Those of sor, hypre and ml, for example, are not.
MAY_TRANSPOSE = (
    *("none", "jacobi", "pbjacobi", "vpbjacobi", "ilu", "icc", "lu", "cholesky", "qr", "svd", "mat"),
    *("shell", "python", "composite", "fieldsplit", "bddc", *_BLOCKS, *_SINGLE, *_MULTIGRID),
)


def _inner_ksps(pc: c_void_p, kind: str) -> list[int]:
    count, array = Int(), ctypes.POINTER(c_void_p)()
    if kind in _BLOCKS:
        call(_BLOCKS[kind], pc, byref(count), None, byref(array))
        return array[: count.value]
    if kind == "fieldsplit":
        call("PCFieldSplitGetSubKSP", pc, byref(count), byref(array))
        ksps = array[: count.value]
        call("PetscFreeA", c_int(1), c_int(0), b"", b"", byref(array))
        return ksps
    if kind in _MULTIGRID:
        levels = range(fetch("PCMGGetLevels", Int, pc))
        return [fetch("PCMGGetSmoother", c_void_p, pc, Int(level)) for level in levels]
    return [fetch(_SINGLE[kind], c_void_p, pc)] if kind in _SINGLE else []


def _parts(handle: int) -> list[int]:
    """The PCs inside one that has been set up."""
    pc, kind = c_void_p(handle), type_of(handle)
    if kind == "composite":
        count = fetch("PCCompositeGetNumberPC", Int, pc)
        return [fetch("PCCompositeGetPC", c_void_p, pc, Int(i)) for i in range(count)]
    return [fetch("KSPGetPC", c_void_p, c_void_p(ksp)) for ksp in _inner_ksps(pc, kind)]


def _set_up(handle: int) -> None:
    call("PCSetUp", c_void_p(handle))
    for part in _parts(handle):
        _set_up(part)


def set_up_pc(pc: PETSc.PC) -> None:
    """Sets up a PC and its parts directly. A failure inside KSPSetUp would leave PETSc's count of nested
    solves raised."""
    if pc.getAttr(_SEEN) and fetch("PCGetReusePreconditioner", c_int, c_void_p(pc.handle)):
        return pc.setUp()  # its parts do not know that they are to be reused
    _set_up(pc.handle)
    pc.setAttr(_SEEN, True)


def has_transpose(handle: int) -> bool:
    """Whether this rank's share of a PC, which has been set up, can be applied transposed."""
    pc, kind = c_void_p(handle), type_of(handle)
    if kind not in MAY_TRANSPOSE or not fetch("PCApplyTransposeExists", c_int, pc):
        return False
    if kind == "python":
        return getattr(python_context("PCPythonGetContext", handle), "applyTranspose", None) is not None
    if kind in ("ilu", "lu", "qr"):
        return offers(fetch("PCFactorGetMatrix", c_void_p, pc), SOLVE_TRANSPOSE)
    if kind == "mat":
        return offers(fetch("PCGetOperators", c_void_p, pc, None), MULT_TRANSPOSE)
    if kind == "fieldsplit" and fetch("PCFieldSplitGetType", c_int, pc) >= _SCHUR:
        return False
    return all(map(has_transpose, _parts(handle)))


def take_over(source: PETSc.PC, target: PETSc.PC) -> None:
    """Copies what a KSP passes on to its PC."""
    old, new, is_set = c_void_p(source.handle), c_void_p(target.handle), c_int()
    call("PCGetOperatorsSet", old, byref(is_set), None)
    if is_set.value:
        target.setOperators(*source.getOperators())
    if source.getOptionsPrefix() != target.getOptionsPrefix():
        target.setOptionsPrefix(source.getOptionsPrefix())
    target.setTabLevel(source.getTabLevel())
    target.setReusePreconditioner(fetch("PCGetReusePreconditioner", c_int, old))
    if dm := fetch("PCGetDM", c_void_p, old):
        call("PCSetDM", new, c_void_p(dm))


@functools.cache
def _set_up_flag() -> int | None:
    """Where a PC notes that it has been set up, which no function tells or changes. That is the one byte that
    a reset clears, before the byte that PCSetReusePreconditioner sets."""
    mat = PETSc.Mat().createDense(1, array=np.ones(1, PETSc.ScalarType), comm=PETSc.COMM_SELF)
    pc, end = PETSc.PC().create(PETSc.COMM_SELF), 0

    def reuse_shows_at(offset: int) -> bool:
        values = []
        for reuse in True, False:
            pc.setReusePreconditioner(reuse)
            values.append(ctypes.string_at(pc.handle + offset, 1))
        return values[0] != values[1]

    pc.setType("none")
    pc.setOperators(mat)
    pc.setUp()
    while not reuse_shows_at(end):
        end += 1
    before = ctypes.string_at(pc.handle, end)
    pc.reset()
    after = ctypes.string_at(pc.handle, end)
    pc.destroy()
    mat.destroy()
    found = [offset for offset in range(end) if (before[offset], after[offset]) == (1, 0)]
    return found[0] if len(found) == 1 else None


def hold_still(pc: PETSc.PC) -> Callable[[], None]:
    """From 3.26 on, KSPSetUp sets up the PC that the KSP had when it began, even if the type's setUp has put
    another in its place. So that one passes for set up and reused, until the returned function is called."""
    if PETSc.Sys.getVersion() < (3, 26):
        return lambda: None
    if (offset := _set_up_flag()) is None:
        pc.setType("none")
        return lambda: None
    flag = ctypes.c_uint8.from_address(pc.handle + offset)
    was_set_up, flag.value = flag.value, 1
    pc.setReusePreconditioner(True)
    return lambda: setattr(flag, "value", flag.value and was_set_up)
