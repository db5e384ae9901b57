"""Which route a solve starts on, and when it moves to another.

The routes wait in a queue, cheapest first. One moves to the front when it is expected to take less work than
the present one: at the start for the solves to come, and within a solve for the rest of that. The factors say
themselves whether they can be had for so much.
"""

import math
from functools import partial

from .._setup.cache import Level
from .._setup.inputs import Setup
from .._setup.routes import Route, RouteList, SolverType
from .direct.history import Start, expected_solves
from .plan import Plan, analyse
from .routes import lu, refusal

#: A rate can mislead, so a route is left only for one that costs at most so many times what the solve has
#: cost. A factorisation is dear, and so its factor is lower.
_OTHER_ROUTE, _FACTORISATION = 10, 4
#: An iteration may stand still and then converge. So it is not said to fail before this much work, nor before
#: so many iterations, or half of those that it is sure to need; unless that is a quarter of all.
_LEAST_WORK, _LEAST_ITERATIONS = 150.0, 64


class Choice(Plan):
    def start(self, in_solve: bool) -> bool:
        """Sets the first route up, unless that has to wait: before a solve PETSc may yet scale the matrix,
        and call the PC's preSolve."""
        if not in_solve and self._queue[0].uses_pc:
            return False
        if self._candidates:
            self._test_candidates(self._work_of(self._queue[0]))
        first = self._queue[0]
        other_work = math.inf
        if upgrades := self._upgrades(first):
            work_of = partial(self._work_of, solves=expected_solves(self._solves))
            self._move_to_front(best := min(first, *upgrades, key=work_of))
            other_work = math.inf if best is first else work_of(best)
        may_factorise = self._may_factorise and not first.is_chosen
        if may_factorise and (start := self._factors.for_next_solve(other_work)) is not Start.ITERATE:
            self._move_to_front(lu.PRESENT if start is Start.PRESENT else lu.EARLIER)
        #: What the current route was last set to take.
        self._forecast = math.inf
        if obstacle := self._take_next():
            raise refusal(self._setup.settings.route, obstacle)
        return True

    def gives_way(self, iterations: int, remaining: float, most: int) -> bool:
        """To a cheaper route, or to any if this one is not going to converge."""
        if self.current.least_squares:  # its residual need not fall
            return False
        cost = self.route.cost
        work = self._work(iterations)
        self._forecast = self._work(iterations + remaining)
        # The rate of a long run falls as it goes, so it will take what was expected.
        going_on = max(self._forecast, cost.work if cost.is_sure else 0.0) - work
        patience = min(cost.steps / 2 if cost.is_sure else _LEAST_ITERATIONS, most / 4)
        is_hopeless = remaining == math.inf and work >= _LEAST_WORK and iterations >= patience
        return self._finds_cheaper(going_on, self._spent + work) or (is_hopeless and self.has_next())

    def _finds_cheaper(self, going_on: float, spent: float) -> bool:
        budget = min(going_on, _OTHER_ROUTE * spent)
        self._test_candidates(spent + budget)
        for route in self._upgrades(self.route) if self.route.cost.is_sure else self._queue:
            if route.cost.is_sure and route.cost.work < budget:
                self._move_to_front(route)
                return True
        return self._takes_factors(min(going_on, _FACTORISATION * spent))

    def _upgrades(self, route: Route) -> list[Route]:
        """The routes that are sure to make cheap solves, after a much dearer set-up than this one's."""
        others = () if route.is_preferred else self._queue
        return [other for other in others if other.cost.is_sure and other.cost.set_up > 2 * route.cost.set_up]

    def _takes_factors(self, budget: float) -> bool:
        if is_made := self._may_factorise and self._factors.make(budget):
            self._move_to_front(lu.PRESENT)
        return is_made

    def advance(self, failure: str, count: int) -> bool:
        left = self.route
        self._spent += self._work(count - self._count)
        self._count = count
        if self._queue and self._queue[0] is not lu.PRESENT:
            self._takes_factors(max(_FACTORISATION * self._spent, self._queue[0].cost.work))
        has_advanced = super().advance(failure, count)
        if self.route is lu.PRESENT and left is not lu.EARLIER:
            self._factors.history.lose(self._forecast)
        self._forecast = math.inf
        return has_advanced

    def has_next(self) -> bool:
        if self.route is lu.PRESENT and self._factors.are_sound:
            return False  # no iteration can do better
        return self._takes_factors(math.inf) if self._queue in ([], [lu.PRESENT]) else True

    def has_direct(self) -> bool:
        self.reserved = 0
        return self._takes_factors(math.inf)


class AutoType(SolverType):
    name = "Auto"
    summary = "the route that the matrix's properties favour"
    is_auto = True
    analyse = staticmethod(analyse)

    def routes(self, setup: Setup, in_solve: bool = True) -> RouteList | None:
        choice = setup.cache.slot(Level.SIZES, "choice").get(lambda: Choice(setup, []))
        choice.begin(setup)
        return choice if choice.start(in_solve) else None
