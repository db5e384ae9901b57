"""The events that -log_view shows."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from contextlib import contextmanager

from petsc4py import PETSc


@functools.cache
def event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(name)


def register_events() -> None:
    """-log_view needs every rank to know the same events, whichever of them it meets."""
    for name in "SkewAnalyse", "SkewPack", "SkewSweep", "SkewUpdate":
        event(name)


@contextmanager
def logged(name: str) -> Iterator[None]:
    event(name).begin()
    try:
        yield
    finally:
        event(name).end()
