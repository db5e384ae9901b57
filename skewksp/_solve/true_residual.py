"""What a true residual proves: the meaning of "converged"."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._methods.base import ORTHOGONAL
from .._petsc import Reason
from .._petsc.vectors import EPS

#: Rounding level is this many times eps (‖A‖‖x‖ + ‖b‖). It leaves room for ‖A‖ being estimated from below. On
#: `shifted`, a solve failed with 1, and 64 saved under 1% of the iterations.
ROUNDING = 16
#: An x of more than about so many ‖b‖ / ‖A‖ is on its way to the solution of an ill-conditioned system. Its
#: rounding errors are not allowed for in telling that a matrix is singular. On `singular`, a solve failed
#: with 100, and no limit changed nothing.
_GROWN = 1e5


class TrueResidual(NamedTuple):
    """Norms measured on the user's system at one iterate. ‖A‖ is an estimate from below."""

    residual: float
    x: float
    b: float
    a: float
    #: The relative error of a product.
    eps: float = EPS
    #: The same in each of the system's other norms.
    scaled: tuple[TrueResidual, ...] = ()

    @property
    def relative(self) -> float:
        return self.residual / self.b if self.b else 0.0

    @property
    def norms(self) -> tuple[TrueResidual, ...]:
        """Those that tell when rounding level is reached. The 2-norm does not if there are others."""
        return self.scaled or (self,)

    @property
    def strictest(self) -> TrueResidual:
        return max(self.scaled, key=lambda one: one.relative) if self.scaled else self

    @property
    def at_rounding_level(self) -> bool:
        return self.residual <= self.level and all(one.at_rounding_level for one in self.scaled)

    @property
    def noise(self) -> float:
        """The rounding error of a computed residual, roughly."""
        return self.eps * self.a * self.x + self.eps * self.b

    @property
    def level(self) -> float:
        """Beyond √eps ‖b‖ x has blown up, and a small backward error means nothing."""
        return min(ROUNDING * self.noise, math.sqrt(self.eps) * self.b)

    def least_squares_reason(
        self, normal: float, normal_b: float, rtol: float, atol: float, rounding: bool
    ) -> int:
        """`normal` and `normal_b` are ‖Aᴴr‖ / ‖r‖ and ‖Aᴴb‖ / ‖b‖. `rounding` lets rounding level count.

        Paige and Saunders' test, ‖Aᴴr‖ ≤ rtol ‖A‖‖r‖, does not depend on the scale of A or b, and a system
        passes it only if it is within rtol of an inconsistent one. ‖Aᴴr‖ must also have fallen by rtol.
        """
        if normal <= rtol * min(self.a, normal_b * (self.b / self.residual)):
            return Reason.RTOL_NORMAL
        if normal <= atol * min(self.a, 1 / self.residual):
            return Reason.ATOL_NORMAL
        return Reason.RTOL_NORMAL if self._is_orthogonal(normal, self.level, rounding) else 0

    def is_orthogonal_to_range(self, normal: float, rounding: bool) -> bool:
        """Whether ‖Aᴴr‖ / ‖r‖, which is `normal`, is as small as rounding errors leave it."""
        return self._is_orthogonal(normal, min(self.level, _GROWN * self.eps * self.b), rounding)

    def _is_orthogonal(self, normal: float, level: float, rounding: bool) -> bool:
        """A small r passes the first test in any direction. So unless the recurrence has reached rounding
        level, r also has to be nearly orthogonal to the range."""
        at_rounding_level = normal <= self.a * (ORTHOGONAL * EPS + level / self.residual)
        return at_rounding_level and (rounding or normal <= math.sqrt(self.eps) * self.a)
