"""Rates of convergence: whether a run will reach its goal within a budget, and its course between two
norms."""

from __future__ import annotations

import math


class ConvergenceRate:
    def __init__(self, start: float, goal: float, grace: float, budget: float) -> None:
        """`start` and `goal` are residuals. No verdict comes before `grace` iterations."""
        self._goal, self._budget, self.due = goal, budget, grace
        self._best, self._mark = start, (0, start)

    def lags(self, count: int, residual: float) -> bool:
        """Each time that the count has doubled, it projects the rate since the last time."""
        self._best = min(self._best, residual)
        if count < self.due or not self._best > self._goal > 0:
            return False
        (then, before), self._mark, self.due = self._mark, (count, self._best), 2 * count
        gained, needed = math.log(before / self._best), math.log(self._best / self._goal)
        return needed * (count - then) > gained * (self._budget - count)


def geometric(before: float, after: float, steps: int) -> list[float]:
    """Residuals for the iterations between two that are so many steps apart, and never rising."""
    factor = min(after / before, 1.0) ** (1 / steps) if after < math.inf else 1.0
    return [before * factor**k for k in range(1, steps)]
