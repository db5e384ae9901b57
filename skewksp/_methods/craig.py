"""CRAIG: the least-norm solution of a consistent A x = b, by minimising the error over Aᵀ K_k(AAᵀ, b).

Craig (1955), in Paige's form (1974); Du et al., section 3.1. x_k = V_k t_k, where B_k t_k = e_1.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .._kernels.interface import Registers, Vector, X, scaled
from .._processes.golub_kahan import Bidiagonalization, GolubKahan
from .base import Estimate, Method


class CraigStep(NamedTuple):
    alpha: float
    beta: float
    tau: float
    v: Vector
    #: That of CRAIG's x_k.
    estimate: Estimate


def craig_steps(process: Bidiagonalization, registers: Registers) -> Iterator[CraigStep]:
    """During step k, register X holds CRAIG's x_{k-1}."""
    rho = 1.0  # r_k = rho u_{k+1}
    size = 0.0
    while True:
        alpha, v = process.next_v()
        if not alpha:
            return
        beta = process.next_u()
        tau = rho / alpha
        rho = -beta * tau
        size = math.hypot(size, tau)
        yield CraigStep(alpha, beta, tau, v, Estimate(abs(rho), offset=scaled(tau, v), size=size))
        registers.update(X, 1.0, tau, v)


def craig(process: Bidiagonalization, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    return (step.estimate for step in craig_steps(process, registers))


CRAIG = Method("CRAIG", "minimum error for consistent systems", GolubKahan, craig)
