"""The unit in which all routes are compared: one product with the matrix.

Times are models in nanoseconds for one core of a current server, and only their ratios matter. No clock is
read, so a run repeats.
"""

from __future__ import annotations

from .._setup.routes import Effort

#: A product takes so long for each of a rank's entries, and for the call.
_ENTRY, _CALL = 0.7, 2e3
#: What Python adds to an iteration, and to the set-up of a route.
_STEP, _SET_UP = 5e3, 5e5
#: The set-up of our kernels passes over the matrix about so often.
_PASSES = 25.0


def product_time(entries: float) -> float:
    """`entries` are those of a rank."""
    return _ENTRY * entries + _CALL


def effort(entries: float, step: float, steps: float, is_sure: bool = False, batch: int = 1) -> Effort:
    """`step` is the work of an iteration on a large matrix. Python has a part in one of each `batch`."""
    product = product_time(entries)
    return Effort(step + _STEP / batch / product, steps, _PASSES + _SET_UP / product, is_sure)
