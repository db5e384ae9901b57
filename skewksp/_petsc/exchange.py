"""Sends values between the ranks: once with MPI, or again and again along a PetscSF."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc


def owners_of(firsts: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The rank of each global index, given each rank's first."""
    return np.searchsorted(firsts, indices, "right") - 1


def deliver(comm: MPI.Comm, owners: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """Sends item k of each column to owners[k]. Returns the columns that arrive: by their senders' ranks, and
    else in the order in which they were given."""
    table = np.column_stack(columns)[np.argsort(owners, kind="stable")]
    width, counts = table.shape[1], np.bincount(owners, minlength=comm.size).astype(np.int64)
    arriving = np.empty_like(counts)
    comm.Alltoall(counts, arriving)
    result = np.empty((arriving.sum(), width), table.dtype)
    comm.Alltoallv([table, counts * width], [result, arriving * width])
    return result.T


def star_forest(
    comm: PETSc.Comm, roots: int, leaves: np.ndarray | None, owners: np.ndarray, places: np.ndarray
) -> PETSc.SF:
    """Leaf k has its root at places[k] on rank owners[k]. Without `leaves` they are 0, 1, 2 and so on."""
    graph = PETSc.SF().create(comm)
    local = None if leaves is None else leaves.astype(PETSc.IntType)
    graph.setGraph(roots, local, np.column_stack([owners, places]).astype(PETSc.IntType))
    graph.setUp()
    return graph


def broadcast(graph: PETSc.SF, values: np.ndarray, leaves: int) -> np.ndarray:
    """The leaves' values, from their roots' doubles or complex numbers."""
    unit = MPI.C_DOUBLE_COMPLEX if values.dtype.kind == "c" else MPI.DOUBLE
    arguments = unit, values, np.empty(leaves, values.dtype), MPI.REPLACE
    graph.bcastBegin(*arguments)
    graph.bcastEnd(*arguments)
    return arguments[2]
