"""What Auto keeps beside that which every type does."""

from __future__ import annotations

from typing import TYPE_CHECKING

from petsc4py import PETSc

from .._operator.scales import Scales
from .._setup.cache import Cache, Level, Slot
from .._setup.routes import Setup
from .._setup.split_inverse import SplitInverse
from .factors import Factors
from .private_copy import PrivateCopy

if TYPE_CHECKING:
    from .chebyshev import Spectrum
    from .choice import Plan
    from .ledger import Ledger


class AutoCache(Cache):
    def __init__(self) -> None:
        super().__init__(finds_similar=True)
        # AutoFactory's. It drops the last two when the values are no longer similar.
        self.factors: Slot[Factors] = self._slot(Level.SIZES)
        self.ledger: Slot[Ledger] = self._slot(Level.SIZES)
        self.plan: Slot[Plan] = self._slot(Level.SIZES)
        self.scales: Slot[Scales] = self._slot(Level.PATTERN)
        #: How often it has seen a new pattern.
        self.pattern = 0

        # Chebyshev's
        self.spectrum: Slot[Spectrum] = self._slot(Level.SIZES)

        # Those of PETSc's routes
        self.copy: Slot[PrivateCopy] = self._slot(Level.SIZES)
        self.pmat_inverse: Slot[SplitInverse] = self._slot(Level.SIZES)
        self.ksp: Slot[PETSc.KSP] = self._slot(Level.SIZES)
        self.correction: Slot[PETSc.Vec] = self._slot(Level.SIZES)


AutoSetup = Setup[AutoCache]
