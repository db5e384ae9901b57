"""The unit in which all routes are compared: one product with the matrix.

Times are models in nanoseconds for one core of a current server, and only their ratios matter. No clock is
read, so a run repeats.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._setup.routes import Cost, Route

#: A product takes so long for each of a rank's entries, and for the call.
_ENTRY, _CALL = 0.7, 2e3
#: What Python adds to an iteration, and to the set-up of a route.
_STEP, _SET_UP = 5e3, 5e5
#: The set-up of our kernels passes over the matrix about so often.
_PASSES = 25.0


class Candidate(NamedTuple):
    """Routes that are known only after a test, which costs so many products."""

    price: float
    routes: Callable[[], list[Route]]


def product_time(entries: float) -> float:
    """`entries` are those of a rank."""
    return _ENTRY * entries + _CALL


def cost(
    entries: float, step: float, steps: float, is_sure: bool = False, set_up: float = 0.0, batch: int = 1
) -> Cost:
    """`step` is the work of an iteration on a large matrix, and `set_up` what the route needs besides that of
    our kernels. Python has a part in one iteration of each `batch`."""
    product = product_time(entries)
    return Cost(step + _STEP / batch / product, steps, _PASSES + set_up + _SET_UP / product, is_sure)
