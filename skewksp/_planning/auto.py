"""Plans for Auto: one for each route that it takes, and the memory of which one served."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from petsc4py import PETSc

from .._errors import Breakdown, Unusable
from .._methods.chebyshev import chebyshev
from .._methods.delegated import delegated
from .._methods.lsqr import LSQR
from .._methods.s2mr import S2MR
from .._methods.s3mr import S3MR
from .._operator.inner_products import Diagonal
from .._operator.structure import Kind, Structure, analyse
from .._operator.system import System
from .._processes.chebyshev import Chebyshev
from .._processes.delegated import Delegate, Delegated
from .._solving.plan import Plan
from . import facts, precision, routes
from .build import make_plan, norm_note
from .fit import require_bound
from .kernels import KernelMaker
from .planner import Planner, hints_of
from .preconditioning import require_working
from .routes import Route
from .settings import Operator, Settings

_TITLES = {
    "Chebyshev": "Chebyshev iteration",
    "Lanczos": "S3MR",
    "Golub-Kahan": "LSQR on the matrix scaled by its diagonal",
    "gmres": "PETSc's Krylov solver with the application's PC",
    "H": "S3MR in the inner product of the symmetric part",
}
_TITLES["bcgs"] = _TITLES["gmres"]
#: A route that has reduced the residual this far before it failed is tried again at the next solve.
_NEARLY_THERE = 1e-6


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
        #: The size of S and the bound on its eigenvalues, when that was last estimated.
        self._spectrum: tuple[float, Chebyshev] | None = None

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
        structure, self._given = system.structure, (operator, system, pc, settings)
        bounded = bool(settings.error_rtol or settings.error_atol)
        same: tuple[Any, ...] = structure.kind, operator.mat.getSize(), operator.mat.getType()
        same += settings.kernels, settings.precision, bounded, system.transposed, facts.is_strong(pc)
        sizes = structure.norm, structure.alpha, structure.largest_diagonal
        if same != self._chosen_for[0] or not routes.is_similar(self._chosen_for[1], sizes):
            self._routes = routes.choose(facts.measure(system, pc, settings, self._residual))
            self._chosen_for, self._first, self._left = (same, sizes), 0, {}
        return self._take(self._first, remember=True)

    def _take(self, index: int, remember: bool) -> Plan:
        """The plan for this route, or for the next one that can be set up."""
        route, self._current = self._routes[index], index
        self._first = index if remember else self._first
        title = _TITLES.get(route.name, route.name) + " in mixed precision" * route.single
        try:
            plan = self.plan = self._plan_for(route, last=index + 1 == len(self._routes))
        except (Unusable, Breakdown) as obstacle:
            if index + 1 == len(self._routes):
                raise
            self._left[index] = f"not taken: {title}, because {obstacle}"
            return self._take(index + 1, remember)
        earlier = [text for before, text in sorted(self._left.items()) if before < index]
        plan.heading = [f"route: {title}, because {route.why}", *earlier]

        def successor(how: str, gain: float) -> Plan:
            self._left[index] = f"left: {title}, because {how}"
            return self._take(index + 1, remember=self._first == index and gain > _NEARLY_THERE)

        if index + 1 < len(self._routes):
            plan.successor, plan.grace = successor, None if route.name in ("Lanczos", "H") else 100
        return plan

    def _plan_for(self, route: Route, last: bool) -> Plan:
        operator, system, pc, settings = self._given
        maker, settings = self._maker(system, settings), _plain(settings)
        if route.name in ("gmres", "bcgs"):
            return _delegated_plan(route, maker, pc, operator.prefix, last)
        if route.single and route.name != "Golub-Kahan" and (why := precision.objection(system)):
            raise Unusable(why)
        if route.name == "Chebyshev":
            return self._chebyshev_plan(maker, route.single)
        if route.name == "Golub-Kahan":
            diagonal = facts.symmetric_scale(system)
            scaling = None if diagonal is None else Diagonal("the diagonal", diagonal, 1.0)
            plan = make_plan(LSQR, maker, settings, (maker.resources.keep(scaling), scaling), route.single)
            return replace(plan, least_squares=False)  # an ill-conditioned matrix would pass for singular
        if route.name == "H":
            structure = analyse(system.mat, True, hints_of(operator, settings))
            maker.resources.callback(structure.destroy)
            if structure.kind is Kind.GENERAL:
                raise Unusable(structure.obstacle)
            maker.system = System.reduced(system.mat, structure, system.transposed)
        method = {"S2MR": S2MR, "LSQR": LSQR}.get(route.name, S3MR)
        return make_plan(method, maker, settings, (None, None), route.single)

    def _chebyshev_plan(self, maker: KernelMaker, single: bool) -> Plan:
        structure = maker.system.structure
        process = Chebyshev(maker.chebyshev(single), structure.alpha, structure.scaled_norm)
        size = math.sqrt(1 - process.alpha**2) * process.unit
        if self._spectrum and math.isclose(self._spectrum[0], size, rel_tol=0.005):
            process.rho = self._spectrum[1].rho * self._spectrum[1].unit / process.unit
        else:
            process.rho = process.estimate_rho(maker.residual)
            if routes.has_outlier(process.rho, process.typical):
                raise Unusable("a few eigenvalues lie far out")
            self._spectrum = size, process
        self._spectrum = self._spectrum[0], process
        notes = [
            f"process: |S| is at most {process.rho / abs(process.alpha):.3g} times the diagonal; "
            f"{process.kernels.depth} step(s) to a pass through memory",
            norm_note(None if structure.diagonal is None else "D"),
            *maker.system.notes(),
        ]
        return Plan(
            maker.system,
            process,
            process.kernels,
            chebyshev,
            maker.residual,
            False,
            True,
            measures_norm=structure.diagonal is None,
            notes=notes,
        )


def _plain(settings: Settings) -> Settings:
    """Without what only the named methods heed."""
    return Settings(kernels=settings.kernels, symmetric_part=settings.symmetric_part)


def _delegated_plan(route: Route, maker: KernelMaker, pc: PETSc.PC, prefix: str, last: bool) -> Plan:
    system = maker.system
    try:
        require_working(pc, system)
    except Unusable:
        if not last:
            raise
        pc = maker.resources.keep(PETSc.PC().create(pc.comm))
        pc.setType("none")
        pc.setOperators(system.mat)
    delegate = maker.workshop.get(
        "kernels",
        (route.name, pc.handle, prefix),
        lambda: Delegate(pc, route.name, f"{prefix}skew_fallback_", maker.residual),
    )
    process = Delegated(delegate, system.transposed, None if last else route.budget)
    notes = [
        f"process: that of PETSc's solver, whose options have the prefix {prefix}skew_fallback_",
        *system.notes(),
    ]
    return Plan(
        system,
        process,
        delegate,
        delegated,
        maker.residual,
        False,
        measures_norm=False,
        notes=notes,
        inner=("solver of PETSc's", delegate.ksp),
    )
