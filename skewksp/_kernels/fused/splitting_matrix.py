"""A = I + L + U and its pivots E, laid out as splitting.h says."""

from __future__ import annotations

import ctypes

import numpy as np
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.vectors import COMPLEX, anywhere, largest
from . import binding, csr
from .binding import address, c
from .csr import Rows
from .halo import transfer_arguments
from .splitting_border import Border
from .vectors import aligned_zeros

_DTYPES = (np.complex128, np.complex64) if COMPLEX else (np.float64, np.float32)
#: Slots and places are counted in 32 bits, with room for a slice or a prefetch beyond the last.
_MOST_SLOTS = 2**32 - 2**8


class SplitMatrix:
    """The pattern is fixed. With `adjoint`, A is the conjugate transpose of the matrix that is given."""

    def __init__(self, comm: PETSc.Comm, rows: Rows, single: bool, adjoint: bool) -> None:
        self._comm, self._adjoint, self.dtype = comm, adjoint, np.dtype(_DTYPES[single])
        self._fill, self._find_pivots, height = (
            binding.variant(f"Splitting{kind}", single) for kind in ("Fill", "Pivots", "Height")
        )
        #: Those that the struct points to, by its names for them.
        self.arrays: dict[str, np.ndarray] = {}
        self._border = border = Border(comm, rows) if comm.size > 1 else None
        self._ghosts = len(border.owners) if border else 0
        stage = border.stages() if border else np.zeros(rows.count, np.int32)
        stages = int(largest(comm, stage.max(initial=0))[0]) + 1
        self.struct = s = c.Splitting(rows=rows.count, height=height(), stages=stages)
        self.pointer = ctypes.addressof(s)
        pattern = self._own(rows)._replace(ghost=border.pattern(rows.own.start.dtype) if border else None)
        try:
            self._lay_out(pattern, stage)
        except MemoryError:
            self.destroy()
            raise
        self._keep("factor", np.zeros(rows.count, PETSc.ScalarType))
        self._keep("inverse_pivot", self.vector(0, self._ghosts))
        self._keep("work", self.vector(1, self._ghosts))
        if border:
            self._keep("graphs", border.graphs(stage, stages, self.arrays["place"], s.places))
            s.begin, s.end = _petsc.transfers(False)
            s.unit, s.operation = transfer_arguments(single)

    def _own(self, rows: Rows) -> Rows:
        return rows._replace(own=csr.adjoint_block(rows)) if self._adjoint else rows

    def _keep(self, name: str, array: np.ndarray) -> np.ndarray:
        self.arrays[name] = array
        setattr(self.struct, name, address(array))
        return array

    def _lay_out(self, pattern: Rows, stage: np.ndarray) -> None:
        s, matrix = self.struct, pattern.struct()
        arguments = ctypes.byref(matrix), address(stage)
        most = s.rows + s.stages * s.height
        self._keep("stage_start", np.zeros(s.stages + 1, np.int64))
        self._keep("place", np.zeros(s.rows + self._ghosts, np.uint32))
        for name in "row", "diagonal":
            self._keep(name, np.zeros(most, np.uint32))
        for name in "lower", "upper":
            self._keep(name, np.zeros(most // s.height + 1, np.uint32))
        for name in "rounds", "shuffled":
            self._keep(name, np.zeros(most // s.height, np.uint8))
        self.slots = c.skew_order_rows(*arguments, self._ghosts, self.pointer)
        entries = len(self._border.row) if self._border else 0
        self._require(self.slots >= 0 and max(self.slots, most) + entries < _MOST_SLOTS)

        in_lower = int(self.arrays["upper"][0])
        self._keep("column", aligned_zeros(self.slots, np.uint32))
        self._keep("unpaired", np.zeros((self.slots - in_lower) // s.height, np.uint8))
        partner = self._keep("partner", aligned_zeros(in_lower, np.uint32))
        self._ghost_slots = np.zeros(entries, np.uint32)
        self._require(c.skew_link_slots(*arguments, self.pointer, address(self._ghost_slots)))
        self._in_lower = self._ghost_slots < in_lower
        mirrored = self._ghost_slots[self._in_lower]
        partner[mirrored] = self.slots + 1 + np.arange(len(mirrored))
        self._keep("value", aligned_zeros(self.slots + 1 + len(mirrored), self.dtype))

    def _require(self, room: bool) -> None:
        if anywhere(self._comm, not room):
            raise MemoryError("a rank has no room for its part of the splitting")

    def vector(self, number: int, ghosts: int = 0) -> np.ndarray:
        """Zeros for the places and so many ghosts. Vectors of different numbers do not share cache sets."""
        return aligned_zeros(self.struct.places + ghosts, self.dtype, 448 * number)

    def load(self, rows: Rows, left: np.ndarray, right: np.ndarray, theta: float) -> bool:
        """Takes new values, and tells all ranks whether they are usable."""
        left, right = (right, left) if self._adjoint else (left, right)
        left = np.ascontiguousarray(left, float)
        self._keep("scale", np.ascontiguousarray(right, float))
        own = self._own(rows)
        usable = self._fill(self.pointer, ctypes.byref(own.struct()), address(left))
        self.arrays["work"].fill(0)
        if self._border:
            self._fill_border(self._border, rows)
        finite = ctypes.c_int64()
        _petsc.check(self._find_pivots(self.pointer, theta, ctypes.byref(finite)))
        return not anywhere(self._comm, not (usable and finite.value))

    @np.errstate(all="ignore")
    def _fill_border(self, border: Border, rows: Rows) -> None:
        """The entries in ghost columns, the partners of those in L, and the skew part's sums over those in
        U."""
        factor, scale, value, place, work = map(
            self.arrays.__getitem__, ("factor", "scale", "value", "place", "work")
        )
        given = border.mirror(border.values(rows)).conj() if self._adjoint else border.values(rows)
        ours = factor[border.row] * given * border.mirror(scale[border.row])
        theirs, in_upper = border.mirror(ours), ~self._in_lower
        value[self._ghost_slots], value[self.slots + 1 :] = ours, theirs[self._in_lower]
        np.add.at(work, place[border.row[in_upper]], abs(ours - theirs.conj())[in_upper].astype(self.dtype))

    def destroy(self) -> None:
        if self._border:
            self._border.destroy()
