"""Routes, which are inner solvers that have yet to be set up, and the list of them that a solve goes
through."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from petsc4py import PETSc

from .._errors import Breakdown, Unusable
from .._operator.balancing import Balance
from .._operator.system import System
from .._petsc import Reason
from .._solve.inner import Allowance, InnerSolver
from .application_pc import ApplicationPC
from .cache import Cache, Level
from .settings import Operators, Settings

_T = TypeVar("_T")


@dataclass
class Setup:
    """All that an inner solver is made from."""

    system: System
    operators: Operators
    settings: Settings
    #: The application's PC, if it may be used.
    pc: ApplicationPC | None
    #: Like b, and free for the kernels to borrow; and a template like x.
    residual: PETSc.Vec
    solution: PETSc.Vec
    cache: Cache
    #: In Auto: the scales that undo the units.
    balance: Balance = field(init=False)

    def keep(self, item: _T) -> _T:
        """For what lives as long as the inner solver that is being made."""
        return self.cache.keep(Level.SOLVER, item)


class Route(NamedTuple):
    title: str
    #: It raises Unusable if the route cannot serve.
    build: Callable[[Setup], InnerSolver]
    allowance: Allowance = Allowance()
    uses_pc: bool = False
    #: Why it is on the list.
    why: str = ""


def in_precision(title: str, single: bool) -> str:
    return f"{title} in mixed precision" if single else title


class Failure(NamedTuple):
    title: str
    why: str
    #: Whether it happened in a solve, and not in the set-up.
    started: bool


class RouteList:
    """A SolverList that remembers from one solve to the next which routes have failed."""

    current: InnerSolver
    #: What the routes are built from, for the present values.
    setup: Setup

    def __init__(self, routes: list[Route], retries: bool) -> None:
        """With `retries`, they get another chance if the others fail too, or if b was to blame."""
        self._routes, self._retries = routes, retries
        #: The route that a solve starts on, and the one that it is on.
        self._first = self._index = 0
        self._failures: dict[int, Failure] = {}
        self._was_inconsistent = False

    @property
    def route(self) -> Route:
        return self._routes[self._index]

    @property
    def allowance(self) -> Allowance | None:
        return self.route.allowance if self._index + 1 < len(self._routes) else None

    @property
    def failures(self) -> list[Failure]:
        """Those of the routes before the current one."""
        return [failure for index, failure in sorted(self._failures.items()) if index < self._index]

    @property
    def starts_with_pc(self) -> bool:
        return self._routes[self._first].uses_pc

    def start_over(self) -> None:
        """The next solve tries all routes again."""
        self._first = 0

    def begin(self) -> None:
        self._take(self._first)

    def advance(self, failure: str) -> None:
        self._failures[self._index] = Failure(self.route.title, failure, started=True)
        self._take(self._index + 1)

    def end(self, reason: int) -> None:
        """An inconsistent b makes routes fail that suit the matrix. So those failures count only in a run of
        such solves."""
        inconsistent = reason in (Reason.RTOL_NORMAL, Reason.ATOL_NORMAL)
        if self._retries and (reason < 0 or inconsistent != self._was_inconsistent):
            self.start_over()
        self._was_inconsistent = inconsistent

    def _take(self, first: int) -> None:
        """Makes this route the current one, or the next that can be set up."""
        for index in range(first, len(self._routes)):
            self._index = self._first = index
            try:
                self.current = self.setup.cache.get(Level.SOLVER, "solver", self._build, self.route)
                return
            except (Unusable, Breakdown) as obstacle:
                if self.allowance is None:
                    raise
                self._failures[self._index] = Failure(self.route.title, str(obstacle), started=False)

    def _build(self) -> InnerSolver:
        self.setup.cache.clear(Level.SOLVER)
        try:
            return self.route.build(self.setup)
        finally:
            if self.setup.system.assembled is not None:
                self.setup.system.assembled.release()
