"""Routes, which are inner solvers that have yet to be set up."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from petsc4py import PETSc

from .._operator.system import System
from .._solve.inner import InnerSolver
from .application_pc import ApplicationPC
from .cache import Cache, Level
from .settings import Operators, Settings

_T = TypeVar("_T")
CacheType = TypeVar("CacheType", bound=Cache, covariant=True)


@dataclass(frozen=True)
class Setup(Generic[CacheType]):
    """All that an inner solver is made from."""

    system: System
    operators: Operators
    settings: Settings
    #: The application's PC, if it may be used.
    pc: ApplicationPC | None
    #: Like b, and free for the kernels to borrow; and a template like x.
    residual: PETSc.Vec
    solution: PETSc.Vec
    cache: CacheType

    def keep(self, item: _T) -> _T:
        """For what lives as long as the inner solver that is being made."""
        return self.cache.keep(Level.SOLVER, item)


class Effort(NamedTuple):
    """What a route is expected to cost. Work is counted in products with the matrix."""

    #: The work of an iteration, and the iterations for eight digits.
    step: float = 1.0
    steps: float = math.inf
    set_up: float = 0.0
    #: Whether theory or experience says that it will not take much more.
    is_sure: bool = False

    @property
    def work(self) -> float:
        return self.set_up + self.step * self.steps


class Route(NamedTuple):
    title: str
    #: It raises Unusable if the route cannot serve.
    build: Callable[[Setup[Any]], InnerSolver]
    effort: Effort = Effort()
    uses_pc: bool = False
    #: Whether the application has chosen it, by a strong PC.
    is_chosen: bool = False
    #: Why it is on the list.
    why: str = ""

    def solver(self, setup: Setup[Cache]) -> InnerSolver:
        """It is kept until another route is taken."""
        if setup.cache.route is not self:
            setup.cache.clear(Level.SOLVER)
        try:
            return setup.cache.solver.get(lambda: self.build(setup), self)
        finally:
            if setup.system.assembled is not None:
                setup.system.assembled.release()


def in_precision(title: str, single: bool) -> str:
    return f"{title} in mixed precision" if single else title


class Failure(NamedTuple):
    title: str
    why: str
    #: Whether it happened in a solve, and not in the set-up.
    started: bool
