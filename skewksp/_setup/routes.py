"""Routes, which are inner solvers that have yet to be set up, and the list of them that a KSP type gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from petsc4py import PETSc

from .._errors import Breakdown, Unusable
from .._operator.structure import Structure
from .._solve.inner import InnerSolver, SolverList
from .cache import Level
from .inputs import Operators, Settings, Setup
from .matrix import AnalysedMatrix


class Cost(NamedTuple):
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


@dataclass(frozen=True, eq=False)
class Route:
    title: str
    #: It raises Unusable if the route cannot serve.
    build: Callable[[Setup], InnerSolver]
    #: Why Auto would take it, for -ksp_view.
    why: str = ""
    cost: Cost = Cost()  # noqa: RUF009
    #: Whether it is tried before the others, whatever they are expected to cost.
    is_preferred: bool = False
    #: Whether it applies the application's PC, and whether the application has chosen it by a strong one.
    uses_pc: bool = False
    is_chosen: bool = False


def in_precision(title: str, single: bool) -> str:
    return f"{title} in mixed precision" if single else title


class Failure(NamedTuple):
    title: str
    why: str
    #: Whether it happened in a solve, and not in the set-up.
    started: bool


class RouteList(SolverList):
    """Tries its routes in order, and sets each up when it is reached."""

    #: The current one.
    route: Route

    def __init__(self, setup: Setup, routes: list[Route]) -> None:
        self._setup = setup
        self._queue = routes
        self._kept = setup.cache.slot(Level.SOLVER, "solver")
        #: Of the routes before the current one.
        self.failures: list[Failure] = []

    @property
    def current(self) -> InnerSolver:  # type: ignore[override]
        """Only the cache holds it. It is None if it has been given up for one that could not be set up."""
        return self._kept.item

    @property
    def may_advance(self) -> bool:
        return bool(self._queue)

    def advance(self, failure: str, count: int) -> bool:
        self._note_failure(self.route, failure, started=True)
        return self.has_next() and self._take_next() is None

    def finish(self, reason: int, count: int) -> None:
        """Hears how the solve has ended."""

    def notes(self) -> list[tuple[str, str]]:
        """What -ksp_view says of the routes, as labels and texts."""
        return []

    def _take_next(self) -> Exception | None:
        """Moves to the first route in the queue that can be set up. If none can, it returns the last one's
        obstacle."""
        while True:
            try:
                self._set_up_first()
            except (Unusable, Breakdown) as obstacle:
                self._note_failure(self._queue.pop(0), str(obstacle), started=False)
                if not self._queue:
                    self._kept.drop()
                    return obstacle
            else:
                self.route = self._queue.pop(0)
                return None

    def _set_up_first(self) -> None:
        setup = self._setup
        route = self._queue[0]
        setup.cache.clear(Level.SOLVER)
        try:
            self._kept.get(partial(route.build, setup), route)
        finally:
            setup.matrix.release()

    def _note_failure(self, route: Route, why: str, started: bool) -> None:
        self.failures.append(Failure(route.title, why, started))


class SolverType:
    """What a KSP type has to say. All that it keeps is in the caches of the KSP's AnalysedMatrix."""

    name: str
    summary: str
    #: Whether it promises nothing about the iterates on the way, and decides itself when to use the PC.
    is_auto = False
    #: Whether it can move to the Galerkin point.
    transfers = False

    def analyse(self, matrix: AnalysedMatrix, operators: Operators, settings: Settings) -> Structure:
        """Raises a UsageError if the type does not suit the matrix."""
        raise NotImplementedError

    def routes(self, setup: Setup, in_solve: bool = True) -> RouteList | None:
        """Those for a solve, with the first set up. Before a solve, None if that has to wait."""
        raise NotImplementedError

    def objection(self, kind: str | None, mat: PETSc.Mat, pmat: PETSc.Mat) -> str | None:
        """Why the type cannot use the PC, as far as that shows without a product."""
        return None
