"""Rates of convergence: how many iterations a run has yet to go, and its course between two norms."""

from __future__ import annotations

import math
from collections.abc import Callable

#: The rate is first judged after so many iterations, and then each time that they have grown by the factor.
_FIRST, _GROWTH = 4, 1.5
#: BiCGStab's residual has spikes of several digits, after which it goes on as before. But one of this height
#: has cost half of the digits in double precision, and all in single.
_LOST = 1e8


class Pace:
    """Of one inner solver in one solve. Residuals are relative to the one that it started from."""

    def __init__(self, goal: float, most: int, gives_way: Callable[[int, float, int], bool]) -> None:
        """`most` iterations are left, and `gives_way` is that of the SolverList."""
        self._goal, self._most, self._gives_way, self._due = goal, most, gives_way, _FIRST
        self._best, self._marks = 1.0, ((0, 1.0), (0, 1.0))
        self._done, self._reached = 0, 1.0

    def open_cycle(self, done: int, reached: float) -> None:
        """A cycle counts its iterations and its residual from these."""
        self._done, self._reached = done, reached

    def is_losing(self, count: int, residual: float) -> bool:
        """It projects the rate of the best residual over the later half of the iterations."""
        count, residual = self._done + count, self._reached * residual
        if residual < self._best:
            self._best = residual
        elif not residual < _LOST:
            return True
        if count < self._due or not self._best > self._goal > 0:
            return False
        (then, before), last = self._marks
        self._marks, self._due = (last, (count, self._best)), math.ceil(_GROWTH * count)
        gained, needed = math.log(before / self._best), math.log(self._best / self._goal)
        in_time = needed * (count - then) < gained * (self._most - count)
        return self._gives_way(count, needed * (count - then) / gained if in_time else math.inf, self._most)


def geometric(before: float, after: float, steps: int) -> list[float]:
    """Residuals for the iterations between two that are so many steps apart, and never rising."""
    factor = min(after / before, 1.0) ** (1 / steps) if after < math.inf else 1.0
    return [before * factor**k for k in range(1, steps)]
