"""USYMLQ: a consistent A x = b, by minimising the error over Aᵀ times the first k − 1 vectors u of the
Saunders-Simon-Yip process.

Saunders, Simon and Yip (1988). For alpha I + S and c = b it is S3LQ (Du et al., section 4.4).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from .._kernels.interface import Bank, X, scaled
from .._processes.rotations import TridiagonalRotations
from .._processes.saunders_simon_yip import SaundersSimonYip
from .base import ORTHOGONAL, Estimate, Method
from .s3lq import minimum_error


def usymlq(process: SaundersSimonYip, bank: Bank, transfer: bool) -> Iterator[Estimate]:
    register, p_tilde = bank.claim()  # the last column of V Qᵀ
    bank.update(register, 0.0, 1.0, process.v.newest)
    rotations = TridiagonalRotations()
    rhs, beta, xi_before, xi, size = 1.0, 0.0, 0.0, 0.0, 0.0
    while not process.ended:
        theta, beta_next, alpha = process.step()
        epsilon, lam, delta_tilde = rotations.apply(beta, theta)
        # r_k = mu_k u_k − beta_{k+1} (y_k)_k u_{k+1}
        mu, last_entry = rhs - epsilon * xi_before - lam * xi, rotations.s * xi
        residual, galerkin = math.hypot(mu, beta_next * last_entry), None
        if abs(delta_tilde) > ORTHOGONAL * process.norm:
            xi_tilde = mu / delta_tilde
            norm = abs(beta_next * (last_entry + rotations.c * xi_tilde))
            galerkin = Estimate(norm, offset=scaled(xi_tilde, p_tilde), size=size)
        if transfer and galerkin and galerkin.residual < residual:
            yield galerkin
        else:
            yield Estimate(residual, size=size)
        delta = rotations.advance(delta_tilde, alpha)
        if not delta:
            return
        rhs, beta, xi_before, xi = 0.0, beta_next, xi, mu / delta
        size, v = math.hypot(size, xi), process.v.newest
        # x_{k+1} = x_k + xi_k (c_k p_tilde_k + s_k v_{k+1})
        bank.update(X, 1.0, xi, scaled(rotations.c, p_tilde) + scaled(rotations.s, v))
        bank.update(register, -rotations.s, rotations.c, v)
        if process.ended:  # only a nonzero beta_{k+1} keeps x_{k+1} from solving the system
            yield Estimate(galerkin.residual if galerkin else abs(beta), size=size)


USYMLQ = Method(
    "USYMLQ",
    "minimum error on the Saunders-Simon-Yip process",
    "Saunders-Simon-Yip",
    usymlq,
    transfers=True,
    on_lanczos=minimum_error,
)
