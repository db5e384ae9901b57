"""USYMQR: A x = b, by minimising ‖b − Ax‖ over the first k vectors v of the Saunders-Simon-Yip process.

Saunders, Simon and Yip (1988). For alpha I + S and c = b it is S3MR (Du et al., section 4.4).
"""

from collections.abc import Iterator

from .._kernels.interface import Registers
from .._processes.saunders_simon_yip import SaundersSimonYip
from .base import Estimate, Method
from .s3mr import minimum_residual
from .tridiagonal import qr_iterates

#: x has drifted off if ‖Aᵀr‖ / (‖A‖‖r‖) has been below the first, and has grown by the second while ‖r‖
#: stayed above the third share.
_NEAR = 1e-4
_REGROWTH = 4
_STANDSTILL = 0.999


def _has_drifted_off(best: Estimate, now: Estimate, norm: float) -> bool:
    """On an inconsistent system the bases lose their orthogonality before x is accurate, and x then
    drifts off. It shows as a residual that stands still while ‖Aᵀr‖ grows again."""
    was_near = best.normal < _NEAR * norm * best.residual
    return was_near and now.normal > _REGROWTH * best.normal and now.residual > _STANDSTILL * best.residual


def usymqr(process: SaundersSimonYip, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    best = Estimate(1.0)  # the iterate nearest to a least-squares solution
    for estimate in qr_iterates(process, registers):
        yield estimate._replace(size=0.0)
        if estimate.advances:
            continue
        if estimate.normal / estimate.residual < best.normal / best.residual:
            best = estimate
        elif not process.bidiagonal and _has_drifted_off(best, estimate, process.norm):
            return


USYMQR = Method(
    "USYMQR",
    "minimum residual on the Saunders-Simon-Yip process",
    SaundersSimonYip,
    usymqr,
    least_squares=True,
    on_lanczos=minimum_residual,
)
