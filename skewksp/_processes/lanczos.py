"""The skew Lanczos process (Du et al., Algorithm 1).

    gamma_{k+1} w_{k+1} = S w_k + gamma_k w_{k-1}

For A = alpha I + S this gives A W_k = W_{k+1} T_{k+1,k}, where column k of T holds
(−gamma_k, alpha, gamma_{k+1}). In the inner product of M the same holds for A = alpha M + S, with
M W_{k+1} on the right.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from petsc4py import PETSc

from .._kernels.interface import LanczosKernels, Vector
from .base import Process


class Lanczos(Process):
    def __init__(
        self,
        kernels: LanczosKernels,
        alpha: float,
        unit: float,
        on_norm: Callable[[float], None] | None = None,
    ) -> None:
        """`on_norm` hears the estimate of the operator's norm after each step."""
        super().__init__(unit)
        self._kernels, self._on_norm = kernels, on_norm
        self.alpha = alpha / unit
        self.steps = 0
        self.gamma = 0.0
        #: The newest vector. It and the one before stay valid until the next step.
        self.w: Vector = ()

    def start(self, r: PETSc.Vec, norm: float) -> float:
        length = self._kernels.start(r, norm)
        self.steps, self.gamma, self.w = 0, 0.0, self._kernels.newest
        return length

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        return self._kernels.measure(r, norm)

    def step(self) -> float:
        """Returns gamma_{k+1}. Once that is 0 the process has ended, and yields zeros at no cost."""
        self.steps += 1
        if self.w:
            length = self._kernels.step(1 / self.unit, self.gamma)
            self.gamma = self._judge(length, math.hypot(self.alpha, self.gamma))
            self.w = self._kernels.newest if self.gamma else ()
            if self._on_norm is not None:
                self._on_norm(self.norm * self.unit)
        return self.gamma


class SharedLanczos(Lanczos):
    """One shift's view of a process that has just started. Whichever view first asks for a step has it made.

    All views have to stay within one step of each other.
    """

    def __init__(self, source: Lanczos, alpha: float) -> None:
        super().__init__(source._kernels, alpha, source.unit)
        self._source, self.w = source, source.w

    def start(self, r: PETSc.Vec, norm: float) -> float:
        return 1.0

    def step(self) -> float:
        source = self._source
        self.steps += 1
        if source.steps < self.steps:
            source.step()
        self.gamma, self.w, self.norm = source.gamma, source.w, math.hypot(self.alpha, source.norm)
        return self.gamma
