"""Vecs on our own arrays, and the calls that a compiled sweep makes."""

import ctypes
import functools
from collections.abc import Callable
from ctypes import byref, c_void_p
from typing import Any

import numpy as np
from petsc4py import PETSc

from .calls import call, fetch, library

#: The address of the function that `block_sum` calls.
BLOCK_SUM = ctypes.cast(library.VecStrideSumAll, c_void_p).value


def is_plain(vec: PETSc.Vec) -> bool:
    """Whether the Vec is one array in host memory, with no room for ghost values."""
    if vec.getType() != "mpi":
        return vec.getType() == "seq"
    handle = c_void_p(vec.handle)
    local = c_void_p()
    call("VecGhostGetLocalForm", handle, byref(local))
    ghosted = bool(local.value)
    call("VecGhostRestoreLocalForm", handle, byref(local))
    return not ghosted


def vec_like(template: PETSc.Vec, array: np.ndarray) -> PETSc.Vec:
    """A Vec on the array, with the layout and the DM of a plain one."""
    vec = PETSc.Vec().createWithArray(array, template.getSizes(), template.getBlockSize(), template.comm)
    if dm := fetch("VecGetDM", c_void_p, c_void_p(template.handle)):
        call("VecSetDM", c_void_p(vec.handle), c_void_p(dm))
    return vec


def block_sum(vec: PETSc.Vec, result: Any) -> Callable[[], None]:
    """A function that adds up the Vec's blocks, in one reduction."""
    return functools.partial(call, "VecStrideSumAll", c_void_p(vec.handle), result)


def transfers(backward: bool) -> list[int | None]:
    """The addresses of the functions that begin and end a PetscSF's transfer to its leaves, or from them."""
    name = "PetscSFReduce" if backward else "PetscSFBcast"
    return [ctypes.cast(getattr(library, name + half), c_void_p).value for half in ("Begin", "End")]
