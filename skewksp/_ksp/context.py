"""The Python context that PETSc calls, shared by all KSP types."""

from __future__ import annotations

import math
import operator
import sys
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial, wraps
from typing import Any, ClassVar

from petsc4py import PETSc

from .. import _petsc
from .._errors import Breakdown, Unusable, UsageError
from .._operator.layout import require_vectors
from .._operator.structure import Kind
from .._petsc.vectors import Resources, norm
from .._setup.cache import Level
from .._setup.factory import Record, SolverFactory
from .._setup.kernels import warn_if_not_compiled
from .._setup.routes import RouteList
from .._setup.settings import Operators, Request, Settings
from .._solve.error_bound import ErrorBound
from .._solve.refinement import Refinement
from . import options, view
from .monitor import ErrorMonitor, exact_solution
from .outer_pc import OuterPC
from .stopping import KspStoppingTest

_LEFT, _NORM_TYPES = PETSc.PC.Side.LEFT, (PETSc.KSP.NormType.NONE, PETSc.KSP.NormType.UNPRECONDITIONED)


def _explained(callback: Callable[..., None]) -> Callable[..., None]:
    """Runs it without floating-point traps. Names the solver in a UsageError, and gets its text past
    PETSc."""

    @wraps(callback)
    def explained(self: Context, ksp: PETSc.KSP, *arguments: Any) -> None:
        try:
            with _petsc.TrapsOff():
                callback(self, ksp, *arguments)
        except UsageError as error:
            error.args = (f"skewksp.{self._factory.name}: {error}",)
            from_python = sys._getframe().f_back is not None
            _petsc.announce(str(error), ksp.comm, from_python)
            if from_python:
                raise
            # Some versions of PETSc print this on every rank.
            raise UsageError("see the message above") from None

    return explained


def _operators(ksp: PETSc.KSP) -> Operators:
    mat, pmat = ksp.getOperators()
    return Operators(
        mat, pmat, ksp.getOptionsPrefix() or "", _petsc.scales_system(ksp), ksp.getTabLevel() > 0
    )


