"""The skew Lanczos process on compiled kernels: a step and the methods' pending updates in one sweep."""

from __future__ import annotations

import ctypes
import math

from petsc4py import PETSc

from . import schedule
from .binding import c
from .halo import Sums
from .shifted import FusedShifted


class FusedLanczos(FusedShifted):
    """The last `depth` vectors are kept, so the registers are updated only once in `depth` steps."""

    def __init__(self, comm: PETSc.Comm, single: bool, depth: int = 2) -> None:
        super().__init__(comm, single, depth)
        self._steps = 0

    def start(self, r: PETSc.Vec, norm: float) -> float:
        self._step.kappa, self._step.extra, self._steps = 0.0, None, 0
        self._directions = self.operator.schedule(schedule.alternating)
        return self._load(self.ring, r, norm, self.operator.struct.mass)

    def _advance(self, factor: float, gamma: float, theta: float | None, tasks: schedule.Schedule) -> Sums:
        step, ring = self._step, self.ring
        current, norm = ring.buffers[ring.head], ring.norms[ring.head]
        step.previous = ring.buffers[ring.head - 1].address
        step.a, step.b = factor / self._factor / norm, gamma / ring.norms[ring.head - 1]
        if self._shift or theta is not None:
            step.extra, step.c_real, step.c_imag = (
                current.address,
                -factor * self._shift / norm,
                -(theta or 0) / norm,
            )
        return self._sweep(self.operator, current, ring, tasks)

    def step(self, factor: float, gamma: float) -> float:
        self._steps += 1
        length = math.sqrt(self._advance(factor, gamma, None, self._directions[self._steps & 1])[0])
        self.ring.norms[self.ring.head] = length or 1.0
        return length

    def propose(self, factor: float, gamma: float, theta: float) -> tuple[float, float, float]:
        norm = self.ring.norms[self.ring.head]
        squares, overlap, own, _ = self._advance(
            factor, gamma, theta, self.operator.schedule(schedule.corrected)
        )
        return squares, overlap / norm, own / norm / norm

    def accept(self, kappa: float, length: float | None) -> float:
        step, ring = self._step, self.ring
        step.current, step.previous = step.next, step.current
        step.kappa, step.register_set_count = kappa / ring.norms[ring.head - 1], 0
        if length is None:  # a step that stores nothing measures the vector
            self._settle()
            probe = c.Step(current=step.current, previous=step.current, b=1.0)
            self.operator.run(ctypes.addressof(probe), 1, self.operator.schedule(schedule.alternating)[0])
            step.sums[0] = probe.sums[0]
            length = math.sqrt(self._reduce()[0])
        ring.norms[ring.head] = length or 1.0
        return length

    def _settle(self) -> None:
        if self._step.kappa:
            self.operator.correct(self._step)
