"""What goes wrong before there is a solver, in a C or Fortran program that starts Python through PETSc.

Such a host loses the text of an exception, so the text is printed. This module must not call PETSc.
"""

import ctypes
import os
import sys
import time

from mpi4py import MPI
from petsc4py import PETSc

from ._errors import UsageError

_PATIENCE = 10  # seconds


class _SymbolInfo(ctypes.Structure):
    _fields_ = (("file", ctypes.c_char_p), ("others", ctypes.c_void_p * 3))


def complain(message: str) -> None:
    """There is no KSP yet to tell which ranks take part. Rank 0 ends the job while the others wait."""
    time.sleep(_PATIENCE if MPI.COMM_WORLD.rank else 0)
    print(message, file=sys.stderr, flush=True)


def _petsc_library(scope: ctypes.CDLL) -> str | None:
    """The file that holds PETSc, as seen from this library."""
    info = _SymbolInfo()
    function = getattr(scope, "PetscGetVersionNumber", None)
    if function is None or not ctypes.CDLL(None).dladdr(function, ctypes.byref(info)):
        return None
    return os.path.realpath(info.file.decode())


def require_one_petsc() -> None:
    """With two PETSc libraries in the process, the first call that crosses from one to the other crashes."""
    host, ours = (_petsc_library(ctypes.CDLL(name)) for name in (None, PETSc.__file__))
    if host and ours and host != ours:
        message = (
            f"skewksp: this program runs on {host}, but petsc4py was built for {ours}; set PETSC_DIR (and "
            "PETSC_ARCH) to the program's PETSc, and install the petsc4py that belongs to it"
        )
        complain(message)
        raise UsageError(message)
