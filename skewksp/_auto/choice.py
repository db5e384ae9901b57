"""Which route a solve starts on, and when it moves to another.

There is one rule. A route is left when going on, at its rate so far, is expected to cost more than another
route that is sure to work, and the solve has already cost a fair share of that. A factorisation is such a
route. A route that will not finish at all gives way to the next on the list.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from petsc4py import PETSc

from .._errors import Breakdown, Unusable
from .._petsc import Reason
from .._setup.routes import Failure, Route
from .._solve.inner import InnerSolver
from . import lu
from .appraisal import Quote
from .cache import AutoCache, AutoSetup
from .ledger import Start, Strikes, step_with_factors

#: A rate can mislead, so this share of the other route's cost is spent before leaving for it. A factorisation
#: is dear, and so the stake is higher.
_STAKE, _FACTOR_STAKE = 0.1, 0.25
#: No factorisation costs fewer products than this, so there is no need to ask before.
_LEAST_PRICE = 300.0
#: An iteration may stand still and then converge. So it is not said to fail before it has had this much work,
#: nor before half of its expected iterations or a quarter of all that are allowed.
_LEAST_PATIENCE = 150.0


class Plan:
    """The routes for values that are similar, with their record."""

    def __init__(self, routes: list[Route], may_factorise: bool, version: int) -> None:
        """`version` is that of the values that they were chosen for."""
        self.routes, self.may_factorise, self.version = routes, may_factorise, version
        self.strikes = {route: Strikes() for route in routes}
        #: The last failure of each, and the version of the values for which it could not be set up.
        self.failures: dict[Route, Failure] = {}
        self.unusable: dict[Route, int] = {}
        #: The routes that the last solve has left or passed over.
        self.passed: list[Route] = []
        self.was_inconsistent = False

    def queue(self, version: int) -> list[Route]:
        """Those for the next solve. The last one never sits out."""
        if not self.failures:
            return [*self.routes]
        *others, last = self.routes
        self.passed = [r for r in others if self.strikes[r].sits_out() or self.unusable.get(r) == version]
        return [*(route for route in others if route not in self.passed), last]

    def fail(self, route: Route, failure: Failure) -> None:
        self.failures[route] = failure
        self.passed.append(route)
        if route in self.strikes:
            self.strikes[route].fail()

    def forgive(self) -> None:
        for strikes in self.strikes.values():
            strikes.clear()


class Attempts:
    """The SolverList of one solve."""

    current: InnerSolver
    _route: Route

    def __init__(
        self, cache: AutoCache, mat: PETSc.Mat, prepare: Callable[[], tuple[AutoSetup, Plan]]
    ) -> None:
        """`prepare` analyses the matrix if that is due. It is not called while the kept solver serves."""
        self._cache, self._mat, self._prepare = cache, mat, prepare
        self._plan = cache.plan.item or prepare()[1]
        assert cache.factors.item is not None and cache.ledger.item is not None
        self._factors, self._ledger = cache.factors.item, cache.ledger.item
        self._queue = self._plan.queue(cache.version)
        #: The work of the routes that have been left, and the iterations up to there.
        self._spent, self._count = 0.0, 0
        #: What the last route was set to take.
        self._forecast, self._has_factorised = math.inf, False
        if not self._take(self._start_with_factors() or self._queue.pop(0)):
            raise Breakdown(Reason.BREAKDOWN)

    def _start_with_factors(self) -> Route | None:
        factors, ledger = self._factors, self._ledger
        if not self._may_factorise or self._queue[0].is_chosen:
            return None
        if factors.version == self._cache.version:
            return lu.KEPT
        if factors.quote is None:
            return lu.KEPT if ledger.work >= _LEAST_PRICE and self._quote(ledger.should_buy) else None
        start = ledger.with_old_factors(factors.quote)
        if start is Start.ITERATE:
            self._cache.solver.drop()
            factors.destroy()
            ledger.restart()
        return {Start.OLD_FACTORS: lu.OLD, Start.FACTORISE: lu.KEPT}.get(start)

    @property
    def _may_factorise(self) -> bool:
        failed = self._has_factorised or self._factors.failure[0] == self._cache.version
        return self._plan.may_factorise and not failed

    def _quote(self, is_worth: Callable[[Quote], bool]) -> bool:
        """Whether a factorisation fits and is worth it. The exact price is asked only if the rough one is."""
        if self._factors.quote is not None:
            return is_worth(self._factors.quote._replace(first=self._factors.quote.again))
        for exact in False, True:
            appraisal = self._factors.appraisal(self._mat, self._cache.pattern, exact)
            if not appraisal.quotes:
                return False
            best, share = appraisal.quotes[0], 1.0 if appraisal.is_final else appraisal.share
            if not is_worth(best._replace(first=share * best.first, solve=share * best.solve)):
                return False
        return True

    def _can_factorise(self, below: float) -> bool:
        """For less than this work."""
        if self._may_factorise and self._factors.version == self._cache.version:
            return True
        return (
            self._may_factorise and below >= _LEAST_PRICE and self._quote(lambda quote: quote.first <= below)
        )

    def _work(self, iterations: float) -> float:
        route, quote = self._route, self._factors.quote
        if quote and route in (lu.KEPT, lu.OLD):
            return iterations * step_with_factors(quote)
        return iterations * (self.current.step_work or route.effort.step)

    @property
    def may_advance(self) -> bool:
        return bool(self._queue) or self._may_factorise

    def has_next(self) -> bool:
        return bool(self._queue) or self._can_factorise(math.inf)

    def gives_way(self, iterations: int, remaining: float, most: int) -> bool:
        effort, work, going_on = self._route.effort, self._work(iterations), self._work(remaining)
        spent, self._forecast = self._spent + work, work + going_on
        sure = [route.effort.work for route in self._queue if route.effort.is_sure and not effort.is_sure]
        if min(sure, default=math.inf) < min(going_on, spent / _STAKE):
            return True
        # The rate of a long run falls as it goes, so the forecast is not believed below what was expected.
        expected = max(going_on, effort.work - work) if effort.is_sure else going_on
        if self._can_factorise(min(expected, spent / _FACTOR_STAKE)):
            return True
        patient = work < _LEAST_PATIENCE or iterations < min(effort.steps / 2, most / 4)
        return remaining == math.inf and not patient and self.has_next()

    def advance(self, failure: str, count: int) -> bool:
        route = self._route
        self._spent, self._count = self._spent + self._work(count - self._count), count
        self._plan.fail(route, Failure(route.title, failure, started=True))
        if not self._can_factorise(
            max(self._spent / _FACTOR_STAKE, self._queue[0].effort.work if self._queue else math.inf)
        ):
            return bool(self._queue) and self._take(self._queue.pop(0))
        if route is not lu.OLD:
            self._ledger.lose(self._forecast)
        if not self._queue:  # for a matrix that turns out to be singular
            self._queue.append(route)
        return self._take(lu.KEPT)

    def _take(self, route: Route) -> bool:
        """Makes this route the current one, or else the next that can be set up."""
        cache, self._forecast = self._cache, math.inf
        while True:
            solver = cache.solver.item if cache.route is route else None
            try:
                if solver is None or (cache.pending and not solver.follows_values):
                    setup, plan = self._prepare()
                    if plan is not self._plan:  # the analysis has found another structure
                        self._plan, self._queue = plan, plan.queue(cache.version)
                        if route not in (lu.KEPT, lu.OLD) or not plan.may_factorise:
                            route = self._queue.pop(0)
                    solver = route.solver(setup)
                solver.follow_values()
                self.current, self._route = solver, route
                self._has_factorised |= route is lu.KEPT
                return True
            except (Unusable, Breakdown) as obstacle:
                if cache.structure.item is None or cache.system.item is None:  # the matrix is not finite
                    raise
                self._plan.fail(route, Failure(route.title, str(obstacle), started=False))
                self._plan.unusable[route] = cache.version
                if not self._queue:
                    return False
                route = self._queue.pop(0)

    def end(self, reason: int, count: int) -> bool:
        """Tells whether the next solve will need the application's PC."""
        plan, route, inconsistent = (
            self._plan,
            self._route,
            reason in (Reason.RTOL_NORMAL, Reason.ATOL_NORMAL),
        )
        if reason < 0 or (plan.was_inconsistent and not inconsistent):  # then b may have been to blame
            plan.forgive()
        elif route in plan.strikes:
            plan.strikes[route].clear()
        plan.was_inconsistent = inconsistent
        if route is lu.KEPT:
            self._ledger.restart()
        elif reason > 0 and count and not inconsistent and not route.is_chosen:
            self._ledger.add(self._spent + self._work(count - self._count), iterated=route is not lu.OLD)
        return route.uses_pc
