"""Entries in any order, on any rank, and their way to the ranks that own their rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..faults import Fault, together
from .rows import Csr, as_scalars, edges, own_range

#: The entries that a rank hands out at a time.
PIECE = 1 << 19


class Entries(NamedTuple):
    """With global indices."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def take(self, which: np.ndarray | slice) -> Entries:
        return Entries(*(array[which] for array in self))

    def transposed(self) -> Entries:
        return Entries(self.columns, self.rows, self.values)


NO_ENTRIES = Entries(np.zeros(0, PETSc.IntType), np.zeros(0, PETSc.IntType), np.zeros(0, PETSc.ScalarType))


def join(pieces: list[Entries]) -> Entries:
    return Entries(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


def require_inside(entries: Entries, shape: tuple[int, int]) -> None:
    for indices, size in zip(entries[:2], shape, strict=True):
        if indices.dtype.kind not in "iu" or indices.min(initial=0) < 0 or indices.max(initial=0) >= size:
            raise Fault(f"the file is damaged: an index is outside the {shape[0]} x {shape[1]} matrix")


def entries_of(matrix: Any) -> Entries:
    """Those of a dense array, or of one of SciPy's sparse matrices."""
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return Entries(rows, columns, matrix[rows, columns])
    if hasattr(matrix, "check_format"):  # SciPy's compiled code trusts the indices
        matrix.check_format(full_check=True)
        if (np.diff(matrix.indptr) < 0).any():
            raise Fault("the file is damaged: a row or a column has a negative length")
    listed = matrix.tocoo(copy=False)
    return Entries(listed.row, listed.col, listed.data)


def exchange(comm: MPI.Comm, entries: Entries, n: int) -> list[Entries]:
    """The entries in this rank's share of n rows, from each rank."""
    if comm.size == 1:
        return [entries]
    owners = np.searchsorted(edges(comm, n), entries.rows, side="right") - 1
    order = np.argsort(owners, kind="stable")
    shares = np.split(order, np.searchsorted(owners[order], np.arange(1, comm.size)))
    return comm.alltoall([entries.take(share) for share in shares])


def to_owners(comm: MPI.Comm, entries: Entries, n: int) -> Entries:
    """Exchanges a piece at a time, so that there is no second copy of what leaves a rank."""
    if comm.size == 1:
        return entries
    pieces = [NO_ENTRIES]
    for first in range(0, comm.allreduce(len(entries.rows), MPI.MAX), PIECE):
        rows, columns, values = entries.take(slice(first, first + PIECE))
        piece = Entries(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType), as_scalars(values))
        pieces += exchange(comm, piece, n)
    return join(pieces)


def compressed(comm: MPI.Comm, path: str, own: Entries, shape: tuple[int, int]) -> Csr:
    """This rank's rows, from their entries. Those that are listed twice add up."""
    from scipy.sparse import csr_matrix

    first, end = own_range(comm, shape[0])
    with together(comm, path):
        places = own.rows - first if first else own.rows, own.columns
        csr = csr_matrix((as_scalars(own.values), places), shape=(end - first, shape[1]))
    return csr.indptr, csr.indices, csr.data


def summed(comm: MPI.Comm, own: Entries, length: int) -> np.ndarray:
    """This rank's part of a column, from its entries."""
    first, end = own_range(comm, length)
    part = np.zeros(end - first, PETSc.ScalarType)
    with np.errstate(over="ignore", invalid="ignore"):
        np.add.at(part, own.rows - first, own.values)
    return part