class Context(Settings):
    """Keyword arguments mirror the -ksp_skew_* options, and stay attributes that may be changed."""

    _make_factory: ClassVar[Callable[[], SolverFactory]]
    #: The newest context, until it is given to a KSP.
    _waiting: ClassVar[weakref.ref[Context] | None] = None

    def __init_subclass__(cls) -> None:
        if "_make_factory" in vars(cls):
            cls.__module__ = "skewksp"  # PETSc shows the type's name, and users pass it back

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        options.validate(self)
        self._factory, Context._waiting = type(self)._make_factory(), weakref.ref(self)
        #: The handle of the KSP whose last context has left its set-up to this one.
        self._heir_of = 0
        self._validated: tuple[Any, ...] = ()
        self._refinement: Refinement | None = None
        self._final_bound: float | None = None
        # What the application had set for another type.
        self._side = self._norm_type = None  # type: int | None

    @property
    def error_bound(self) -> float | None:
        """An upper bound on ‖x* − x‖₂ for the current iterate, or None where there is none."""
        return self._final_bound if self._refinement is None else self._refinement.error_bound

    @property
    def buildSolution(self) -> None:
        """PETSc looks this up each time that it is asked for the iterate. Finding None, it hands out the
        solution vector, which is brought up to date here. A method could not answer callers that pass no Vec.
        """
        if self._refinement is not None:
            self._refinement.write_solution()

    def create(self, ksp: PETSc.KSP) -> None:
        _petsc.register_events()
        _petsc.declare_norms(ksp)
        _petsc.track(ksp)
        Context._waiting = None
        if self._heir_of != ksp.handle:
            self._factory.cache.clear()
        OuterPC.attach(ksp).resume(ksp, self._factory)

    def destroy(self, ksp: PETSc.KSP) -> None:
        _petsc.untrack(ksp)
        # KSPSetFromOptions replaces the context each time, by one that can go on with the same set-up.
        named = PETSc.Options(ksp.getOptionsPrefix()).getString("ksp_python_type", "")
        heir = Context._waiting() if Context._waiting and named == f"skewksp.{self._factory.name}" else None
        if heir is not None and type(heir) is type(self):
            heir._factory, self._factory, heir._heir_of = self._factory, heir._factory, ksp.handle
        self._factory.cache.clear()
        OuterPC.of(ksp).hand_back(ksp)
        if self._side is not None:
            ksp.setPCSide(self._side)
        if self._norm_type is not None:
            ksp.setNormType(self._norm_type)
        self._side = self._norm_type = None

    def reset(self, ksp: PETSc.KSP) -> None:
        OuterPC.of(ksp).reset()
        self._factory.cache.clear()

    @_explained
    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        prefix = ksp.getOptionsPrefix() or ""
        options.read(self, prefix)
        if _petsc.wants_help():
            PETSc.Sys.Print(options.help_text(self, prefix, self._factory.name), comm=ksp.comm)
        nested = PETSc.Options(f"{prefix}skew_").getAll()
        if nested != self._factory.nested_options:  # a nested solver reads them only when it is made
            self._factory.cache.clear()
            self._factory.nested_options = nested
        OuterPC.of(ksp).read_options(ksp, self._factory)

    @_explained
    def setUp(self, ksp: PETSc.KSP) -> None:
        """Whatever can be refused is refused here, because PETSc zeroes x before it calls `solve`."""
        _petsc.collect_garbage(ksp.comm)
        outer, b, x = OuterPC.of(ksp), ksp.getRhs(), ksp.getSolution()
        outer.synchronise(ksp)
        self._check_settings(ksp)
        if self.kernels == "auto":
            warn_if_not_compiled()
        finite, needs_pc = self._factory.analyse(_operators(ksp), self).kind is not Kind.NOT_FINITE, False
        waits = outer.before_set_up(ksp, self._factory, by_itself=not (b and x))
        mat = ksp.getOperators()[0]
        rows, columns = mat.getSize()
        with Resources() as resources:
            resources.callback(lambda: outer.settle(ksp, self._factory, needs_pc))
            if not (b and x):
                if rows != columns:  # the sizes of b and x depend on the direction
                    return
                x, b = map(resources.keep, mat.createVecs())
            transposed = rows != columns and b.getSize() == columns
            require_vectors(mat, b, x, transposed)
            self._error_monitor(ksp, x, resources)
            if finite and not waits:
                pc = outer.offer(ksp, self._factory, in_solve=False)
                with suppress(Breakdown):  # the solve will meet it again
                    routes = self._factory.prepare(Request(_operators(ksp), pc, self, b, x, transposed))
                    # The PC has to wait: PETSc may yet scale the matrix, and call its preSolve.
                    if not routes.starts_with_pc:
                        routes.begin()
                    needs_pc = routes.starts_with_pc

    @_explained
    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(ksp, b, x, transposed=False)

    @_explained
    def solveTranspose(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(ksp, b, x, transposed=True)

    @_explained
    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii":
            view.show(viewer, self._factory, self, OuterPC.of(ksp).note)

    def _check_settings(self, ksp: PETSc.KSP) -> None:
        values = options.values_of(self)
        if not (self._validated and all(map(operator.is_, values, self._validated))):
            options.validate(self, ksp.getOptionsPrefix() or "")
            self._validated = values
        # No preconditioner acts on the monitored residual, whatever was set for another type.
        if ksp.getPCSide() != _LEFT:
            self._side = ksp.getPCSide()
            ksp.setPCSide(_LEFT)
        if ksp.getNormType() not in _NORM_TYPES:
            self._norm_type = ksp.getNormType()
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)

    def _prepare(self, ksp: PETSc.KSP, request: Request) -> RouteList:
        factory = self._factory
        if factory.analyse(request.operators, self).kind is Kind.NOT_FINITE:
            raise Breakdown(_petsc.Reason.NANORINF)
        try:
            routes = factory.prepare(request)
        except Unusable as objection:
            OuterPC.of(ksp).refuse(ksp, factory, str(objection))
            routes = factory.prepare(request._replace(pc=None))
        routes.begin()
        return routes

    def _error_monitor(self, ksp: PETSc.KSP, x: PETSc.Vec, resources: Resources) -> ErrorMonitor | None:
        exact = None
        if self.exact_solution is not None:
            option = f"-{ksp.getOptionsPrefix() or ''}ksp_skew_exact_solution"
            exact = exact_solution(self.exact_solution, x, option, resources)
        return ErrorMonitor(exact, verbose=True) if self.monitor_error else None

    def _solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> None:
        self._final_bound = None
        ksp.setResidualNorm(math.inf)  # until there is one
        try:
            if ksp.getPC().getType() != "eisenstat":
                return ksp.setConvergedReason(self._iterate(ksp, b, x, transposed))
            with _petsc.outside_pc_hooks(ksp):  # its preSolve has put another system in the user's place
                ksp.setConvergedReason(self._iterate(ksp, b, x, transposed))
        except Breakdown as trouble:  # met before the first iteration
            if not math.isfinite(norm(x)):
                x.zeroEntries()
            ksp.setConvergedReason(trouble.reason)
        except BaseException:
            _petsc.unlock(b)
            raise
        finally:
            self._refinement = None

    def _iterate(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> int:
        factory, outer = self._factory, OuterPC.of(ksp)
        self._check_settings(ksp)
        pc = outer.offer(ksp, factory, in_solve=True)
        request = Request(_operators(ksp), pc, self, b, x, transposed)
        solvers = factory.solvers(request, partial(self._prepare, ksp, request))
        solver, bound, reason, count = solvers.current, None, 0, 0
        if solver.sigma_min and not request.operators.rescaled:
            bound = ErrorBound(
                solver.system.structure.alpha, solver.sigma_min, self.error_rtol, self.error_atol
            )
        with Resources() as resources:
            try:
                test = KspStoppingTest(ksp, self._error_monitor(ksp, x, resources), factory.chooses)
                residual = factory.cache.find(Level.SIZES, "residual")
                solve = self._refinement = Refinement(solvers, test, b, x, residual, resources, bound)
                solve.begin(at_zero=not ksp.getInitialGuessNonzero())
                reason, count = solve.finish(), solve.count
            finally:
                needs_pc = factory.after_solve(request, reason, count)
        outer.after_solve(ksp, factory, needs_pc)
        self._final_bound = solve.error_bound
        ksp.setResidualNorm(solve.final_residual(ksp.getResidualNorm()))
        return reason


def record_of(context: Context) -> Record:
    return context._factory.record()
