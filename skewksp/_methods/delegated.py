"""A whole solve by one of PETSc's solvers, reported once it has ended."""

from __future__ import annotations

from collections.abc import Iterator

from .._processes.delegated import Delegated
from .base import Estimate


def delegated(process: Delegated, registers: object, transfer: bool) -> Iterator[Estimate]:
    *skipped, last = process.solve()
    yield Estimate(last, skipped=skipped)
