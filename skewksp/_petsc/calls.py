"""PETSc's C library, and its errors."""

import ctypes
import functools
from collections.abc import Callable
from ctypes import byref, c_void_p
from typing import Any, TypeVar, cast

import numpy as np
from petsc4py import PETSc

# PyDLL keeps the interpreter's lock, which PETSc's calls back into Python need.
library = ctypes.PyDLL(PETSc.__file__)
Int: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)
#: The symbols that the program itself sees. A host that is not position-independent has its own addresses.
process = ctypes.PyDLL(None)
#: Room for any platform's fenv_t.
_Environment = ctypes.c_uint64 * 16
#: Whether PETSc was built with its debugging checks.
DEBUGGING = hasattr(library, "petscstack")
_F = TypeVar("_F", bound=Callable[..., Any])


def check(code: int) -> None:
    """For the error code that a C function has returned."""
    if code:
        raise PETSc.Error(code)


def call(name: str, *arguments: Any) -> None:
    check(getattr(library, name)(*arguments))


@functools.cache
def exists(name: str) -> bool:
    """Whether this version and build has the function."""
    return hasattr(library, name)


def fetch(name: str, kind: Any, *arguments: Any) -> Any:
    """The value that a function writes to its last argument."""
    answer = kind()
    if code := getattr(library, name)(*arguments, byref(answer)):
        raise PETSc.Error(code)
    return answer.value


def address_of(function: Any) -> int | None:
    return ctypes.cast(function, c_void_p).value


def object_type(handle: int) -> str:
    return (fetch("PetscObjectGetType", ctypes.c_char_p, c_void_p(handle)) or b"").decode()


@functools.cache
def wrapper(kind: str) -> Callable[[int], Any]:
    """The function of petsc4py's C interface that makes an object of this class from a handle."""
    python = ctypes.pythonapi
    capsule = ctypes.py_object(PETSc.__pyx_capi__[f"PyPetsc{kind}_New"])
    name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))(capsule)
    pointer = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, ctypes.c_char_p)(("PyCapsule_GetPointer", python))
    return ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p)(pointer(capsule, name))


def lock(vec: c_void_p, locked: bool) -> None:
    """Adds or lifts a read lock."""
    if exists(name := "VecLockReadPush" if locked else "VecLockReadPop"):  # a macro in some builds
        call(name, vec)


def without_traps(function: _F) -> _F:
    """Suspends -fp_trap. The solvers let an Inf or a NaN arise, and test for it afterwards."""

    @functools.wraps(function)
    def untrapped(*arguments: Any, **keywords: Any) -> Any:
        library.feholdexcept(environment := _Environment())
        try:
            return function(*arguments, **keywords)
        finally:
            library.fesetenv(environment)

    return cast(_F, untrapped)
