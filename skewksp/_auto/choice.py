"""Which route a solve starts on, and when it moves to another.

The routes are tried in the order of their expected cost. `Choice.start` moves one forward whose dear set-up
the solves to come are expected to repay, and `Choice.gives_way` one that is expected to finish this solve
sooner. A factorisation is the dearest of these.
"""

import math
from typing import Any

from .._errors import Breakdown, Unusable, UsageError
from .._methods.s3mr import S3MR
from .._operator.analysis import DIAGONAL_FITS
from .._operator.structure import Structure
from .._petsc.ksp import Reason
from .._petsc.vectors import anywhere
from .._setup.cache import Level
from .._setup.fit import require_bound
from .._setup.matrix import AnalysedMatrix
from .._setup.request import Operators, Request, Setup
from .._setup.routes import Route, RouteList, SolverType
from .._setup.settings import Settings, choices_of
from .._solve.inner import InnerSolver
from .direct.factors import factors_of
from .direct.history import Start, expected_solves
from .facts import Facts
from .plan import Plan
from .routes import cheapest_first, lu, pmat_splitting

#: A rate can mislead, so a route is left only for one that costs at most so many times what the solve has
#: cost. A factorisation is dear, and so its factor is lower.
_OTHER_ROUTE, _FACTORISATION = 10, 4
#: An iteration may stand still and then converge. So it is not said to fail before this much work, nor before
#: so many iterations, or half of those that it is sure to need; unless that is a quarter of all.
_LEAST_WORK, _LEAST_ITERATIONS = 150.0, 64
#: The iterations of -ksp_max_it that are kept for a factorisation: a solve, and one more if that is inexact.
_RESERVED = 2
#: Those that reach the routes. The others concern the named methods alone.
_SETTINGS = "kernels", "precision", "route", "factor_memory", "error_rtol", "error_atol", "symmetric_part"


