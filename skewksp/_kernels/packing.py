"""Chooses the packed format for one rank's rows (see packed.h), and builds it."""

from __future__ import annotations

import ctypes

import numpy as np

from .._petsc import CsrBlock
from . import library
from .library import BY_DIAGONALS, SLICE, SLICED_WITH_GHOSTS

_SAMPLED_SLICES = 128
_STRIDE_ROWS = 32768  # a backward sweep goes forward within this many rows, for the prefetcher's sake


def _address(array: np.ndarray | None) -> int | None:
    return None if array is None else array.ctypes.data


def _sample(own: CsrBlock, scale: np.ndarray | None) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Some slices' nonzeros off the main diagonal: how many slices, and each entry's slice, offset, value."""
    whole = (len(own.start) - 1) // SLICE
    slices = np.random.default_rng(0).choice(whole, min(whole, _SAMPLED_SLICES), replace=False)
    rows = (slices[:, None] * SLICE + np.arange(SLICE)).ravel()
    lengths = np.minimum(own.start[rows + 1] - own.start[rows], 2 * library.MAX_DIAGONALS)
    entries = np.repeat(own.start[rows] - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
    rows, columns, values = np.repeat(rows, lengths), own.column[entries], own.value[entries]
    if scale is not None:
        values = values * (scale[rows] * scale[columns])
    kept = (values != 0) & (rows != columns)
    return len(slices), rows[kept] // SLICE, (columns - rows)[kept], values[kept]


def choose_diagonals(own: CsrBlock, scale: np.ndarray | None) -> dict[int, float | None]:
    """The upper diagonals worth storing, with their value where it is constant. Empty if slices cost less."""
    count, slices, offsets, values = _sample(own, scale)
    distances, hits = np.unique(np.abs(offsets), return_counts=True)
    chosen: dict[int, float | None] = {}
    for distance in distances[hits >= count][: library.MAX_DIAGONALS // 2 + 1]:
        upper = offsets == distance
        if len(np.unique(slices[upper])) < count / 4:
            continue
        typical = float(np.sort(values[upper])[upper.sum() // 2])
        matches = np.unique(slices[upper & (values == typical)], return_counts=True)[1]
        # A slice with any other value leaves the diagonal format, at several times the cost.
        chosen[int(distance)] = typical if np.sum(matches == SLICE) >= 0.8 * count else None
    strays = np.isin(slices, slices[~np.isin(np.abs(offsets), list(chosen))])
    arrays = sum(value is None for value in chosen.values())
    # In bytes; with its share of the padding, a sliced entry takes about 11.
    pays = 8 * SLICE * count * arrays + 11 * strays.sum() < 11 * len(values)
    return chosen if pays and 2 * len(chosen) <= library.MAX_DIAGONALS else {}


def _runs(kind: np.ndarray) -> np.ndarray:
    """Rows (first, end, kind) that cut the slices where their kind changes, and at each stride."""
    begins = np.zeros(len(kind), bool)
    begins[:: _STRIDE_ROWS // SLICE] = True
    begins[1:] |= kind[1:] != kind[:-1]
    edges = np.append(np.flatnonzero(begins), len(kind))
    return np.column_stack([edges[:-1] * SLICE, edges[1:] * SLICE, kind[edges[:-1]]]).astype(np.int64)


class PackedMatrix:
    """One rank's rows of diag(scale) A diag(scale), without the main diagonal."""

    def __init__(
        self,
        functions: library.Functions,
        own: CsrBlock,
        ghost: CsrBlock | None,
        scale: np.ndarray | None = None,
        ghost_scale: np.ndarray | None = None,
    ) -> None:
        rows = len(own.start) - 1
        slices = -(-rows // SLICE)
        self.padded_rows = slices * SLICE

        self._arrays: list[np.ndarray] = []
        diagonals = []
        for offset, constant in choose_diagonals(own, scale).items():
            values = self._allocate(rows, np.float64) if constant is None else None
            factor = 1.0 if constant is None else constant
            diagonals += [(offset, factor, values), (-offset, -factor, values)]
        self._diagonals = (library.Diagonal * len(diagonals))(
            *(library.Diagonal(*d) for d in sorted(diagonals))
        )

        source = library.Csr(own.start.itemsize == 8, library.Block(*map(_address, (*own, scale))))
        if ghost is not None:
            source.ghost = library.Block(*map(_address, (*ghost, ghost_scale)))
        kind, starts = np.empty(slices, np.int8), np.empty((2, slices + 1), np.int64)
        self._arrays.append(starts)
        packed = self._struct = library.Packed(
            rows, len(diagonals), ctypes.addressof(self._diagonals), *map(_address, starts)
        )
        self.address = ctypes.addressof(packed)
        functions.survey(ctypes.addressof(source), self.address, _address(kind))
        body, tail = starts[:, -1].tolist()
        packed.body_column, packed.body_value = self._allocate(body, np.int16), self._allocate(body, float)
        packed.tail_column = self._allocate(tail + library.LOOKAHEAD, np.uint32)
        packed.tail_value = self._allocate(tail, float)
        functions.fill(ctypes.addressof(source), self.address, _address(kind))

        runs = _runs(kind)
        self.boundary = runs[runs[:, 2] == SLICED_WITH_GHOSTS]
        forward = runs[runs[:, 2] != SLICED_WITH_GHOSTS]
        # Sweeps alternate in direction, so that each starts on what the last one left in the cache.
        self.interior = forward, forward[np.argsort(-(forward[:, 0] // _STRIDE_ROWS), kind="stable")]

        self.diagonal_rows = SLICE * int(np.sum(kind == BY_DIAGONALS))
        self.entries = body + tail + len(diagonals) * self.diagonal_rows
        self.nbytes = sum(array.nbytes for array in (*self._arrays, *self.interior, self.boundary))

    def _allocate(self, count: int, dtype: type) -> int | None:
        self._arrays.append(np.zeros(count, dtype))
        return _address(self._arrays[-1])
