"""Sends values between the ranks: once with MPI, or in each sweep with PETSc, whose log counts them."""

from ctypes import c_int, c_void_p
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .calls import address_of, check, fetch, library
from .vectors import COMPLEX, owned

_UNITS = (MPI.C_DOUBLE_COMPLEX, MPI.C_FLOAT_COMPLEX) if COMPLEX else (MPI.DOUBLE, MPI.FLOAT)


def owners_of(firsts: np.ndarray, indices: np.ndarray) -> np.ndarray:
    """The rank of each global index, given each rank's first."""
    return np.searchsorted(firsts, indices, "right") - 1


def deliver(comm: MPI.Comm, owners: np.ndarray, *columns: np.ndarray) -> np.ndarray:
    """Sends item k of each column to owners[k]. Returns the columns that arrive: by their senders' ranks, and
    else in the order in which they were given."""
    table = np.column_stack(columns)[owners.argsort(kind="stable")]
    counts = np.bincount(owners.astype(np.intp, copy=False))
    ends = counts.cumsum()
    parts = {rank: table[ends[rank] - counts[rank] : ends[rank]] for rank in counts.nonzero()[0].tolist()}
    # PETSc's inner communicator and a new tag keep these messages apart from all others.
    with owned(PETSc.Comm(comm).duplicate()) as inner:
        private = inner.tompi4py()
        tag = fetch("PetscCommGetNewTag", c_int, c_void_p(MPI._handleof(private)))
        arrived = _exchange(private, tag, parts, table.dtype)
    return np.concatenate([table[:0], *arrived], axis=None).reshape(-1, table.shape[1]).T


def _exchange(comm: MPI.Comm, tag: int, parts: dict[int, np.ndarray], dtype: np.dtype) -> list[np.ndarray]:
    """No rank is told who will send to it, which would take an entry for each rank. It listens until a
    barrier shows that all has arrived (Hoefler, Siebert and Lumsdaine's nonblocking consensus)."""
    arrived = {comm.rank: parts.pop(comm.rank)} if comm.rank in parts else {}
    sends = [comm.Issend(part, rank, tag) for rank, part in parts.items()]
    status = MPI.Status()
    barrier = None
    while barrier is None or not barrier.Test():
        if comm.Iprobe(MPI.ANY_SOURCE, tag, status):
            arrived[status.source] = np.empty(status.Get_elements(MPI.BYTE) // dtype.itemsize, dtype)
            comm.Recv(arrived[status.source], status.source, tag)
        elif barrier is None and MPI.Request.Testall(sends):
            barrier = comm.Ibarrier()
    return [arrived[rank] for rank in sorted(arrived)]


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
    result = np.empty(leaves, values.dtype)
    graph.bcastBegin(unit, values, result, MPI.REPLACE)
    graph.bcastEnd(unit, values, result, MPI.REPLACE)
    return result


def transfer(single: bool, backward: bool) -> tuple[int | None, int | None, int, int]:
    """What a kernel needs to send scalars to a PetscSF's leaves, or back: the functions that begin and end
    that, and MPI's handles of the unit and the operation."""
    name = "PetscSFReduce" if backward else "PetscSFBcast"
    begin, end = (address_of(getattr(library, name + half)) for half in ("Begin", "End"))
    return begin, end, MPI._handleof(_UNITS[single]), MPI._handleof(MPI.REPLACE)


class Reduction:
    """Adds up a kernel's sums, a ctypes array of doubles in its struct, over the ranks."""

    def __init__(self, comm: PETSc.Comm, sums: Any) -> None:
        self._sums = sums
        self._vec = PETSc.Vec()
        if comm.size > 1:  # each rank has one block of the Vec
            own = np.frombuffer(sums, PETSc.ScalarType)
            self._vec.createWithArray(own, (len(own), len(own) * comm.size), len(own), comm)
            self._sums = type(sums)()
        self._handle = c_void_p(self._vec.handle)
        #: The function and its first argument, for a kernel that calls it.
        self.for_c = (address_of(library.VecStrideSumAll), self._vec.handle) if self._vec else (None, 0)

    def __call__(self) -> Any:
        if self._handle:
            check(library.VecStrideSumAll(self._handle, self._sums))
        return self._sums

    def destroy(self) -> None:
        self._vec.destroy()
