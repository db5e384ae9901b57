"""The triangular splitting: a diagonal ILU whose pivots are kept large enough for stable sweeps.

The matrix is scaled to A = I + L + U, with the skew-Hermitian part S. The preconditioner is

    M = (E + L) E⁻¹ (E + U),
    e_i = 1 − Σ_{j<i} a_ij a_ji / e_j,    raised in modulus to at least ½ + (θ/2) Σ_j |s_ij|.

splitting.h has the format, and splitting_order.c the order of the rows.
"""

import ctypes
import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._petsc.calls import check
from ..._petsc.exchange import transfer
from ..._petsc.vectors import COMPLEX, anywhere, largest, total
from . import binding, csr
from .binding import address, c
from .csr import Rows, Scales
from .splitting_border import Border
from .splitting_entries import Selection
from .vectors import aligned_zeros

_DTYPES = (np.complex128, np.complex64) if COMPLEX else (np.float64, np.float32)
#: Slots and places are counted in 32 bits, with room for a slice or a prefetch beyond the last.
_MOST_SLOTS = 2**32 - 2**8
#: A row is long if it has so many entries more than so many times the average.
_LONG = 32
_LONG_FACTOR = 8


class SplitMatrix:
    """For matrices of one pattern. All methods are collective."""

    def __init__(self, comm: PETSc.Comm, rows: Rows, single: bool, adjoint: bool, limit: float) -> None:
        """With `adjoint`, A is the conjugate transpose of the matrix that is given. The columns are shared
        out among the ranks as the rows are. `limit` is that of a Selection."""
        self._comm = comm
        self._single = single
        self._adjoint = adjoint
        self.dtype = np.dtype(_DTYPES[single])
        self._fill, self._find_pivots, self._forward, self._backward, self._transposed, height = (
            binding.variant(f"Splitting{kind}", single)
            for kind in ("Fill", "Pivots", "Forward", "Backward", "Transposed", "Height")
        )
        #: Those that the struct points to, by its names for them.
        self.arrays: dict[str, np.ndarray] = {}
        self._theta = self._slots_a_row = math.nan
        #: The slots that the two sweeps pass or repeat, on the slowest rank of each stage.
        self.visits = math.nan
        self._selection = Selection(comm, limit)
        self._border = border = Border(comm, rows) if comm.size > 1 else None
        # A long row goes last, where its pivot needs no raising and it holds up no other rank's rows.
        longest = _LONG + _LONG_FACTOR * rows.entries // max(rows.count, 1)
        late = np.diff(rows.own.start) + (border.lengths if border else 0) > longest + 1
        self._stage = border.stages(late) if border else late.astype(np.int32)
        stages = int(largest(comm, self._stage.max(initial=0))[0]) + 1
        self.struct = s = c.Splitting(rows=rows.count, height=height(), stages=stages, longest=longest)
        if border:
            s.ghosts = len(border.owners)
            s.begin, s.end, s.unit, s.operation = transfer(single, backward=False)
            s.begin_back, s.end_back, *_ = transfer(single, backward=True)
            s.sum = MPI._handleof(MPI.SUM)

    def describe(self) -> str:
        order = "ordered by their weights" if self._selection.orders else "as numbered"
        layout = f"{self._slots_a_row:.1f} slots a row; {self.struct.stages} stage(s) a sweep"
        return f"theta = {self._theta:g}; rows {order}; {layout}; {binding.describe(self._single)}"

    def _keep(self, name: str, array: np.ndarray) -> np.ndarray:
        self.arrays[name] = array
        setattr(self.struct, name, address(array))
        return array

    def _size_slices(self, slices: int, is_new: bool) -> None:
        """Makes the arrays for the slices and their places, or else cuts them to this length."""
        for names, length, dtype in (
            (("row", "diagonal"), slices * self.struct.height, np.uint32),
            (("lower", "upper"), slices + 1, np.uint32),
            (("rounds", "shuffled"), slices, np.uint8),
        ):
            for name in names:
                array = np.zeros(length, dtype) if is_new else self.arrays[name]
                array.resize(length, refcheck=False)
                self._keep(name, array)

    def _lay_out(self, rows: Rows, own: Rows, left: np.ndarray, right: np.ndarray) -> None:
        """Finds the places and the slots. `own` has the entries of the own block."""
        s = self.struct
        border = self._border
        ghost = border.block(border.values(rows, self._adjoint), own.own.start.dtype) if border else None
        lengths = np.diff(own.own.start) + (border.lengths if border else 0)
        scales = Scales(left, right, border.of_ghosts(right) if border else right[:0])
        pattern = replace(own, ghost=ghost).scaled(scales if self._selection.orders else None)
        arguments = pattern, address(self._stage), s
        # A slice is at least half full, except at the end of a stage and around a long row.
        most = 2 * s.rows // s.height + s.stages + 2 * np.count_nonzero(lengths > s.longest)
        self._keep("stage_start", np.zeros(s.stages + 1, np.int64))
        self._keep("place", np.zeros(s.rows + s.ghosts, np.uint32))
        self._size_slices(most, is_new=True)
        self.slots = c.skew_order_rows(*arguments)
        entries = len(border.row) if border else 0
        self._require(self.slots >= 0 and max(self.slots, most * s.height) + entries < _MOST_SLOTS)
        self._size_slices(s.places // s.height, is_new=False)

        in_lower = int(self.arrays["upper"][0])
        self._keep("column", aligned_zeros(self.slots, np.uint32))
        self._keep("unpaired", np.zeros((self.slots - in_lower) // s.height, np.uint8))
        partner = self._keep("partner", aligned_zeros(in_lower, np.uint32))
        self._ghost_slots = np.zeros(entries, np.uint32)
        self._require(c.skew_link_slots(*arguments, address(self._ghost_slots)))
        self._in_lower = self._ghost_slots < in_lower
        mirrored = self._ghost_slots[self._in_lower]
        partner[mirrored] = self.slots + 1 + np.arange(len(mirrored))
        self._keep("value", aligned_zeros(self.slots + 1 + len(mirrored), self.dtype))
        self._keep("factor", np.zeros(s.rows, PETSc.ScalarType))
        self._keep("inverse_pivot", self.vector(0, s.ghosts))
        self._keep("work", self.vector(1, s.ghosts))
        if border:
            self._keep("graphs", border.graphs(self._stage, s.stages, self.arrays["place"], s.places))
        slots, count = total(self._comm, self.slots, s.rows)
        self._slots_a_row = slots / max(count, 1)
        self.visits = sum(largest(self._comm, *self._visits_by_stage()))

    def _visits_by_stage(self) -> list[float]:
        slots = np.diff(self.arrays["lower"]) + np.diff(self.arrays["upper"])
        visits = slots * np.clip(self.arrays["rounds"], 1, self.struct.height // 2)
        by_stage = np.split(visits, self.arrays["stage_start"][1:-1] // self.struct.height)
        return [part.sum(dtype=float) for part in by_stage]

    def _require(self, room: bool) -> None:
        if anywhere(self._comm, not room):
            raise MemoryError("a rank has no room for its part of the splitting")

    def vector(self, number: int, ghosts: int = 0) -> np.ndarray:
        """Zeros for the places and so many ghosts. Vectors of different numbers do not share cache sets."""
        return aligned_zeros(self.struct.places + ghosts, self.dtype, 448 * number)

    def load(self, rows: Rows, left: np.ndarray, right: np.ndarray, theta: float) -> bool:
        """Takes new values or a new θ, which may move the places. Tells all ranks if the result is usable.

        diag(left) A diag(right) is balanced, with a diagonal of modulus near 1. A zero in either marks an
        unknown that gets no correction. The two arrays of doubles must stay as they are until the next load.
        """
        self._theta = theta
        own = rows
        if self._adjoint:
            left, right = right, left
            own = replace(rows, own=csr.adjoint_block(rows))
        own, is_new = self._selection.take(own, left, right)
        if is_new:
            self._lay_out(rows, own, left, right)
        self._keep("scale", right)
        usable = self._fill(self.struct, own.struct, address(left))
        self.arrays["work"].fill(0)
        if self._border:
            self._fill_border(self._border, rows)
        finite = ctypes.c_int64()
        check(self._find_pivots(self.struct, theta, ctypes.byref(finite)))
        self.arrays["work"].fill(0)
        return not anywhere(self._comm, not (usable and finite.value))

    @np.errstate(all="ignore")
    def _fill_border(self, border: Border, rows: Rows) -> None:
        """The entries in ghost columns, the partners of those in L, and the skew part's sums over U's."""
        factor, scale, place = (self.arrays[name][border.row] for name in ("factor", "scale", "place"))
        ours = factor * border.values(rows, self._adjoint) * border.mirror(scale)
        theirs = border.mirror(ours)
        self.arrays["value"][self._ghost_slots] = ours
        self.arrays["value"][self.slots + 1 :] = theirs[self._in_lower]
        skew = abs(ours - theirs.conj()).astype(self.dtype)
        np.add.at(self.arrays["work"], place[~self._in_lower], skew[~self._in_lower])

    def solve_alone(self, rows: np.ndarray, diagonal: np.ndarray) -> None:
        """After a load with zeros in `left` alone for these rows: divides them by this diagonal."""
        self.arrays["factor"][rows] = 1 / (diagonal * self.arrays["scale"][rows])

    def forward(self, b: np.ndarray, norm: float = 1.0, peak: float = 1.0) -> None:
        """The first half of M⁻¹ b, which goes to `work`, divided by the two numbers."""
        check(self._forward(self.struct, address(b), norm, peak))

    def backward(
        self, x: np.ndarray, base: np.ndarray | None = None, norm: float = 1.0, peak: float = 1.0
    ) -> None:
        """The second half, from `work`. x is `base` plus that times the two numbers."""
        check(self._backward(self.struct, address(x), address(base), norm, peak))

    def solve_transposed(self, b: np.ndarray, x: np.ndarray) -> None:
        """The transpose of both halves."""
        check(self._transposed(self.struct, address(b), address(x)))

    def destroy(self) -> None:
        if self._border:
            self._border.destroy()
