"""Writes a file whole or not at all."""

from __future__ import annotations

import errno
import gzip
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, BinaryIO

from mpi4py import MPI
from petsc4py import PETSc

from .faults import Fault, together
from .formats import market, petsc_binary
from .formats.source import locate

#: Entries of x that the first rank holds at a time, besides its own.
PIECE = 1 << 17


@contextmanager
def _temporary(target: str) -> Iterator[BinaryIO]:
    """A new file beside the target, so that renaming it is atomic."""
    name = os.path.join(os.path.dirname(target), f".skewksp-{secrets.token_hex(6)}.tmp")
    try:
        with open(name, "xb") as file:
            yield file
    finally:
        with suppress(FileNotFoundError):
            os.unlink(name)


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block succeeds. Links and permissions stay."""
    target = os.path.realpath(path)
    with _temporary(target) as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, file.name)
        os.replace(file.name, target)


def _require_replaceable(path: str, others: dict[str, str | None]) -> None:
    target = os.path.realpath(path)
    for role, other in others.items():
        if other and target in (os.path.realpath(other), os.path.realpath(locate(other).path)):
            raise Fault(f"this is also the {role}, which would be overwritten")
    if path.endswith(os.sep) or (os.path.exists(path) and not os.path.isfile(path)):
        raise Fault("cannot be written: it is a folder or a device, not a regular file")
    try:
        with suppress(FileNotFoundError):
            os.close(os.open(target, os.O_WRONLY))
        with _temporary(target):
            pass
    except OSError as error:
        why = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
        raise Fault(f"cannot be written: {why}") from None


def require_writable(comm: MPI.Comm, path: str, others: dict[str, str | None]) -> None:
    """`others` are the run's other files, by their roles. Only the first rank writes."""
    with together(comm, path):
        if comm.rank == 0:
            _require_replaceable(path, others)


def _is_market(path: str) -> bool:
    return path.lower().endswith((".mtx", ".mm", ".gz"))


def format_name(path: str) -> str:
    if not _is_market(path):
        return "PETSc binary"
    return "Matrix Market, gzipped" if path.lower().endswith(".gz") else "Matrix Market"


def write_vector(comm: MPI.Comm, path: str, x: PETSc.Vec) -> None:
    """The ranks hand their entries to the first one a piece at a time, so no shared folder is needed."""
    writer: Any = market if _is_market(path) else petsc_binary
    values = x.getArray(readonly=True)
    file: Any = None
    stack = ExitStack()
    try:
        with together(comm, path):
            if comm.rank == 0:
                file = stack.enter_context(replacing(path))
                if path.lower().endswith(".gz"):
                    file = stack.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
                file.write(writer.vector_header(x.getSize()))
        for owner, length in enumerate(comm.allgather(len(values))):
            for first in range(0, length, PIECE):
                piece = values[first : first + PIECE]
                if owner and comm.rank == owner:
                    comm.send(piece.copy(), 0)
                if owner and comm.rank == 0:
                    piece = comm.recv(source=owner)
                with together(comm, path):
                    if comm.rank == 0:
                        file.write(writer.encode(piece))
    except BaseException as error:
        with suppress(OSError):  # on a full disk closing fails too
            stack.__exit__(type(error), error, error.__traceback__)
        raise
    with together(comm, path):
        stack.close()
