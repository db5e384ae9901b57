"""When a factorisation pays, from the work that the solves have taken. It sees numbers only."""

import enum
import math

from .estimate import FactorCost

#: A run that goes on after so many solves is taken for a time stepper's, with so many times as many to come.
#: That factor bounds what a wrong guess can cost.
_LONG_RUN, _AHEAD = 10, 8


def expected_solves(done: int) -> int:
    """How many are to come, from the one that is starting on. A short run is taken to be in its middle."""
    if done >= _LONG_RUN:
        return _AHEAD * done
    return done + 2 if done else 1


class Backoff:
    """One failure does not count. After more in a row, ever more solves go by before the next attempt."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.failures = self._skips_left = 0

    def fail(self) -> None:
        self.failures += 1
        self._skips_left = 0 if self.failures == 1 else 4**self.failures // 2

    def skips(self) -> bool:
        """Whether this solve is to make no attempt."""
        is_skipped = self._skips_left > 0
        self._skips_left -= is_skipped
        return is_skipped


class Start(enum.Enum):
    """How a solve starts: without factors, with those of the present values, or with earlier ones."""

    ITERATE = enum.auto()
    PRESENT = enum.auto()
    EARLIER = enum.auto()


class History:
    def __init__(self) -> None:
        self.restart()
        #: What a solve without factors takes, or was set to take.
        self._iterating = math.inf
        #: The solves in which iteration has given way to a factorisation.
        self.losses = Backoff()

    def restart(self) -> None:
        #: The work and the solves that a factorisation would have spared: those on the present values, or
        #: with factors of earlier ones those since they were made.
        self.work = self._last_work = 0.0
        self.solves = 0

    def add(self, work: float, iterated: bool) -> None:
        """A solve that has converged."""
        self.work += work
        self.solves += 1
        self._last_work = work
        if iterated:
            self._iterating = work
            self.losses.clear()

    def lose(self, work: float) -> None:
        """Iteration was set to take this, and has given way to a factorisation. One loss may be an odd step,
        and does not outweigh what earlier solves have taken."""
        self.losses.fail()
        self._iterating = work if self.losses.failures > 1 else min(work, self._iterating)

    def with_earlier_factors(self, cost: FactorCost) -> Start:
        """They serve until they have wasted what new ones cost, or iteration would be quicker."""
        if self._last_work > self._iterating:
            return Start.ITERATE
        if self.work - self.solves * cost.step < cost.again:
            return Start.EARLIER
        return Start.PRESENT if self.work + cost.again < self.solves * self._iterating else Start.ITERATE
