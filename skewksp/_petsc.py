"""Everything that reaches PETSc's C functions past petsc4py, or differs between PETSc versions."""

from __future__ import annotations

import atexit
import ctypes
import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from ctypes import byref, c_int, c_void_p
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

# PyDLL keeps the interpreter's lock, which PETSc's calls back into Python need.
_library = ctypes.PyDLL(PETSc.__file__)
_Int: Any = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_WRONG_ARGUMENT = 62  # PETSC_ERR_ARG_WRONG
_UNSUPPORTED = 56, 83  # PETSC_ERR_SUP, and PETSC_ERR_USER from a Python Mat that lacks a method


def _reason(*names: str) -> int:
    reasons = PETSc.KSP.ConvergedReason
    return next(int(getattr(reasons, name)) for name in names if hasattr(reasons, name))


class Reason:
    """PETSc's KSPConvergedReason values, under names that hold for every version."""

    ITERATING = 0
    RTOL = _reason("CONVERGED_RTOL")
    ATOL = _reason("CONVERGED_ATOL")
    RTOL_NORMAL = _reason("CONVERGED_RTOL_NORMAL_EQUATIONS", "CONVERGED_RTOL_NORMAL")
    ATOL_NORMAL = _reason("CONVERGED_ATOL_NORMAL_EQUATIONS", "CONVERGED_ATOL_NORMAL")
    ITS = _reason("CONVERGED_ITS")
    MAX_IT = _reason("DIVERGED_MAX_IT")
    DTOL = _reason("DIVERGED_DTOL")
    BREAKDOWN = _reason("DIVERGED_BREAKDOWN")
    NANORINF = _reason("DIVERGED_NANORINF")
    INDEFINITE_MAT = _reason("DIVERGED_INDEFINITE_MAT")
    INDEFINITE_PC = _reason("DIVERGED_INDEFINITE_PC")
    PC_FAILED = _reason("DIVERGED_PCSETUP_FAILED", "DIVERGED_PC_FAILED")


def _call(name: str, *arguments: Any) -> None:
    code = getattr(_library, name)(*arguments)
    if code:
        raise PETSc.Error(code)


def reason_name(reason: int) -> str:
    """The name that -ksp_converged_reason prints."""
    names = c_void_p.in_dll(_library, "KSPConvergedReasons")
    return ctypes.cast(names, ctypes.POINTER(ctypes.c_char_p))[reason].decode()


def declare_norms(ksp: PETSc.KSP) -> None:
    """Makes the true residual's norm the default, and allows the norm types that Python KSPs lack."""
    norms, sides = PETSc.KSP.NormType, PETSc.PC.Side
    for norm, side, priority in (
        (norms.UNPRECONDITIONED, sides.LEFT, 4),
        (norms.NONE, sides.LEFT, 2),
        (norms.NONE, sides.RIGHT, 1),
        (norms.NATURAL, sides.LEFT, 1),
    ):
        _call("KSPSetSupportedNorm", c_void_p(ksp.handle), c_int(norm), c_int(side), _Int(priority))


def convergence_test(ksp: PETSc.KSP) -> str:
    """Which test the KSP has: "default", "skip" or "custom"."""
    test = c_void_p()
    _call("KSPGetConvergenceTest", c_void_p(ksp.handle), byref(test), None, None)
    for name, function in ("default", _library.KSPConvergedDefault), ("skip", _library.KSPConvergedSkip):
        if test.value == ctypes.cast(function, c_void_p).value:
            return name
    return "custom"


def scales_system(ksp: PETSc.KSP) -> bool:
    """Whether -ksp_diagonal_scale is on, so that the solver sees another system than the user's."""
    answer = c_int()
    if hasattr(_library, "KSPGetDiagonalScale"):
        _call("KSPGetDiagonalScale", c_void_p(ksp.handle), byref(answer))
    return bool(answer.value)


def skip_pc_options(ksp: PETSc.KSP, skip: bool) -> None:
    """Keeps KSPSetFromOptions from reading the PC's options, which newer versions do last."""
    _call("KSPSetSkipPCSetFromOptions", c_void_p(ksp.handle), c_int(skip))


def has_operators(handle: int) -> bool:
    """Of the KSP with this handle. KSP.getOperators would create empty ones."""
    answer = c_int()
    _call("KSPGetOperatorsSet", c_void_p(handle), byref(answer), None)
    return bool(answer.value)


def wants_help() -> bool:
    answer = c_int()
    _call("PetscOptionsHasHelp", None, byref(answer))
    return bool(answer.value)


def unlock(b: PETSc.Vec) -> None:
    """Lifts KSPSolve's read lock on b, which an exception would leave in place."""
    if hasattr(_library, "VecLockReadPop"):  # a macro in some builds
        _call("VecLockReadPop", c_void_p(b.handle))


def announce(message: str, comm: PETSc.Comm, from_python: bool) -> None:
    """Makes sure that the text of an exception, about to be raised in a callback, reaches the user."""
    if not from_python:
        if comm.rank == 0:
            print(message, file=sys.stderr, flush=True)
        comm.barrier()  # the first rank to return may abort the others
    elif hasattr(PETSc.Error(0), "_traceback"):
        # These versions raise a PETSc.Error in its place, whose text is what the error handler was given.
        where = c_void_p(MPI._handleof(MPI.COMM_SELF)), c_int(0), b"KSPSolve", b"skewksp"
        _library.PetscError(*where, c_int(_WRONG_ARGUMENT), c_int(0), b"%s", message.encode())


