"""Turns what goes wrong, on any of the ranks, into one line."""

from __future__ import annotations

import importlib
import re
import tarfile
import time
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI
from petsc4py import PETSc

from .. import _petsc
from .._errors import UsageError

_PATIENCE = 2.0  # seconds


class BadInput(UsageError):
    """Raised on every rank. Its text names the file or the option itself."""


class Fault(Exception):
    """What is wrong with a file, as one rank sees it. Raised only inside `together`."""


@contextmanager
def together(comm: MPI.Comm, path: str) -> Iterator[None]:
    """Runs a block that does not communicate. If it fails on any rank, all raise the same BadInput."""
    cause = None
    try:
        yield
    except Fault as fault:
        cause = str(fault)
    except EOFError:
        cause = "the file is cut short: the compressed data end too early"
    except (OSError, zlib.error, tarfile.TarError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or f"the file is damaged ({error})"
    except MemoryError:
        cause = "it does not fit in memory"
    causes = comm.allgather(cause)
    if any(causes):
        raise BadInput(f"{path}: {next(filter(None, causes))}")


@contextmanager
def library_reader() -> Iterator[None]:
    """SciPy and NumPy raise anything at a damaged file, and their warnings would appear on every rank."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (Fault, MemoryError):
        raise
    except Exception as error:
        raise Fault(f"the file is cut short or damaged ({one_line(error)}); save or fetch it again") from None


def require_extra(module: str, extra: str, purpose: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise Fault(f"{purpose} needs {package} (the extra '{extra}'): pip install {package}") from None


def one_line(error: BaseException) -> str:
    """The cause, without the call stack that PETSc adds or the PETSc.Error that newer versions wrap it in."""
    error = _petsc.cause(error)
    lines = str(error).splitlines() or [type(error).__name__]
    if isinstance(error, PETSc.Error):
        texts = [re.sub(r"^\[\d+\] ", "", line) for line in lines[1:]]
        lines = [
            "PETSc:",
            *([text for text in texts if not re.match(r"\w+\(\) at ", text)][-2:] or lines[:1]),
        ]
        lines[1:-1] = [f"{line.rstrip('.')}:" for line in lines[1:-1]]
    return " ".join(lines)


def is_everywhere(comm: MPI.Comm) -> bool:
    """Whether the other ranks fail too. PETSc may raise on one rank, and leave the rest waiting for it."""
    # Later ranks wait longer, so that of several that fail, the first one speaks and ends the job.
    arrival, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE * (1 + min(comm.rank, 50) / 5)
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.001)
    return True
