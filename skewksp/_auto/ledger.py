"""Rent or buy: when a factorisation pays, from the work that the solves have taken. It sees numbers only."""

from __future__ import annotations

import enum
import math

from .appraisal import Quote

#: What a solve with the factors takes besides applying them: GMRES's product and its vectors.
OVERHEAD = 3.0


def step_with_factors(quote: Quote) -> float:
    """The work of an iteration."""
    return quote.solve + OVERHEAD


class Strikes:
    """One failure is forgiven at once. After more in a row, ever more solves go by before the next
    attempt."""

    def __init__(self) -> None:
        self._count = self._rest = 0

    def fail(self) -> None:
        self._count += 1
        self._rest = 0 if self._count == 1 else 4**self._count // 2

    def clear(self) -> None:
        self._count = self._rest = 0

    @property
    def are_repeated(self) -> bool:
        return self._count > 1

    def sits_out(self) -> bool:
        """To be asked once for each solve."""
        resting, self._rest = self._rest > 0, max(self._rest - 1, 0)
        return resting


class Start(enum.Enum):
    ITERATE = enum.auto()
    OLD_FACTORS = enum.auto()
    FACTORISE = enum.auto()


class Ledger:
    def __init__(self) -> None:
        #: The work and the solves that a factorisation would have spared: those on the present values, or
        #: with factors of earlier ones those since they were made.
        self.work = self._solves = 0.0
        #: The work of the last solve, and what iteration without factors takes or was set to take.
        self._last, self._iterating = 0.0, math.inf
        #: The solves that iteration has lost.
        self.losses = Strikes()

    def restart(self) -> None:
        self.work = self._solves = self._last = 0.0

    def add(self, work: float, iterated: bool) -> None:
        """A solve that has converged."""
        self.work, self._solves, self._last = self.work + work, self._solves + 1, work
        if iterated:
            self._iterating = work
            self.losses.clear()

    def lose(self, work: float) -> None:
        """Iteration was set to take this, and has given way to a factorisation. One loss may be an odd step,
        and does not outweigh what earlier solves have taken."""
        self.losses.fail()
        self._iterating = work if self.losses.are_repeated else min(work, self._iterating)

    def _excess(self, quote: Quote) -> float:
        return self.work - self._solves * step_with_factors(quote)

    def should_buy(self, quote: Quote) -> bool:
        """Once iteration has cost as much as making the factors would, and they would have spared half of
        that. It is never worse than twice the better choice, however many solves follow."""
        return self.work >= quote.first and self._excess(quote) >= quote.first / 2

    def with_old_factors(self, quote: Quote) -> Start:
        if self._last > self._iterating:
            return Start.ITERATE
        if self._excess(quote) < quote.again:
            return Start.OLD_FACTORS
        return Start.FACTORISE if self.work + quote.again < self._solves * self._iterating else Start.ITERATE
