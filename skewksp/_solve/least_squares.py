"""When a true residual that is not small shows a least-squares solution.

`normal` is ‖Aᴴr‖ / ‖r‖. With `rounding` the recurrence has reached rounding level, and can do no more.
"""

import math

from .._methods.base import ORTHOGONAL
from .._petsc.ksp import Reason
from .._petsc.vectors import EPS
from .converged import ROUNDING, TrueResidual, highest_level

#: An x of more than about so many ‖b‖ / ‖A‖ is on its way to the solution of an ill-conditioned system. Its
#: rounding errors are not allowed for in telling that a matrix is singular.
_GROWN = 1e5


def reason(
    true: TrueResidual, normal: float, normal_b: float, rtol: float, atol: float, rounding: bool
) -> int:
    """`normal_b` is ‖Aᴴb‖ / ‖b‖.

    Paige and Saunders' test, ‖Aᴴr‖ ≤ rtol ‖A‖‖r‖, does not depend on the scale of A or b, and a system passes
    it only if it is within rtol of an inconsistent one. ‖Aᴴr‖ must also have fallen by rtol.
    """
    if normal <= rtol * min(true.a, normal_b * (true.b / true.residual)):
        return Reason.RTOL_NORMAL
    if normal <= atol * min(true.a, 1 / true.residual):
        return Reason.ATOL_NORMAL
    return Reason.RTOL_NORMAL if _is_orthogonal(true, normal, math.inf, rounding) else 0


def is_orthogonal_to_range(true: TrueResidual, normal: float, rounding: bool) -> bool:
    """Whether `normal` is as small as rounding errors leave it, whatever the tolerance."""
    return _is_orthogonal(true, normal, _GROWN * true.eps * true.b, rounding)


def _is_orthogonal(true: TrueResidual, normal: float, most: float, rounding: bool) -> bool:
    """A small r passes the first test in any direction. So without `rounding`, r also has to be nearly
    orthogonal to the range."""
    measured = true.norms[0].level or math.inf  # the model of the noise depends on the units
    level = min(ROUNDING * true.noise, measured, highest_level(true.b, true.eps), most)
    at_rounding_level = normal <= true.a * (ORTHOGONAL * EPS + level / true.residual)
    return at_rounding_level and (rounding or normal <= math.sqrt(true.eps) * true.a)
