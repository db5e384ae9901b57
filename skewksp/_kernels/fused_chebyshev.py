"""Three-term recurrences whose coefficients are known beforehand: many steps to a pass through memory."""

from __future__ import annotations

import ctypes

import numpy as np
from petsc4py import PETSc

from .. import _petsc
from .._vectors import largest
from . import library, schedule
from .fused import Operand
from .fused_lanczos import FusedLanczos
from .interface import Vector

MAX_STEPS = 64
#: The bytes that a wavefront may keep in use, and the most steps that it is worth.
_CACHE, _MAX_DEPTH = 2**20, 16


def _depth(needed: float, front: float) -> int:
    """From the bytes of a whole step, and of the rows that one step has in use."""
    return int(min(max(_CACHE // front, 1), _MAX_DEPTH)) if needed > _CACHE else 1


class FusedChebyshev(FusedLanczos):
    """It holds a vector r, and the last two of a sequence x_k. It is its own bank, whose iterate is x_k."""

    def __init__(self, comm: PETSc.Comm, single: bool) -> None:
        super().__init__(comm, single, depth=3)
        self._steps_made = 0
        self._program = (library.Step * (MAX_STEPS + 1))()
        words = np.frombuffer(memoryview(self._program), np.uint64).reshape(MAX_STEPS + 1, -1)
        first, sums = library.Step.a.offset // 8, library.Step.sums.offset // 8
        self._vectors, self._weights = words[:, :4], words.view(np.float64)[:, first : first + 3]
        self._unmeasured = words[:, library.Step.unmeasured.offset // 8]
        self._squares = words.view(np.float64)[:, sums]

    def load(self, operand: Operand, alpha: float, diagonal: np.ndarray | None) -> None:
        super().load(operand, alpha, diagonal)
        space, layout = self.ring.space, self.operator.layout
        per_row = 3 * library.PLANES * space.dtype.itemsize + self.operator.nbytes / max(space.padded, 1)
        front = per_row * max(layout.reach, schedule.ADVANCE)
        #: How many steps share a pass through memory.
        self.depth = _depth(*largest(self._comm, per_row * space.padded, front))
        self._tasks = self.operator.schedule(schedule.wavefront, self.depth)

    def start(self, r: PETSc.Vec, norm: float) -> float:
        """The sequence starts from zeros."""
        self._steps_made = 0
        return self._load(self.ring, r, norm, self.operator.struct.mass)

    def advance(self, weights: np.ndarray, probe: tuple[float, float, float]) -> tuple[float, float]:
        """For each row (a, b, c): x_{k+1} = a S x_k + b x_{k-1} + c r. Then returns, from one reduction,
        the squared norms of the last x and of a S x + b x + c r, for the (a, b, c) of `probe`."""
        count, r, pair = len(weights), self.ring.buffers[0], [v.address for v in self.ring.buffers[1:]]
        current, other = pair[:: -1 if self._steps_made & 1 else 1]
        self._vectors[:count:2] = current, other, r.address, other
        self._vectors[1:count:2] = other, current, r.address, current
        last = other if count & 1 else current
        self._vectors[count] = last, last, r.address, 0
        self._weights[:count], self._weights[count] = weights, probe
        self._weights[: count + 1] *= 1 / self._factor, 1.0, 1 / self.ring.norms[0]
        self._unmeasured[: count - 1], self._unmeasured[count - 1 :] = True, False
        self._steps_made += count
        with _petsc.logged("SkewSweep"):
            self.operator.run(ctypes.addressof(self._program), count + 1, self._tasks)
            PETSc.Log.logFlops(
                (count + 1) * (self.operator.flops + 7 * library.PLANES * self.ring.space.padded)
            )
            self._step.sums[:2] = self._squares[count - 1 : count + 1].tolist()
            sums = self._reduce()
        return sums[0], sums[1]

    def clear(self) -> None:
        """`start` has done that."""

    def extract(self, x: PETSc.Vec, base: PETSc.Vec | None, factor: float, offset: Vector) -> None:
        (scale, weights), newest = self.ring.outward, self.ring.buffers[1 + (self._steps_made & 1)]
        start = None if base is None else base.getArray(readonly=True)
        self.ring.space.store(x.getArray(), start, newest, factor * scale, weights)
