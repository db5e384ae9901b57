"""Gets from PETSc into a solve in such a way that every exception is seen on its way out.

Python raises a pending KeyboardInterrupt on entering a function, before its first `try`. That is just where a
Ctrl-C lands that came while PETSc was setting the PC up. A generator that waits inside its `try` has no such
gap. So PETSc is given one, with the built-in `max` to pass it the three arguments without a Python frame.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from functools import partial
from typing import Any

from petsc4py import PETSc


def guarded(
    solve: Callable[[PETSc.KSP, PETSc.Vec, PETSc.Vec], None], on_exception: Callable[[PETSc.KSP | None], None]
) -> Callable[..., object]:
    """It calls `solve`, and serves until the first exception. `on_exception` gets the KSP if that has
    arrived."""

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
