"""LSLQ: min ‖b − Ax‖ for any A, by minimising the error over AᵀA K_{k-1}(AᵀA, Aᵀb).

Estrin, Orban and Saunders (2019): SYMMLQ on the normal equations. Its Galerkin point is LSQR's iterate.
"""

import math
from collections.abc import Iterator

from .._kernels.interface import Registers, X, scaled
from .._processes.golub_kahan import Bidiagonalization, GolubKahan
from .base import Estimate, Method
from .bidiagonal import BidiagonalLQ, BidiagonalQR


def lslq(process: Bidiagonalization, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    register, w_bar = registers.claim()  # the last column of V Qᵀ
    qr = BidiagonalQR(process)
    lq = BidiagonalLQ()
    yield qr.estimate(advances=False)
    registers.update(register, 0.0, 1.0, qr.v)
    while qr.rho_bar:
        qr.advance()
        mu = lq.advance(qr.rho, qr.theta, qr.phi)
        lsqr = qr.estimate()._replace(offset=scaled(lq.zeta_bar, w_bar))
        # Aᵀr_k = rho_k (mu_k v_k − theta_{k+1} (y_k)_k v_{k+1})
        normal = qr.rho * math.hypot(mu, qr.theta * lq.last_entry)
        yield lsqr if transfer else Estimate(math.hypot(mu, qr.phi_bar), normal, galerkin=lsqr)
        # x_{k+1} = x_k + zeta_k (c_k w_bar_k + s_k v_{k+1})
        registers.update(X, 1.0, lq.zeta, scaled(lq.c, w_bar) + scaled(lq.s, qr.v))
        registers.update(register, -lq.s, lq.c, qr.v)


LSLQ = Method("LSLQ", "SYMMLQ on the normal equations", GolubKahan, lslq, least_squares=True, transfers=True)
