"""The Python context that PETSc calls, shared by all KSP types."""

from __future__ import annotations

import operator
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from petsc4py import PETSc

from .. import _petsc
from .._errors import UsageError
from .._setup.factory import Record, SolverFactory
from .._setup.settings import Settings
from . import options, view
from .driver import Driver
from .entry import guarded
from .errors import explained
from .outer_pc import OuterPC

_LEFT, _NORM_TYPES = PETSc.PC.Side.LEFT, (PETSc.KSP.NormType.NONE, PETSc.KSP.NormType.UNPRECONDITIONED)
_SOLVES = "solve", "solveTranspose"


class Context(Settings):
    """Keyword arguments mirror the -ksp_skew_* options, and stay attributes that may be changed."""

    _make_factory: ClassVar[Callable[[], SolverFactory[Any]]]
    #: The newest context, until it is given to a KSP.
    _waiting: ClassVar[weakref.ref[Context] | None] = None

    def __init_subclass__(cls) -> None:
        if "_make_factory" in vars(cls):
            cls.__module__ = "skewksp"  # PETSc shows the type's name, and users pass it back

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        options.validate(self)
        self._start()
        Context._waiting = weakref.ref(self)

    def _start(self) -> None:
        self._driver = Driver(type(self)._make_factory())
        #: The handle of the KSP whose last context has left its driver to this one.
        self._heir_of = 0
        self._validated: tuple[Any, ...] = ()
        # What the application had set for another type.
        self._side = self._norm_type = None  # type: int | None

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the settings, and belongs to no KSP."""
        own = "_driver", "_heir_of", "_validated", "_side", "_norm_type", *_SOLVES
        return {name: value for name, value in vars(self).items() if name not in own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start()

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

    @property
    def _name(self) -> str:
        return self._driver.factory.name

    @explained
    def create(self, ksp: PETSc.KSP) -> None:
        if not isinstance(ksp, PETSc.KSP):
            raise UsageError("this is a KSP type; choose it with -ksp_type python -ksp_python_type")
        _petsc.register_events()
        _petsc.declare_norms(ksp)
        _petsc.track(ksp)
        Context._waiting = None
        if self._heir_of != ksp.handle:
            self._driver.forget()
        for name in _SOLVES:
            self._guard(name, ksp.handle)
        OuterPC.attach(ksp).resume(ksp, self._driver.factory)

    def _guard(self, name: str, handle: int) -> None:
        """PETSc finds this attribute before the method of the same name."""

        def on_exception(ksp: PETSc.KSP | None) -> None:
            self._guard(name, handle)
            self._driver.leave_solve(ksp or _petsc.ksp_of(handle), name == "solveTranspose")

        setattr(self, name, guarded(partial(getattr(type(self), name), self), on_exception))

    def destroy(self, ksp: PETSc.KSP) -> None:
        if not isinstance(ksp, PETSc.KSP):
            return
        _petsc.untrack(ksp)
        for name in _SOLVES:
            vars(self).pop(name, None)
        # KSPSetFromOptions replaces the context each time, by one that can go on with the same set-up.
        named = PETSc.Options(ksp.getOptionsPrefix()).getString("ksp_python_type", "")
        heir = Context._waiting() if Context._waiting and named == f"skewksp.{self._name}" else None
        if heir is not None and type(heir) is type(self):
            heir._driver, self._driver, heir._heir_of = self._driver, heir._driver, ksp.handle
        self._driver.forget()
        OuterPC.of(ksp).hand_back(ksp)
        if self._side is not None:
            ksp.setPCSide(self._side)
        if self._norm_type is not None:
            ksp.setNormType(self._norm_type)
        self._side = self._norm_type = None

    def reset(self, ksp: PETSc.KSP) -> None:
        if isinstance(ksp, PETSc.KSP):
            OuterPC.of(ksp).reset()
        self._driver.forget()

    @explained
    def setFromOptions(self, ksp: PETSc.KSP) -> None:
        prefix, factory = ksp.getOptionsPrefix() or "", self._driver.factory
        options.read(self, prefix)
        if _petsc.wants_help():
            PETSc.Sys.Print(options.help_text(self, prefix, factory.name), comm=ksp.comm)
        self._driver.remember_options(prefix)
        OuterPC.of(ksp).read_options(ksp, factory)

    @explained
    def setUp(self, ksp: PETSc.KSP) -> None:
        """Whatever can be refused is refused here, because PETSc zeroes x before it calls `solve`."""
        try:
            self._check_settings(ksp)
            self._driver.set_up(ksp, self)
        except BaseException:
            self._driver.leave_set_up(ksp)
            raise

    @explained
    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._check_settings(ksp)
        self._driver.solve(ksp, self, b, x, transposed=False)

    @explained
    def solveTranspose(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        self._check_settings(ksp)
        self._driver.solve(ksp, self, b, x, transposed=True)

    @explained
    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        if viewer.getType() == "ascii":
            view.show(viewer, self._driver.factory, self._driver.record(), self, OuterPC.of(ksp).note)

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


def routes_of(context: Context) -> list[tuple[str, str]]:
    """What -ksp_view says of them. Collective."""
    return view.route_lines(record_of(context), context._driver.factory.advice())


def record_of(context: Context) -> Record:
    return context._driver.record()
