"""LNLQ: the least-norm solution of a consistent A x = b, as x = Aᵀy with SYMMLQ on A Aᵀ y = b.

Estrin, Orban and Saunders (2019). It minimises the error in y over A Aᵀ K_{k-1}(AAᵀ, b). Its iterate is
CRAIG's with another last step: x_k = x_{k-1}^CRAIG + alpha_k (y_k)_k v_k.
"""

import math
from collections.abc import Iterator

from .._kernels.interface import Registers, scaled
from .._processes.golub_kahan import Bidiagonalization, GolubKahan
from .base import Estimate, Method
from .bidiagonal import BidiagonalLQ
from .craig import craig_steps


def lnlq(process: Bidiagonalization, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    lq = BidiagonalLQ()  # of B_kᵀ, with the right-hand side t_k
    for alpha, beta, tau, v, craig in craig_steps(process, registers):
        mu = lq.advance(alpha, beta, tau)
        # r_k = alpha_k mu_k u_k − beta_{k+1} alpha_k (y_k)_k u_{k+1}
        residual = alpha * math.hypot(mu, beta * lq.last_entry)
        if transfer and craig.residual < residual:
            yield craig
        else:
            offset = scaled(alpha * lq.last_entry, v)
            yield Estimate(residual, offset=offset, size=craig.size, galerkin=craig)


LNLQ = Method("LNLQ", "SYMMLQ on the normal equations of the second kind", GolubKahan, lnlq, transfers=True)
