"""Tells a file's format from its content, whatever its name.

A format is a module with `read_matrix(comm, source)` and `read_vector(comm, source, length)`.
"""

from __future__ import annotations

import os
import stat
from dataclasses import replace
from types import ModuleType
from typing import Any, NamedTuple

from mpi4py import MPI

from ..faults import BadInput, Fault, together
from . import column, market, matlab, npy, npz, petsc_binary, tar
from .capacity import memory
from .market_header import BANNER
from .petsc_objects import index_type
from .rows import FileRows, Part
from .source import Source, locate, printable
from .text import open_text

_SAVE_AGAIN = "load it there and save('A.mat', 'A', '-v7'), or use Matrix Market or PETSc binary"
_REFUSED: dict[bytes | tuple[bytes, ...], str] = {
    b"\xfd7zXZ": "this is an xz file: unpack it first",
    b"\x28\xb5\x2f\xfd": "this is a zstd file: unpack it first",
    (b"# Created by Octave", b"Octave-1-"): f"this is Octave's own format: {_SAVE_AGAIN}",
    b"\x89HDF": "this is an HDF5 file, which is not read: write Matrix Market, PETSc binary or .npz",
    b"\xd0\xcf\x11\xe0": "this is a workbook or a document; save the column as CSV",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "this is a pickle, which is never loaded; "
    "save the matrix with scipy.sparse.save_npz, or the vector with numpy.save",
}
#: The characters within which a right-hand side shows that it is Matrix Market.
_OPENING = 1 << 16


class File(NamedTuple):
    format: ModuleType
    source: Source
    #: The name of the b that an archive holds for this matrix.
    rhs: str

    def read_matrix(self, comm: MPI.Comm) -> FileRows:
        rows = self.format.read_matrix(comm, self.source)
        return rows._replace(origin=self._place() + rows.origin, rhs=self.rhs or rows.rhs)

    def read_vector(self, comm: MPI.Comm, length: int, likely: Any = None) -> Part:
        values, origin = self.format.read_vector(comm, replace(self.source, likely=likely), length)
        return Part(values, self._place() + origin)

    def _place(self) -> str:
        return f"{printable(self.source.member.name)}: " if self.source.member else ""


def _format(source: Source, kind: str) -> ModuleType:
    with source.open() as file:
        start = file.read(262)
    if not start:
        raise Fault("the file is empty")
    if index_type(start):
        return petsc_binary
    if start[257:] == b"ustar":
        return tar
    for marks, why in _REFUSED.items():
        if start.startswith(marks):
            raise Fault(why)
    if start.startswith(b"-") and source.path.endswith(".info"):
        raise Fault("this holds only options: name the file without .info")
    if start.startswith(b"\x93NUMPY"):
        return npy
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        return npz
    if start.startswith(b"MATLAB 7.3") or start[124:128] in (b"\0\2IM", b"\2\0MI"):
        raise Fault(f"this is version 7.3 of MATLAB's format, which is not read: {_SAVE_AGAIN}")
    version_4 = b"\0\0" in start[:4] and source.path.lower().endswith(".mat")  # it has no mark
    if version_4 or start.startswith(b"MATLAB 5") or start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return matlab
    with open_text(source) as text:
        return market if kind == "matrix" or BANNER.search(text.read(_OPENING)) else column


def _inspect(source: Source, kind: str, available: int) -> File:
    mode = os.stat(source.path).st_mode
    if not stat.S_ISREG(mode):
        raise Fault("this is a folder" if stat.S_ISDIR(mode) else "not a regular file: save it as one first")
    found, rhs = _format(source, kind), ""
    if found is tar:
        source, rhs = tar.find_member(source, kind, available)
        found = _format(source, kind)
    if found in (tar, npz, matlab) and source.plain_size() is None:
        raise Fault("this is an archive inside a packed file: unpack the outer one first")
    if found in (market, npy) and source.name:
        raise Fault("the file holds one array only; leave out the name after the colon")
    return File(found, source, rhs)


def find(comm: MPI.Comm, label: str, kind: str) -> File:
    """`label` is FILE or FILE:NAME, and `kind` is "matrix" or "vector"."""
    available = memory(comm)
    with together(comm, label):
        file = _inspect(locate(label), kind, available)
        seen = file.format.__name__, file.source.path, os.path.getsize(file.source.path)
    if len(set(comm.allgather(seen))) > 1:
        raise BadInput(f"{label}: the ranks see different files under this name")
    return file
