"""The vectors that the sweeps work on, laid out as packed.h says."""

from typing import Any, NamedTuple

import numpy as np

from . import binding
from .binding import PLANES, address
from .colouring import Colouring


class Buffer(NamedTuple):
    #: From the first row on.
    array: np.ndarray
    address: int


def block_rows(single: bool) -> int:
    return 64 if single else 32


def aligned_zeros(count: int, dtype: Any, offset: int = 0) -> np.ndarray:
    """They start so many bytes after the start of a page."""
    size = count * np.dtype(dtype).itemsize
    raw = np.zeros(size + 4096, np.uint8)
    skip = (offset - raw.ctypes.data) % 4096
    return raw[skip : skip + size].view(dtype)


class Space:
    """Vectors with so many own and ghost entries. It keeps those that are given back, for reuse."""

    def __init__(self, rows: int, ghosts: int, single: bool, colouring: Colouring | None = None) -> None:
        self.rows = rows
        self.single = single
        self.colouring = colouring
        self.sweep, self.extract, self._load, self._store = (
            binding.variant(kind, single) for kind in ("Sweep", "Extract", "Load", "Store")
        )
        self.dtype = binding.REAL[single]
        self.block = block_rows(single)
        self.padded = 2 * colouring.half if colouring else self.whole_blocks(rows)
        #: Where in a buffer the rows are.
        self.places = colouring.place if colouring else slice(rows)
        self._layout = address(colouring.place) if colouring else None
        self.plane = self.padded + self.whole_blocks(ghosts) + 3 * self.block
        self._spare: list[Buffer] = []
        self._made = 0

    def whole_blocks(self, count: int) -> int:
        return -(-count // self.block) * self.block

    def take(self) -> Buffer:
        """A vector of zeros."""
        if not self._spare:
            return self._zeros(PLANES * self.plane)
        self._spare[-1].array.fill(0.0)
        return self._spare.pop()

    def column(self) -> Buffer:
        """A real zero for each row, and a block of them on either side."""
        return self._zeros(self.padded + 2 * self.block)

    def _zeros(self, count: int) -> Buffer:
        """Aligned to a cache line, and staggered so that vectors do not share cache sets."""
        self._made += 1
        array = aligned_zeros(count, self.dtype, 320 * self._made)[self.block :]
        return Buffer(array, array.ctypes.data)

    def give_back(self, buffers: list[Buffer]) -> None:
        self._spare += buffers

    def load(
        self, v: Buffer, x: np.ndarray, factor: float, weights: np.ndarray | None, mass: Buffer | None
    ) -> float:
        """v = factor * weights * x. If there are weights, it returns the sum of mass * |v|²."""
        scales = factor, address(weights), mass.address if mass else None
        return self._load(v.address, self.plane, self._layout, address(x), self.rows, *scales)

    def store(
        self, x: np.ndarray, base: np.ndarray | None, v: Buffer, factor: float, weights: np.ndarray | None
    ) -> None:
        """x = base + factor * weights * v."""
        scalars = self.plane, self._layout, self.rows, factor
        self._store(address(x), address(base), v.address, *scalars, address(weights))
