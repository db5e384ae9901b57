"""A named method is a list of one inner solver, or in mixed precision of two."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from petsc4py import PETSc

from .._errors import Unusable, UsageError
from .._kernels.fused.assembled import AssembledMat
from .._methods.base import Method
from .._operator.analysis import ALL_FITS, PLAIN_FITS, analyse_entries
from .._operator.inner_products import Inners
from .._operator.layout import require_layout
from .._operator.structure import Structure
from .._petsc.vectors import EPS, norm
from .._processes.saunders_simon_yip import SaundersSimonYip
from .._solve.inner import InnerSolver
from . import pc_inner_products, precision
from .cache import Level
from .factory import SolverFactory
from .fit import require_fit
from .krylov import make_solver
from .routes import History, Route, RouteList, Setup
from .settings import Operators, Settings, hints_of


class MethodFactory(SolverFactory):
    def __init__(self, method: Method) -> None:
        super().__init__()
        self._method, self.name, self.summary, self.transfers = (
            method,
            method.name,
            method.summary,
            method.transfers,
        )

    def objection(self, kind: str | None, mat: PETSc.Mat, pmat: PETSc.Mat) -> str | None:
        return pc_inner_products.objection(kind, mat, pmat, self._method)

    def _find_structure(
        self, operators: Operators, matrix: AssembledMat | None, settings: Settings, last: Structure | None
    ) -> Structure:
        fits = ALL_FITS if self._method.needs_skew else PLAIN_FITS if settings.check else ()
        return analyse_entries(
            operators.mat, matrix, fits, hints_of(operators, settings), settings.check, last
        )

    def _require_fit(self, operators: Operators, structure: Structure, settings: Settings) -> None:
        require_fit(self._method, operators, structure, settings)

    def _list_routes(self, setup: Setup) -> RouteList:
        method, c = self._method, setup.settings.c
        if c is not None and method.process is SaundersSimonYip:
            require_layout(c, setup.solution.getSizes(), "c")
            if not 0 < norm(c) < math.inf:
                raise UsageError(f"c takes a finite, nonzero vector, but its norm is {norm(c)}")
        inners: Inners = None, None
        if setup.pc:
            left, right = pc_inner_products.find(
                setup.pc, method, setup.system, setup.residual, setup.solution
            )
            inners = setup.cache.keep(Level.OPTIONS, left), setup.cache.keep(Level.OPTIONS, right)
        routes = [Route("double precision", partial(make_solver, method, inners=inners))]
        if setup.settings.precision == "mixed":
            routes.insert(0, Route("mixed precision", partial(_in_single_precision, method, inners)))
        return RouteList(routes, setup, History(retries=False))


def _in_single_precision(method: Method, inners: Inners, setup: Setup) -> InnerSolver:
    precision.require_safe(setup.system)
    solver = make_solver(method, setup, inners, single=True)
    if solver.eps == EPS:
        raise Unusable("only kernels that pack the matrix have single precision")
    precision.require_one_solution(replace(solver, transfer=False), setup)
    return solver
