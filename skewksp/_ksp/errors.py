"""Sees each exception on its way out of a callback, and gets a UsageError's text through PETSc."""

import sys
from collections.abc import Callable, Generator
from functools import partial, wraps
from typing import Any

from petsc4py import PETSc

from .._errors import UsageError
from .._petsc.calls import without_traps
from .._petsc.errors import announce


def _has_python_caller() -> bool:
    frame: Any = sys._getframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return frame is not None


def explained(callback: Callable[..., None]) -> Callable[..., None]:
    """For a method of a context that has a `_name`. It runs without floating-point traps."""
    untrapped = without_traps(callback)

    @wraps(callback)
    def explain(self: Any, owner: PETSc.KSP | PETSc.PC, *arguments: Any) -> None:
        try:
            untrapped(self, owner, *arguments)
        except UsageError as error:
            error.args = (f"skewksp.{self._name}: {error}",)
            announce(str(error), owner.comm, from_python := _has_python_caller())
            if from_python:
                raise
            # Some versions of PETSc print this on every rank.
            raise UsageError("see the message above") from None

    return explain


def guarded(
    solve: Callable[[PETSc.KSP, PETSc.Vec, PETSc.Vec], None], on_exception: Callable[[PETSc.KSP | None], None]
) -> Callable[..., object]:
    """It calls `solve`, and serves until the first exception. `on_exception` gets the KSP if that has
    arrived.

    Python raises a pending KeyboardInterrupt on entering a function, before its first `try`. That is just
    where a Ctrl-C lands that came while PETSc was setting the PC up. A generator that waits inside its `try`
    has no such gap. So PETSc is given one, with the built-in `max` to pass it the three arguments without a
    Python frame.
    """

    def serve() -> Generator[int, Any, None]:
        ksp = None
        try:
            while True:
                ksp = yield 0
                solve(ksp, (yield 0), (yield 0))
                ksp = None
        except GeneratorExit:
            raise
        except BaseException:
            on_exception(ksp)
            raise

    server = serve()
    next(server)
    return partial(max, key=server.send)
