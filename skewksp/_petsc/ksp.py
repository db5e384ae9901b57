"""Reasons, tests and the life cycle of a KSP."""

import atexit
import ctypes
import itertools
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_int, c_void_p

from petsc4py import PETSc

from .calls import Int, address_of, call, exists, fetch, library, lock, object_type, process
from .log import logged

#: Whether KSPSetFromOptions reads the PC's options before it sets the KSP's type, and not last of all.
READS_PC_OPTIONS_FIRST = PETSc.Sys.getVersion() < (3, 25)
_LOGS_TRANSPOSE = PETSc.Sys.getVersion() >= (3, 19)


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


def reason_name(reason: int) -> str:
    """The name that -ksp_converged_reason prints."""
    names = c_void_p.in_dll(library, "KSPConvergedReasons")
    return ctypes.cast(names, ctypes.POINTER(ctypes.c_char_p))[reason].decode()


def declare_norms(ksp: PETSc.KSP) -> None:
    """Makes the true residual's norm the default, and allows the norm types that Python KSPs lack."""
    norms = PETSc.KSP.NormType
    sides = PETSc.PC.Side
    for norm, side, priority in (
        (norms.UNPRECONDITIONED, sides.LEFT, 4),
        (norms.NONE, sides.LEFT, 2),
        (norms.NONE, sides.RIGHT, 1),
        (norms.NATURAL, sides.LEFT, 1),
    ):
        call("KSPSetSupportedNorm", c_void_p(ksp.handle), c_int(norm), c_int(side), Int(priority))


#: The names of PETSc's two convergence tests, by their addresses.
_TESTS = {
    address_of(getattr(where, name)): name
    for where, name in itertools.product((library, process), ("KSPConvergedDefault", "KSPConvergedSkip"))
    if hasattr(where, name)
}


def convergence_test(ksp: PETSc.KSP) -> str | None:
    """Its name, or None for any other."""
    call("KSPGetConvergenceTest", c_void_p(ksp.handle), byref(test := c_void_p()), None, None)
    return _TESTS.get(test.value)


def minimum_iterations(ksp: PETSc.KSP) -> int:
    """-ksp_min_it, which older versions lack."""
    return exists("KSPGetMinimumIterations") and fetch("KSPGetMinimumIterations", Int, c_void_p(ksp.handle))


def scales_system(ksp: PETSc.KSP) -> bool:
    """Whether -ksp_diagonal_scale is on, so that the solver sees another system than the user's."""
    return exists("KSPGetDiagonalScale") and bool(fetch("KSPGetDiagonalScale", c_int, c_void_p(ksp.handle)))


def skip_pc_options(ksp: PETSc.KSP, skip: bool) -> None:
    """Keeps KSPSetFromOptions from reading the PC's options."""
    call("KSPSetSkipPCSetFromOptions", c_void_p(ksp.handle), c_int(skip))


def has_operators(handle: int) -> bool:
    """Of the KSP with this handle. KSP.getOperators would create empty ones."""
    call("KSPGetOperatorsSet", c_void_p(handle), byref(answer := c_int()), None)
    return bool(answer.value)


def wants_help() -> bool:
    return bool(fetch("PetscOptionsHasHelp", c_int, None))


def is_watched(ksp: PETSc.KSP) -> bool:
    """Whether it keeps a history, or has a monitor that has a context, as all of PETSc's and Python's do."""
    call("KSPGetResidualHistory", c_void_p(ksp.handle), byref(history := c_void_p()), None)
    context = fetch("KSPGetMonitorContext", c_void_p, c_void_p(ksp.handle))
    return bool(history.value or context or ksp.getMonitor())


def leave_solve(ksp: PETSc.KSP, transposed: bool) -> None:
    """Does what KSPSolve does after the type's solve, and skips if that raises an exception. Otherwise b
    would stay locked, and the second exception would make the PC refuse all further solves."""
    lock(c_void_p(ksp.getRhs().handle), False)
    call("PCPostSolve", c_void_p(ksp.getPC().handle), c_void_p(ksp.handle))
    logged("KSPSolveTranspos" if transposed and _LOGS_TRANSPOSE else "KSPSolve").end()


def options_given() -> dict[str, str | None]:
    """All in the database, without marking any as used. Given a prefix, petsc4py would take the name of
    another option for the value of a flag."""
    return PETSc.Options().getAll()


@contextmanager
def remembered(options: dict[str, str | None]) -> Iterator[None]:
    """Puts these back into the options database for a while, where the program has deleted them."""
    database = PETSc.Options()
    missing = sorted(options.keys() - options_given().keys())
    try:
        for name in missing:
            database.setValue(name, options[name])
        yield
    finally:
        for name in missing:
            database.delValue(name)


def collect_garbage(comm: PETSc.Comm) -> None:
    """Destroys the objects that Python has dropped on every rank, such as earlier KSPs with their vectors.

    Ctrl-C has to wait. PETSc would crash on an object whose context it had interrupted in `destroy`.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and callable(signal.getsignal(signal.SIGINT))):
        return PETSc.garbage_cleanup(comm)
    arrived: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, _: arrived.append(number))
    try:
        PETSc.garbage_cleanup(comm)
    finally:
        signal.signal(signal.SIGINT, handler)
    if arrived:
        signal.raise_signal(signal.SIGINT)


#: The class of each KSP and PC that has a context of ours, by its handle. They are in order, so that all
#: ranks release them alike.
live: dict[int, type] = {}


@atexit.register
def _release() -> None:
    """PETSc 3.18 crashes if it meets a Python KSP, PC or Mat after Python has gone, so their types change."""
    while live and not PETSc.Sys.isFinalized():
        handle, kind = live.popitem()
        if kind is PETSc.PC:
            call("PCSetType", c_void_p(handle), b"none")
            continue
        ksp = c_void_p(handle)
        call("KSPSetType", ksp, b"preonly")
        operators = (c_void_p(), c_void_p()) if has_operators(handle) else ()
        if operators:
            call("KSPGetOperators", ksp, *map(byref, operators))
        for mat in operators:
            if mat.value and object_type(mat.value) == "python":
                call("MatSetType", mat, b"shell")
