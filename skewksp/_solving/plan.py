"""All that a solve runs on."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from petsc4py import PETSc

from .._kernels.interface import Iterate
from .._methods.base import Recurrence
from .._operator.system import System
from .._processes.base import Process


@dataclass
class Plan:
    system: System
    process: Process
    registers: Iterate
    recurrence: Recurrence
    #: Holds true residuals. The portable kernels borrow it during a step.
    residual: PETSc.Vec
    #: Whether the solve may end on the normal equations.
    least_squares: bool
    #: Whether the symmetric part is definite, so that the method cannot diverge.
    definite: bool = False
    #: A lower bound on the smallest singular value if the method bounds its error, or else 0.
    sigma_min: float = 0.0
    #: Whether the process's coefficients tell the norm of A: not in another inner product, and not
    #: where the structure is untested.
    measures_norm: bool = True
    #: Lines for -ksp_view, around that on the kernels.
    heading: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: For -ksp_view too: a solver of PETSc's inside the plan, with its role.
    inner: tuple[str, PETSc.KSP] | None = None
    #: The iterations before its pace is judged. None leaves it a good share of max_it.
    grace: float | None = None
    #: The iterations that it may be set to take, if it has a successor.
    budget: float = math.inf
    #: Makes the plan that takes over if this one fails. It is told how, in a few words, and by what
    #: factor this one has multiplied the residual.
    successor: Callable[[str, float], Plan] | None = None

    @property
    def operator_norm(self) -> float:
        """An estimate of ‖A‖₂ from below."""
        return max(self.system.norm, self.process.norm * self.process.unit if self.measures_norm else 0.0)

    def describe(self) -> list[str]:
        """For -ksp_view. Collective."""
        return [
            *self.heading,
            *self.notes[:1],
            f"kernels: {self.process.kernels.describe()}",
            *self.notes[1:],
        ]
