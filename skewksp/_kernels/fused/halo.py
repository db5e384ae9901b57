"""What the ranks send each other during a sweep. PETSc objects carry it, so that -log_view counts it."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.vectors import COMPLEX
from .binding import PLANES, Struct, address, c
from .csr import Rows

#: Those of a Step.
Sums = Any
_UNITS = (MPI.C_DOUBLE_COMPLEX, MPI.C_FLOAT_COMPLEX) if COMPLEX else (MPI.DOUBLE, MPI.FLOAT)


def transfer_arguments(single: bool) -> tuple[int, int]:
    """MPI's handles of the unit and the operation, with which a kernel sends scalars."""
    return MPI._handleof(_UNITS[single]), MPI._handleof(MPI.REPLACE)


class Halo:
    """Between each rank's ghost columns and their owners. An owner has one place for each request."""

    def __init__(self, comm: PETSc.Comm, rows: Rows) -> None:
        world, self.ghosts = comm.tompi4py(), rows.ghosts
        firsts = np.array(world.allgather(rows.first))
        owners = np.searchsorted(firsts, self.ghosts, "right") - 1
        asking = np.bincount(owners, minlength=comm.size).astype(np.int64)
        asked, places = np.empty_like(asking), np.empty_like(asking)
        world.Alltoall(asking, asked)
        world.Alltoall(np.cumsum(asked) - asked, places)
        #: The own column that each place sends.
        self.index = np.empty(asked.sum(), np.int64)
        world.Alltoallv([(self.ghosts - firsts[owners]).astype(np.int64), asking], [self.index, asked])
        remote = np.arange(len(owners)) + (places - np.cumsum(asking) + asking)[owners]
        self._graph = PETSc.SF().create(comm)
        self._graph.setGraph(len(self.index), None, np.column_stack([owners, remote]).astype(PETSc.IntType))
        self._graph.setUp()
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
        arguments = MPI.DOUBLE, own[self.index], np.empty(len(self.ghosts)), MPI.REPLACE
        self._graph.bcastBegin(*arguments)
        self._graph.bcastEnd(*arguments)
        return arguments[2]

    def add_to_owners(self, ghosts: np.ndarray, own: np.ndarray) -> None:
        arguments = MPI.DOUBLE, ghosts, np.empty(len(self.index)), MPI.REPLACE
        self._graph.reduceBegin(*arguments)
        self._graph.reduceEnd(*arguments)
        np.add.at(own, self.index, arguments[2])

    def destroy(self) -> None:
        self._graph.destroy()


class Reduction:
    """Adds up a step's sums over the ranks."""

    def __init__(self, comm: PETSc.Comm, step: Struct) -> None:
        self._sums, self._vec = step.sums, None
        #: The function and its first argument, for a kernel that calls it.
        self.for_c: tuple[int | None, int] = None, 0
        if comm.size > 1:
            local, self._sums = np.frombuffer(step.sums, PETSc.ScalarType), (ctypes.c_double * 4)()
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
