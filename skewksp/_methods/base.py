"""What a method declares, and what it tells the driver.

A method is a generator function of a process, its registers and the transfer flag. It solves
A x = b from x = 0 for ‖b‖ = 1, keeps x in register X, and returns when it cannot go on.
"""

import enum
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._kernels.interface import Vector
from .._processes.base import Process
from .._processes.lanczos import Lanczos

#: ‖Aᴴr‖ / (‖A‖‖r‖), in units of eps, at which the residual is as orthogonal to the range as can be told.
#: Further steps would start to resolve singular values that are rounding errors, and x would blow up.
ORTHOGONAL = 32


class Estimate(NamedTuple):
    """What the recurrence knows about the current iterate."""

    #: ‖b − Ax‖.
    residual: float
    #: ‖Aᴴ(b − Ax)‖.
    normal: float = math.inf
    #: The iterate is register X plus this.
    offset: Vector = ()
    #: An upper bound on ‖x* − x‖, in exact arithmetic.
    error: float = math.inf
    #: Roughly ‖x‖, or 0 if that is not known.
    size: float = 0.0
    #: False for late news about the same iterate, which does not count as an iteration.
    advances: bool = True
    #: An LQ method's Galerkin point, which becomes the next iterate once it is exact to rounding. On a
    #: singular system, further steps would pick up the null space before the LQ point had caught up.
    galerkin: Any = None
    #: The iterate's number in its cycle, from a solver that makes several steps at once.
    iteration: int = 0
    #: For the last iterate of a solver that has no recurrence: `residual` is left for the driver to measure.
    is_measured: bool = False


Recurrence = Callable[[Any, Any, bool], Iterator[Estimate]]


class Shift(enum.Enum):
    ANY = enum.auto()
    ZERO = enum.auto()
    NONZERO = enum.auto()


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    process: type[Process]
    recurrence: Recurrence
    #: The shifts that a Lanczos method takes.
    shift: Shift = Shift.ANY
    #: Whether it solves inconsistent systems.
    least_squares: bool = False
    #: Whether it can move to the Galerkin point.
    transfers: bool = False
    bounds_error: bool = False
    #: What a Saunders-Simon-Yip method becomes on alpha I + S.
    on_lanczos: Recurrence | None = None
    #: What a shifted method becomes on the Lanczos process over the complex numbers.
    over_complex: Recurrence | None = None

    @property
    def needs_skew(self) -> bool:
        """Whether it is one of the five that take no general matrix."""
        return self.process is Lanczos
