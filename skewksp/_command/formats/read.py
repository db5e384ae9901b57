"""From a name on the command line to this rank's rows.

The first rank tells the format from the file's content. It loads any but PETSc binary whole, as an array of
NumPy's or a sparse matrix of SciPy's with a few words on its origin, and hands the rows out.
"""

import io
import json
from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._petsc.vectors import COMPLEX
from ..faults import Fault, together
from . import arrays, column, market, petsc_binary
from .rows import Rows, nonzeros, row_range
from .source import Source, open_source, require_room, require_size

_SAVE_AGAIN = "load it there and save('A.mat', 'A', '-v7'), or use Matrix Market or PETSc binary"
#: By their first bytes.
_FORMATS = {b"\x93NUMPY": "npy", b"PK\3\4": "npz", b"PK\5\6": "npz", b"MATLAB 5": "mat"}
_REFUSED: dict[bytes | tuple[bytes, ...], str] = {
    (b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "this is an xz or zstd file: unpack it first",
    (b"# Created by Octave", b"Octave-1-"): f"this is Octave's own format: {_SAVE_AGAIN}",
    b"MATLAB 7.3": f"this is version 7.3 of MATLAB's format, which is not read: {_SAVE_AGAIN}",
    b"\x89HDF": "this is an HDF5 file, which is not read: write Matrix Market, PETSc binary or .npz",
    b"\xd0\xcf\x11\xe0": "this is a workbook or a document; save the column as CSV",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): arrays.PICKLED,
}
#: The characters within which a right-hand side shows that it is Matrix Market.
_OPENING = 1 << 16


def _format(source: Source) -> str:
    start = source.opening()
    if not start:
        raise Fault("the file is empty")
    if petsc_binary.index_type(start):
        return "petsc"
    if start[257:] == b"ustar":
        raise Fault("this is an archive inside an archive: unpack the outer one first")
    for marks, why in _REFUSED.items():
        if start.startswith(marks):
            raise Fault(why)
    for mark, name in _FORMATS.items():
        if start.startswith(mark):
            return name
    if start.startswith(b"-") and source.path.endswith(".info"):
        raise Fault("this holds only options: name the file without .info")
    is_version_4 = b"\0\0" in start[:4] and source.path.lower().endswith(".mat")  # it has no mark
    return "mat" if is_version_4 or start[124:128] in (b"\0\1IM", b"\1\0MI") else "text"


def _load(source: Source, format: str, length: int, decimal: str) -> tuple[Any, str]:
    require_size("the file takes", source.size)
    if format != "text":
        return arrays.load(source, format, "vector" if length else "matrix")
    # UTF-8, UTF-16 or UTF-32. Any other code page differs only in headings and comments.
    with io.TextIOWrapper(source.file, json.detect_encoding(source.opening()), "replace") as text:
        is_column = length and not market.BANNER.search(text.read(_OPENING))
        text.seek(0)
        if is_column:
            return column.load(text, source, length, decimal)
        source.require_no_name()
        return market.load(text)


def _compressed(array: Any, ranges: list[slice]) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each range of rows: their starts, columns and values."""
    if isinstance(array, np.ndarray):
        require_room(array.shape, np.count_nonzero(array))
        return [nonzeros(array[rows]) for rows in ranges]
    require_room(array.shape, array.nnz)
    array.data = array.data + 0.0 if array.dtype.kind in "iu" else array.data  # a sum may overflow
    array = array.tocsr()
    array.sum_duplicates()
    return [(part.indptr, part.indices, part.data) for part in (array[rows] for rows in ranges)]


def _shares(comm: MPI.Comm, source: Source, length: int, decimal: str) -> list[Rows] | list[None]:
    """The first rank's work. It has nothing to hand out if the file is PETSc binary."""
    if (format := _format(source)) == "petsc":
        return [None] * comm.size
    array, origin = _load(source, format, length, decimal)
    origin = f"{source.member}: {origin}" if source.member else origin
    if length and (array.ndim < 2 or array.shape[0] == 1):  # b may be a row too
        array = array.reshape(-1, 1)
    elif length and (origin.endswith("Problem.b") or source.member.endswith("_b.mtx")):
        origin += f", column 1 of {array.shape[1]}"  # SuiteSparse may have several right-hand sides
        array = array @ np.eye(array.shape[1], 1)
    if array.ndim != 2 or 0 in array.shape:
        raise Fault(f"the array's shape is {array.shape}, but it needs rows and columns")
    ranges = [slice(*row_range(comm, array.shape[0], rank)) for rank in range(comm.size)]
    return [Rows(array.shape, *part, origin, source.rhs) for part in _compressed(array, ranges)]


def _checked(comm: MPI.Comm, rows: Rows, length: int) -> Rows:
    """With this PETSc's scalars."""
    m, n = rows.shape
    if length and n > 1:
        raise Fault(f"the file holds a {m} x {n} matrix, not one vector")
    if length and m != length:
        raise Fault(f"the vector has {m} entries, but the matrix has {length} rows")
    if rows.values.dtype.kind == "c" and not COMPLEX:
        raise Fault(f"the values are complex ({rows.origin}), but this PETSc is real; use a complex build")
    values = rows.values.astype(PETSc.ScalarType, copy=False)
    if len(wrong := np.flatnonzero(~np.isfinite(values))):
        row = row_range(comm, m, comm.rank)[0] + np.searchsorted(rows.starts, wrong[0], side="right") - 1
        raise Fault(f"row {row}, column {rows.columns[wrong[0]]} (from 0) has a NaN or an infinite value")
    return rows._replace(values=values)


@np.errstate(all="ignore")
def read(comm: MPI.Comm, label: str, length: int = 0, decimal: str = "", precision: str = "") -> Rows:
    """A matrix, or a vector of this `length`, from FILE or FILE:NAME. Collective.

    `decimal` is the decimal mark that the user has named, and `precision` the one named for A's file.
    """
    kind = "vector" if length else "matrix"
    with together(comm, label), ExitStack() as files:
        shares = _shares(comm, open_source(label, kind, files), length, decimal) if comm.rank == 0 else None
    with ExitStack() as files:
        rows = comm.scatter(shares) or petsc_binary.read(comm, label, kind, precision, files)
    with together(comm, label):
        return _checked(comm, rows, length)
