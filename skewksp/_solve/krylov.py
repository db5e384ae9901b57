"""The inner solver that runs one of the paper's methods on one of its processes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from petsc4py import PETSc

from .._errors import Breakdown
from .._kernels.interface import Registers, Vector
from .._methods.base import Estimate, Recurrence
from .._operator.system import System
from .._petsc.ksp import Reason
from .._processes.base import Process
from .inner import InnerSolver, Target


def solution_unit(length: float, weight: float, operator_unit: float) -> float:
    """The x_unit of a cycle whose residual has the 2-norm `length`, and `weight` times that in its own
    norm."""
    unit = length * weight / operator_unit
    if not 0 < unit < math.inf:
        raise Breakdown(Reason.INDEFINITE_PC if weight == 0 else Reason.NANORINF)
    return unit


@dataclass(eq=False)
class KrylovSolver(InnerSolver):
    system: System
    process: Process
    registers: Registers
    recurrence: Recurrence
    transfer: bool = False
    definite: bool = False
    least_squares: bool = False
    doubts_singularity: bool = False
    sigma_min: float = 0.0
    #: Whether the process's coefficients tell the norm of A: not in another inner product, and not
    #: where the structure is untested.
    measures_norm: bool = True
    is_weighted: bool = False
    nested: tuple[str, PETSc.KSP] | None = None
    #: For -ksp_view: what the process is, and what else there is to say.
    process_note: str = ""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.eps = self.process.eps
        self.restarts_differently = self.process.restarts_differently

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        process = self.process
        self._length = length
        self._weight = (process.restart if target.restarted else process.start)(r, length)
        self.x_unit = solution_unit(length, self._weight, process.unit)
        self.registers.clear()
        return self.recurrence(process, self.registers, self.transfer)

    def relative_norm(self, r: PETSc.Vec, length: float) -> float:
        return length / self._length * (self.process.kernels.measure(r, length) / self._weight)

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        self.registers.extract(x, base, self.x_unit, offset)

    def describe(self) -> list[str]:
        return [f"process: {self.process_note}", f"kernels: {self.process.kernels.describe()}", *self.notes]

    @property
    def norm(self) -> float:
        return self.process.norm

    @property
    def operator_norm(self) -> float:
        return max(self.system.norm, self.process.norm * self.process.unit if self.measures_norm else 0.0)
