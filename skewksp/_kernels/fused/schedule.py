"""The order in which a sweep takes a rank's rows, as a list of tasks for sweep.c.

`halo_blocks` says which blocks have to wait for the halo. The other rows are done while that is under way.
"""

from typing import Any, NamedTuple

import numpy as np

from .binding import c

#: A backward sweep goes forward within this many rows, for the prefetcher's sake.
_STRIDE = 32768
#: A wavefront advances by at least this many rows, so that the start of a task costs little beside them.
ADVANCE = 2048


class Schedule(NamedTuple):
    #: Of Tasks. While they are made, each is a row of NumPy's: its kind, its step, its first row and its end.
    array: Any
    #: The steps that they cover.
    depth: int


class BlockMap(NamedTuple):
    block: int
    halo_blocks: np.ndarray
    #: How far from its row an own column can be.
    reach: int
    parallel: bool


def _runs(
    blocks: BlockMap, wanted: np.ndarray, stride: int, step: int = 0, correct: bool = False
) -> np.ndarray:
    """Tasks for the wanted blocks, which do not cross a multiple of `stride` rows."""
    cuts = np.zeros(len(wanted) + 1, bool)
    cuts[:: stride // blocks.block] = cuts[-1] = True
    cuts[1:-1] |= wanted[1:] != wanted[:-1]
    edges = np.flatnonzero(cuts)
    tasks = np.empty((len(edges) - 1, 4), np.int64)
    tasks[:, :2] = c.CORRECT if correct else c.ROWS, step
    tasks[:, 2] = edges[:-1] * blocks.block
    tasks[:, 3] = edges[1:] * blocks.block
    return tasks[wanted[edges[:-1]]]


def _around_halo(blocks: BlockMap, meanwhile: np.ndarray, step: int = 0) -> list[np.ndarray]:
    if not blocks.parallel:
        return [meanwhile]
    send, receive = (np.array([[kind, step, 0, 0]], np.int64) for kind in (c.SEND, c.RECEIVE))
    return [send, meanwhile, receive, _runs(blocks, blocks.halo_blocks, _STRIDE, step=step)]


def _finished(pieces: list[np.ndarray], depth: int = 1) -> Schedule:
    tasks = np.concatenate(pieces)
    return Schedule((c.Task * len(tasks)).from_buffer(tasks), depth)


def _staggered(blocks: BlockMap, stages: list[np.ndarray]) -> list[np.ndarray]:
    """Merges lists of tasks, so that each trails the one before by the reach. They run during the halo."""
    lag = -(-blocks.reach // ADVANCE)
    times = np.concatenate([tasks[:, 2] // ADVANCE + lag * index for index, tasks in enumerate(stages)])
    return _around_halo(blocks, np.concatenate(stages)[np.argsort(times, kind="stable")])


def alternating(blocks: BlockMap) -> tuple[Schedule, Schedule]:
    """Forward and backward, so that each sweep starts on what the last one left in the cache."""
    forward = _runs(blocks, ~blocks.halo_blocks, _STRIDE)
    backward = forward[np.argsort(-(forward[:, 2] // _STRIDE), kind="stable")]
    return _finished(_around_halo(blocks, forward)), _finished(_around_halo(blocks, backward))


def correction(blocks: BlockMap) -> Schedule:
    return _finished([_runs(blocks, np.ones_like(blocks.halo_blocks), _STRIDE, correct=True)])


def corrected(blocks: BlockMap) -> Schedule:
    """The correction of the current vector runs just ahead of the product."""
    corrections = _runs(blocks, np.ones_like(blocks.halo_blocks), ADVANCE, correct=True)
    return _finished(_staggered(blocks, [corrections, _runs(blocks, ~blocks.halo_blocks, ADVANCE)]))


def wavefront(blocks: BlockMap, depth: int) -> Schedule:
    """`depth` steps in one pass through memory, each overwriting the vector before the current one.

    Step k runs ahead on the rows that k products keep clear of the halo blocks. Then the others catch up,
    with a halo for each step (Lacey et al., arXiv 2405.12525).
    """
    place = np.arange(len(blocks.halo_blocks))
    marks = np.concatenate([[-np.inf], place[blocks.halo_blocks], [np.inf]])
    after = np.searchsorted(marks, place)
    distance = np.minimum(marks[after] - place, place - marks[after - 1])
    ahead = [distance > k * -(-blocks.reach // blocks.block) for k in range(depth)]
    stages = [_runs(blocks, ahead[k], ADVANCE, step=k) for k in range(depth)]
    pieces = _staggered(blocks, stages)
    for k in range(1, depth):
        pieces += _around_halo(blocks, _runs(blocks, ~ahead[k] & ~blocks.halo_blocks, _STRIDE, step=k), k)
    return _finished(pieces, depth)


def red_black(blocks: BlockMap, depth: int, first: int) -> Schedule:
    """A wavefront of an even depth, whose steps take the red and the black half of the rows in turn.
    With `first` it starts on the black half. The map's reach is counted within a half."""
    red, black = np.split(blocks.halo_blocks, 2)
    plain = np.frombuffer(wavefront(blocks._replace(halo_blocks=red | black), depth).array, np.int64)
    plain = plain.reshape(-1, 4)
    plain[:, 2:] += (plain[:, 1:2] + first) % 2 * len(red) * blocks.block
    return _finished([plain], depth)
