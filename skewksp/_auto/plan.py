"""The routes for values that are similar, with their record over the solves."""

import itertools

from .._setup.routes import Failure, Route
from .cost import Candidate
from .direct.factors import Factors
from .direct.history import Backoff
from .routes import lu

#: The share of the work that a candidate's test may add.
_TEST_SHARE = 0.05


class Plan:
    def __init__(
        self, routes: list[Route], candidates: list[Candidate], factors: Factors, version: int
    ) -> None:
        """`version` is that of the values that the routes were listed for."""
        self.routes = routes
        self._candidates = candidates
        self.factors = factors
        self.version = version
        self.backoff = {route: Backoff() for route in routes}
        #: The last failure of each, and the version of the values for which it could not be set up.
        self.failures: dict[Route, Failure] = {}
        self.unusable: dict[Route, int] = {}
        #: How many solves have converged, and the work of the last one that each route has made alone.
        self.solves = 0
        self.work: dict[Route, float] = {}
        self.total_work = 0.0
        self.was_inconsistent = False

    def test_candidates(self, work: float, queue: list[Route]) -> None:
        """Those whose price is small beside the work so far and this. Their routes join the `queue` too."""
        for one in [one for one in self._candidates if one.price <= _TEST_SHARE * (self.total_work + work)]:
            for route, routes in itertools.product(one.routes(), (self.routes, queue)):
                dearer = (index for index, other in enumerate(routes) if other.cost.work > route.cost.work)
                routes.insert(next(dearer, len(routes)), route)
                self.backoff[route] = Backoff()
            self._candidates.remove(one)

    def to_skip(self, version: int) -> list[Route]:
        """To be asked once for each solve. The last route that iterates is never skipped."""
        if not self.failures:
            return []
        last = [route for route in self.routes if route is not lu.PRESENT][-1:] or self.routes
        failed = [route for route in self.routes if route in self.failures and route not in last]
        return [
            route for route in failed if self.backoff[route].skips() or self.unusable.get(route) == version
        ]

    def note_failure(self, route: Route, failure: Failure, version: int) -> None:
        if route in self.backoff:
            self.failures[route] = failure
            self.backoff[route].fail()
            if not failure.started:
                self.unusable[route] = version

    def note_end(self, route: Route, has_converged: bool, is_inconsistent: bool) -> None:
        """Where b may have been to blame, no route's failures count."""
        is_excused = not has_converged or (self.was_inconsistent and not is_inconsistent)
        for other, backoff in self.backoff.items() if self.failures else ():
            if is_excused or other is route:
                backoff.clear()
        self.was_inconsistent = is_inconsistent
        self.solves += has_converged
