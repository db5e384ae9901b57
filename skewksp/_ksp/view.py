"""The text of -ksp_view, from the record of the last solve."""

from __future__ import annotations

from typing import Any

from petsc4py import PETSc

from .._setup.factory import Record, SolverFactory
from .._setup.settings import Settings, stops_on_error


def route_lines(record: Record, advice: str) -> list[tuple[str, str]]:
    """Auto's route and those before it, each with a label."""
    if record.route is None or not record.route.why:
        return []
    lines = [
        ("route", f"{record.route.title}, because {record.route.why}"),
        *(("left" if f.started else "not taken", f"{f.title}, because {f.why}") for f in record.failures),
    ]
    if record.choice_is_dated:
        lines.append(
            ("note", "the route was chosen for an earlier matrix, and any figure in its reason is of that")
        )
    return [*lines, ("factorisation", advice)] if advice else lines


def _precision_line(record: Record) -> str:
    """For a named method that was asked for mixed precision."""
    if not record.failures:
        return "precision: mixed; the cycles are in single precision, x and the true residual in double"
    _, why, started = record.failures[0]
    return f"precision: double, because {f'in single precision {why}' if started else why}"


def show(
    viewer: PETSc.Viewer, factory: SolverFactory[Any], record: Record, settings: Settings, pc_note: str
) -> None:
    lines, solver = [f"method: {factory.name}, {factory.summary}"], record.solver
    if record.structure is not None:
        remark = " (when last analysed)" if record.is_dated else "" if settings.check else " (not tested)"
        lines.append(f"operator: {record.structure.describe()}{remark}")
    if solver is None:
        lines.append(f"kernels: {settings.kernels}, not yet chosen")
    else:
        lines += [
            *map(": ".join, route_lines(record, factory.advice())),
            *solver.describe(),
            *solver.system.notes(),
        ]
        if settings.precision == "mixed" and not factory.chooses:
            lines.append(_precision_line(record))
    if settings.transfer and factory.transfers:
        lines.append("transfers to the Galerkin point where its residual is smaller")
    if stops_on_error(settings):
        lines.append(
            f"stops on the error bound: relative={settings.error_rtol:g}, absolute={settings.error_atol:g}"
        )
    if pc_note:
        lines.append(f"preconditioner: {pc_note}")
    viewer.pushASCIITab()
    for line in lines:
        viewer.printfASCII(line + "\n")
    if solver is not None and solver.nested is not None:
        viewer.printfASCII(f"{solver.nested[0]}:\n")
        viewer.pushASCIITab()
        solver.nested[1].view(viewer)
        viewer.popASCIITab()
    viewer.popASCIITab()
