"""NumPy's .npy files: a dense matrix or a vector. Each rank keeps only its own rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..faults import Fault, library_reader, together
from .capacity import require_room, require_scalars
from .rows import FileRows, Part, checked_part, checked_rows, nonzeros, own_range, require_length
from .source import Source, read_array

#: The entries that a rank reads at a time, of a matrix that is stored by columns.
PIECE = 1 << 20


class Array(NamedTuple):
    """An array that is still in its file. np.load would read all of it, unless it can map a plain file."""

    open: Callable[[], AbstractContextManager[Any]]
    shape: tuple[int, ...]
    by_columns: bool
    dtype: np.dtype
    offset: int

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biufc"

    def require_numbers(self) -> None:
        if self.dtype.hasobject:
            raise Fault(
                "it holds pickled Python objects, which are never loaded; "
                "save a sparse matrix with scipy.sparse.save_npz"
            )
        if not self.is_numeric:
            raise Fault(f"it holds {self.dtype}, not plain numbers")

    def read(self, first: int, end: int) -> np.ndarray:
        """In the order of storage."""
        self.require_numbers()
        with self.open() as file:
            return read_array(file, self.offset, self.dtype, first, end)


def find_array(opener: Callable[[], AbstractContextManager[Any]]) -> Array:
    with library_reader(), opener() as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read_header(file)
        return Array(opener, shape, by_columns, dtype, file.tell())


def _own_rows(array: Array, first: int, end: int) -> np.ndarray:
    m, n = array.shape
    if not array.by_columns:
        return array.read(first * n, end * n).reshape(-1, n)
    own, step = np.empty((end - first, n), array.dtype.newbyteorder("=")), PIECE // m + 1
    with array.open() as file:
        for at in range(0, n, step):
            columns = read_array(file, array.offset, array.dtype, at * m, min(at + step, n) * m)
            own[:, at : at + step] = columns.reshape(-1, m).T[first:end]
    return own


def matrix_from(comm: MPI.Comm, path: str, array: Array, origin: str) -> FileRows:
    with together(comm, path):
        array.require_numbers()
        if len(array.shape) != 2:
            raise Fault(f"the array's shape is {array.shape}, but a matrix has two dimensions")
    m, n = array.shape
    require_room(comm, path, (m, n), array.size, array.dtype.kind == "c")
    with together(comm, path):
        csr = nonzeros(_own_rows(array, *own_range(comm, m)))
    return checked_rows(comm, path, (m, n), csr, f"{origin}, dense {array.dtype.name}")


def vector_from(comm: MPI.Comm, path: str, array: Array, length: int, origin: str) -> Part:
    with together(comm, path):
        array.require_numbers()
        require_length(array.shape or (1,), length)
        require_scalars(array.dtype.kind == "c")
        values = array.read(*own_range(comm, length))
    return checked_part(comm, path, length, values, f"{origin}, {array.dtype.name}")


def read_matrix(comm: MPI.Comm, source: Source) -> FileRows:
    with together(comm, source.label):
        array = find_array(source.open)
    return matrix_from(comm, source.label, array, "NumPy")


def read_vector(comm: MPI.Comm, source: Source, length: int) -> Part:
    with together(comm, source.label):
        array = find_array(source.open)
    return vector_from(comm, source.label, array, length, "NumPy")