def cause(error: BaseException) -> BaseException:
    """What a callback raised. Newer versions wrap that in a PETSc.Error for each call on the way up."""
    while isinstance(error, PETSc.Error) and error.__cause__:
        error = error.__cause__
    return error


def supports(operation: Callable[[], object]) -> bool:
    """Runs `operation`, and tells whether PETSc implements it. Its Vecs may stay locked if not."""
    _call("PetscPushErrorHandler", _library.PetscReturnErrorHandler, None)
    try:
        operation()
    except PETSc.Error as error:
        if getattr(cause(error), "ierr", None) not in _UNSUPPORTED:
            raise
        return False
    finally:
        PETSc.Sys.popErrorHandler()
    return True


def collect_garbage(comm: PETSc.Comm) -> None:
    """Destroys the objects that Python has dropped on every rank, such as earlier KSPs with their vectors."""
    PETSc.garbage_cleanup(comm)


@functools.cache
def event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(name)


def register_events() -> None:
    """-log_view needs every rank to know the same events, whichever of them it meets."""
    for name in "SkewAnalyse", "SkewPack", "SkewSweep", "SkewUpdate":
        event(name)


@contextmanager
def logged(name: str) -> Iterator[None]:
    event(name).begin()
    try:
        yield
    finally:
        event(name).end()


class CsrBlock(NamedTuple):
    start: np.ndarray
    column: np.ndarray
    value: np.ndarray


def _view(pointer: c_void_p, count: int, dtype: Any) -> np.ndarray:
    if not count or not pointer.value:
        return np.zeros(count, dtype)
    array: Any = (ctypes.c_char * (count * np.dtype(dtype).itemsize)).from_address(pointer.value)
    return np.frombuffer(array, dtype)


def _split(mat: PETSc.Mat) -> tuple[c_void_p, c_void_p | None, c_void_p]:
    """An AIJ matrix's own block, its ghost block, and the ghost columns' global indices."""
    own, ghost, columns = c_void_p(mat.handle), c_void_p(), c_void_p()
    if mat.getType().startswith("seq"):
        return own, None, columns
    _call("MatMPIAIJGetSeqAIJ", c_void_p(mat.handle), byref(own), byref(ghost), byref(columns))
    return own, ghost, columns


def ghost_columns(mat: PETSc.Mat) -> np.ndarray:
    """The global indices of other ranks' columns that an AIJ matrix has entries in."""
    _, ghost, columns = _split(mat)
    count = _Int(0)
    if ghost is not None:
        _call("MatGetSize", ghost, None, byref(count))
    return _view(columns, count.value, PETSc.IntType).copy()


@contextmanager
def _csr(block: c_void_p) -> Iterator[CsrBlock]:
    rows, done, start, column, value = _Int(), c_int(), c_void_p(), c_void_p(), c_void_p()
    pattern = block, _Int(0), c_int(0), c_int(0), byref(rows), byref(start), byref(column), byref(done)
    _call("MatGetRowIJ", *pattern)
    _call("MatSeqAIJGetArrayRead", block, byref(value))
    try:
        starts = _view(start, rows.value + 1, PETSc.IntType)
        count = int(starts[-1])
        yield CsrBlock(starts, _view(column, count, PETSc.IntType), _view(value, count, PETSc.ScalarType))
    finally:
        _call("MatSeqAIJRestoreArrayRead", block, byref(value))
        _call("MatRestoreRowIJ", *pattern)


@contextmanager
def csr_blocks(mat: PETSc.Mat) -> Iterator[tuple[CsrBlock, CsrBlock | None]]:
    """An AIJ matrix's own and ghost blocks, without a copy."""
    own, ghost, _ = _split(mat)
    with ExitStack() as stack:
        yield stack.enter_context(_csr(own)), None if ghost is None else stack.enter_context(_csr(ghost))


_live_ksps: dict[int, None] = {}  # an ordered set, so that all ranks release alike


def track(ksp: PETSc.KSP) -> None:
    _live_ksps[ksp.handle] = None


def untrack(ksp: PETSc.KSP) -> None:
    _live_ksps.pop(ksp.handle, None)


@atexit.register
def _release_ksps() -> None:
    """PETSc 3.18 crashes if it meets a Python KSP or Mat after Python has gone, so their types change."""
    while _live_ksps and not PETSc.Sys.isFinalized():
        handle = _live_ksps.popitem()[0]
        ksp, matches = c_void_p(handle), c_int()
        _call("KSPSetType", ksp, b"preonly")
        operators = (c_void_p(), c_void_p()) if has_operators(handle) else ()
        if operators:
            _call("KSPGetOperators", ksp, *map(byref, operators))
        for mat in operators:
            _call("PetscObjectTypeCompare", mat, b"python", byref(matches))
            if matches.value:
                _call("MatSetType", mat, b"shell")
