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
        estimate, galerkin = Estimate(math.hypot(mu, beta_next * last_entry), size=size), None
        if abs(delta_tilde) > ORTHOGONAL * process.norm:
            xi_tilde = mu / delta_tilde
            residual = abs(beta_next * (last_entry + rotations.c * xi_tilde))
            galerkin = Estimate(residual, offset=scaled(xi_tilde, p_tilde), size=size)
        yield galerkin if transfer and galerkin and galerkin.residual < estimate.residual else estimate
        if process.ended:
            if galerkin:  # it solves the system, or else nothing does
                yield galerkin
            return
        delta = rotations.advance(delta_tilde, alpha)
        if not delta:
            return
        rhs, beta, xi_before, xi = 0.0, beta_next, xi, mu / delta
        size, v = math.hypot(size, xi), process.v.newest
        # x_{k+1} = x_k + xi_k (c_k p_tilde_k + s_k v_{k+1})
        bank.update(X, 1.0, xi, scaled(rotations.c, p_tilde) + scaled(rotations.s, v))
        bank.update(register, -rotations.s, rotations.c, v)


USYMLQ = Method(
    "USYMLQ",
    "minimum error on the Saunders-Simon-Yip process",
    "Saunders-Simon-Yip",
    usymlq,
    transfers=True,
    on_lanczos=minimum_error,
)
