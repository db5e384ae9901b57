"""A named method is a list of one inner solver, or in mixed precision of two."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from petsc4py import PETSc

from .._errors import Breakdown, Unusable, UsageError
from .._kernels.fused.assembled import AssembledMat
from .._methods.base import Method
from .._operator.analysis import ALL_FITS, PLAIN_FITS, analyse_entries
from .._operator.inner_products import Inners
from .._operator.layout import require_layout
from .._operator.structure import Structure
from .._operator.watcher import Watcher
from .._petsc.vectors import EPS, norm
from .._processes.saunders_simon_yip import SaundersSimonYip
from .._solve.inner import InnerSolver
from . import pc_inner_products, precision
from .cache import Cache, Level, Slot
from .factory import Record, SolverFactory
from .fit import require_fit
from .krylov import make_solver
from .routes import Failure, Route, Setup
from .settings import Operators, Request, Settings, hints_of

#: The paper's methods can stand still for long and then converge. So single precision is not judged by its
#: rate before so many iterations, nor before this share of all.
_LEAST_PATIENCE, _PATIENCE = 200, 0.25


class _Precisions:
    """A SolverList. Once single precision has failed, these values are solved in double."""

    def __init__(self, build: Callable[[bool, Setup[Cache]], InnerSolver], setup: Setup[Cache]) -> None:
        self._setup, self._double = setup, Route("double precision", partial(build, False))
        self.failures: tuple[Failure, ...] = ()
        self.may_advance = setup.settings.precision == "mixed"
        try:
            first = Route("mixed precision", partial(build, True)) if self.may_advance else self._double
            self.current = first.solver(setup)
        except (Unusable, Breakdown) as obstacle:
            if not self.advance(str(obstacle), 0, started=False):
                raise

    def gives_way(self, iterations: int, remaining: float, most: int) -> bool:
        return remaining == math.inf and iterations >= max(_LEAST_PATIENCE, _PATIENCE * most)

    def has_next(self) -> bool:
        return self.may_advance

    def advance(self, failure: str, count: int, started: bool = True) -> bool:
        if not self.may_advance:
            return False
        self.failures, self.may_advance = (Failure("mixed precision", failure, started),), False
        self.current = self._double.solver(self._setup)
        return True


class MethodCache(Cache):
    """The further fields are MethodFactory's."""

    def __init__(self) -> None:
        super().__init__()
        self.pmat_watcher = Watcher()
        self.solvers: Slot[_Precisions] = self._slot(Level.OPTIONS)


class MethodFactory(SolverFactory[MethodCache]):
    def __init__(self, method: Method) -> None:
        super().__init__(MethodCache)
        self._method, self.name, self.summary, self.transfers = (
            method,
            method.name,
            method.summary,
            method.transfers,
        )

    def set_up(self, request: Request) -> bool:
        self.solvers(request)
        return False

    def solvers(self, request: Request) -> _Precisions:
        (mat, pmat, *_), cache = request.operators, self.cache
        self.analyse(request.operators, request.settings)
        self._take_options(request, bool(request.pc and pmat != mat and cache.pmat_watcher.look(pmat)))
        return cache.solvers.get(lambda: self._list_solvers(self._setup(request)))

    def record(self) -> Record:
        solvers = self.cache.solvers.item
        return super().record()._replace(failures=solvers.failures if solvers else ())

    def objection(self, kind: str | None, mat: PETSc.Mat, pmat: PETSc.Mat) -> str | None:
        return pc_inner_products.objection(kind, mat, pmat, self._method)

    def _find_structure(
        self, operators: Operators, matrix: AssembledMat | None, settings: Settings
    ) -> Structure:
        fits = ALL_FITS if self._method.needs_skew else PLAIN_FITS if settings.check else ()
        return analyse_entries(
            operators.mat,
            matrix,
            fits,
            hints_of(operators, settings),
            settings.check,
            self.cache.last_structure,
        )

    def _require_fit(self, operators: Operators, structure: Structure, settings: Settings) -> None:
        require_fit(self._method, operators, structure, settings)

    def _list_solvers(self, setup: Setup[Cache]) -> _Precisions:
        method, c = self._method, setup.settings.c
        if c is not None and method.process is SaundersSimonYip:
            require_layout(c, setup.solution.getSizes(), "c")
            if not 0 < norm(c) < math.inf:
                raise UsageError(f"c takes a finite, nonzero vector, but its norm is {norm(c)}")
        inners: Inners = None, None
        if setup.pc:
            try:
                left, right = pc_inner_products.find(
                    setup.pc, method, setup.system, setup.residual, setup.solution
                )
                inners = setup.cache.keep(Level.OPTIONS, left), setup.cache.keep(Level.OPTIONS, right)
            except Unusable as objection:
                setup.pc.refuse(str(objection))
        return _Precisions(partial(_build, method, inners), setup)


def _build(method: Method, inners: Inners, single: bool, setup: Setup[Cache]) -> InnerSolver:
    if not single:
        return make_solver(method, setup, inners)
    precision.require_safe(setup.system)
    solver = make_solver(method, setup, inners, single=True)
    if solver.eps == EPS:
        raise Unusable("only kernels that pack the matrix have single precision")
    precision.require_one_solution(replace(solver, transfer=False), setup)
    return solver
