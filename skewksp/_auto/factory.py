"""Keeps Auto's choice of routes for as long as the matrix stays much the same."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.fused.assembled import AssembledMat
from .._methods.s3mr import S3MR
from .._operator.analysis import DIAGONAL_FITS, analyse_entries
from .._operator.null_space import attached
from .._operator.structure import Kind, Structure
from .._operator.system import System, reduced_system
from .._petsc.vectors import anywhere
from .._setup.cache import Level
from .._setup.factory import SolverFactory
from .._setup.fit import require_bound
from .._setup.routes import History, Route, RouteList, Setup
from .._setup.settings import Operators, Request, Settings, hints_of, stops_on_error
from .._solve.inner import SolverList
from . import facts, forced, table
from .hand_over import HandOver
from .petsc_solver import PetscSolver

#: The table's thresholds lie where two routes take the same time, so crossing one by this share costs little.
#: On `stepping`, choosing at each step saved under 1% of the iterations, and 1 took 2% more.
_SIMILAR = 0.1
#: Units can change while the norms stay. So the squares of so many rows, a large prime apart, are watched as
#: well. A factor of 8 in a row leaves it balanced well enough. Without that look, two fields that swap their
#: units keep the wrong balancing.
_SAMPLES, _STRIDE, _OTHER_UNITS = 64, 1_000_003, 8.0**2


class _Conditions(NamedTuple):
    #: What a choice was made for: what has to be the same, and sizes that have to be similar.
    same: tuple[Any, ...]
    sizes: tuple[float, ...]
    rows: np.ndarray

    def hold_for(self, now: _Conditions) -> bool:
        if now.same != self.same or not is_similar(self.sizes, now.sizes) or len(now.rows) != len(self.rows):
            return False
        return bool(((now.rows <= _OTHER_UNITS * self.rows) & (self.rows <= _OTHER_UNITS * now.rows)).all())


def is_similar(before: tuple[float, ...], now: tuple[float, ...]) -> bool:
    return all(math.isclose(a, b, rel_tol=_SIMILAR) for a, b in zip(before, now, strict=True))


def _key(request: Request) -> tuple[Any, ...]:
    return request.key(), attached(request.operators.mat)


def _conditions(request: Request, structure: Structure) -> _Conditions:
    settings, pc, view = request.settings, request.pc, structure.view
    same: tuple[Any, ...] = structure.kind, structure.weights is None, request.transposed
    same += pc and (pc.pc, pc.makeup), settings.kernels, settings.precision, settings.route
    count, rows = view.mat.getLocalSize()[0], np.zeros(0)
    if structure.kind is Kind.GENERAL:  # units may hide in single rows
        rows = view.some_squares(np.arange(min(count, _SAMPLES)) * _STRIDE % max(count, 1))
    return _Conditions(
        (*same, stops_on_error(settings)), (structure.norm, structure.alpha, view.largest_diagonal), rows
    )


class AutoFactory(SolverFactory):
    name, summary, chooses = "Auto", "the route that the matrix's properties favour", True

    def solvers(self, request: Request, prepare: Callable[[], RouteList]) -> SolverList:
        hand_over, mat = self.cache.find(Level.OPTIONS, "hand-over"), request.operators.mat
        if hand_over is not None:
            versions = self.cache.find(Level.SIZES, "versions")[0]
            if mat.isAssembled() and hand_over.fits(mat.comm, _key(request), versions.rows_of(mat)):
                hand_over.begin(prepare)
                return hand_over
            self.cache.drop(Level.OPTIONS, "hand-over")
        return prepare()

    def after_solve(self, request: Request, reason: int, iterations: int) -> bool:
        cache, hand_over = self.cache, self.cache.find(Level.OPTIONS, "hand-over")
        analysed = hand_over is None or not hand_over.end()
        if not analysed and reason > 0 and iterations <= hand_over.solver.expected:
            return True
        cache.drop(Level.OPTIONS, "hand-over")
        solver = cache.find(Level.SOLVER, "solver")
        petsc_has_served = reason > 0 and iterations and isinstance(solver, PetscSolver)
        if analysed and petsc_has_served and solver.matrix.follows_values:
            cache.put(Level.OPTIONS, "hand-over", HandOver(solver, _key(request), iterations))
        return super().after_solve(request, reason, iterations)

    def _find_structure(
        self, operators: Operators, matrix: AssembledMat | None, settings: Settings, last: Structure | None
    ) -> Structure:
        return analyse_entries(operators.mat, matrix, DIAGONAL_FITS, hints_of(operators, settings), last=last)

    def _require_fit(self, operators: Operators, structure: Structure, settings: Settings) -> None:
        require_bound(S3MR, operators, structure, settings)

    def _reduce(
        self, request: Request, structure: Structure, matrix: AssembledMat | None, x: PETSc.Vec, b: PETSc.Vec
    ) -> System:
        cache, now = self.cache, _conditions(request, structure)
        before = cache.find(Level.SIZES, "conditions")
        if anywhere(b.comm, before is None or not before.hold_for(now)):
            cache.put(Level.SIZES, "conditions", now)
            cache.drop(Level.SIZES, "choice")
            cache.drop(Level.PATTERN, "corrections")
        known = cache.find(Level.PATTERN, "corrections")
        system = reduced_system(structure, request.transposed, matrix, x, b, balances=True, known=known)
        cache.put(Level.PATTERN, "corrections", system.scales.corrections)
        return system

    def _list_routes(self, setup: Setup) -> RouteList:
        settings = setup.settings

        def choose() -> tuple[list[Route], History]:
            found = facts.measure(setup)
            routes = table.choose(found) if settings.route == "auto" else forced.choose(settings.route, found)
            return routes, History(retries=True)

        routes, history = self.cache.get(Level.SIZES, "choice", choose)
        if setup.operators.pmat != setup.system.mat or facts.has_strong_pc(setup):
            history.first = 0  # the PC has a new matrix, and may work now
        # The options that concern the named methods alone do not reach the routes.
        own = Settings(kernels=settings.kernels, route=settings.route, symmetric_part=settings.symmetric_part)
        return RouteList(routes, replace(setup, settings=own), history)
