"""The order in which a sweep takes a rank's rows, as a list of tasks for sweep.c.

`rim` says which blocks have to wait for the halo. The other rows are done while that is under way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .library import CORRECT, RECEIVE, ROWS, SEND

#: A backward sweep goes forward within this many rows, for the prefetcher's sake.
_STRIDE = 32768
#: A wavefront advances by at least this many rows.
ADVANCE = 2048


class Schedule(NamedTuple):
    tasks: np.ndarray
    #: The last arguments of a sweep: the tasks' address and number, and the steps that they cover.
    arguments: tuple[int, int, int]


class Layout(NamedTuple):
    block: int
    rim: np.ndarray
    #: How far from its row an own column can be.
    reach: int
    parallel: bool


def _runs(layout: Layout, wanted: np.ndarray, stride: int, kind: int = ROWS, step: int = 0) -> np.ndarray:
    """Tasks for the wanted blocks, which do not cross a multiple of `stride` rows."""
    cuts = np.zeros(len(wanted) + 1, bool)
    cuts[:: stride // layout.block] = cuts[-1] = True
    cuts[1:-1] |= wanted[1:] != wanted[:-1]
    edges = np.flatnonzero(cuts)
    tasks = np.empty((len(edges) - 1, 4), np.int64)
    tasks[:, :2], tasks[:, 2], tasks[:, 3] = (kind, step), edges[:-1] * layout.block, edges[1:] * layout.block
    return tasks[wanted[edges[:-1]]]


def _around_halo(layout: Layout, meanwhile: np.ndarray, step: int = 0) -> list[np.ndarray]:
    if not layout.parallel:
        return [meanwhile]
    send, receive = (np.array([[kind, step, 0, 0]], np.int64) for kind in (SEND, RECEIVE))
    return [send, meanwhile, receive, _runs(layout, layout.rim, _STRIDE, step=step)]


def _finished(pieces: list[np.ndarray], depth: int = 1) -> Schedule:
    tasks = np.concatenate(pieces)
    return Schedule(tasks, (tasks.ctypes.data, len(tasks), depth))


def _staggered(stages: list[np.ndarray], stride: int, lag: int) -> np.ndarray:
    """Merges lists of tasks, so that each trails the one before by `lag` strides."""
    times = np.concatenate([tasks[:, 2] // stride + lag * index for index, tasks in enumerate(stages)])
    return np.concatenate(stages)[np.argsort(times, kind="stable")]


def alternating(layout: Layout) -> tuple[Schedule, Schedule]:
    """Forward and backward, so that each sweep starts on what the last one left in the cache."""
    forward = _runs(layout, ~layout.rim, _STRIDE)
    backward = forward[np.argsort(-(forward[:, 2] // _STRIDE), kind="stable")]
    return _finished(_around_halo(layout, forward)), _finished(_around_halo(layout, backward))


def correction(layout: Layout) -> Schedule:
    return _finished([_runs(layout, np.ones_like(layout.rim), _STRIDE, CORRECT)])


def corrected(layout: Layout) -> Schedule:
    """The correction of the current vector runs just ahead of the product."""
    stages = [
        _runs(layout, np.ones_like(layout.rim), ADVANCE, CORRECT),
        _runs(layout, ~layout.rim, ADVANCE),
    ]
    return _finished(_around_halo(layout, _staggered(stages, ADVANCE, -(-layout.reach // ADVANCE))))


def wavefront(layout: Layout, depth: int) -> Schedule:
    """`depth` steps in one pass through memory, each overwriting the vector before the current one.

    Step k runs ahead on the rows that k products keep clear of the rim. Then the others catch up, with a halo
    for each step (Lacey et al., arXiv 2405.12525).
    """
    place = np.arange(len(layout.rim))
    marks = np.concatenate([[-np.inf], place[layout.rim], [np.inf]])
    after = np.searchsorted(marks, place)
    distance = np.minimum(marks[after] - place, place - marks[after - 1])
    ahead = [distance > k * -(-layout.reach // layout.block) for k in range(depth)]
    stages = [_runs(layout, ahead[k], ADVANCE, step=k) for k in range(depth)]
    pieces = _around_halo(layout, _staggered(stages, ADVANCE, -(-layout.reach // ADVANCE)))
    for k in range(1, depth):
        pieces += _around_halo(layout, _runs(layout, ~ahead[k] & ~layout.rim, _STRIDE, step=k), k)
    return _finished(pieces, depth)


def red_black(layout: Layout, depth: int, first: int) -> Schedule:
    """A wavefront of an even depth, whose steps take the red and the black half of the rows in turn.
    With `first` it starts on the black half. The layout's reach is counted within a half."""
    red, black = np.split(layout.rim, 2)
    plain = wavefront(layout._replace(rim=red | black), depth).tasks
    plain[:, 2:] += (plain[:, 1:2] + first) % 2 * len(red) * layout.block
    return _finished([plain], depth)
