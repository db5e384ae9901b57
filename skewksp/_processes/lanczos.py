"""The skew Lanczos process (Du et al., Algorithm 1).

    gamma_{k+1} w_{k+1} = S w_k + gamma_k w_{k-1}

For A = alpha I + S this gives A W_k = W_{k+1} T_{k+1,k}, where column k of T holds
(−gamma_k, alpha, gamma_{k+1}). In the inner product of M the same holds for A = alpha M + S, with
M W_{k+1} on the right.
"""

import math
from collections.abc import Callable

from petsc4py import PETSc

from .._kernels.interface import LanczosKernels, Vector
from .base import Process

#: Pythagoras gives a length only if its square is at least this share of the hypotenuse's. It then loses two
#: digits at most.
_CANCELLATION = 1e-2


class Lanczos(Process):
    """Its coefficients are real, so in a complex space its inner product is Re(yᴴx)."""

    name = "Lanczos"
    kernels: LanczosKernels

    def __init__(
        self,
        kernels: LanczosKernels,
        shift: complex,
        unit: float,
        on_norm: Callable[[float], None] | None = None,
    ) -> None:
        """`on_norm` is given the estimate of the operator's norm after each step."""
        super().__init__(kernels, unit)
        self._on_norm = on_norm
        self.alpha = shift.real / unit
        #: Any imaginary part of the shift that the kernels' S does not hold.
        self.tau = shift.imag / unit
        self.steps = 0
        self.gamma = self.theta = 0.0
        #: The newest vector. It and the one before stay valid until the next step.
        self.w: Vector = ()

    def start(self, r: PETSc.Vec, norm: float) -> float:
        length = self.kernels.start(r, norm)
        self.steps = 0
        self.gamma = self.theta = 0.0
        self.w = self.kernels.newest
        return length

    def step(self) -> float:
        """Returns gamma_{k+1}. Once that is 0 the process has ended, and yields zeros at no cost."""
        self.steps += 1
        if self.w:
            length = self._extend()
            self.gamma = self._significant(length, math.hypot(self.alpha, self.gamma, self.tau + self.theta))
            self.w = self.kernels.newest if self.gamma else ()
            if self._on_norm is not None:
                self._on_norm(self.norm * self.unit)
        return self.gamma

    def _extend(self) -> float:
        return self.kernels.step(1 / self.unit, self.gamma)


class ComplexLanczos(Lanczos):
    """The process over the complex numbers (Freund, Numer. Math. 57, 1990), with w_kᴴS w_k = i theta_k:

        gamma_{k+1} w_{k+1} = S w_k − i theta_k w_k + gamma_k w_{k-1}

    It takes theta_{k-1} for theta_k at first. The rest, kappa, then shares a reduction with gamma_{k+1}.
    """

    def _extend(self) -> float:
        squares, overlap, own = self.kernels.propose(1 / self.unit, self.gamma, self.theta)
        kappa = overlap / own if own > 0 else 0.0
        self.theta += kappa
        rest = squares - kappa * overlap
        return self.kernels.accept(kappa, math.sqrt(rest) if rest > _CANCELLATION * squares > 0 else None)

    @property
    def v(self) -> Vector:
        return self.w

    @property
    def ended(self) -> bool:
        return not self.w

    def column(self) -> tuple[complex, float, float]:
        """A step, as a Tridiagonalization makes it."""
        gamma = self.step()
        return complex(self.alpha, self.tau + self.theta), gamma, -gamma


class SharedLanczos(ComplexLanczos):
    """One shift's view of a process that has just started. Whichever view first asks for a step has it made.

    All views have to stay within one step of each other.
    """

    def __init__(self, source: Lanczos, shift: complex) -> None:
        super().__init__(source.kernels, shift, source.unit)
        self._source = source
        self.w = source.w

    def start(self, r: PETSc.Vec, norm: float) -> float:
        return 1.0

    def step(self) -> float:
        source = self._source
        self.steps += 1
        if source.steps < self.steps:
            source.step()
        self.gamma = source.gamma
        self.theta = source.theta
        self.w = source.w
        self.norm = math.hypot(self.alpha, self.tau, source.norm)
        return self.gamma
