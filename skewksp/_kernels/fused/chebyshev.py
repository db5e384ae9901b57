"""Three-term recurrences whose coefficients are known beforehand: many steps to a pass through memory."""

from __future__ import annotations

import ctypes

import numpy as np
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.vectors import largest
from . import schedule
from .base import Operand
from .binding import PLANES, available, c
from .red_black import FusedRedBlack
from .vectors import Buffer

#: The steps between two reductions. More would save little time, and notice a wrong bound later.
MAX_STEPS = 64
#: The bytes that a wavefront may keep in use, which a core's cache has to hold, and the most steps that it is
#: worth.
_CACHE, _MAX_DEPTH = 2**20, 16


def _depth(needed: float, front: float) -> int:
    """From the bytes of a whole step, and of the rows that one step has in use."""
    return int(min(max(_CACHE // front, 1), _MAX_DEPTH)) if needed > _CACHE else 1


#: Made once, since NumPy would swallow an interrupt that came while it read the fields.
_STEP = np.dtype(c.Step if available() else object)


class FusedChebyshev(FusedRedBlack):
    """It holds a vector r, and the last two of a sequence x_k.

    If S is bipartite, the red part of x_{k+1} depends only on the black part of x_k and the red part of
    x_{k-1}. Then a step makes one colour alone, and the iterate is the last red part with the last black one.
    That is Golub and Varga's cyclic Chebyshev method, and halves the work.
    """

    def __init__(self, comm: PETSc.Comm, single: bool) -> None:
        super().__init__(comm, single)
        self._steps_made = 0
        self._program = (c.Step * (MAX_STEPS + 2))()
        # The same memory, with an array for each field.
        self._fields = np.frombuffer(self._program, _STEP)

    def load(
        self, operand: Operand, alpha: float, diagonal: np.ndarray | None, weights: np.ndarray | None = None
    ) -> None:
        super().load(operand, alpha, diagonal, weights)
        space, blocks = self.ring.space, self.operator.blocks
        per_row = 3 * PLANES * space.dtype.itemsize + self.operator.nbytes / max(space.padded, 1)
        front = per_row * max(blocks.reach, schedule.ADVANCE)
        #: How many steps share a pass through memory.
        self.depth = _depth(*largest(self._comm, per_row * space.padded, front))
        if self.alternates:
            self.depth += self.depth & 1
            self._tasks = [self.operator.schedule(schedule.red_black, self.depth, first) for first in (0, 1)]
        else:
            self._tasks = [self.operator.schedule(schedule.wavefront, self.depth)] * 2

    def start(self, r: PETSc.Vec, norm: float) -> float:
        """The sequence starts from zeros."""
        self._steps_made = 0
        return self._load(self.ring, r, norm, self.operator.struct.mass)

    def _iterate(self, k: int) -> Buffer:
        return self.ring.buffers[1 if self.alternates else 1 + (k & 1)]

    def advance(self, weights: np.ndarray, probe: tuple[float, float, float]) -> tuple[float, float]:
        """For each row (a, b, c): x_{k+1} = a S x_k + b x_{k-1} + c r. Then returns, from one reduction,
        the squared norms of the iterate x and of a S x + b x + c r, for the (a, b, c) of `probe`. The first
        covers only the colours that these steps have made."""
        count, r, made = len(weights), self.ring.buffers[0].address, self._steps_made
        current, other, last = (self._iterate(made + k).address for k in (0, 1, count))
        colours = 1 + self.alternates
        measured, end = max(count - colours, 0), count + colours
        fields = self._fields[:end]
        fields["current"][:count:2], fields["current"][1:count:2] = current, other
        fields["next"][:count:2], fields["next"][1:count:2] = other, current
        fields["previous"], fields["extra"] = fields["next"], r
        fields["current"][count:], fields["previous"][count:], fields["next"][count:] = last, last, 0
        scalars = np.vstack([weights, *[probe] * colours]) * (1 / self._factor, 1.0, 1 / self.ring.norms[0])
        fields["a"], fields["b"], fields["c_real"] = scalars.T
        fields["unmeasured"] = np.arange(end) < measured
        self._steps_made += count
        with _petsc.logged("SkewSweep"):
            self.operator.run(ctypes.addressof(self._program), end, self._tasks[made & 1])
            PETSc.Log.logFlops(end / colours * (self.operator.flops + 7 * PLANES * self.ring.space.padded))
            squares = fields["sums"][:, 0]
            self._step.sums[:2] = squares[measured:count].sum(), squares[count:].sum()
            sums = self._reduce()
        return sums[0], sums[1]

    def extract(self, x: PETSc.Vec, base: PETSc.Vec | None, factor: float) -> None:
        """x = base + factor * the iterate."""
        (scale, weights), newest = self.ring.outward, self._iterate(self._steps_made)
        start = None if base is None else base.getArray(readonly=True)
        self.ring.space.store(x.getArray(), start, newest, factor * scale, weights)
