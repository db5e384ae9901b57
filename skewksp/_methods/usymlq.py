"""USYMLQ: a consistent A x = b, by minimising the error over Aᵀ times the first k − 1 vectors u of the
Saunders-Simon-Yip process.

Saunders, Simon and Yip (1988). For alpha I + S and c = b it is S3LQ (Du et al., section 4.4).
"""

from collections.abc import Iterator

from .._kernels.interface import Registers
from .._processes.saunders_simon_yip import SaundersSimonYip
from .base import Estimate, Method
from .s3lq import minimum_error
from .tridiagonal import lq_steps


def usymlq(process: SaundersSimonYip, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    return (step.best(transfer) for step in lq_steps(process, registers))


USYMLQ = Method(
    "USYMLQ",
    "minimum error on the Saunders-Simon-Yip process",
    SaundersSimonYip,
    usymlq,
    transfers=True,
    on_lanczos=minimum_error,
)
