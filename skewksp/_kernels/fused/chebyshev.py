"""Three-term recurrences whose coefficients are known beforehand: many steps to a pass through memory."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..._petsc.log import logged
from ..._petsc.vectors import COMPLEX, anywhere, largest, total
from . import schedule
from .assembled import AssembledMat
from .base import MAX_COLUMNS, Operand
from .binding import PLANES, available, c
from .colouring import two_colour
from .operators import PackedOperator
from .shifted import FusedShifted
from .vectors import Buffer, block_rows

#: The steps between two reductions. More would save little time, and notice a wrong bound later.
MAX_STEPS = 64
#: The bytes that a wavefront may keep in use, which a core's cache has to hold, and its most steps.
_CACHE = 2**20
_MAX_DEPTH = 16
#: The red-black order puts columns far from their rows, which is slow for the entries off the diagonals. So
#: it is kept only if they are at most this share of all, as on a grid.
_SLICED_SHARE = 0.1
#: Made once, since NumPy would swallow an interrupt that came while it read the fields.
_STEP = np.dtype(c.Step if available() else object)


def _depth(needed: float, front: float) -> int:
    """From the bytes of a whole step, and of the rows that one step has in use."""
    return int(min(max(_CACHE // front, 1), _MAX_DEPTH)) if needed > _CACHE else 1


class FusedChebyshev(FusedShifted):
    """It holds a vector r, and the last two of a sequence x_k.

    If S is bipartite, the red part of x_{k+1} depends only on the black part of x_k and the red part of
    x_{k-1}. Then a step makes one colour alone, and the iterate is the last red part with the last black one.
    That is Golub and Varga's cyclic Chebyshev method, and halves the work.
    """

    operator: PackedOperator

    def __init__(self, comm: PETSc.Comm, single: bool) -> None:
        super().__init__(comm, single, 3)
        #: Whether it is in red-black order, in which two iterates share one vector.
        self.alternates = False
        self._may_be_bipartite = not COMPLEX
        self._steps_made = 0
        self._program = (c.Step * (MAX_STEPS + 2))()
        # The same memory, with an array for each field.
        self._fields = np.frombuffer(self._program, _STEP)

    def _pack(self, matrix: AssembledMat, is_first: bool, fill: Callable[[], None]) -> None:
        self.alternates = self._may_be_bipartite and self._pack_red_black(matrix, is_first, fill)
        if not self.alternates:
            super()._pack(matrix, is_first or self._may_be_bipartite, fill)
            self._may_be_bipartite = False

    def _pack_red_black(self, matrix: AssembledMat, is_first: bool, fill: Callable[[], None]) -> bool:
        """Tells whether that order is possible, and pays."""
        rows = matrix.rows
        colouring = two_colour(self._comm, rows, matrix.halo, block_rows(self._single))
        # The smaller colour is padded to the size of the larger.
        if not colouring or anywhere(self._comm, 2 * colouring.half + len(rows.ghosts) > MAX_COLUMNS):
            return False
        old = None if is_first else self.ring.space.colouring
        if old is None or not np.array_equal(colouring.place, old.place):
            self._make_operator(matrix, 2, colouring)
        fill()
        packed = self.operator.packed
        ghosts = np.count_nonzero(rows.ghost.value) if rows.ghost else 0
        sliced, entries = total(self._comm, packed.parts[0].sliced_entries - ghosts, packed.entries)
        return sliced <= _SLICED_SHARE * entries

    def load(
        self, operand: Operand, alpha: float, diagonal: np.ndarray | None, weights: np.ndarray | None = None
    ) -> None:
        super().load(operand, alpha, diagonal, weights)
        space = self.ring.space
        per_row = 3 * PLANES * space.dtype.itemsize + self.operator.nbytes / max(space.padded, 1)
        front = per_row * max(self.operator.blocks.reach, schedule.ADVANCE)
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
        return self._load(self.ring, r, norm)

    def _iterate(self, k: int) -> Buffer:
        return self.ring.buffers[1 if self.alternates else 1 + (k & 1)]

    def advance(self, weights: np.ndarray, probe: tuple[float, float, float]) -> tuple[float, float]:
        """For each row (a, b, c): x_{k+1} = a S x_k + b x_{k-1} + c r. Then returns, from one reduction,
        the squared norms of the iterate x and of a S x + b x + c r, for the (a, b, c) of `probe`. The first
        covers only the colours that these steps have made."""
        count = len(weights)
        current, other, last = (self._iterate(self._steps_made + k).address for k in (0, 1, count))
        colours = 1 + self.alternates
        measured = max(count - colours, 0)
        end = count + colours
        fields = self._fields[:end]
        fields["current"][:count:2] = fields["next"][1:count:2] = current
        fields["current"][1:count:2] = fields["next"][:count:2] = other
        fields["current"][count:] = fields["next"][count:] = last
        fields["previous"] = fields["next"]
        fields["next"][count:] = 0  # the probe stores nothing
        fields["extra"] = self.ring.buffers[0].address
        scalars = np.vstack([weights, *[probe] * colours]) * (1 / self._factor, 1.0, 1 / self.ring.norms[0])
        fields["a"], fields["b"], fields["c_real"] = scalars.T
        fields["unmeasured"] = np.arange(end) < measured
        tasks = self._tasks[self._steps_made & 1]
        self._steps_made += count
        with logged("SkewSweep"):
            self.operator.run(self._program, end, tasks)
            PETSc.Log.logFlops(end / colours * (self.operator.flops + 7 * PLANES * self.ring.space.padded))
            squares = fields["sums"][:, 0]
            self._step.sums[:2] = squares[measured:count].sum(), squares[count:].sum()
            sums = self._reduce()
        return sums[0], sums[1]

    def extract(self, x: PETSc.Vec, base: PETSc.Vec | None, factor: float) -> None:
        """x = base + factor * the iterate."""
        scale, weights = self.ring.outward
        start = None if base is None else base.array_r
        self.ring.space.store(x.getArray(), start, self._iterate(self._steps_made), factor * scale, weights)
