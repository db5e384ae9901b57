"""Chooses, from a sample of the rows, which diagonals and columns to store as such (see packed.h)."""

import functools
from typing import NamedTuple

import numpy as np

from ..._petsc.mat import CsrBlock
from .binding import PLANES, c

#: So many rows give a share of the places to within about 0.02.
_SAMPLED_ROWS = 512
#: The share of its places that a diagonal has to fill: if it is constant, if it shares its array, and else.
#: Below these the other formats are as quick, or take less memory.
_FILL_CONSTANT = 0.125
_FILL_SHARED = 0.35
_FILL_ALONE = 0.45
#: The same for a column, whose entries would otherwise be in the tail.
_FILL_COLUMN = 0.125


class ChosenDiagonal(NamedTuple):
    offset: int
    #: For a constant diagonal, the place in the block of an entry that has its value.
    sample_index: int | None


def part_of(own: CsrBlock, part: int) -> np.ndarray:
    """The real or imaginary parts of the values."""
    return own.value.view(np.float64)[part::PLANES]


def _sample(block: CsrBlock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some rows, how many entries are taken of each, and the places of those."""
    count = len(block.start) - 1
    rows = np.arange(count) if count <= _SAMPLED_ROWS else _random_rows(count)
    lengths = np.minimum(block.start[rows + 1] - block.start[rows], 4 * c.MAX_DIAGONALS)
    places = np.repeat(block.start[rows] - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
    return rows, lengths, places


@functools.lru_cache(8)
def _random_rows(count: int) -> np.ndarray:
    return np.random.default_rng(0).integers(count, size=_SAMPLED_ROWS)


def dense_columns(block: CsrBlock, part: int) -> np.ndarray:
    """Those in which so many rows have an entry that an array is the quickest."""
    if len(block.start) <= _SAMPLED_ROWS:
        return np.zeros(0, int)
    rows, _, places = _sample(block)
    columns, hits = np.unique(block.column[places[part_of(block, part)[places] != 0]], return_counts=True)
    return columns[hits >= _FILL_COLUMN * len(rows)]


def choose(own: CsrBlock, part: int, skew: bool, constants: bool) -> list[ChosenDiagonal]:
    """For a skew-Hermitian matrix, only those on and above the main diagonal."""
    rows, lengths, places = _sample(own)
    offsets = own.column[places] - np.repeat(rows, lengths)
    values = part_of(own, part)[places]
    kept = (values != 0) & (offsets >= 1 - part) if skew else values != 0
    order = np.flatnonzero(kept)[np.lexsort((values[kept], offsets[kept]))]
    values = values[order]

    # Each diagonal's entries now lie together, by value. If nearly all are equal, so are these two.
    distinct, first, hits = np.unique(offsets[order], return_index=True, return_counts=True)
    constant = (values[first + hits // 32] == values[first + hits - 1 - hits // 32]) & (hits > 4) & constants
    needed = np.where(constant, _FILL_CONSTANT, _FILL_SHARED if skew else _FILL_ALONE)
    chosen = np.flatnonzero(hits >= needed * len(rows))
    if (1 + skew) * len(chosen) > c.MAX_DIAGONALS or 2 * hits[chosen].sum() < len(order):
        return []
    median = places[order[first + hits // 2]]
    return [ChosenDiagonal(int(distinct[d]), int(median[d]) if constant[d] else None) for d in chosen]
