"""PETSc's errors: getting the text of ours through, and catching its own."""

import ctypes
import sys
from collections.abc import Callable
from ctypes import c_int, c_void_p

from mpi4py import MPI
from petsc4py import PETSc

from . import log
from .calls import call, fetch, library

_WRONG_ARGUMENT = 62  # PETSC_ERR_ARG_WRONG

# On Apple's arm64 the variadic arguments travel otherwise than these.
library.PetscError.argtypes = c_void_p, c_int, ctypes.c_char_p, ctypes.c_char_p, c_int, c_int, ctypes.c_char_p


def announce(message: str, comm: PETSc.Comm, from_python: bool) -> None:
    """Makes sure that the text of an exception, about to be raised in a callback, reaches the user."""
    if not from_python:
        warn(comm, message)
        comm.barrier()  # the first rank to return may abort the others
    elif hasattr(PETSc.Error(0), "_traceback"):
        # These versions raise a PETSc.Error in its place, whose text is what the error handler was given.
        where = MPI._handleof(MPI.COMM_SELF), 0, b"KSPSolve", b"skewksp"
        library.PetscError(*where, _WRONG_ARGUMENT, 0, b"%s", message.encode())


def warn(comm: PETSc.Comm, message: str) -> None:
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)


def cause(error: BaseException) -> BaseException:
    """What a callback raised. Newer versions wrap that in a PETSc.Error for each call on the way up."""
    while isinstance(error, PETSc.Error) and error.__cause__:
        error = error.__cause__
    return error


def failure_of(operation: Callable[[], object]) -> str | None:
    """Runs `operation`. If PETSc refuses it, returns the reason in place of printing and raising it."""
    depths = log.depths()
    call("PetscPushErrorHandler", library.PetscReturnErrorHandler, None)
    try:
        operation()
    except PETSc.Error as error:
        log.unwind(depths)
        if not isinstance(cause(error), PETSc.Error):
            raise
        text = fetch("PetscErrorMessage", ctypes.c_char_p, c_int(error.ierr), None) or b""
        return " ".join(text.decode().split()[:24]).rstrip(".") or f"error {error.ierr}"
    except MemoryError:
        return "Out of memory"
    finally:
        PETSc.Sys.popErrorHandler()
    return None


def first_failure(comm: PETSc.Comm, operation: Callable[[], object]) -> str | None:
    """The same for all ranks, of which PETSc may refuse only some."""
    return first_text(comm, failure_of(operation))


def first_text(comm: PETSc.Comm, mine: str | None) -> str | None:
    """That of the first rank that has one."""
    return comm.tompi4py().allreduce(mine, lambda a, b: a or b) if comm.size > 1 else mine