class Choice(RouteList):
    """The routes of one solve."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._matrix = request.matrix
        self._plan_slot = request.cache.slot(Level.SIZES, "plan")
        pmat_splitting.look_at_pmat(request)
        has_new_options = request.take_options()
        if has_new_options or self._plan_slot.item is None or self._plan_slot.key[0] != self._matrix.epoch:
            self._analyse()
        self._follow(self._plan_slot.item)
        #: The work of the routes that have been left, and the iterations up to there.
        self._spent = 0.0
        self._count = 0
        #: What the current route was last set to take.
        self._forecast = math.inf

    def start(self) -> None:
        """Sets up the route that is expected to make the next solves in the least time."""
        plan = self._plan
        plan.test_candidates(plan.work.get(self._queue[0], self._queue[0].cost.work), self._queue)
        first = self._queue[0]
        other_work = math.inf
        if upgrades := self._upgrades(first):
            solves = expected_solves(plan.solves)
            best = min([first, *upgrades], key=lambda route: self._work_of(route, solves))
            self._move_to_front(best)
            other_work = self._work_of(best, solves) if best is not first else math.inf
        if self._may_factorise and not first.is_chosen:
            start = plan.factors.for_next_solve(other_work)
            if start is not Start.ITERATE:
                self._move_to_front(lu.PRESENT if start is Start.PRESENT else lu.EARLIER)
        if obstacle := self._take_next():
            raise self._refusal(obstacle)

    def gives_way(self, iterations: int, remaining: float, most: int) -> bool:
        if self.current.least_squares:  # its residual need not fall
            return False
        cost = self.route.cost
        work = self._work(iterations)
        spent = self._spent + work
        going_on = self._work(remaining)
        self._forecast = work + going_on
        if cost.is_sure:  # the rate of a long run falls as it goes, so it will take what was expected
            going_on = max(going_on, cost.work - work)
        self._plan.test_candidates(spent + min(going_on, _OTHER_ROUTE * spent), self._queue)
        for route in self._upgrades(self.route) if cost.is_sure else self._queue:
            if route.cost.is_sure and route.cost.work < min(going_on, _OTHER_ROUTE * spent):
                self._move_to_front(route)
                return True
        if self._takes_factors(min(going_on, _FACTORISATION * spent)):
            return True
        patience = min(cost.steps / 2 if cost.is_sure else _LEAST_ITERATIONS, most / 4)
        return remaining == math.inf and work >= _LEAST_WORK and iterations >= patience and self.has_next()

    def advance(self, failure: str, count: int) -> bool:
        left = self.route
        self._spent += self._work(count - self._count)
        self._count = count
        if self._queue and self._queue[0] is not lu.PRESENT:
            self._takes_factors(max(_FACTORISATION * self._spent, self._queue[0].cost.work))
        has_advanced = super().advance(failure, count)
        if self.route is lu.PRESENT and left is not lu.EARLIER:
            self._plan.factors.history.lose(self._forecast)
        self._forecast = math.inf
        return has_advanced

    def has_next(self) -> bool:
        if self.route is lu.PRESENT and self._plan.factors.are_sound:
            return False  # no iteration can do better
        return self._takes_factors(math.inf) if self._queue in ([], [lu.PRESENT]) else True

    def has_direct(self) -> bool:
        self.reserved = 0
        return self._takes_factors(math.inf)

    def finish(self, reason: int, count: int) -> None:
        plan = self._plan
        route = self.route
        history = self._plan.factors.history
        is_inconsistent = reason in (Reason.RTOL_NORMAL, Reason.ATOL_NORMAL)
        plan.note_end(route, reason > 0, is_inconsistent)
        if route is lu.PRESENT:
            history.restart()
        elif reason > 0 and count and not is_inconsistent and not route.is_chosen:
            work = self._spent + self._work(count - self._count)
            plan.total_work += work
            history.add(work, iterated=route is not lu.EARLIER)
            if not self._spent:
                plan.work[route] = work

    def notes(self) -> list[tuple[str, str]]:
        why = "-ksp_skew_route asks for it" if self._request.settings.route != "auto" else self.route.why
        notes = [("route", f"{self.route.title}, because {why}")]
        notes += [
            ("left" if f.started else "not taken", f"{f.title}, because {f.why}") for f in self.failures
        ]
        if self._plan.version != self._matrix.version:
            note = "the route was chosen for an earlier matrix, and any figure in its reason is of that"
            notes.append(("note", note))
        if not self.route.is_chosen and self._request.settings.route == "auto":
            factors = self._plan.factors
            if lu.PRESENT not in self._plan.routes:
                notes.append(("factorisation", factors.standing_obstacle or "it has no bound on the error"))
            elif self.route not in (lu.PRESENT, lu.EARLIER):
                notes.append(("factorisation", factors.why_not()))
        return notes

    @property
    def waits_for_pc(self) -> bool:
        """Before a solve PETSc may yet scale the matrix, and call the PC's preSolve."""
        return self._queue[0].uses_pc

    def _work(self, iterations: float) -> float:
        return iterations * (self.current.step_work or self.route.cost.step)

    def _work_of(self, route: Route, solves: float) -> float:
        """What each of so many solves is expected to take."""
        set_up = 0.0 if route in self._plan.work else route.cost.set_up
        return set_up / solves + self._plan.work.get(route, route.cost.step * route.cost.steps)

    def _upgrades(self, route: Route) -> list[Route]:
        """The routes that are sure to make cheap solves, after a much dearer set-up than this one's."""
        if route.is_preferred:
            return []
        return [
            other for other in self._queue if other.cost.is_sure and other.cost.set_up > 2 * route.cost.set_up
        ]

    def _takes_factors(self, budget: float) -> bool:
        """Moves the factorisation forward if it can be had for less than this work."""
        if is_made := self._may_factorise and self._plan.factors.make(budget):
            self._move_to_front(lu.PRESENT)
        return is_made

    def _move_to_front(self, route: Route) -> None:
        self._queue = [route, *(other for other in self._queue if other is not route)]

    def _set_up_first(self) -> InnerSolver:
        """While the kept solver serves similar values, the matrix is not analysed again."""
        kept = self._request.cache.slot(Level.SOLVER, "solver")
        solver = kept.item
        if kept.key is not self._queue[0] or (self._matrix.is_dated and not solver.follows_values):
            setup = self._analyse()
            if self._plan_slot.item is not self._plan:  # the values have another structure
                self._follow(self._plan_slot.item)
            solver = self._queue[0].solver(setup)
        if self._queue[0] is lu.PRESENT:
            self._may_factorise = False
            self.reserved = 0
        solver.follow_values()
        return solver

    def _note_failure(self, route: Route, why: str, started: bool) -> None:
        super()._note_failure(route, why, started)
        self._plan.note_failure(route, self.failures[-1], self._matrix.version)

    def _follow(self, plan: Plan) -> None:
        skipped = plan.to_skip(self._matrix.version)
        super().__init__([route for route in plan.routes if route not in skipped])
        self.failures = [plan.failures[route] for route in skipped]
        self._plan = plan
        plan.factors.follow_values()
        self._may_factorise = lu.PRESENT in plan.routes and len(plan.routes) > 1
        self.reserved = _RESERVED if self._may_factorise else 0

    def _analyse(self) -> Setup:
        """Brings the analysis and the plan up to date."""
        request = self._request
        matrix, operators, pc, settings, *_ = request
        structure = AutoType().analyse(matrix, operators, settings)
        own = {name: getattr(settings, name) for name in _SETTINGS}
        setup = request.setup()._replace(settings=Settings(**own))
        key: tuple[Any, ...] = matrix.epoch, structure.kind, structure.weights is None, choices_of(settings)
        key += pc and (pc.pc, pc.makeup), operators.pmat == operators.mat, operators[2:]
        if anywhere(operators.mat.comm, key != self._plan_slot.key):
            self._plan_slot.drop()
            try:
                routes, candidates = cheapest_first(Facts(setup))
            except Unusable as obstacle:
                raise self._refusal(obstacle) from None
            self._plan_slot.get(lambda: Plan(routes, candidates, factors_of(setup), matrix.version), key)
        return setup

    def _refusal(self, obstacle: Exception) -> Exception:
        """For when no route can be set up."""
        name = self._request.settings.route
        if name == "auto" or isinstance(obstacle, Breakdown):
            return Breakdown(Reason.BREAKDOWN)
        return UsageError(f"-ksp_skew_route {name} cannot serve: {obstacle}; take another route, or auto")


class AutoType(SolverType):
    name = "Auto"
    summary = "the route that the matrix's properties favour"
    is_auto = True

    def analyse(self, matrix: AnalysedMatrix, operators: Operators, settings: Settings) -> Structure:
        structure = matrix.analyse(DIAGONAL_FITS, operators.hints(settings))
        require_bound(S3MR, operators, structure, settings)
        return structure

    def routes(self, request: Request, in_solve: bool = True) -> RouteList | None:
        choice = Choice(request)
        if not in_solve and choice.waits_for_pc:
            return None
        choice.start()
        return choice
