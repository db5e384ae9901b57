"""Holds one rank's rows in the format of packed.h."""

import ctypes

import numpy as np

from . import diagonals
from .binding import PLANES, Struct, address, c
from .csr import Rows, Scales
from .diagonals import ChosenDiagonal
from .vectors import Space


class _Plane:
    """The arrays of the real or the imaginary part."""

    def __init__(self, struct: Struct, space: Space, choices: list[ChosenDiagonal], mirror: int) -> None:
        """`mirror` is the sign from an upper diagonal to the lower one, or 0 if they are unrelated."""
        self._struct = struct
        self._space = space
        self._slice = space.block // 4
        self.arrays: list[np.ndarray] = []
        listed = []
        for offset, sample_index in choices:
            diagonal = c.PackedDiagonal(offset=offset, factor=1.0)
            if sample_index is None:
                array, diagonal.values = space.column()
                self.arrays.append(array)
            listed.append((diagonal, sample_index))
            if mirror and offset:
                values = diagonal.values and diagonal.values - offset * space.dtype.itemsize
                listed.append((c.PackedDiagonal(-offset, mirror, values, shared=True), sample_index))
        listed.sort(key=lambda pair: pair[0].offset)
        self.reach = max((abs(offset) for offset, _ in choices), default=0)
        self._diagonals = (c.PackedDiagonal * len(listed))(*(diagonal for diagonal, _ in listed))
        #: For each constant diagonal: its struct, its sign, and the place of an entry that has its value.
        self.constants = [
            (diagonal, diagonal.factor, sample_index)
            for diagonal, (_, sample_index) in zip(self._diagonals, listed, strict=True)
            if sample_index is not None
        ]
        present = np.zeros((space.padded // space.block, len(self.constants)), np.uint64)
        self._sliced = np.zeros(space.padded // space.block, np.uint8)
        self._start = np.empty((space.padded // self._slice + 1, c.PIECES), np.uint32)
        self._place = np.empty(space.padded, np.uint8)
        self.arrays += present, self._sliced
        struct.diagonal_count = len(listed)
        struct.diagonals = ctypes.addressof(self._diagonals)
        arrays: list[np.ndarray] = [present, self._sliced, self._start, self._place]
        struct.present, struct.sliced, struct.start, struct.place = map(address, arrays)
        self._pieces: dict[str, np.ndarray] = {}
        #: The arrays of the dense columns, which packing needs to be zeros.
        self.dense: list[np.ndarray] = []

    def add_dense_columns(self, rows: Rows, part: int) -> None:
        first_ghost = self._space.whole_blocks(rows.columns) + self._space.block
        columns = diagonals.dense_columns(rows.own, part)
        if rows.ghost is not None:
            columns = np.append(columns, first_ghost + diagonals.dense_columns(rows.ghost, part))
        if not len(columns := columns[: c.MAX_DENSE]):
            return
        self._dense_of = np.zeros(first_ghost + len(rows.ghosts), np.uint8)
        self._dense_of[columns] = 1 + np.arange(len(columns))
        buffers = [self._space.column() for _ in columns]
        present = np.zeros(len(self._sliced), np.uint32)
        self.dense = [present, *(buffer.array for buffer in buffers)]
        self.arrays += self.dense
        struct = self._struct
        struct.dense_column[: len(columns)] = columns.tolist()
        struct.dense_value[: len(columns)] = [buffer.address for buffer in buffers]
        struct.dense_present = address(present)
        struct.dense_of = address(self._dense_of)

    def make_room(self, counts: list[int]) -> None:
        """For so many gathers and entries in the tail. The contents stay."""
        gathers, tail = self._struct.room.of[:] = counts
        for name, count, dtype in (
            ("gather_column", gathers * self._slice, np.int16),
            ("gather_value", gathers * self._slice, self._space.dtype),
            ("tail_column", tail + c.LOOKAHEAD, np.uint32),
            ("tail_value", tail, self._space.dtype),
        ):
            if name in self._pieces:
                self._pieces[name].resize(count, refcheck=False)
            else:
                self._pieces[name] = np.empty(count, dtype)  # pages that stay untouched cost nothing
            setattr(self._struct, name, address(self._pieces[name]))

    @property
    def sliced_rows(self) -> int:
        return np.count_nonzero(self._sliced) * self._space.block

    @property
    def sliced_entries(self) -> int:
        """Those in the gathers and the tail."""
        gathers, tail = self._struct.used.of
        return gathers * self._slice + tail

    @property
    def nbytes(self) -> int:
        by_row = (1 + self._start.strides[0] // self._slice) * self.sliced_rows
        return by_row + sum(array.nbytes for array in (*self.arrays, *self._pieces.values()))


class PackedMatrix:
    """With `skew`, the rows are those of a skew-Hermitian matrix, plus a real diagonal that is left out."""

    def __init__(self, space: Space, skew: bool) -> None:
        self._space = space
        self.skew = skew
        self._structs = (c.Packed * PLANES)()
        self.address = ctypes.addressof(self._structs)
        self.parts: list[_Plane] = []
        #: How far from its row an own column can be, and how many entries there are.
        self.reach = self.entries = 0
        #: Which blocks have ghost columns.
        self.halo_blocks: np.ndarray
        self._constants = False

    def has_constants(self, rows: Rows) -> bool:
        """Whether some diagonals are constant, which scaling would spoil."""
        if self.parts:
            return any(part.constants for part in self.parts)
        choices = (diagonals.choose(rows.own, part, self.skew, True) for part in range(PLANES))
        return any(choice.sample_index is not None for some in choices for choice in some)

    def fill(self, rows: Rows, factor: float, scales: Scales | None, constants: bool) -> None:
        """Takes the values, times the factor and the scales. The last format stays if they fit into it."""
        self.entries = rows.entries
        if self.parts and self._constants == constants and self._pack(rows, factor, scales):
            return
        self.parts = []
        self._constants = constants
        self.parts = [self._new_part(index, rows) for index in range(PLANES)]
        fits = self._pack(rows, factor, scales)
        assert fits
        for part, struct in zip(self.parts, self._structs, strict=True):
            part.make_room(struct.used.of[:])

    def _new_part(self, index: int, rows: Rows) -> _Plane:
        """With room for any values."""
        self._structs[index] = c.Packed()
        # In red-black order, only the red rows have entries above the diagonal.
        colouring = self._space.colouring
        sampled = rows.own._replace(start=rows.own.start[: colouring.half + 1]) if colouring else rows.own
        choices = diagonals.choose(sampled, index, self.skew, self._constants)
        part = _Plane(self._structs[index], self._space, choices, (2 * index - 1) * self.skew)
        part.add_dense_columns(rows, index)
        part.make_room([16 * rows.entries // self._space.block, rows.entries])
        return part

    def _pack(self, rows: Rows, factor: float, scales: Scales | None) -> bool:
        for index, part in enumerate(self.parts):
            for array in part.dense:
                array.fill(0)
            values = diagonals.part_of(rows.own, index)
            for diagonal, sign, sample_index in part.constants:
                diagonal.factor = sign * factor * values[min(sample_index, len(values) - 1)]
        self.halo_blocks = np.empty(self._space.padded // self._space.block, bool)
        job = c.Packing(single=self._space.single, skew=self.skew, factor=factor)
        job.halo_blocks = address(self.halo_blocks)
        fits = c.skew_pack(rows.scaled(scales), job, self._structs)
        if fits < 0:
            raise MemoryError("no room to pack the matrix")
        self.reach = max(job.reach, *(part.reach for part in self.parts))
        return bool(fits)
