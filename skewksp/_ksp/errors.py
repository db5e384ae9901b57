"""Gets the text of a UsageError from a callback, through PETSc, to the user."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any

from petsc4py import PETSc

from .. import _petsc
from .._errors import UsageError


def _has_python_caller() -> bool:
    frame: Any = sys._getframe()
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame = frame.f_back
    return frame is not None


def explained(callback: Callable[..., None]) -> Callable[..., None]:
    """For a method of a context that has a `_name`. It runs without floating-point traps."""

    @wraps(callback)
    def explain(self: Any, owner: PETSc.KSP | PETSc.PC, *arguments: Any) -> None:
        try:
            with _petsc.TrapsOff():
                callback(self, owner, *arguments)
        except UsageError as error:
            error.args = (f"skewksp.{self._name}: {error}",)
            _petsc.announce(str(error), owner.comm, from_python := _has_python_caller())
            if from_python:
                raise
            # Some versions of PETSc print this on every rank.
            raise UsageError("see the message above") from None

    return explain
