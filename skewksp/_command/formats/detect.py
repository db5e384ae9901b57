"""Tells a file's format from its content."""

from __future__ import annotations

import os
import stat
from types import ModuleType

from mpi4py import MPI

from ..faults import BadInput, Fault, together
from . import market, petsc_binary
from .text import GZIP, open_text

_ARCHIVES = {b"PK\3\4": "zip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd"}


def _is_binary(path: str) -> bool:
    mode = os.stat(path).st_mode
    if not stat.S_ISREG(mode):
        raise Fault("this is a folder" if stat.S_ISDIR(mode) else "not a regular file: save it as one first")
    with open(path, "rb") as file:
        start = file.read(8)
    if not start:
        raise Fault("the file is empty")
    if petsc_binary.index_type(start):
        return True
    if start.startswith(b"-") and path.endswith(".info"):
        raise Fault("this holds only options: name the file without .info")
    for mark, name in _ARCHIVES.items():
        if start.startswith(mark):
            raise Fault(f"this is a {name} file: unpack it first")
    with open_text(path) as text:
        content = text.buffer.read(262)
    if content[257:] == b"ustar":
        raise Fault("this is a tar archive: unpack it first")
    if start.startswith(GZIP) and petsc_binary.index_type(content):
        raise Fault("this is a gzipped PETSc binary file: unpack it first")
    return False


def reader(comm: MPI.Comm, path: str) -> ModuleType:
    """The content tells the format, whatever the name."""
    with together(comm, path):
        found = _is_binary(path), os.path.getsize(path)
    if len(set(comm.allgather(found))) > 1:
        raise BadInput(f"{path}: the ranks see different files under this name")
    return petsc_binary if found[0] else market
