"""What "converged" means.

The true residual r = b − A x has to be small in the 2-norm, over all rows. Where the rows differ widely in
size, it has to be small in one scaled norm too, in which each row is divided by its size. In either norm,
small means within the tolerance, or at rounding level.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._petsc.ksp import Reason
from .._petsc.vectors import EPS

#: Rounding level is this many times eps (‖terms‖ + ‖b‖), which leaves room for a few roundings in each row.
ROUNDING = 16
#: Until rounding level is measured, x is believed to add no more than so many times ‖b‖ to the terms, since a
#: huge x may be wrong, or huge only in its own units.
_MOST_TERMS = 128


class Sizes(NamedTuple):
    """Of one iterate, in one norm. If b = 0, the first residual stands for it."""

    residual: float
    b: float
    #: Rounding level, or 0 where it has not been measured.
    level: float = 0.0

    def shortfall(self, rtol: float) -> float:
        """The factor by which the residual is too large. It is at most 1 if the residual is small."""
        return self.residual / (max(rtol * self.b, self.level) or math.ulp(0.0))


class TrueResidual:
    """What is measured at one iterate. Every solve makes two, so its figures are plain attributes."""

    def __init__(self, norms: Sequence[Sizes], x: float, a: float, eps: float = EPS) -> None:
        """`norms` are in the 2-norm, and in the scaled norm if the system has one. `a` is an estimate of ‖A‖₂
        from below, and `eps` the relative error of a product."""
        self.norms = norms
        self.x = x
        self.a = a
        self.eps = eps
        self.residual, self.b, level = norms[0]
        last = norms[-1]
        #: The residual over b, in the norm that depends least on the units.
        self.relative = last.residual / last.b if last.b else 0.0
        #: A model of the rounding error of a residual, from norms alone.
        self.noise = eps * a * x + eps * self.b
        error = level / ROUNDING or min(self.noise, _MOST_TERMS * eps * self.b)
        #: The factor by which the residual can fall until it is rounding error in every norm, roughly.
        self.attainable = error / self.residual if self.residual else math.inf
        if len(norms) > 1 and last.residual:
            self.attainable = min(self.attainable, (last.level / ROUNDING or eps * last.b) / last.residual)


def highest_level(b: float, eps: float) -> float:
    """Rounding errors beyond this show that x has blown up, and then they excuse nothing."""
    return math.sqrt(eps) * b


def with_levels(norms: Sequence[Sizes], terms: Sequence[float], eps: float) -> list[Sizes]:
    """`norms` are the 2-norm and perhaps the scaled one. `terms` is the size in each of the terms a_ij x_j
    that the rows add up, and `eps` the relative error of a product. Whether x has blown up is judged in the
    last norm, so that none of this depends on the units."""
    levels = [ROUNDING * eps * (size + one.b) for one, size in zip(norms, terms, strict=True)]
    if not levels[-1] <= highest_level(norms[-1].b, eps):
        levels = [min(highest_level(one.b, eps), level) for one, level in zip(norms, levels, strict=True)]
    return [one._replace(level=level) for one, level in zip(norms, levels, strict=True)]


def scaled_shortfall(norms: Sequence[Sizes], rtol: float, atol: float) -> float:
    """0 without a scaled norm. atol is in the user's units, so it counts for the same share of b as there."""
    b = norms[0].b
    return norms[1].shortfall(max(rtol, atol / b if b else 0.0)) if len(norms) > 1 else 0.0


def reason(norms: Sequence[Sizes], rtol: float, atol: float, accepted: int) -> int:
    """The positive reason that these norms support, or 0. `accepted` is the reason that the KSP's convergence
    test gives for the 2-norm."""
    if not scaled_shortfall(norms, rtol, atol) <= 1:
        return 0
    if accepted > 0:
        return accepted
    return Reason.RTOL if norms[0].residual <= norms[0].level else 0
