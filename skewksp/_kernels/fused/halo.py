"""What the ranks send each other during a sweep. PETSc objects carry it, so that -log_view counts it."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.exchange import broadcast, deliver, owners_of, star_forest
from ..._petsc.vectors import COMPLEX
from .binding import PLANES, Struct, address, c
from .csr import Rows

#: A ctypes array of doubles.
Sums = Any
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
        boxes = [np.zeros(PLANES * count, np.float32 if single else np.float64) for count in counts]
        self._boxes += boxes
        halo = c.Exchange(
            graph=self._graph.handle, sent=counts[0], received=counts[1], index=address(self.index)
        )
        halo.begin, halo.end = _petsc.transfers(backward)
        halo.unit, halo.operation = transfer_arguments(single)
        halo.outbox, halo.inbox = map(address, boxes)
        return halo

    def fetch(self, own: np.ndarray) -> np.ndarray:
        """The ghost columns' values of a real vector."""
        return broadcast(self._graph, own[self.index], len(self.ghosts))

    def add_to_owners(self, ghosts: np.ndarray, own: np.ndarray) -> None:
        arguments = MPI.DOUBLE, ghosts, np.empty(len(self.index)), MPI.REPLACE
        self._graph.reduceBegin(*arguments)
        self._graph.reduceEnd(*arguments)
        np.add.at(own, self.index, arguments[2])

    def destroy(self) -> None:
        self._graph.destroy()


class Reduction:
    """Adds up a kernel's sums, an array of doubles in its struct, over the ranks."""

    def __init__(self, comm: PETSc.Comm, sums: Sums) -> None:
        self._sums, self._vec = sums, None
        #: The function and its first argument, for a kernel that calls it.
        self.for_c: tuple[int | None, int] = None, 0
        if comm.size > 1:
            local, self._sums = np.frombuffer(sums, PETSc.ScalarType), type(sums)()
            self._vec = PETSc.Vec().createWithArray(
                local, (len(local), len(local) * comm.size), len(local), comm
            )
            self._add_up = _petsc.block_sum(self._vec, self._sums)
            self.for_c = _petsc.BLOCK_SUM, self._vec.handle

    def __call__(self) -> Sums:
        if self._vec is not None:
            self._add_up()
        return self._sums

    def destroy(self) -> None:
        if self._vec is not None:
            self._vec.destroy()
