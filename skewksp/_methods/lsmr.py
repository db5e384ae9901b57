"""LSMR: min ‖b − Ax‖ for any A, by minimising ‖Aᵀ(b − Ax)‖ over K_k(AᵀA, Aᵀb).

Fong and Saunders (2011). A second QR factorisation, of [R_kᵀ; theta_{k+1} e_kᵀ], gives the iterate.

For its residual, write x_k = V_k R_k⁻¹(f_k − e), so that ‖r_k‖² = ‖e‖² + phi_bar_{k+1}². Then e is a multiple
of R_k⁻ᵀq with q = R_k⁻¹e_k, and both of these norms follow from sums of positive terms.
"""

import math
from collections.abc import Iterator

from .._kernels.interface import Registers, X
from .._processes.golub_kahan import Bidiagonalization, GolubKahan
from .._processes.rotations import givens
from .base import Estimate, Method
from .bidiagonal import BidiagonalQR


def lsmr(process: Bidiagonalization, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    h_register, h = registers.claim()
    h_bar_register, h_bar = registers.claim()
    qr = BidiagonalQR(process)
    yield qr.estimate(advances=False)
    zeta_bar = qr.rho_bar
    rho_bar, c_bar, s_bar = givens(1.0, 0.0)
    q_squared = back_solved = 0.0  # ‖q‖² and ‖R⁻ᵀq‖
    while qr.rho_bar:
        rho_before = qr.rho
        theta_before = qr.theta
        # h_k = v_k − (theta_k / rho_{k-1}) h_{k-1}
        registers.update(h_register, -theta_before / rho_before, 1.0, qr.v)
        qr.advance()
        rho = qr.rho
        theta = qr.theta

        # h_bar_k = h_k − (theta_bar_k rho_k / (rho_{k-1} rho_bar_{k-1})) h_bar_{k-1}
        registers.update(h_bar_register, -s_bar * rho / rho_before * rho / rho_bar, 1.0, h)
        rho_bar, c_bar, s_bar = givens(c_bar * rho, theta)
        if not rho_bar:
            return
        zeta = c_bar * zeta_bar
        zeta_bar = -s_bar * zeta_bar
        registers.update(X, 1.0, zeta / rho / rho_bar, h_bar)

        q_squared = (1 + theta_before * theta_before * q_squared) / rho / rho
        back_solved = math.hypot(theta_before / rho * back_solved, q_squared)
        e = theta * theta * qr.phi * back_solved / (1 + theta * theta * q_squared)
        yield Estimate(math.hypot(e, qr.phi_bar), abs(zeta_bar))


LSMR = Method("LSMR", "MINRES on the normal equations", GolubKahan, lsmr, least_squares=True)
