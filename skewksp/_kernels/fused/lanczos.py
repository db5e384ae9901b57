"""The skew Lanczos process on compiled kernels: a step and the methods' pending updates in one sweep."""

import ctypes
import math

from petsc4py import PETSc

from ..._petsc.calls import address_of, check
from . import schedule
from .binding import PLANES, c
from .shifted import FusedShifted

#: Up to so many rows a rank the ring is as deep as it can be, and its steps share one call. Beyond that, a
#: call from Python costs too little to be worth six more vectors.
_FEW_ROWS = 2**14
#: The steps made ahead are at most this share of those made, since a cycle may end before it has used them.
_AHEAD = 0.1


def depth_for(mat: PETSc.Mat) -> int:
    return c.MAX_DEPTH if mat.getSize()[0] <= _FEW_ROWS * mat.comm.size else 2


class FusedLanczos(FusedShifted):
    """The last `depth` vectors are kept, so the registers are updated only once in `depth` steps. With
    `ahead`, which only a packed matrix can have, `step` makes up to depth − 1 steps at a time. Its arguments
    then have to be the same factor and the last norm."""

    def __init__(self, comm: PETSc.Comm, single: bool, depth: int = 2, ahead: bool = False) -> None:
        super().__init__(comm, single, depth)
        self._most = depth - 1 if ahead else 1
        self._job = c.Lanczos(step=ctypes.addressof(self._step), depth=depth)
        self._job.add_up, self._job.vec = self._reduce.for_c
        self._directions: tuple[schedule.Schedule, ...] = ()
        #: The norms of the vectors that were made ahead, last one first.
        self._lengths: list[float] = []

    def start(self, r: PETSc.Vec, norm: float) -> float:
        job = self._job
        directions = self.operator.schedule(schedule.alternating)
        if directions is not self._directions:
            self._directions = directions
            job.tasks[:] = [ctypes.addressof(way.array) for way in directions]
            job.task_count[:] = [len(way.array) for way in directions]
            job.sweep = address_of(self.ring.space.sweep)
            job.op = ctypes.addressof(self.operator.struct)
            job.vector[: job.depth] = [buffer.address for buffer in self.ring.buffers]
        job.sweeps = 0
        job.shift = self._shift * self._factor
        self._step.kappa = 0.0
        self._lengths = []
        return self._load(self.ring, r, norm)

    def step(self, factor: float, gamma: float) -> float:
        length = (self._lengths or self._make_steps(factor, gamma)).pop()
        ring = self.ring
        ring.head = head = (ring.head + 1) % self._vectors
        ring.norms[head] = length or 1.0
        return length

    def _make_steps(self, factor: float, gamma: float) -> list[float]:
        ring = self.ring
        head = ring.head
        count = min(1 + int(_AHEAD * self._job.sweeps), self._most)
        flops = (ring.submit(self._step, count) + 5 * PLANES * count) * ring.space.padded
        scalars = factor / self._factor, gamma, ring.norms[head], ring.norms[head - 1]
        self._event.begin()
        try:
            self.operator.multiply(self._step, ring.buffers[head])
            check(c.skew_lanczos(self._job, count, head, *scalars))
            PETSc.Log.logFlops(flops + count * self.operator.flops)
        finally:
            self._event.end()
        self._lengths = self._job.length[count - 1 :: -1]
        return self._lengths

    def propose(self, factor: float, gamma: float, theta: float) -> tuple[float, float, float]:
        step = self._step
        ring = self.ring
        norm = ring.norms[ring.head]
        step.previous = ring.buffers[ring.head - 1].address
        step.extra = ring.buffers[ring.head].address
        step.a = factor / self._factor / norm
        step.b = gamma / ring.norms[ring.head - 1]
        step.c_real = -factor * self._shift / norm
        step.c_imag = -theta / norm
        tasks = self.operator.schedule(schedule.corrected)
        squares, overlap, own, _ = self._sweep(self.operator, ring.buffers[ring.head], ring, tasks)
        return squares, overlap / norm, own / norm / norm

    def accept(self, kappa: float, length: float | None) -> float:
        step = self._step
        step.previous = step.current
        step.current = step.next
        step.kappa = kappa / self.ring.norms[self.ring.head - 1]
        step.register_set_count = 0
        if length is None:  # a step that stores nothing measures the vector
            self.operator.correct(step)
            probe = c.Step(current=step.current, previous=step.current, b=1.0)
            self.operator.run(probe, 1, self.operator.schedule(schedule.alternating)[0])
            step.sums[0] = probe.sums[0]
            length = math.sqrt(self._reduce()[0])
        self.ring.norms[self.ring.head] = length or 1.0
        return length
