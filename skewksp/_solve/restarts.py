"""When to measure the true residual, and whether to go on, restart or give up if that falls short.

It sees numbers only. A recurrence's residual is relative to the one that its cycle started from, and its
operator has the norm `size`.
"""

import enum
import math
from dataclasses import dataclass

from .._methods.base import ORTHOGONAL, Estimate
from .converged import ROUNDING, TrueResidual

#: A cycle ends at so many times the rounding error of a residual. A system that may be singular needs the
#: wider margin: a method that misses the rounding error enters the null space.
_DEFINITE_MARGIN = 2
_SINGULAR_MARGIN = 8
#: A cycle in single precision ends at so many times its margin, which is between five and six digits.
_SINGLE_MARGIN = 16
#: A recurrence has drifted once the true residual is this many times its own.
_DRIFT = 2
#: A cycle has helped, or harmed, if the factor on the residual is beyond these.
_BETTER = 0.9
WORSE = 1.1
#: Solvers that have gained so little, or have let x grow so much, suggest a singular matrix.
_LITTLE_GAIN = 1e-3
_BLOWN_UP = 1e4


class Next(enum.Enum):
    GO_ON = enum.auto()
    RESTART = enum.auto()
    GIVE_UP = enum.auto()


def may_be_singular(first: TrueResidual, now: TrueResidual) -> bool:
    """Whether failed solvers have gained little, or have blown x up. On a singular system they leave a part
    in the null space, so a least-squares method does better to start from the guess."""
    return now.noise > _BLOWN_UP * first.noise or now.relative > _LITTLE_GAIN * first.relative


@dataclass
class RestartPolicy:
    #: The precision of the cycles or of a product, whichever is lower; and whether the first is single.
    eps: float
    is_single: bool
    definite: bool
    #: For ‖Aᴴr‖ / (‖A‖‖r‖), if the solve may end on that.
    normal_tolerance: float | None
    #: So many more restarts are made even if the cycle has not helped.
    chances: int
    has_restarted: bool = False

    def open_cycle(self, start: TrueResidual, normal: float, gate: float = math.inf) -> None:
        """`normal` is ‖Aᴴr‖ as last measured, in any fixed unit. Above `gate`, an estimate is known to miss
        the tolerance in the scaled norm."""
        # After a failed check, the next one waits until the residual or ‖Aᴴr‖ / (‖A‖‖r‖) is below these.
        self._gate = gate
        self._normal_gate = self.normal_tolerance or 0.0
        self._before = start
        self._normal_before = normal
        self._margin = _DEFINITE_MARGIN if self.definite else _SINGULAR_MARGIN
        #: The estimate at which the running cycle has nothing more to give.
        self._floor = (ROUNDING / 4 if self.has_restarted else self._margin) * start.attainable

    def is_at_rounding_level(self, estimate: Estimate, size: float) -> bool:
        """Whether the residual, or for least squares its part in the range, is down to rounding error."""
        residual = estimate.residual
        # Many methods do not know the size of x, and in single precision it is too costly to overrun.
        noise = self._margin * self.eps
        if residual <= self._floor or residual <= noise * size * estimate.size:
            return True
        if self.is_single and residual <= _SINGLE_MARGIN * noise:
            return True
        is_orthogonal = estimate.normal <= ORTHOGONAL * self.eps * size * residual
        return is_orthogonal and self.normal_tolerance is not None

    def is_routine(self, estimate: Estimate, size: float) -> bool:
        """A quick test that most estimates pass: they are neither at rounding level nor near a least-squares
        solution."""
        relative = estimate.residual
        return (
            relative > self._floor
            and relative > self._margin * self.eps * (size * estimate.size + _SINGLE_MARGIN)
            and estimate.normal > (self._normal_gate + ORTHOGONAL * self.eps) * size * relative
        )

    def should_measure(self, estimate: Estimate, size: float, promising: bool, last: bool) -> bool:
        """`promising` says that the estimate meets the tolerance, and `last` that no iteration is left."""
        if promising and (estimate.residual <= self._gate or last):
            return True
        if self.normal_tolerance is None:
            return False
        return last or estimate.normal <= self._normal_gate * size * estimate.residual

    def after_miss(
        self,
        true: TrueResidual,
        recurred: float,
        actual: float,
        normal: float,
        at_rounding_level: bool,
        shortfall: float,
    ) -> Next:
        """The true residual gave no reason to stop. The recurrence said `recurred` where it should have
        said `actual`. `normal` is as in `open_cycle`. `shortfall` is the factor by which a promised
        tolerance is known to be missed, or 0 if none was promised."""
        if not at_rounding_level and actual <= _DRIFT * recurred:
            if shortfall:
                self._gate = recurred / max(shortfall, 2)
            return Next.GO_ON
        helped = actual < _BETTER or (normal < self._normal_before / 2 and actual < WORSE)
        if len(true.norms) > 1:
            pairs = zip(self._before.norms, true.norms, strict=True)
            helped = helped or any(now.residual < before.residual / 2 for before, now in pairs)
        if not (helped or self.chances):
            return Next.GIVE_UP
        self.has_restarted = True
        self.chances = max(self.chances - 1, 0)
        return Next.RESTART

    def postpone_normal(self, ratio: float) -> None:
        """The cycle goes on from where the recurrence had ‖Aᴴr‖ / (‖A‖‖r‖) at `ratio`."""
        self._normal_gate = min(self._normal_gate, ratio / 4)
