"""The values of other ranks' columns, which a sweep waits for."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._petsc.exchange import broadcast, deliver, owners_of, star_forest, transfer
from .binding import PLANES, REAL, Struct, address, c
from .csr import Rows


class Halo:
    """Between each rank's ghost columns and their owners. An owner has one place for each request."""

    def __init__(self, comm: PETSc.Comm, rows: Rows) -> None:
        world = comm.tompi4py()
        self.ghosts = rows.ghosts
        owners = owners_of(rows.ranges, self.ghosts)
        wanted = self.ghosts - rows.ranges[owners]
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
        halo.begin, halo.end, halo.unit, halo.operation = transfer(single, backward)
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
