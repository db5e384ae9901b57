"""A method's registers on the fused kernels, whose updates ride on the process's sweeps."""

from __future__ import annotations

import ctypes
import struct
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.vectors import COMPLEX
from ..interface import Vector, X
from .binding import PLANES, Struct, c
from .vectors import Buffer, Space


class Ring:
    """The last few vectors of a sequence, unnormalised, and the sets of registers that draw on them."""

    def __init__(self, space: Space, depth: int) -> None:
        assert depth <= c.MAX_DEPTH
        self.space, self.buffers = space, [space.take() for _ in range(depth)]
        self.norms, self.head = [1.0] * depth, 0
        self.register_sets: list[FusedRegisters] = []
        self._due = (ctypes.c_void_p * 0)()
        #: From these vectors to the user's: a factor, and one more for each row.
        self.outward: tuple[float, np.ndarray | None] = 1.0, None

    @property
    def newest(self) -> Vector:
        return ((1 / self.norms[self.head], self.head),)

    def clear(self, keep_first: bool) -> None:
        for buffer in self.buffers[keep_first:]:
            buffer.array.fill(0.0)
        self.norms, self.head = [1.0] * len(self.buffers), 0

    def registers(self, settle: Callable[[], None]) -> FusedRegisters:
        """`settle` finishes the newest vector, if a sweep has yet to."""
        self.register_sets.append(FusedRegisters(self, settle))
        self._due = (ctypes.c_void_p * len(self.register_sets))()
        return self.register_sets[-1]

    def advance(self, step: Struct) -> int:
        """Lets the step overwrite the oldest vector, and update the registers that need it. Returns
        those updates' flops a row."""
        self.head = oldest = (self.head + 1) % len(self.buffers)
        step.next = self.buffers[oldest].address
        due = flops = 0
        for registers in self.register_sets:
            if registers.needs >> oldest & 1:
                flops += registers.hand_over()
                self._due[due] = registers.address
                due += 1
        step.register_set_count = due
        if due:
            step.register_sets = ctypes.addressof(self._due)
        return flops


class FusedRegisters:
    """Keeps each register as a row of weights on the stored vectors, until a sweep applies the rows.

    Slots below `depth` are the ring's vectors. Slot depth + i is register i.
    """

    def __init__(self, ring: Ring, settle: Callable[[], None]) -> None:
        self._ring, self._settle, self._space, self._depth = ring, settle, ring.space, len(ring.buffers)
        self.buffers: list[Buffer] = list(ring.buffers)
        self._struct = c.Registers(depth=self._depth, plane=ring.space.plane)
        self._weights = np.frombuffer(self._struct.weight, PETSc.ScalarType)
        self.address = ctypes.addressof(self._struct)
        self._rows: list[list[complex]] = []
        #: The ring's slots that the rows name, one bit each.
        self.needs = 0

    def clear(self) -> None:
        self._rows, self.needs = [], 0
        self.claim()

    def claim(self) -> tuple[int, Vector]:
        index = len(self._rows)
        if index == c.MAX_REGISTERS:
            raise IndexError(f"the fused kernels have {index} registers, and a method has claimed more")
        slot = self._depth + index
        if slot == len(self.buffers):
            self.buffers.append(self._space.take())
            self._struct.vector[: slot + 1] = [buffer.address for buffer in self.buffers]
        else:
            self.buffers[slot].array.fill(0.0)
        self._identity: list[list[complex]] = [
            [float(j == self._depth + i) for j in range(slot + 1)] for i in range(index + 1)
        ]
        self._rows = [[*row, 0.0] for row in self._rows] + self._identity[-1:]
        self._struct.count = index + 1
        self._pack = struct.Struct(f"{(index + 1) * (slot + 1)}d").pack_into
        return index, ((1.0, slot),)

    def update(self, register: int, keep: complex, coefficient: complex, vector: Vector) -> None:
        rows, depth = self._rows, self._depth
        row = rows[register]
        row = row[:] if keep == 1.0 else [keep * weight for weight in row]
        for factor, slot in vector:
            factor *= coefficient
            if slot < depth:
                row[slot] += factor
                self.needs |= 1 << slot
            else:
                for j, weight in enumerate(rows[slot - depth]):
                    row[j] += factor * weight
        rows[register] = row

    def hand_over(self) -> int:
        """Moves the rows to the C struct, which a sweep has to apply next. Returns their flops a row."""
        weights = [weight for row in self._rows for weight in row]
        if COMPLEX:
            self._weights[: len(weights)] = weights
        else:
            self._pack(self._struct, c.Registers.weight.offset, *weights)
        self._rows, self.needs = self._identity[:], 0
        return 2 * PLANES**2 * (len(weights) - weights.count(0.0))

    def extract(self, x: PETSc.Vec, base: PETSc.Vec | None, factor: float, offset: Vector) -> None:
        if self.needs or offset:
            self._settle()
        if self._rows != self._identity:
            with _petsc.logged("SkewUpdate"):
                PETSc.Log.logFlops(self.hand_over() * self._space.padded)
                self._space.update(self.address, self._space.padded)
        values, (scale, weights) = x.getArray(), self._ring.outward
        start = None if base is None else base.getArray(readonly=True)
        for weight, slot in ((1.0, self._depth + X), *offset):
            self._space.store(values, start, self.buffers[slot], factor * scale * weight, weights)
            start = values

    def destroy(self) -> None:
        self._ring.register_sets.remove(self)
        self._space.give_back(self.buffers[self._depth :])
        self.buffers = []
