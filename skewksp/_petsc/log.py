"""The events that -log_view shows."""

from __future__ import annotations

import functools

from petsc4py import PETSc


@functools.cache
def event(name: str) -> PETSc.LogEvent:
    return PETSc.Log.Event(name)


def register_events() -> None:
    """-log_view needs every rank to know the same events, whichever of them it meets."""
    for name in "SkewAnalyse", "SkewPack", "SkewSweep", "SkewUpdate":
        event(name)


class logged:
    """Times a block as this event."""

    def __init__(self, name: str) -> None:
        self._event = event(name)

    def __enter__(self) -> None:
        self._event.begin()

    def __exit__(self, *_: object) -> None:
        self._event.end()
