"""Turns what goes wrong, on any of the ranks, into one line."""

import importlib
import re
import tarfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from .._errors import UsageError
from .._petsc.errors import cause


class BadInput(UsageError):
    """Raised on every rank. Its text names the file or the option itself."""


class Fault(Exception):
    """What is wrong with a file, as one rank sees it. Raised only inside `together`."""


@contextmanager
def together(comm: MPI.Comm, path: str) -> Iterator[None]:
    """Runs a block in which no rank waits for one that fails. If any fails, all raise the same BadInput."""
    cause = None
    try:
        yield
    except (Fault, MemoryError) as error:
        cause = one_line(error)
    except (OSError, EOFError, zlib.error, tarfile.TarError) as error:
        cause = getattr(error, "strerror", None) or damaged(error)
    causes = comm.allgather(cause)
    if any(causes):
        raise BadInput(f"{path}: {next(filter(None, causes))}")


def damaged(error: Exception) -> str:
    return f"the file is cut short or damaged ({one_line(error)}); save or fetch it again"


def import_extra(module: str, purpose: str) -> Any:
    """A module of SciPy or of matplotlib, which are optional."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        extra = "mtx" if package == "scipy" else "plot"
        raise Fault(f"{purpose} needs {package} (the extra '{extra}'): pip install {package}") from None


def one_line(error: BaseException) -> str:
    """The cause, without the call stack that PETSc adds or the PETSc.Error that newer versions wrap it in."""
    error = cause(error)
    if isinstance(error, MemoryError):
        return "it does not fit in memory"
    lines = str(error).splitlines() or [type(error).__name__]
    if not isinstance(error, PETSc.Error):
        return " ".join(lines)
    texts = [re.sub(r"^\[\d+\] ", "", line).rstrip(".") for line in lines[1:]]
    causes = [text for text in texts if not re.match(r"\w+\(\) at ", text)]
    return ": ".join(["PETSc", *(causes[-2:] or lines[:1])])


def is_everywhere(comm: MPI.Comm) -> bool:
    """Whether the other ranks fail too. PETSc may raise on one rank, and leave the rest waiting for it."""
    arrival = comm.Ibarrier()
    # Later ranks wait longer, so that of several that fail, the first one speaks and ends the job.
    deadline = time.monotonic() + 2 + 0.4 * min(comm.rank, 50)
    while not (arrived := arrival.Test()) and time.monotonic() < deadline:
        time.sleep(0.001)
    return arrived
