"""USYMQR: A x = b, by minimising ‖b − Ax‖ over the first k vectors v of the Saunders-Simon-Yip process.

Saunders, Simon and Yip (1988). For alpha I + S and c = b it is S3MR (Du et al., section 4.4).
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from .._kernels.interface import Bank, X, scaled
from .._processes.rotations import TridiagonalRotations
from .._processes.saunders_simon_yip import SaundersSimonYip
from .base import ORTHOGONAL, Estimate, Method
from .s3mr import minimum_residual


def _has_turned_away(best: Estimate, residual: float, normal: float, norm: float) -> bool:
    """On an inconsistent system the bases lose their orthogonality before x is accurate, and x then
    drifts off. It shows as a residual that stands still while ‖Aᵀr‖ grows again."""
    nearly_there = best.normal < 1e-4 * norm * best.residual
    return nearly_there and normal > 4 * best.normal and residual > 0.999 * best.residual


def usymqr(process: SaundersSimonYip, bank: Bank, transfer: bool) -> Iterator[Estimate]:
    older, newer = bank.claim(), bank.claim()  # the last two columns of V R⁻¹
    rotations = TridiagonalRotations()
    psi_tilde, alpha = 1.0, 0.0
    best = Estimate(1.0)  # the iterate nearest to a least-squares solution
    while not process.ended:
        v = process.v.newest
        theta, beta, alpha_next = process.step()
        epsilon, lam, delta_tilde = rotations.apply(alpha, theta)
        # Aᵀr_{k-1} = psi_tilde_k (delta_tilde_k v_k + c_{k-1} alpha_{k+1} v_{k+1})
        normal = abs(psi_tilde) * math.hypot(delta_tilde, rotations.c * alpha_next)
        yield Estimate(abs(psi_tilde), normal, advances=False)
        if normal / abs(psi_tilde) < best.normal / best.residual:
            best = Estimate(abs(psi_tilde), normal)
        elif not process.bidiagonal and _has_turned_away(best, abs(psi_tilde), normal, process.norm):
            return
        delta = rotations.advance(delta_tilde, beta)
        if delta <= ORTHOGONAL * process.norm:
            return
        psi, psi_tilde, alpha = rotations.c * psi_tilde, -rotations.s * psi_tilde, alpha_next
        # p_k = (v_k − lam_k p_{k-1} − epsilon_k p_{k-2}) / delta_k
        bank.update(older[0], -epsilon / delta, 1 / delta, v + scaled(-lam, newer[1]))
        older, newer = newer, older
        bank.update(X, 1.0, psi, newer[1])
        yield Estimate(abs(psi_tilde))


USYMQR = Method(
    "USYMQR",
    "minimum residual on the Saunders-Simon-Yip process",
    "Saunders-Simon-Yip",
    usymqr,
    least_squares=True,
    on_lanczos=minimum_residual,
)
