"""Chebyshev iteration for (alpha I + S) x = b, given a bound rho on ‖S‖ (Manteuffel, Numer. Math. 28, 1977).

    x_{k+1} = omega_{k+1} (b − S x_k) / alpha + (1 − omega_{k+1}) x_{k-1}

It minimises the largest residual over all spectra within that bound. It needs no inner product, so it
measures the residual only once in many steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._kernels.fused.chebyshev import MAX_STEPS
from .._processes.chebyshev import Chebyshev
from .base import Estimate, geometric


def chebyshev(process: Chebyshev, registers: object, transfer: bool) -> Iterator[Estimate]:
    alpha, mu = process.alpha, process.rho / abs(process.alpha)
    rate = math.asinh(1 / mu)  # the residual is at most 1 / sinh(k rate)
    # Each step's rounding error lives for mu steps, and the residual magnifies their sum by mu.
    floor = process.eps * max(mu**1.5, 32)
    # With one colour to a step, half of x is a step behind, and one colour may hold all of the error.
    slack = 1.5 * (math.hypot(1, math.exp(rate)) if process.kernels.alternates else 1)
    omega, residual, k = 1.0, 1.0, 0
    process.gave_up = math.log(2 / process.goal) > rate * process.steps_left  # Lanczos may still get there
    while not process.gave_up and residual > floor and k < process.steps_left:
        wanted = math.log(residual / max(process.goal, floor)) + (0 if k else math.log(2))
        count = min(max(math.ceil(wanted / rate) + 1, 4), MAX_STEPS, process.steps_left - k)
        omegas = np.empty(count)
        for j in range(count):
            omegas[j] = omega
            omega = 1 / (1 + mu * mu * omega / (4 if k + j else 2))
        weights = np.column_stack([-omegas / alpha, 1 - omegas, omegas / alpha])
        before, residual = residual, math.sqrt(process.advance(weights, (-1.0, -alpha, 1.0))[1])
        k += count
        yield Estimate(residual, skipped=geometric(before, residual, count))
        if residual > slack / math.sinh(min(k * rate, 700)):
            if residual > 8 * floor:  # not rounding errors, but an eigenvalue beyond rho
                process.rho *= 1.05
            return
