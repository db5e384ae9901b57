"""When to measure the true residual, and whether to go on, restart or give up if that falls short.

It sees numbers only. A recurrence's residual is relative to the one that its cycle started from, and its
operator has the norm `size`.
"""

from __future__ import annotations

import enum
import math

from .._methods.base import ORTHOGONAL, Estimate
from .._petsc.vectors import EPS
from .verdict import Truth


class Next(enum.Enum):
    GO_ON = enum.auto()
    RESTART = enum.auto()
    GIVE_UP = enum.auto()


def may_be_singular(first: Truth, now: Truth) -> bool:
    """Whether failed plans have gained little, or have blown x up. On a singular system they leave a part
    in the null space, so a least-squares method does better to start from the guess."""
    return now.finest.residual > 1e-3 * first.finest.residual or now.finest.noise > 1e4 * first.finest.noise


class Pilot:
    def __init__(
        self,
        start: Truth,
        *,
        definite: bool,
        normal_tolerance: float | None,
        second_chance: bool,
        eps: float = EPS,
        replaceable: bool = False,
    ) -> None:
        """`normal_tolerance` is for ‖Aᴴr‖ / (‖A‖‖r‖), if the solve may end on that. With `second_chance`
        a restart takes another course, and is tried even after a useless first cycle.
        `eps` is the cycles' precision.
        """
        self._normal_tolerance, self._second_chance = normal_tolerance, second_chance
        # A singular system needs the wider margin: a method that misses the noise enters the null space.
        self._margin = 2 if definite else 8
        self._replaceable, self._coarse = replaceable, eps > EPS
        self._eps, start = max(start.eps, eps), start.finest
        #: The true residual at which a cycle has nothing more to give.
        self.floor = min(self._margin * start.noise, 1e3 * start.eps * start.b)
        # After a failed check, the next one waits until the residual or ‖Aᴴr‖ / (‖A‖‖r‖) is below these.
        self._gate = self._normal_gate = math.inf
        # Other measures of progress, as they stood before this cycle.
        self._tamed_before, self._normal_before = 0.0, math.inf

    def open_cycle(self, start: Truth, normal: float) -> None:
        """`normal` is ‖Aᴴr‖ as last measured, in any fixed unit."""
        self._gate, self._normal_gate = math.inf, self._normal_tolerance or 0.0
        self._tamed_before, self._normal_before = start.tamed.residual if start.tamed else 0.0, normal

    def is_spent(self, estimate: Estimate, unit: float, size: float) -> bool:
        """Whether the residual, or for least squares its part in the range, is down to rounding error.
        `unit` turns it into the true one."""
        residual = estimate.residual
        # Many methods do not know the size of x, and in single precision it is too costly to overrun.
        noise = self._margin * self._eps
        if (
            residual * unit <= self.floor
            or residual <= noise * size * estimate.size
            or residual <= 16 * noise * self._coarse
        ):
            return True
        return (
            self._normal_tolerance is not None and estimate.normal <= ORTHOGONAL * self._eps * size * residual
        )

    def should_measure(self, estimate: Estimate, size: float, promising: bool, last: bool) -> bool:
        """`promising` says that the estimate meets the tolerance, and `last` that no iteration is left."""
        if promising and (estimate.residual <= self._gate or last):
            return True
        if self._normal_tolerance is None:
            return False
        return last or estimate.normal <= self._normal_gate * size * estimate.residual

    def after_miss(
        self, truth: Truth, recurred: float, actual: float, normal: float, *, spent: bool, shortfall: float
    ) -> Next:
        """The true residual gave no reason to stop. The recurrence said `recurred` where it should have
        said `actual`. `normal` is as in `open_cycle`. `shortfall` is the factor by which a promised
        tolerance is known to be missed, or 0 if none was promised."""
        if not spent and actual <= 2 * recurred:
            if shortfall:
                self._gate = recurred / max(shortfall, 2)
            return Next.GO_ON
        if (
            self._replaceable
            and self._coarse
            and actual > 0.03
            and truth.finest.residual > 100 * truth.finest.level
        ):
            return Next.GIVE_UP  # a finer precision will be quicker
        helped = actual < 0.9 or (normal < self._normal_before / 2 and actual < 1.1)
        helped = helped or truth.finest.residual < self._tamed_before / 2
        if not (helped or self._second_chance):
            return Next.GIVE_UP
        self.floor, self._second_chance = truth.finest.level / 4, False
        return Next.RESTART

    def postpone_normal(self, ratio: float) -> None:
        """The cycle goes on from where the recurrence had ‖Aᴴr‖ / (‖A‖‖r‖) at `ratio`."""
        self._normal_gate = min(self._normal_gate, ratio / 4)
