"""The norms that are measured at one iterate."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._petsc.vectors import EPS
from .converged import ROUNDING, Sizes

#: Until rounding level is measured, x is believed to add no more than so many times ‖b‖ to the terms, since a
#: huge x may be wrong, or huge only in its own units.
_MOST_TERMS = 128


class TrueResidual(NamedTuple):
    """Those of the user's system."""

    #: In the 2-norm, and in the scaled norm if the system has one.
    norms: tuple[Sizes, ...]
    x: float
    #: An estimate of ‖A‖₂ from below.
    a: float
    #: The relative error of a product.
    eps: float = EPS

    @property
    def residual(self) -> float:
        return self.norms[0].residual

    @property
    def b(self) -> float:
        return self.norms[0].b

    @property
    def relative(self) -> float:
        """The residual over b, in the norm that depends least on the units."""
        last = self.norms[-1]
        return last.residual / last.b if last.b else 0.0

    @property
    def noise(self) -> float:
        """A model of the rounding error of a residual, from norms alone."""
        return self.eps * self.a * self.x + self.eps * self.b

    @property
    def attainable(self) -> float:
        """The factor by which the residual can fall until it is rounding error in every norm, roughly."""
        guesses = min(self.noise, _MOST_TERMS * self.eps * self.b), self.eps * self.norms[-1].b
        shares = [
            (one.level / ROUNDING or guess) / one.residual
            for one, guess in zip(self.norms, guesses, strict=False)
            if one.residual
        ]
        return min(shares, default=math.inf)
