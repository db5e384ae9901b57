"""PETSc binary files. Each rank reads its own rows.

MatLoad would pass everything through the first rank, fail there alone on a damaged file, take options from
the .info file, and misread the file of a build with other indices or scalars.
"""

from __future__ import annotations

from typing import Any, BinaryIO

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..faults import Fault, together
from .capacity import memory, require_room
from .petsc_objects import MAT, VEC, Item, contents, cut_short
from .petsc_scalars import PRECISIONS, Scalars, are_halves_of_doubles, decide, readings
from .rows import (
    VECTOR_HINT,
    Csr,
    FileRows,
    Part,
    checked_part,
    checked_rows,
    nonzeros,
    own_range,
    require_length,
)
from .source import Source, read_array

_INDEX, _SCALAR = (np.dtype(native).newbyteorder(">") for native in (PETSc.IntType, PETSc.ScalarType))
#: The values that tell the scalars: so many runs of such a length, spread over an object.
_RUNS, _RUN = 16, 1024


def _raw_values(file: BinaryIO, item: Item, first: int, end: int) -> np.ndarray:
    return read_array(file, item.values_start, np.dtype("u1"), first * item.width, end * item.width)


def _sample(file: BinaryIO, item: Item) -> np.ndarray:
    starts = range(0, item.entries or 1, _RUN * (item.entries // (_RUNS * _RUN) + 1))
    return np.concatenate([_raw_values(file, item, at, min(at + _RUN, item.entries)) for at in starts])


def _scalars(file: BinaryIO, source: Source, item: Item, items: list[Item]) -> Scalars:
    if source.name:
        fitting = {scalars.precision: scalars for scalars in readings(item.width)}
        if source.name not in fitting:
            why = "the length of the file does not fit this" if source.name in PRECISIONS else "not a"
            raise Fault(f"{why} precision; put :{' or :'.join(fitting)} after the file's name, or nothing")
        return fitting[source.name]
    if item.width == 4 and item is items[-1] and are_halves_of_doubles(_sample(file, item)):
        raise Fault(f"{cut_short(item)} doubles; if they are singles, put :single after the file's name")
    # The first matrix and the first vector are judged together, so that they get the same answer.
    alike = {other.class_id: other for other in reversed(items) if other.width == item.width}
    samples = [_sample(file, alike[class_id]) for class_id in (MAT, VEC) if class_id in alike]
    return decide(np.concatenate(samples), item.width, source.likely)


def _first(comm: MPI.Comm, source: Source, class_id: int) -> tuple[Item, Scalars, list[int]]:
    """The first object of a class, its scalars, and the classes of all objects."""
    found: Any = None
    available = memory(comm)
    with together(comm, source.label), source.open() as file:
        if comm.rank == 0:
            items = contents(file, source.plain_size(), available)
            classes = [item.class_id for item in items]
            if class_id not in classes:
                raise Fault(f"this PETSc binary file holds no {'matrix' if class_id == MAT else 'vector'}")
            item = items[classes.index(class_id)]
            found = item, _scalars(file, source, item, items), classes
    item, scalars, classes = comm.bcast(found)
    require_room(
        comm, source.label, item.shape, item.entries, scalars.is_complex, f" (the file is taken as {scalars})"
    )
    return item, scalars, classes


def _sparse(comm: MPI.Comm, source: Source, item: Item, scalars: Scalars) -> Csr:
    (m, n), size = item.shape, item.integer.itemsize
    with together(comm, source.label), source.open() as file:
        lengths = read_array(file, item.start, item.integer, *own_range(comm, m))
        if lengths.min(initial=0) < 0 or lengths.max(initial=0) > n:
            raise Fault(f"the file is damaged: a row's length is not between 0 and {n}")
        starts = np.append(0, np.cumsum(lengths, dtype=np.int64))
    counts = comm.allgather(int(starts[-1]))
    with together(comm, source.label), source.open() as file:
        if sum(counts) != item.entries:
            raise Fault(f"the header claims {item.entries} entries, but the rows have {sum(counts)}")
        if counts[comm.rank] > np.iinfo(PETSc.IntType).max:
            raise Fault("one rank's rows have too many entries for this PETSc's indices; use more ranks")
        span = sum(counts[: comm.rank]), sum(counts[: comm.rank + 1])
        columns = read_array(file, item.start + m * size, item.integer, *span)
        if columns.min(initial=0) < 0 or columns.max(initial=0) >= n:
            raise Fault(f"the file is damaged: a column index is outside the {m} x {n} matrix")
        values = scalars.decode(_raw_values(file, item, *span))
    return starts, columns, values


def _dense(comm: MPI.Comm, source: Source, item: Item, scalars: Scalars) -> Csr:
    n, (first, end) = item.shape[1], own_range(comm, item.shape[0])
    with together(comm, source.label), source.open() as file:
        found = nonzeros(scalars.decode(_raw_values(file, item, first * n, end * n)).reshape(-1, n))
    return found


def _origin(source: Source, scalars: Scalars) -> str:
    return f"PETSc binary, {'' if source.name else 'taken as '}{scalars}"


def read_matrix(comm: MPI.Comm, source: Source) -> FileRows:
    item, scalars, classes = _first(comm, source, MAT)
    csr = (_dense if item.dense else _sparse)(comm, source, item, scalars)
    origin = _origin(source, scalars)
    if classes.count(MAT) > 1:
        origin += f", the first of {classes.count(MAT)} matrices"
    origin += VECTOR_HINT * (VEC in classes)
    return checked_rows(comm, source.label, item.shape, csr, origin)._replace(scalars=scalars)


def read_vector(comm: MPI.Comm, source: Source, length: int) -> Part:
    """The file's first vector."""
    item, scalars, _ = _first(comm, source, VEC)
    with together(comm, source.label), source.open() as file:
        require_length(item.shape, length)
        values = scalars.decode(_raw_values(file, item, *own_range(comm, length)))
    return checked_part(comm, source.label, length, values, _origin(source, scalars))


def vector_header(length: int) -> bytes:
    return np.array([VEC, length], _INDEX).tobytes()


def encode(values: np.ndarray) -> bytes:
    return values.astype(_SCALAR).tobytes()
