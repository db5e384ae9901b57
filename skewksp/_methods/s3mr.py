"""S3MR: (alpha I + S) x = b, by minimising ‖b − Ax‖ over the Krylov space K_k(A, b).

Du et al., Algorithm 5. In the inner product of a symmetric part it is Rapoport's method.
"""

import itertools
import math
from collections.abc import Iterator

from .._kernels.interface import Registers, X
from .._processes.lanczos import ComplexLanczos, Lanczos
from .._processes.rotations import ShiftedRotations
from .base import Estimate, Method
from .tridiagonal import qr_iterates


def minimum_residual(lanczos: Lanczos, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    alpha = lanczos.alpha
    rotations = ShiftedRotations(alpha)
    # A register for each parity holds q_k = delta_k p_k. Unlike p_k it can be formed as soon as w_k
    # exists, which lets two updates share a sweep. For alpha = 0 the odd steps leave x alone.
    directions = [registers.claim() for _ in range(2 if alpha else 1)]
    if alpha:
        registers.update(directions[1][0], 0.0, 1.0, lanczos.w)
    psi_tilde = 1.0
    size = 0.0
    for k in itertools.count(1):
        odd = k & 1
        gamma = lanczos.step()
        if odd and not alpha:
            yield Estimate(abs(psi_tilde), normal=abs(psi_tilde * gamma * rotations.c), advances=False)
            if not gamma:
                return
        carry = gamma * rotations.s / rotations.delta
        rotations.advance(gamma)
        psi = rotations.c * psi_tilde
        psi_tilde = -rotations.s * psi_tilde
        if alpha or not odd:
            # x_k = x_{k-1} + psi_k p_k
            registers.update(X, 1.0, psi / rotations.delta, directions[odd][1])
        if alpha or odd:
            # q_{k+1} = w_{k+1} + gamma_{k+1} s_{k-1} p_{k-1}
            registers.update(directions[1 - odd][0], carry, 1.0, lanczos.w)
        if not alpha:
            yield Estimate(abs(psi_tilde))
            continue
        if odd:  # psi_k / alpha is S3LQ's step, and its iterates have orthogonal steps
            size = math.hypot(size, psi / alpha)
        yield Estimate(abs(psi_tilde), math.inf, (), abs(psi_tilde / alpha), size)


def complex_minimum_residual(
    lanczos: ComplexLanczos, registers: Registers, transfer: bool
) -> Iterator[Estimate]:
    """T has an imaginary diagonal, so its factor has three diagonals (Freund, 1990)."""
    for estimate in qr_iterates(lanczos, registers):
        if estimate.advances:
            yield estimate._replace(error=estimate.residual / abs(lanczos.alpha))


S3MR = Method(
    "S3MR",
    "minimum residual for shifted skew-symmetric systems",
    Lanczos,
    minimum_residual,
    least_squares=True,
    bounds_error=True,
    over_complex=complex_minimum_residual,
)
