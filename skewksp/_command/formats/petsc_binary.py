"""PETSc binary files. Each rank reads its own rows.

MatLoad would pass everything through the first rank, fail there alone on a damaged file, take options from
the .info file, and misread the file of a build with other indices or scalars.
"""

from __future__ import annotations

import os
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..faults import Fault, together
from .capacity import require_room
from .rows import Rows, own_range, wrong_length

_VEC, _MAT, _INDEX_SET = 1211214, 1211216, 1211218
_CLASS_IDS = range(1211211, 1211230)
_DENSE = -1  # in place of the number of entries
_INDEX, _SCALAR = (np.dtype(native).newbyteorder(">") for native in (PETSc.IntType, PETSc.ScalarType))


class _Item(NamedTuple):
    """One object in a file. Its data run from the byte `start` to the byte `end`."""

    class_id: int
    shape: tuple[int, int]
    entries: int
    dense: bool
    integer: np.dtype
    scalar: np.dtype
    start: int
    end: int


def index_type(start: bytes) -> np.dtype | None:
    """The integers of a PETSc binary file that starts with these bytes. None for any other file."""
    for size in 4, 8:
        if int.from_bytes(start[:size], "big") in _CLASS_IDS:
            return np.dtype(f">i{size}")
    return None


def _read(path: str, offset: int, dtype: np.dtype, first: int, end: int) -> np.ndarray:
    array = np.fromfile(path, dtype, end - first, offset=offset + first * dtype.itemsize)
    if len(array) < end - first:
        raise Fault("the file is cut short")
    return array.byteswap(inplace=True).view(dtype.newbyteorder())


def _item(path: str, offset: int, index: np.dtype, scalar: np.dtype) -> _Item | None:
    """None for a kind of object whose length is not known here."""
    (class_id,) = _read(path, offset, index, 0, 1).tolist()
    if class_id not in _CLASS_IDS:
        raise Fault(f"the file is cut short or damaged: no PETSc object starts at byte {offset}")
    if class_id not in (_MAT, _VEC, _INDEX_SET):
        return None
    sizes = _read(path, offset, index, 1, 4 if class_id == _MAT else 2).tolist()
    start = offset + (1 + len(sizes)) * index.itemsize
    rows, columns, entries = sizes if class_id == _MAT else (sizes[0], 1, _DENSE)
    if min(rows, columns) < 0 or entries < _DENSE:
        raise Fault(f"the file is damaged: a header has negative sizes, {sizes}")
    dense = entries == _DENSE
    entries = rows * columns if dense else entries
    length = entries * (index if class_id == _INDEX_SET else scalar).itemsize
    length += 0 if dense else (rows + entries) * index.itemsize
    return _Item(class_id, (rows, columns), entries, dense, index, scalar, start, start + length)


def _walk(path: str, index: np.dtype, scalar: np.dtype) -> list[_Item]:
    items: list[_Item] = []
    offset, size = 0, os.path.getsize(path)
    while offset < size and (item := _item(path, offset, index, scalar)):
        if item.end > size:
            raise Fault(
                f"the file is cut short: a header claims {item.shape[0]} x {item.shape[1]} with "
                f"{item.entries} entries, which take {item.end} bytes, but there are {size}"
            )
        items.append(item)
        offset = item.end
    return items


def _contents(path: str) -> list[_Item]:
    """The file does not record its scalars. They are those with which its objects fill it exactly."""
    with open(path, "rb") as file:
        index = index_type(file.read(8))
    if index is None:
        raise Fault("not a PETSc binary file")
    faults = []
    for scalar in dict.fromkeys([_SCALAR, np.dtype(">f8"), np.dtype(">c16")]):
        try:
            return _walk(path, index, scalar)
        except Fault as fault:
            faults.append(fault)
    raise faults[0]


def _first(comm: MPI.Comm, path: str, class_id: int) -> tuple[_Item, list[int]]:
    """The first object of a class, and the classes of all objects."""
    found: Any = None
    with together(comm, path):
        if comm.rank == 0:
            items = _contents(path)
            classes = [item.class_id for item in items]
            if class_id not in classes:
                raise Fault(f"this PETSc binary file holds no {'matrix' if class_id == _MAT else 'vector'}")
            found = items[classes.index(class_id)], classes
    item, classes = comm.bcast(found)
    require_room(comm, path, item.shape, item.entries, item.scalar.kind == "c")
    return item, classes


def _sparse(comm: MPI.Comm, path: str, item: _Item) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (m, n), size = item.shape, item.integer.itemsize
    with together(comm, path):
        lengths = _read(path, item.start, item.integer, *own_range(comm, m))
        if lengths.min(initial=0) < 0 or lengths.max(initial=0) > n:
            raise Fault(f"the file is damaged: a row's length is not between 0 and {n}")
        starts = np.append(0, np.cumsum(lengths, dtype=np.int64))
    counts = comm.allgather(int(starts[-1]))
    with together(comm, path):
        if sum(counts) != item.entries:
            raise Fault(f"the header claims {item.entries} entries, but the rows have {sum(counts)}")
        if counts[comm.rank] > np.iinfo(PETSc.IntType).max:
            raise Fault("one rank's rows have too many entries for this PETSc's indices; use more ranks")
        span = sum(counts[: comm.rank]), sum(counts[: comm.rank + 1])
        columns = _read(path, item.start + m * size, item.integer, *span)
        if columns.min(initial=0) < 0 or columns.max(initial=0) >= n:
            raise Fault(f"the file is damaged: a column index is outside the {m} x {n} matrix")
        values = _read(path, item.start + (m + item.entries) * size, item.scalar, *span)
    return starts, columns, values


def _dense(comm: MPI.Comm, path: str, item: _Item) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n, (first, end) = item.shape[1], own_range(comm, item.shape[0])
    with together(comm, path):
        values = _read(path, item.start, item.scalar, first * n, end * n)
        places = np.flatnonzero(values)
        found = np.searchsorted(places, np.arange(end - first + 1) * n), places % n, values[places]
    return found


def read_matrix(comm: MPI.Comm, path: str) -> Rows:
    item, classes = _first(comm, path, _MAT)
    starts, columns, values = (_dense if item.dense else _sparse)(comm, path, item)
    with together(comm, path):
        if not (finite := np.isfinite(values)).all():
            place = finite.argmin()
            row = own_range(comm, item.shape[0])[0] + np.searchsorted(starts, place, side="right") - 1
            raise Fault(f"row {row}, column {columns[place]} (from 0) has a NaN or an infinite value")
    origin = "PETSc binary"
    if classes.count(_MAT) > 1:
        origin += f", the first of {classes.count(_MAT)} matrices"
    if _VEC in classes:
        origin += "; to use its vector as b, name it after --rhs too"
    return Rows(item.shape, starts, columns, values, origin)


def read_vector(comm: MPI.Comm, path: str, length: int) -> np.ndarray:
    """This rank's part of the file's first vector."""
    item, _ = _first(comm, path, _VEC)
    with together(comm, path):
        if item.entries != length:
            raise Fault(wrong_length(item.entries, length))
        first, end = own_range(comm, length)
        values = _read(path, item.start, item.scalar, first, end)
        if not (finite := np.isfinite(values)).all():
            raise Fault(f"entry {first + finite.argmin()} (from 0) has a NaN or an infinite value")
    return values


def vector_header(length: int) -> bytes:
    return np.array([_VEC, length], _INDEX).tobytes()


def encode(values: np.ndarray) -> bytes:
    return values.astype(_SCALAR).tobytes()
