"""PETSc binary files. Each rank reads its own rows.

MatLoad would pass everything through the first rank, fail there alone on a damaged file, take options from
the .info file, and misread the file of a build with other indices or scalars.
"""

import re
import zlib
from typing import BinaryIO, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..faults import Fault, together
from .petsc_scalars import WIDTHS, scalars_of
from .rows import Rows, nonzeros, row_range
from .source import Source, require_size

CLASS_IDS = {"vector": 1211214, "matrix": 1211216, "index set": 1211218}
_ANY_CLASS = range(1211211, 1211230)
#: In place of the number of entries: for a dense matrix, and in PETSc 3.20 to 3.22 for too large a number.
_DENSE = -1
_UNCOUNTED = 2**31 - 1, 2**63 - 1
#: The rows that are counted at a time, and the values by which the scalars are judged.
_PIECE = 1 << 16


class Item(NamedTuple):
    """One object in a file. A vector is a dense matrix of one column."""

    class_id: int
    shape: tuple[int, int]
    entries: int
    is_dense: bool
    integer: np.dtype
    #: The bytes at which its data start, and the values among them.
    start: int
    values_start: int
    #: The bytes of one value.
    width: int = 0

    @property
    def end(self) -> int:
        return self.values_start + self.entries * self.width

    def raw_values(self, file: BinaryIO, first: int, end: int) -> np.ndarray:
        return _read(file, self.values_start, np.dtype("u1"), first * self.width, end * self.width)


def index_type(start: bytes) -> np.dtype | None:
    """The integers of the PETSc object that starts with these bytes. None if none does."""
    sizes = [size for size in (4, 8) if int.from_bytes(start[:size], "big") in _ANY_CLASS]
    return np.dtype(f">i{sizes[0]}") if sizes else None


def _read(file: BinaryIO, start: int, dtype: np.dtype, first: int, end: int) -> np.ndarray:
    """Part of the array that starts at this byte."""
    file.seek(start + first * dtype.itemsize)
    data = file.read((end - first) * dtype.itemsize)
    if len(data) < (end - first) * dtype.itemsize:
        raise Fault("the file is cut short")
    return np.frombuffer(data, dtype)


def _header(file: BinaryIO, offset: int, integer: np.dtype) -> Item | None:
    """None for a kind of object whose length is not known here."""
    (class_id,) = _read(file, offset, integer, 0, 1).tolist()
    if class_id not in CLASS_IDS.values():
        return None
    is_matrix = class_id == CLASS_IDS["matrix"]
    sizes = _read(file, offset, integer, 1, 4 if is_matrix else 2).tolist()
    start = file.tell()
    m, n, entries = sizes if is_matrix else (sizes[0], 1, _DENSE)
    # A MatIS has minus the number of ranks for the entries, then two flags and the local matrices' type.
    if is_matrix and entries < 0 and re.match(rb"(\0{3,7}[\0\1]){2}[a-z]{3,}\0{32}", file.read(80)):
        raise Fault("this is a MatIS, which is stored rank by rank; convert it to AIJ before saving it")
    if min(m, n) < 0 or entries < _DENSE:
        raise Fault(f"the file is damaged: a header has negative sizes, {sizes}")
    if entries == _DENSE:
        return Item(class_id, (m, n), m * n, True, integer, start, start)
    if entries in _UNCOUNTED:
        pieces = (_read(file, start, integer, at, min(at + _PIECE, m)) for at in range(0, m, _PIECE))
        entries = sum(int(lengths.clip(0).sum(dtype=np.int64)) for lengths in pieces)
    return Item(class_id, (m, n), entries, False, integer, start, start + (m + entries) * integer.itemsize)


def _contents(file: BinaryIO, size: int) -> list[Item]:
    """An object's values have the width at which the file ends or the next object starts.

    Each object has its own, since a complex build writes some vectors as real ones.
    """
    items: list[Item] = []
    integer = index_type(file.read(8))
    while integer and (header := _header(file, items[-1].end if items else 0, integer)):
        for width in WIDTHS if header.entries else [8]:
            item = header._replace(width=width)
            file.seek(min(item.end, size))
            integer = index_type(file.read(8))
            if integer or item.end == size:
                break
        else:
            claim = f"{item.shape[0]} x {item.shape[1]} with {item.entries} entries"
            raise Fault(f"the file is cut short or damaged: it does not end as {claim} would")
        items.append(item)
    return items


def _first(file: BinaryIO, size: int, kind: str) -> Item:
    item = next((item for item in _contents(file, size) if item.class_id == CLASS_IDS[kind]), None)
    if item is None or 0 in item.shape:
        raise Fault(f"this PETSc binary file holds no {kind}, or an empty one")
    if max(item.shape) > np.iinfo(PETSc.IntType).max:
        raise Fault(f"the shape {item.shape} is too large for this PETSc's indices")
    require_size(f"the empty part of the shape {item.shape} takes", 8 * (max(item.shape) - size))
    return item


def read(comm: MPI.Comm, label: str, source: Source, size: int, kind: str, of_matrix: str) -> Rows:
    """Of the file's first "matrix" or "vector". `of_matrix` is the precision that was named for A's file."""
    with together(comm, label), source.open() as file:
        item = _first(file, size, kind)
        sample = item.raw_values(file, 0, min(item.entries, _PIECE))
        scalars = scalars_of(sample, item.width, source.name, of_matrix)
        m, n = item.shape
        first, end = row_range(comm, m, comm.rank)
        lengths = (
            np.full(end - first, n) if item.is_dense else _read(file, item.start, item.integer, first, end)
        )
        if lengths.min(initial=0) < 0 or lengths.max(initial=0) > n:
            raise Fault(f"the file is damaged: a row's length is not between 0 and {n}")
        starts = np.append(0, np.cumsum(lengths, dtype=np.int64))
    origin = f"PETSc binary, {'' if source.name else 'taken as '}{scalars}"
    counts, samples = zip(*comm.allgather((int(starts[-1]), zlib.crc32(sample.data))), strict=True)
    with together(comm, label), source.open() as file:
        if len(set(samples)) > 1:
            raise Fault("the ranks see different files under this name")
        if sum(counts) != item.entries:
            raise Fault(f"the header claims {item.entries} entries, but the rows have {sum(counts)}")
        if max(counts) > np.iinfo(PETSc.IntType).max:
            raise Fault("one rank's rows have too many entries for this PETSc's indices; use more ranks")
        span = sum(counts[: comm.rank]), sum(counts[: comm.rank + 1])
        values = scalars.decode(item.raw_values(file, *span))
        if item.is_dense:
            return Rows(item.shape, *nonzeros(values.reshape(-1, n)), origin)
        columns = _read(file, item.start + m * item.integer.itemsize, item.integer, *span)
        if columns.min(initial=0) < 0 or columns.max(initial=0) >= n:
            raise Fault(f"the file is damaged: a column index is outside the {m} x {n} matrix")
        return Rows(item.shape, starts, columns, values, origin)
