"""(H + S) x = b for a well-conditioned H: minimal-residual steps along rough solutions of (D + S) z = r.

S3MR gives those. It takes about as many steps in all as LSQR takes products, and each reads S alone.
"""

from __future__ import annotations

from collections.abc import Iterator

from .._processes.nearby import Nearby
from .base import Estimate, geometric
from .s3mr import minimum_residual

#: The factor by which S3MR reduces its residual. D + S is too far from the matrix for more to pay.
_ROUGH, _MOST_STEPS = 0.3, 1000
#: A step that gains less than this shows that H is indefinite, or far from D.
_USEFUL = 0.97


def nearby(process: Nearby, registers: object, transfer: bool) -> Iterator[Estimate]:
    residual, left = 1.0, process.steps_left
    while left > 0:
        process.open(residual)
        for steps, estimate in enumerate(minimum_residual(process.lanczos, process.registers, False), 1):
            if estimate.residual <= _ROUGH or steps >= min(left, _MOST_STEPS):
                break
        before, residual, left = residual, process.descend(), left - steps
        process.gave_up = not residual < _USEFUL * before
        yield Estimate(residual, skipped=geometric(before, residual, steps))
        if process.gave_up:
            return
