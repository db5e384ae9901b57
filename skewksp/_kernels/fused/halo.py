"""What the ranks send each other during a sweep. PETSc objects carry it, so that -log_view counts it."""

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.exchange import broadcast, deliver, owners_of, star_forest
from ..._petsc.vectors import COMPLEX
from .binding import PLANES, REAL, Struct, address, c
from .csr import Rows

_UNITS = (MPI.C_DOUBLE_COMPLEX, MPI.C_FLOAT_COMPLEX) if COMPLEX else (MPI.DOUBLE, MPI.FLOAT)


def transfer_arguments(single: bool) -> tuple[int, int]:
    """MPI's handles of the unit and the operation, with which a kernel sends scalars."""
    return MPI._handleof(_UNITS[single]), MPI._handleof(MPI.REPLACE)


class Halo:
    """Between each rank's ghost columns and their owners. An owner has one place for each request."""

    def __init__(self, comm: PETSc.Comm, rows: Rows) -> None:
        world = comm.tompi4py()
        self.ghosts = rows.ghosts
        #: Each rank's first column.
        self.firsts = rows.ranges[:-1]
        owners = owners_of(self.firsts, self.ghosts)
        wanted = self.ghosts - self.firsts[owners]
        index, askers = deliver(world, owners, wanted, np.full(len(owners), comm.rank))
        #: The own column that each place sends.
        self.index = index.astype(np.int64)
        (places,) = deliver(world, askers, np.arange(len(askers)))
        self._graph = star_forest(comm, len(self.index), None, owners, places)
        self._boxes: list[np.ndarray] = []

    def struct(self, single: bool, backward: bool) -> Struct:
        """Forward it sends the own columns' values. Backward the caller has to say what it sends."""
        counts = (len(self.index), len(self.ghosts))[:: -1 if backward else 1]
        boxes = [np.zeros(PLANES * count, REAL[single]) for count in counts]
        self._boxes += boxes
        halo = c.Exchange(graph=self._graph.handle, index=address(self.index))
        halo.sent, halo.received = counts
        halo.begin, halo.end = _petsc.transfers(backward)
        halo.unit, halo.operation = transfer_arguments(single)
        halo.outbox, halo.inbox = map(address, boxes)
        return halo

    def fetch(self, own: np.ndarray) -> np.ndarray:
        """The ghost columns' values of a real vector."""
        return broadcast(self._graph, own[self.index], len(self.ghosts))

    def add_to_owners(self, ghosts: np.ndarray, own: np.ndarray) -> None:
        arrived = np.empty(len(self.index))
        self._graph.reduceBegin(MPI.DOUBLE, ghosts, arrived, MPI.REPLACE)
        self._graph.reduceEnd(MPI.DOUBLE, ghosts, arrived, MPI.REPLACE)
        np.add.at(own, self.index, arrived)

    def destroy(self) -> None:
        self._graph.destroy()


class Reduction:
    """Adds up a kernel's sums, a ctypes array of doubles in its struct, over the ranks."""

    def __init__(self, comm: PETSc.Comm, sums: Any) -> None:
        self._sums = sums if comm.size == 1 else type(sums)()
        self._vec = None
        #: The function and its first argument, for a kernel that calls it.
        self.for_c: tuple[int | None, int] = None, 0
        if comm.size > 1:
            own = np.frombuffer(sums, PETSc.ScalarType)
            self._vec = PETSc.Vec().createWithArray(own, (len(own), len(own) * comm.size), len(own), comm)
            self._add_up = _petsc.block_sum(self._vec, self._sums)
            self.for_c = _petsc.BLOCK_SUM, self._vec.handle

    def __call__(self) -> Any:
        if self._vec is not None:
            self._add_up()
        return self._sums

    def destroy(self) -> None:
        if self._vec is not None:
            self._vec.destroy()
