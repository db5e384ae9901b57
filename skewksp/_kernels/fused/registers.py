"""A method's registers on the fused kernels, whose updates ride on the process's sweeps."""

from __future__ import annotations

import ctypes
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..._petsc.log import logged
from ..interface import Vector, X
from .binding import PLANES, Struct, address, c
from .vectors import Buffer, Space


class Ring:
    """The last few vectors of a sequence, unnormalised, and the sets of registers that draw on them."""

    def __init__(self, space: Space, depth: int) -> None:
        assert depth <= c.MAX_DEPTH
        self.space = space
        self.buffers = [space.take() for _ in range(depth)]
        self.norms = [1.0] * depth
        self.head = 0
        self.register_sets: list[FusedRegisters] = []
        self._due = (ctypes.c_void_p * 0)()
        #: From these vectors to the user's: a factor, and one more for each row.
        self.outward: tuple[float, np.ndarray | None] = 1.0, None

    def clear(self, keep_first: bool) -> None:
        for buffer in self.buffers[keep_first:]:
            buffer.array.fill(0.0)
        self.norms = [1.0] * len(self.buffers)
        self.head = 0

    def registers(self, correct: Callable[[], None]) -> FusedRegisters:
        """`correct` finishes the newest vector, if a sweep has yet to."""
        self.register_sets.append(FusedRegisters(self, correct))
        self._due = (ctypes.c_void_p * len(self.register_sets))()
        return self.register_sets[-1]

    def submit(self, step: Struct, count: int) -> int:
        """Lets the step update the registers that need any of the `count` oldest vectors. Returns those
        updates' flops a row."""
        depth = len(self.buffers)
        oldest = ((1 << count) - 1) << (self.head + 1)
        oldest = (oldest | oldest >> depth) & ((1 << depth) - 1)
        due = flops = 0
        for registers in self.register_sets:
            if registers.needs & oldest:
                flops += registers.submit()
                self._due[due] = registers.address
                due += 1
        step.register_set_count = due
        if due:
            step.register_sets = ctypes.addressof(self._due)
        return flops


class FusedRegisters:
    """Keeps a list of the updates, until a sweep applies them.

    Slots below `depth` are the ring's vectors. Slot depth + i is register i.
    """

    def __init__(self, ring: Ring, correct: Callable[[], None]) -> None:
        self._ring = ring
        self._correct = correct
        self._depth = len(ring.buffers)
        self.buffers: list[Buffer] = list(ring.buffers)
        self._struct = c.Registers(depth=self._depth, plane=ring.space.plane)
        self.address = ctypes.addressof(self._struct)
        #: Four numbers for each term, as interface.h says; and the array in which C reads them.
        self._terms: list[complex] = []
        self._array = np.empty(0, PETSc.ScalarType)
        #: The slots that the terms name, one bit each.
        self.needs = 0

    def clear(self) -> None:
        self._terms = []
        self.needs = self._struct.count = 0
        self.claim()

    def claim(self) -> tuple[int, Vector]:
        index = self._struct.count
        if index == c.MAX_REGISTERS:
            raise IndexError(f"the fused kernels have {index} registers, and a method has claimed more")
        slot = self._depth + index
        if slot == len(self.buffers):
            self.buffers.append(self._ring.space.take())
            self._struct.vector[: slot + 1] = [buffer.address for buffer in self.buffers]
        else:
            self.buffers[slot].array.fill(0.0)
        self._struct.count = index + 1
        return index, ((1.0, slot),)

    def update(self, register: int, keep: complex, coefficient: complex, vector: Vector) -> None:
        for factor, slot in vector or ((0.0, self._depth),):
            self._terms += register, keep, slot, coefficient * factor
            self.needs |= 1 << slot
            keep = 1.0

    def submit(self) -> int:
        """Moves the terms to the C struct, which a sweep has to apply next. Returns their flops a row."""
        count = len(self._terms)
        if count > len(self._array):
            self._array = np.empty(2 * count, PETSc.ScalarType)
            self._struct.terms = address(self._array)
        self._array[:count] = self._terms
        self._struct.term_count = count // 4
        self._terms = []
        self.needs = 0
        return PLANES**2 * count // 2

    def extract(self, x: PETSc.Vec, base: PETSc.Vec | None, factor: float, offset: Vector) -> None:
        if self.needs or offset:
            self._correct()
        pending = self._terms.copy(), self.needs
        self.update(X, 1.0, 1.0, offset)
        space = self._ring.space
        scale, weights = self._ring.outward
        arrays = x.getArray(), None if base is None else base.array_r
        with logged("SkewUpdate"):
            PETSc.Log.logFlops(self.submit() * space.rows)
            space.extract(*map(address, arrays), self._struct, space.rows, factor * scale, address(weights))
        self._terms, self.needs = pending

    def destroy(self) -> None:
        self._ring.register_sets.remove(self)
        self._ring.space.give_back(self.buffers[self._depth :])
        self.buffers = []
