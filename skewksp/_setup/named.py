"""A named method is a list of one inner solver, or in mixed precision of two."""

import copy
import math
from functools import partial

from petsc4py import PETSc

from .._errors import Unusable, UsageError
from .._kernels.interface import Inners
from .._methods.base import Method
from .._operator.analysis import ALL_FITS, PLAIN_FITS
from .._operator.layout import require_layout
from .._operator.structure import Structure
from .._operator.watcher import Watcher
from .._petsc.vectors import EPS, norm
from .._processes.saunders_simon_yip import SaundersSimonYip
from .._solve.inner import InnerSolver
from . import pc_inner_products, precision
from .cache import Level
from .fit import require_fit
from .inputs import Operators, Settings, Setup
from .krylov import make_solver
from .matrix import AnalysedMatrix
from .routes import Route, RouteList, SolverType

#: The paper's methods can stand still for long and then converge. So single precision is not judged by its
#: rate before so many iterations, nor before this share of all.
_LEAST_PATIENCE, _PATIENCE = 200, 0.25


class NamedMethod(SolverType):
    def __init__(self, method: Method) -> None:
        self._method = method
        self.name = method.name
        self.summary = method.summary
        self.transfers = method.transfers

    def analyse(self, matrix: AnalysedMatrix, operators: Operators, settings: Settings) -> Structure:
        fits = ALL_FITS if self._method.needs_skew else PLAIN_FITS if settings.check else ()
        structure = matrix.analyse(fits, operators.hints(settings), settings.check)
        require_fit(self._method, operators, structure, settings)
        return structure

    def routes(self, setup: Setup, in_solve: bool = True) -> RouteList:
        cache = setup.cache
        mat, pmat, *_ = setup.operators
        if setup.pc is not None and pmat != mat and cache.slot(Level.SIZES, "Pmat").get(Watcher).look(pmat):
            cache.clear(Level.OPTIONS)
        kept = cache.slot(Level.OPTIONS, "routes")
        if kept.item is None or setup.matrix.is_dated:
            self.analyse(setup.matrix, setup.operators, setup.settings)
        return kept.get(partial(_Precisions, self._method, setup))

    def objection(self, kind: str | None, mat: PETSc.Mat, pmat: PETSc.Mat) -> str | None:
        return pc_inner_products.objection(kind, mat, pmat, self._method)


class _Precisions(RouteList):
    """It serves all solves with these values. So once single precision has failed, they are in double."""

    def __init__(self, method: Method, setup: Setup) -> None:
        _require_second_vector(method, setup)
        inners = _inner_products(method, setup)
        double = Route("double precision", partial(make_solver, method, inners=inners))
        mixed = Route("mixed precision", partial(_in_single_precision, method, inners))
        super().__init__(setup, [mixed, double] if setup.settings.precision == "mixed" else [double])
        if obstacle := self._take_next():
            raise obstacle

    def gives_way(self, iterations: int, remaining: float, most: int) -> bool:
        return remaining == math.inf and iterations >= max(_LEAST_PATIENCE, _PATIENCE * most)

    def notes(self) -> list[tuple[str, str]]:
        if self.failures:
            _, why, started = self.failures[0]
            return [("precision", f"double, because {f'in single precision {why}' if started else why}")]
        mixed = "mixed; the cycles are in single precision, x and the true residual in double"
        return [("precision", mixed)] if self.current.eps > EPS else []


def _require_second_vector(method: Method, setup: Setup) -> None:
    c = setup.settings.c
    if c is not None and method.process is SaundersSimonYip:
        require_layout(c, setup.solution.getSizes(), "c")
        if not 0 < norm(c) < math.inf:
            raise UsageError(f"c takes a finite, nonzero vector, but its norm is {norm(c)}")


def _inner_products(method: Method, setup: Setup) -> Inners:
    """Those that the application's PC stands for."""
    if setup.pc is not None:
        try:
            return pc_inner_products.find(setup.pc, method, setup)
        except Unusable as objection:
            setup.pc.refuse(str(objection))
    return None, None


def _in_single_precision(method: Method, inners: Inners, setup: Setup) -> InnerSolver:
    precision.require_safe(setup.system)
    solver = make_solver(method, setup, inners, single=True)
    if solver.eps == EPS:
        raise Unusable("only kernels that pack the matrix have single precision")
    trial = copy.copy(solver)
    trial.transfer = False
    precision.require_one_solution(trial, setup)
    return solver
