"""The Python context that PETSc calls, shared by all KSP types."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar

from petsc4py import PETSc

from .._errors import UsageError
from .._petsc.calls import wrapper
from .._petsc.ksp import declare_norms, live, wants_help
from .._setup.inputs import Settings, stops_on_error
from .._setup.routes import RouteList, SolverType
from .._solve.inner import InnerSolver
from . import options
from .driver import Driver
from .errors import explained, guarded
from .outer_pc import OuterPC

_SOLVES = "solve", "solveTranspose"


class Context(Settings):
    """Keyword arguments mirror the -ksp_skew_* options, and stay attributes that may be changed."""

    _type: ClassVar[SolverType]
    _name: ClassVar[str]
    #: The newest context, until it is given to a KSP.
    _waiting: ClassVar[weakref.ref[Context] | None] = None

    def __init_subclass__(cls, solver: SolverType | None = None) -> None:
        if solver is not None:
            cls._type = solver
            cls._name = solver.name
            cls.__module__ = "skewksp"  # PETSc shows the type's name, and users pass it back

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        options.validate(self)
        self._driver = Driver(self._type)
        Context._waiting = weakref.ref(self)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the settings, and belongs to no KSP."""
        return {name: value for name, value in vars(self).items() if name not in ("_driver", *_SOLVES)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._driver = Driver(self._type)

    @property
    def error_bound(self) -> float | None:
        """An upper bound on ‖x* − x‖₂ for the current iterate, or None where there is none."""
        return self._driver.error_bound

    @property
    def buildSolution(self) -> None:
        """PETSc looks this up each time that it is asked for the iterate. Finding None, it hands out the
        solution vector, which is brought up to date here. A method could not answer callers that pass no Vec.
        """
        self._driver.write_solution()

    @explained
    def create(self, ksp: PETSc.KSP) -> None:
        if not isinstance(ksp, PETSc.KSP):
            raise UsageError("this is a KSP type; choose it with -ksp_type python -ksp_python_type")
        declare_norms(ksp)
        live[ksp.handle] = PETSc.KSP
        Context._waiting = None
        if self._driver.inherited_from != ksp.handle:
            self._driver.forget()
        for name in _SOLVES:
            self._guard(name, ksp.handle)
        OuterPC.attach(ksp, self._type)

    def _guard(self, name: str, handle: int) -> None:
        """PETSc finds this attribute before the method of the same name."""

        def on_exception(ksp: PETSc.KSP | None) -> None:
            self._guard(name, handle)
            self._driver.leave_solve(ksp or wrapper("KSP")(handle), name == "solveTranspose")

        setattr(self, name, guarded(partial(getattr(type(self), name), self), on_exception))

    def destroy(self, ksp: PETSc.KSP) -> None:
        if not isinstance(ksp, PETSc.KSP):
            return
        live.pop(ksp.handle, None)
        for name in _SOLVES:
            vars(self).pop(name, None)
        # KSPSetFromOptions replaces the context each time, by one that can go on with the same set-up.
        named = PETSc.Options(ksp.getOptionsPrefix()).getString("ksp_python_type", "")
        successor = Context._waiting() if Context._waiting and named == f"skewksp.{self._name}" else None
        if successor is not None and type(successor) is type(self):
            successor._driver, self._driver = self._driver, successor._driver
            successor._driver.inherited_from = ksp.handle
        self._driver.forget()
        OuterPC.of(ksp).hand_back(ksp)

    def reset(self, ksp: PETSc.KSP) -> None:
        if isinstance(ksp, PETSc.KSP):
            OuterPC.of(ksp).reset(ksp)
        self._driver.forget()

    @explained
    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        prefix = ksp.getOptionsPrefix() or ""
        options.read(self, prefix)
        if wants_help():
            PETSc.Sys.Print(options.help_text(self, prefix, self._name), comm=ksp.comm)
        self._driver.remember_options(prefix)
        OuterPC.of(ksp).read_options(ksp)

    @explained
    def setUp(self, ksp: PETSc.KSP) -> None:
        """Whatever can be refused is refused here, because PETSc zeroes x before it calls `solve`."""
        self._driver.set_up(ksp, self)

    @explained
    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._driver.solve(ksp, self, b, x, transposed=False)

    @explained
    def solveTranspose(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._driver.solve(ksp, self, b, x, transposed=True)

    @explained
    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != "ascii":
            return
        routes = self._driver.routes
        solver = routes.current if routes else None
        viewer.pushASCIITab()
        for line in self._describe(solver, OuterPC.of(ksp)):
            viewer.printfASCII(line + "\n")
        if solver is not None and solver.nested is not None:
            role, inner = solver.nested
            viewer.printfASCII(f"{role}:\n")
            viewer.pushASCIITab()
            inner.view(viewer)
            viewer.popASCIITab()
        viewer.popASCIITab()

    def _describe(self, solver: InnerSolver | None, outer_pc: OuterPC) -> Iterator[str]:
        """The last set-up or solve."""
        matrix = self._driver.matrix
        routes = self._driver.routes
        yield f"method: {self._name}, {self._type.summary}"
        if matrix.structure is not None:
            remark = " (when last analysed)" if matrix.is_dated else ""
            yield f"operator: {matrix.structure.describe()}{remark if matrix.is_tested else ' (not tested)'}"
        notes = routes.notes() if routes else [("kernels", f"{self.kernels}, not yet chosen")]
        yield from map(": ".join, notes)
        if solver is not None:
            yield from (*solver.describe(), *solver.system.notes())
        if self.transfer and self._type.transfers:
            yield "transfers to the Galerkin point where its residual is smaller"
        if stops_on_error(self):
            yield f"stops on the error bound: relative={self.error_rtol:g}, absolute={self.error_atol:g}"
        if note := outer_pc.note(is_used=routes is not None and routes.route.uses_pc):
            yield f"preconditioner: {note}"


def routes_of(context: Context) -> RouteList | None:
    """Those of its last set-up or solve."""
    return context._driver.routes
