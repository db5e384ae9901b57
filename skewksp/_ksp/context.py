"""The Python context that PETSc calls, shared by all KSP types."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, ClassVar

from petsc4py import PETSc

from .. import _petsc
from .._errors import Breakdown, Unusable, UsageError
from .._methods.base import Method
from .._operator.layout import require_vectors
from .._operator.structure import Kind
from .._petsc.vectors import Resources, norm
from .._planning.named import MethodPlanner
from .._planning.planner import Planner
from .._planning.settings import Operator, Settings, stops_on_error
from .._solving.error_bound import ErrorBound
from .._solving.iteration import Iteration
from .._solving.plan import Plan
from . import options
from .monitor import ErrorMonitor, exact_solution
from .outer_pc import OuterPC
from .referee import KspReferee


def _explained(callback: Callable[..., None]) -> Callable[..., None]:
    """Names the solver in a UsageError, and gets its text past PETSc."""

    @wraps(callback)
    def explained(self: Context, ksp: PETSc.KSP, *arguments: Any) -> None:
        try:
            callback(self, ksp, *arguments)
        except UsageError as error:
            error.args = (f"skewksp.{self._method.name}: {error}",)
            from_python = sys._getframe().f_back is not None
            _petsc.announce(str(error), ksp.comm, from_python)
            if from_python:
                raise
            # Some versions of PETSc print this on every rank.
            raise UsageError("see the message above") from None

    return explained


def _operator(ksp: PETSc.KSP) -> Operator:
    mat, pmat = ksp.getOperators()
    return Operator(mat, pmat, ksp.getOptionsPrefix() or "", _petsc.scales_system(ksp))


class Context(Settings):
    """Keyword arguments mirror the -ksp_skew_* options, and stay attributes that may be changed."""

    _method: ClassVar[Method]

    def __init_subclass__(cls) -> None:
        if "_method" in vars(cls):
            cls.__module__ = "skewksp"  # PETSc shows the type's name, and users pass it back

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        options.validate(self)
        self._planner = self._make_planner()
        self._iteration: Iteration | None = None
        self._final_bound: float | None = None
        # What the application had set for another type.
        self._side = self._norm_type = None  # type: int | None

    def _make_planner(self) -> Planner:
        return MethodPlanner(self._method)

    @property
    def error_bound(self) -> float | None:
        """An upper bound on ‖x* − x‖₂ for the current iterate, or None where there is none."""
        return self._final_bound if self._iteration is None else self._iteration.error_bound

    @property
    def buildSolution(self) -> None:
        """PETSc looks this up each time that it is asked for the iterate. Finding None, it hands out the
        solution vector, which is brought up to date here. A method could not answer callers that pass no Vec.
        """
        if self._iteration is not None:
            self._iteration.write_solution()

    def create(self, ksp: PETSc.KSP) -> None:
        _petsc.register_events()
        _petsc.declare_norms(ksp)
        _petsc.track(ksp)
        OuterPC.attach(ksp).resume(ksp, self._method)

    def destroy(self, ksp: PETSc.KSP) -> None:
        _petsc.untrack(ksp)
        self._planner.clear()
        OuterPC.of(ksp).hand_back(ksp)
        if self._side is not None:
            ksp.setPCSide(self._side)
        if self._norm_type is not None:
            ksp.setNormType(self._norm_type)
        self._side = self._norm_type = None

    def reset(self, ksp: PETSc.KSP) -> None:
        OuterPC.of(ksp).reset()
        self._planner.clear()

    @_explained
    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        prefix = ksp.getOptionsPrefix() or ""
        options.read(self, prefix)
        if _petsc.wants_help():
            PETSc.Sys.Print(options.help_text(self, prefix, self._method.name), comm=ksp.comm)
        if self._planner.plan is not None and self._planner.plan.inner is not None:
            self._planner.clear()  # an inner solver reads its options when it is made
        OuterPC.of(ksp).read_options(ksp, self._method)

    @_explained
    def setUp(self, ksp: PETSc.KSP) -> None:
        """Whatever can be refused is refused here, because PETSc zeroes x before it calls `solve`."""
        _petsc.collect_garbage(ksp.comm)
        self._set_up(ksp)
        OuterPC.of(ksp).finish_set_up()

    def _set_up(self, ksp: PETSc.KSP) -> None:
        finite = self._analyse(ksp)
        OuterPC.of(ksp).screen(ksp, self._method)
        mat, b, x = ksp.getOperators()[0], ksp.getRhs(), ksp.getSolution()
        rows, columns = mat.getSize()
        with Resources() as resources:
            if not (b and x):  # KSP.setUp was called by itself
                if rows != columns:  # the sizes of b and x depend on the direction
                    return
                x, b = map(resources.keep, mat.createVecs())
            transposed = rows != columns and b.getSize() == columns
            require_vectors(mat, b, x, transposed)
            self._error_monitor(ksp, x, resources)
            with suppress(Breakdown):  # the solve will meet it again
                if finite:
                    self._prepare(ksp, b, x, transposed)

    @_explained
    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(ksp, b, x, transposed=False)

    @_explained
    def solveTranspose(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._solve(ksp, b, x, transposed=True)

    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != "ascii":
            return
        structure, plan = self._planner.structure, self._planner.plan
        lines = [f"method: {self._method.name}, {self._method.summary}"]
        if structure is not None:
            lines.append(f"operator: {structure.describe()}{'' if self.check else ' (not tested)'}")
        lines += plan.describe() if plan else [f"kernels: {self.kernels}, not yet chosen"]
        if self.transfer and self._method.transfers:
            lines.append("transfers to the Galerkin point where its residual is smaller")
        if stops_on_error(self):
            lines.append(
                f"stops on the error bound: relative={self.error_rtol:g}, absolute={self.error_atol:g}"
            )
        if note := OuterPC.of(ksp).note:
            lines.append(f"preconditioner: {note}")
        viewer.pushASCIITab()
        for line in lines:
            viewer.printfASCII(line + "\n")
        if plan is not None and plan.inner is not None:
            viewer.printfASCII(f"{plan.inner[0]}:\n")
            viewer.pushASCIITab()
            plan.inner[1].view(viewer)
            viewer.popASCIITab()
        viewer.popASCIITab()

    def _analyse(self, ksp: PETSc.KSP) -> bool:
        """Tells whether the operator is finite."""
        options.validate(self, ksp.getOptionsPrefix() or "")
        # No preconditioner acts on the monitored residual, whatever was set for another type.
        if ksp.getPCSide() != PETSc.PC.Side.LEFT:
            self._side = ksp.getPCSide()
            ksp.setPCSide(PETSc.PC.Side.LEFT)
        if ksp.getNormType() not in (PETSc.KSP.NormType.NONE, PETSc.KSP.NormType.UNPRECONDITIONED):
            self._norm_type = ksp.getNormType()
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        return self._planner.analyse(_operator(ksp), self).kind is not Kind.NOT_FINITE

    def _prepare(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> Plan:
        pc = OuterPC.of(ksp).screen(ksp, self._method)
        try:
            return self._planner.prepare(_operator(ksp), pc, self, b, x, transposed)
        except Unusable as objection:
            OuterPC.of(ksp).refuse(ksp, self._method, str(objection))
            return self._planner.prepare(_operator(ksp), None, self, b, x, transposed)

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
            ksp.setConvergedReason(self._iterate(ksp, b, x, transposed))
        except Breakdown as trouble:  # met before the first iteration
            if not math.isfinite(norm(x)):
                x.zeroEntries()
            ksp.setConvergedReason(trouble.reason)
        except BaseException:
            _petsc.unlock(b)
            raise
        finally:
            self._iteration = None

    def _iterate(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, transposed: bool) -> int:
        require_vectors(ksp.getOperators()[0], b, x, transposed)
        if not self._analyse(ksp):
            raise Breakdown(_petsc.Reason.NANORINF)
        plan = self._prepare(ksp, b, x, transposed)
        bound = None
        if plan.sigma_min and not _petsc.scales_system(ksp):
            bound = ErrorBound(plan.system.structure.alpha, plan.sigma_min, self.error_rtol, self.error_atol)
        with Resources() as resources:
            referee = KspReferee(ksp, self._error_monitor(ksp, x, resources), self._method.process == "any")
            iteration = self._iteration = Iteration(
                plan, referee, b, x, resources, bool(self.transfer), bound
            )
            iteration.begin()
            iteration.finish()
        self._final_bound = iteration.error_bound
        self._planner.after_solve(iteration.reason)
        ksp.setResidualNorm(iteration.final_residual(ksp.getResidualNorm()))
        return iteration.reason
