"""A rank's share of a matrix or a vector, as every reader delivers it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..faults import Fault, together

#: Where each row starts, and the entries' columns and values.
Csr = tuple[np.ndarray, np.ndarray, np.ndarray]
VECTOR_HINT = "; to use its vector as b, name it after --rhs too"


class FileRows(NamedTuple):
    """This rank's rows in compressed form, with global column indices."""

    shape: tuple[int, int]
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    #: What the file is, for the report.
    origin: str
    #: The name of the b that belongs to the matrix, in the same file.
    rhs: str = ""
    #: The scalars of a file that does not record them.
    scalars: Any = None


class Part(NamedTuple):
    """This rank's entries of a vector."""

    values: np.ndarray
    origin: str


def edges(comm: MPI.Comm, n: int) -> np.ndarray:
    """The first of n rows for each rank, and then n. It is PETSc's default layout."""
    ranks = np.arange(comm.size + 1, dtype=np.int64)
    return n // comm.size * ranks + np.minimum(ranks, n % comm.size)


def own_range(comm: MPI.Comm, n: int) -> tuple[int, int]:
    first, end = edges(comm, n)[comm.rank : comm.rank + 2].tolist()
    return first, end


def is_kind(shape: tuple[int, ...], kind: str) -> bool:
    """Whether an array of this shape is a "matrix", or a "vector". A single number is neither."""
    return 0 not in shape and len(shape) <= 2 and sum(n > 1 for n in shape) == (2 if kind == "matrix" else 1)


def dimensions(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))


def require_length(shape: tuple[int, ...], length: int, remark: str = "") -> None:
    """For a right-hand side, which may be a column or a row."""
    if len(shape) > 2 or sorted(shape)[:-1] > [1]:
        raise Fault(f"the file holds a {dimensions(shape)} matrix, not one vector")
    if math.prod(shape) != length:
        raise Fault(f"the vector has {math.prod(shape)} entries, but the matrix has {length} rows{remark}")


def nonzeros(dense: np.ndarray) -> Csr:
    rows, columns = np.nonzero(dense)
    return np.searchsorted(rows, np.arange(len(dense) + 1)), columns, dense[rows, columns]


def as_scalars(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(PETSc.ScalarType, copy=False)


def checked_rows(comm: MPI.Comm, path: str, shape: tuple[int, int], csr: Csr, origin: str) -> FileRows:
    starts, columns, values = csr
    with together(comm, path):
        values = as_scalars(values)
        if not (finite := np.isfinite(values)).all():
            place = finite.argmin()
            row = own_range(comm, shape[0])[0] + np.searchsorted(starts, place, side="right") - 1
            raise Fault(f"row {row}, column {columns[place]} (from 0) has a NaN or an infinite value")
    return FileRows(shape, starts, columns, values, origin)


def checked_part(comm: MPI.Comm, path: str, length: int, values: np.ndarray, origin: str) -> Part:
    with together(comm, path):
        values = as_scalars(values)
        if not (finite := np.isfinite(values)).all():
            entry = own_range(comm, length)[0] + finite.argmin()
            raise Fault(f"entry {entry} (from 0) has a NaN or an infinite value")
    return Part(values, origin)
