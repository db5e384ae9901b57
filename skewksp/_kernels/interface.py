"""What processes and methods may ask of either kind of kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from petsc4py import PETSc

from .._petsc.ksp import Reason

#: A linear combination of stored vectors, as (coefficient, slot) pairs. Only kernels look into a slot.
#: No vector is ever normalised in memory: its scale travels here. The zero vector is ().
Vector = tuple[tuple[complex, Any], ...]

#: Writes an operator times its first argument to its second.
Product = Callable[[PETSc.Vec, PETSc.Vec], None]

#: The register that holds the iterate.
X = 0


def scaled(coefficient: complex, vector: Vector) -> Vector:
    result: Vector = ()
    if coefficient:
        for c, slot in vector:
            result += ((coefficient * c, slot),)
    return result


@dataclass
class InnerProduct:
    """A definite matrix M. Residuals are measured in the norm of M⁻¹, and solutions in that of M."""

    name: str
    #: M⁻¹.
    solve: Product
    #: The reason to give if M turns out not to be definite.
    indefinite_reason: int = Reason.INDEFINITE_PC
    #: The size of the operator in this inner product, if that is known.
    unit: float | None = None


#: The inner products for residuals and for solutions. None is the usual one.
Inners = tuple[InnerProduct | None, InnerProduct | None]


class Registers(Protocol):
    """A method's vectors, called registers. Register X is the iterate.

    Updates may be put off until they can ride on a sweep.
    """

    def clear(self) -> None:
        """Zeroes the iterate, and takes back all other registers."""

    def extract(self, x: PETSc.Vec, base: PETSc.Vec | None, factor: float, offset: Vector) -> None:
        """x = base + factor * (the iterate + offset), in PETSc's precision. No later iterate is changed."""

    def claim(self) -> tuple[int, Vector]:
        """A zeroed register: its index, and the vector that stands for its value at any time."""

    def update(self, register: int, keep: complex, coefficient: complex, vector: Vector) -> None:
        """register = keep * register + coefficient * vector. `vector` may not name `register`."""

    def destroy(self) -> None: ...


class Kernels(Protocol):
    """The vectors of a process."""

    #: The precision that they compute in.
    eps: float

    @property
    def newest(self) -> Vector:
        """The newest of the vectors that solutions are made of. Its norm is 1."""

    def registers(self) -> Registers: ...

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        """The norm of r in the process's inner product, over its 2-norm `norm`."""

    def start(self, r: PETSc.Vec, norm: float) -> float:
        """Makes r, of 2-norm `norm`, the first vector. Returns what `measure` would."""

    def describe(self) -> str:
        """For -ksp_view. Collective."""

    def destroy(self) -> None: ...


class LanczosKernels(Kernels, Protocol):
    """Each vector stays valid until two more have been made."""

    def step(self, factor: float, gamma: float) -> float:
        """Appends factor * S w_k + gamma * w_{k-1}, and returns its norm."""

    def propose(self, factor: float, gamma: float, theta: float) -> tuple[float, float, float]:
        """Forms t = factor * S w_k − i theta w_k + gamma * w_{k-1}. One reduction gives ‖t‖², the imaginary
        part of w_kᴴt, and ‖w_k‖²."""

    def accept(self, kappa: float, length: float | None) -> float:
        """Appends t − i kappa w_k, and returns its norm, which it measures if `length` is None."""


class GolubKahanKernels(Kernels, Protocol):
    """The newest u and the newest v."""

    def extend_u(self, factor: float, alpha: float) -> float:
        """Replaces u by factor * A v − alpha * u, and returns its norm."""

    def extend_v(self, factor: float, beta: float) -> float:
        """Replaces v by factor * Aᴴu − beta * v, and returns its norm."""
