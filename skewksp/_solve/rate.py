"""Projects how many iterations an inner solver has yet to go."""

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
        self._goal = goal
        self._most = most
        self._gives_way = gives_way
        self._due = _FIRST
        self._best = 1.0
        #: The iteration and the best residual at the last two judgements.
        self._marks = (0, 1.0), (0, 1.0)
        self.open_cycle(0, 1.0)

    def open_cycle(self, done: int, reached: float) -> None:
        """A cycle counts its iterations and its residual from these."""
        self._done = done
        self._reached = reached
        self._has_lost = False

    def is_losing(self, count: int, residual: float) -> bool:
        """Once it is, that holds for the rest of the cycle."""
        self._has_lost = self._has_lost or self._loses(self._done + count, self._reached * residual)
        return self._has_lost

    def _loses(self, count: int, residual: float) -> bool:
        """It projects the rate of the best residual over the later half of the iterations."""
        if residual < self._best:
            self._best = residual
        elif not residual < _LOST:
            return True
        if count < self._due or not self._best > self._goal > 0:
            return False
        (then, before), last = self._marks
        self._marks = last, (count, self._best)
        self._due = math.ceil(_GROWTH * count)
        gained = math.log(before / self._best)
        needed = math.log(self._best / self._goal)
        in_time = needed * (count - then) < gained * (self._most - count)
        return self._gives_way(count, needed * (count - then) / gained if in_time else math.inf, self._most)
