"""LSQR: min ‖b − Ax‖ for any A, by minimising the residual over K_k(AᵀA, Aᵀb).

Paige and Saunders (1982); Du et al., section 3.2. It returns the pseudoinverse solution.
"""

from collections.abc import Iterator

from .._kernels.interface import Registers, X
from .._processes.golub_kahan import Bidiagonalization, GolubKahan
from .base import Estimate, Method
from .bidiagonal import BidiagonalQR


def lsqr(process: Bidiagonalization, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    register, h = registers.claim()  # the columns of V R⁻¹, times rho
    qr = BidiagonalQR(process)
    yield qr.estimate(advances=False)
    while qr.rho_bar:
        # h_k = v_k − (theta_k / rho_{k-1}) h_{k-1}
        registers.update(register, -qr.theta / qr.rho, 1.0, qr.v)
        qr.advance()
        registers.update(X, 1.0, qr.phi / qr.rho, h)
        yield qr.estimate()


LSQR = Method("LSQR", "minimum residual for least-squares problems", GolubKahan, lsqr, least_squares=True)
