"""Plans for Auto: one for each route that it takes, and the memory of which one served."""

from __future__ import annotations

import math
from typing import Any

from petsc4py import PETSc

from .._errors import Breakdown, Unusable
from .._methods.lsqr import LSQR
from .._methods.s2mr import S2MR
from .._methods.s3mr import S3MR
from .._operator.structure import Kind, Structure, analyse
from .._operator.system import System
from .._solving.plan import Plan
from . import facts, precision, route_plans, routes
from .build import make_plan
from .fit import require_bound
from .planner import Planner, hints_of
from .routes import Route
from .settings import Operator, Settings, stops_on_error

_TITLES = {
    "Chebyshev": "Chebyshev iteration",
    "Lanczos": "S3MR",
    "Golub-Kahan": "LSQR on the matrix scaled by its diagonal",
    "nearby": "cycles of S3MR on the diagonal and the skew part",
    "gmres": "PETSc's Krylov solver with the application's PC",
    "H": "S3MR in the inner product of the symmetric part",
}
_TITLES["bcgs"] = _TITLES["gmres"]
#: As in a Plan, where it is not 100. Chebyshev iteration starts slowly, and checks its own rate.
_GRACE = {"Lanczos": None, "H": None, "Chebyshev": math.inf}
#: A route that has reduced the residual this far before it failed is tried again at the next solve.
_NEARLY_THERE = 1e-6
_Given = tuple[Operator, System, PETSc.PC, Settings]


class AutoPlanner(Planner):
    def __init__(self) -> None:
        super().__init__()
        self._routes: list[Route] = []
        #: What the choice was made for: what has to be the same, and sizes that have to be similar.
        self._chosen_for: tuple[Any, tuple[float, ...]] = None, ()
        #: The route that a solve starts on, and the one that it is on.
        self._first = self._current = 0
        #: For -ksp_view: what went wrong on the routes that were left.
        self._left: dict[int, str] = {}
        self._spectrum = route_plans.Spectrum()

    def analyse(self, operator: Operator, settings: Settings) -> Structure:
        structure = super().analyse(operator, settings)
        require_bound(S3MR, operator, structure, settings)
        return structure

    def _find_structure(self, operator: Operator, settings: Settings) -> Structure:
        return analyse(operator.mat, True, hints_of(operator, settings)._replace(solves=False))

    def _pc_key(self, pc: PETSc.PC, operator: Operator) -> tuple[Any, ...]:
        return pc, facts.is_strong(pc), operator.pmat

    def after_solve(self, reason: int) -> None:
        if reason < 0:
            self._first = 0
        if self._current != self._first:
            self._plan_key = ()

    def _first_plan(
        self, operator: Operator, system: System, pc: PETSc.PC | None, settings: Settings
    ) -> Plan:
        assert pc is not None
        structure = system.structure
        bounded = stops_on_error(settings)
        same: tuple[Any, ...] = structure.kind, operator.mat.getSize(), operator.mat.getType()
        same += settings.kernels, settings.precision, bounded, system.transposed, facts.is_strong(pc)
        sizes = structure.norm, structure.alpha, structure.largest_diagonal
        if same != self._chosen_for[0] or not routes.is_similar(self._chosen_for[1], sizes):
            self._routes = routes.choose(facts.measure(system, pc, settings, self._residual))
            self._chosen_for, self._first, self._left = (same, sizes), 0, {}
        return self._take((operator, system, pc, settings), self._first, remember=True)

    def _take(self, given: _Given, index: int, remember: bool) -> Plan:
        """The plan for this route, or for the next one that can be set up."""
        route, self._current = self._routes[index], index
        self._first = index if remember else self._first
        title = _TITLES.get(route.name, route.name) + " in mixed precision" * route.single
        try:
            plan = self.plan = self._plan_for(given, route, last=index + 1 == len(self._routes))
        except (Unusable, Breakdown) as obstacle:
            if index + 1 == len(self._routes):
                raise
            self._left[index] = f"not taken: {title}, because {obstacle}"
            return self._take(given, index + 1, remember)
        earlier = [text for before, text in sorted(self._left.items()) if before < index]
        plan.heading = [f"route: {title}, because {route.why}", *earlier]

        def successor(how: str, gain: float) -> Plan:
            self._left[index] = f"left: {title}, because {how}"
            return self._take(given, index + 1, remember=self._first == index and gain > _NEARLY_THERE)

        if index + 1 < len(self._routes):
            plan.successor, plan.grace, plan.budget = successor, _GRACE.get(route.name, 100), route.budget
        return plan

    def _plan_for(self, given: _Given, route: Route, last: bool) -> Plan:
        operator, system, pc, settings = given
        maker = self._maker(system, settings)
        settings = Settings(kernels=settings.kernels, symmetric_part=settings.symmetric_part)
        if route.name in ("gmres", "bcgs"):
            return route_plans.delegated_plan(route, maker, pc, operator.prefix, last)
        if route.name == "Golub-Kahan":
            return route_plans.scaled_plan(maker, settings, route.single)
        if route.name == "nearby":
            return route_plans.nearby_plan(maker, route.single)
        if route.single and (why := precision.objection(system)):
            raise Unusable(why)
        if route.name == "Chebyshev":
            return route_plans.chebyshev_plan(maker, route.single, self._spectrum)
        if route.name == "H":
            structure = analyse(system.mat, True, hints_of(operator, settings))
            maker.resources.callback(structure.destroy)
            if structure.kind is Kind.GENERAL:
                raise Unusable(structure.obstacle)
            maker.system = System.reduced(system.mat, structure, system.transposed)
        method = {"S2MR": S2MR, "LSQR": LSQR}.get(route.name, S3MR)
        return make_plan(method, maker, settings, (None, None), route.single)
