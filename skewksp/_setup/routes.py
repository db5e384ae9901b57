"""Routes, which are inner solvers that have yet to be set up, and the list of them that a solve goes
through."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from petsc4py import PETSc

from .._errors import Breakdown, Unusable
from .._operator.system import System
from .._petsc import Reason
from .._solve.inner import Allowance, InnerSolver
from .application_pc import ApplicationPC
from .cache import Cache, Level
from .settings import Operators, Settings

_T = TypeVar("_T")


@dataclass(frozen=True)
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


@dataclass
class History:
    """What earlier solves have shown of a list of routes."""

    #: Whether failed routes get another chance if the others fail too, or if b was to blame.
    retries: bool
    #: The route that a solve starts on.
    first: int = 0
    failures: dict[int, Failure] = field(default_factory=dict)
    was_inconsistent: bool = False


class RouteList:
    """A SolverList for the present values. Its history may be older."""

    current: InnerSolver

    def __init__(self, routes: list[Route], setup: Setup, history: History) -> None:
        self._routes, self._setup, self._history, self._index = routes, setup, history, history.first

    @property
    def route(self) -> Route:
        return self._routes[self._index]

    @property
    def allowance(self) -> Allowance | None:
        return self.route.allowance if self._index + 1 < len(self._routes) else None

    @property
    def failures(self) -> list[Failure]:
        """Those of the routes before the current one."""
        return [failure for index, failure in sorted(self._history.failures.items()) if index < self._index]

    @property
    def starts_with_pc(self) -> bool:
        return self._routes[self._history.first].uses_pc

    def begin(self) -> None:
        self._take(self._history.first)

    def advance(self, failure: str) -> None:
        self._history.failures[self._index] = Failure(self.route.title, failure, started=True)
        self._take(self._index + 1)

    def end(self, reason: int) -> None:
        """An inconsistent b makes routes fail that suit the matrix. So those failures count only in a run of
        such solves."""
        history, inconsistent = self._history, reason in (Reason.RTOL_NORMAL, Reason.ATOL_NORMAL)
        if history.retries and (reason < 0 or inconsistent != history.was_inconsistent):
            history.first = 0
        history.was_inconsistent = inconsistent

    def _take(self, first: int) -> None:
        """Makes this route the current one, or the next that can be set up."""
        for index in range(first, len(self._routes)):
            self._index = self._history.first = index
            try:
                self.current = self._setup.cache.get(Level.SOLVER, "solver", self._build, self.route)
                return
            except (Unusable, Breakdown) as obstacle:
                if self.allowance is None:
                    raise
                self._history.failures[index] = Failure(self.route.title, str(obstacle), started=False)

    def _build(self) -> InnerSolver:
        self._setup.cache.clear(Level.SOLVER)
        try:
            return self.route.build(self._setup)
        finally:
            if self._setup.system.assembled is not None:
                self._setup.system.assembled.release()
