"""Auto's routes for values that are similar, with their record over the solves. choice.py decides by it."""

import itertools
from collections import defaultdict
from typing import Any

from .._methods.s3mr import S3MR
from .._operator.analysis import DIAGONAL_FITS
from .._operator.structure import Structure
from .._petsc.ksp import Reason
from .._petsc.vectors import anywhere
from .._setup.fit import require_bound
from .._setup.inputs import Operators, Settings, Setup, choices_of
from .._setup.matrix import AnalysedMatrix
from .._setup.routes import Failure, Route, RouteList
from .direct.factors import factors_of
from .direct.history import Backoff
from .facts import Facts
from .routes import cheapest_first, lu, splitting

#: The share of the work that a candidate's test may add.
_TEST_SHARE = 0.05
#: The iterations of -ksp_max_it that are kept for a factorisation: a solve, and one more if that is inexact.
_RESERVED = 2


def analyse(matrix: AnalysedMatrix, operators: Operators, settings: Settings) -> Structure:
    structure = matrix.analyse(DIAGONAL_FITS, operators.hints(settings))
    require_bound(S3MR, operators, structure, settings)
    return structure


class Plan(RouteList):
    """For one direction of the solves. All work is in products."""

    #: All that the routes were listed for, of which the matrix's epoch comes first.
    _key: tuple[Any, ...] = (None,)
    _was_inconsistent = False

    def begin(self, setup: Setup) -> None:
        """Comes before each solve. While the last solver is kept, the matrix is not analysed again."""
        self._setup = setup
        splitting.look_at_pmat(setup)
        if self.current is None or self._key[0] != setup.matrix.epoch:
            self._list_routes()
        self._fill_queue()
        #: The work of the routes that this solve has left, and its iterations up to there.
        self._spent = 0.0
        self._count = 0

    def finish(self, reason: int, count: int) -> None:
        """Where b may have been to blame, no route's failures count."""
        route = self.route
        is_inconsistent = reason in (Reason.RTOL_NORMAL, Reason.ATOL_NORMAL)
        is_excused = reason <= 0 or (self._was_inconsistent and not is_inconsistent)
        for other, backoff in self._backoffs.items():
            if is_excused or other is route:
                backoff.clear()
        self._was_inconsistent = is_inconsistent
        self._solves += reason > 0
        if route is lu.PRESENT:
            self._factors.history.restart()
        elif reason > 0 and count and not is_inconsistent and not route.is_chosen:
            work = self._spent + self._work(count - self._count)
            self._total_work += work
            self._factors.history.add(work, iterated=route is not lu.EARLIER)
            if not self._spent:
                self._last_work[route] = work

    def notes(self) -> list[tuple[str, str]]:
        is_forced = self._setup.settings.route != "auto"
        why = "-ksp_skew_route asks for it" if is_forced else self.route.why
        notes = [("route", f"{self.route.title}, because {why}")]
        for title, why, started in self.failures:
            notes.append(("left" if started else "not taken", f"{title}, because {why}"))
        if self._version != self._setup.matrix.version:
            note = "the route was chosen for an earlier matrix, and any figure in its reason is of that"
            notes.append(("note", note))
        if not (is_forced or self.route.is_chosen or self.route in (lu.PRESENT, lu.EARLIER)):
            why = self._factors.why_not() if lu.PRESENT in self._routes else self._factors.standing_obstacle
            notes.append(("factorisation", why or "it has no bound on the error"))
        return notes

    def _work(self, iterations: float) -> float:
        """On the current route."""
        return iterations * (self.current.step_work or self.route.cost.step)

    def _work_of(self, route: Route, solves: float = 1) -> float:
        """What each of so many solves is expected to take."""
        cost = route.cost
        return self._last_work.get(route) or cost.set_up / solves + cost.step * cost.steps

    def _move_to_front(self, route: Route) -> None:
        self._queue = [route, *(other for other in self._queue if other is not route)]

    def _test_candidates(self, work: float) -> None:
        """Those whose price is small beside the work so far and this. Their routes join the others."""
        for one in [one for one in self._candidates if one.price <= _TEST_SHARE * (self._total_work + work)]:
            for route, routes in itertools.product(one.routes(), (self._routes, self._queue)):
                dearer = (index for index, other in enumerate(routes) if other.cost.work > route.cost.work)
                routes.insert(next(dearer, len(routes)), route)
            self._candidates.remove(one)

    def _list_routes(self) -> bool:
        """Brings the analysis up to date. Tells whether that has led to other routes, with a new record."""
        setup = self._setup
        operators = setup.operators
        structure = analyse(setup.matrix, operators, setup.settings)
        key: tuple[Any, ...] = setup.matrix.epoch, structure.kind, structure.weights is None, operators[2:]
        key += choices_of(setup.settings), setup.pc and setup.pc[:2], operators.pmat == operators.mat
        if not anywhere(operators.mat.comm, key != self._key):
            return False
        self._key = (None,)
        self._routes, self._candidates = cheapest_first(Facts(setup))
        self._factors = factors_of(setup)
        self._version = setup.matrix.version
        #: Of the routes that have failed: the last failure with the version of its values, and the backoff.
        self._last_failures: dict[Route, tuple[Failure, int]] = {}
        self._backoffs: dict[Route, Backoff] = defaultdict(Backoff)
        #: How many solves have converged, and the work of the last one that each route has made alone.
        self._solves = 0
        self._last_work: dict[Route, float] = {}
        self._total_work = 0.0
        self._was_inconsistent = False
        self._key = key
        return True

    def _fill_queue(self) -> None:
        """Routes that have failed may have to sit the solve out, but never the last that iterates."""
        self._queue = self._routes.copy()
        self.failures = []
        for route, (failure, version) in self._last_failures.items():
            last = next((other for other in reversed(self._routes) if other is not lu.PRESENT), lu.PRESENT)
            is_unusable = not failure.started and version == self._setup.matrix.version
            if route is not last and (self._backoffs[route].skips() or is_unusable):
                self._queue.remove(route)
                self.failures.append(failure)
        self._factors.follow_values()
        self._may_factorise = lu.PRESENT in self._routes and len(self._routes) > 1
        self.reserved = _RESERVED if self._may_factorise else 0

    def _set_up_first(self) -> None:
        is_kept = self._kept.key is self._queue[0] and not self.current.is_worn_out
        if not is_kept or (self._setup.matrix.is_dated and not self.current.follows_values):
            if self._list_routes():  # the values have another structure
                self._fill_queue()
            super()._set_up_first()
        if self._queue[0] is lu.PRESENT:
            self._may_factorise = False
            self.reserved = 0
        self.current.follow_values()

    def _note_failure(self, route: Route, why: str, started: bool) -> None:
        super()._note_failure(route, why, started)
        if route in self._routes:
            self._last_failures[route] = self.failures[-1], self._setup.matrix.version
            self._backoffs[route].fail()
