"""The norms that are measured at one iterate."""

import math
from collections.abc import Sequence

from .._petsc.vectors import EPS
from .converged import ROUNDING, Sizes

#: Until rounding level is measured, x is believed to add no more than so many times ‖b‖ to the terms, since a
#: huge x may be wrong, or huge only in its own units.
_MOST_TERMS = 128


class TrueResidual:
    """Those of the user's system. Every solve makes two, so its figures are plain attributes."""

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
