"""Keeps Auto's choice of routes for as long as the matrix stays much the same."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels.fused.assembled import AssembledMat
from .._methods.s3mr import S3MR
from .._operator.analysis import analyse_entries
from .._operator.balancing import Balance
from .._operator.null_space import attached
from .._operator.structure import Kind, Structure
from .._operator.survey import Surveyed
from .._petsc.vectors import anywhere
from .._setup.cache import Level
from .._setup.factory import SolverFactory
from .._setup.fit import require_bound
from .._setup.routes import RouteList, Setup
from .._setup.settings import Operators, Request, Settings, hints_of, stops_on_error
from .._solve.inner import SolverList
from . import facts, table
from .hand_over import HandOver
from .petsc_solver import PetscSolver

#: The table's thresholds lie where two routes take the same time, so crossing one by this share costs little.
#: On `stepping`, choosing at each step saved under 1% of the iterations, and 1 took 2% more.
_SIMILAR = 0.1
#: Units can change while the norms stay. So the squares of so many rows, a large prime apart, are watched as
#: well. A factor of 8 in a row leaves it balanced well enough. Without that look, two fields that swap their
#: units keep the wrong balancing.
_SAMPLES, _STRIDE, _OTHER_UNITS = 64, 1_000_003, 8.0**2


class _Choice(NamedTuple):
    routes: RouteList
    #: What it was made for: what has to be the same, and sizes that have to be similar.
    same: tuple[Any, ...]
    sizes: tuple[float, ...]
    rows: np.ndarray

    def holds(self, same: tuple[Any, ...], sizes: tuple[float, ...], rows: np.ndarray) -> bool:
        if same != self.same or not is_similar(self.sizes, sizes) or len(rows) != len(self.rows):
            return False
        return not len(rows) or bool(
            ((rows <= _OTHER_UNITS * self.rows) & (self.rows <= _OTHER_UNITS * rows)).all()
        )


def is_similar(before: tuple[float, ...], now: tuple[float, ...]) -> bool:
    return all(math.isclose(a, b, rel_tol=_SIMILAR) for a, b in zip(before, now, strict=True))


def _key(request: Request) -> tuple[Any, ...]:
    return request.key(), attached(request.operators.mat)


def _sampled_rows(structure: Structure) -> np.ndarray:
    """The squared sizes of a few of this rank's rows, where units may hide in them."""
    if not isinstance(structure.view, Surveyed) or structure.kind is not Kind.GENERAL:
        return np.zeros(0)
    diagonal, rest = structure.view.arrays
    rows = np.arange(min(len(rest), _SAMPLES)) * _STRIDE % max(len(rest), 1)
    return rest[rows] + abs(diagonal[rows]) ** 2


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
        return analyse_entries(
            operators.mat, matrix, True, hints_of(operators, settings)._replace(solves=False), last
        )

    def _require_fit(self, operators: Operators, structure: Structure, settings: Settings) -> None:
        require_bound(S3MR, operators, structure, settings)

    def _list_routes(self, setup: Setup) -> RouteList:
        system, settings, structure, pc = setup.system, setup.settings, setup.system.structure, setup.pc
        same: tuple[Any, ...] = (
            structure.kind,
            structure.weights is None,
            system.transposed,
            pc and (pc.pc, pc.makeup),
        )
        same += settings.kernels, settings.precision, stops_on_error(settings)
        sizes = structure.norm, structure.alpha, structure.largest_diagonal
        choice = self.cache.find(Level.SIZES, "choice")
        rows = _sampled_rows(structure)
        holds = not anywhere(system.mat.comm, choice is None or not choice.holds(same, sizes, rows))
        setup.balance = Balance(system, self.cache.find(Level.PATTERN, "corrections") if holds else None)
        setup.balance.impose_on(system, setup.residual)
        self.cache.put(Level.PATTERN, "corrections", setup.balance.corrections)
        if not holds:
            choice = _Choice(RouteList(table.choose(facts.measure(setup)), retries=True), same, sizes, rows)
            self.cache.put(Level.SIZES, "choice", choice)
        elif setup.operators.pmat != system.mat or facts.has_strong_pc(setup):
            choice.routes.start_over()  # the PC has a new matrix, and may work now
        # The options that concern the named methods alone do not reach the routes.
        setup.settings = Settings(kernels=settings.kernels, symmetric_part=settings.symmetric_part)
        return choice.routes
