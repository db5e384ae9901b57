"""The error monitor, and the exact solution that it compares with."""

import math
import os
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._errors import UsageError
from .._operator.layout import require_layout
from .._petsc.vectors import Resources, norm, owned
from .._setup.inputs import Settings

_VEC_CLASS_ID = 1211214


class ErrorMonitor:
    """Records a solve's residuals and errors. Attach it to any KSP with ``ksp.setMonitor(monitor)``.

    After a solve the lists `iterations`, `residuals` (as monitored), `errors` (‖x* − x‖₂) and `bounds`
    (the solver's error bound) have an entry for each iterate that the solver has reported. What is not
    known is NaN. Each solve starts them afresh. With `verbose` it prints them too.
    """

    __module__ = "skewksp"

    def __init__(self, exact_solution: PETSc.Vec | None = None, *, verbose: bool = False) -> None:
        self.exact_solution = exact_solution
        self.verbose = verbose
        self._forget()

    def _forget(self) -> None:
        self.iterations: list[int] = []
        self.residuals: list[float] = []
        self.errors: list[float] = []
        self.bounds: list[float] = []

    def __call__(self, ksp: PETSc.KSP, iteration: int, residual: float) -> None:
        if iteration == 0:
            self._forget()
            if self.exact_solution is not None:
                require_layout(self.exact_solution, ksp.getSolution().getSizes(), "exact_solution")
        error = math.nan
        if self.exact_solution is not None:
            with owned(ksp.getSolution().duplicate()) as difference:
                ksp.buildSolution(difference)
                difference.axpy(-1.0, self.exact_solution)
                error = norm(difference)
        bound = getattr(ksp.getPythonContext(), "error_bound", None) if ksp.getType() == "python" else None
        self.iterations.append(iteration)
        self.residuals.append(residual)
        self.errors.append(error)
        self.bounds.append(math.nan if bound is None else bound)
        if self.verbose:
            line = f"{'  ' * ksp.getTabLevel()}{iteration:3d} KSP Residual norm {residual:.12e}"
            line += "" if self.exact_solution is None else f" Error norm {error:.12e}"
            line += "" if bound is None else f" Error bound {bound:.12e}"
            PETSc.Sys.Print(line, comm=ksp.comm)


def _fault(path: str, size: int) -> str | None:
    """What keeps a file from being a binary Vec of this size. PETSc would fail on one rank only."""
    integer = np.dtype(PETSc.IntType).newbyteorder(">")
    try:
        class_id, entries = np.append(np.fromfile(path, integer, 2), [0, 0])[:2]
        length = os.path.getsize(path) - 2 * integer.itemsize
    except OSError as error:
        return f"cannot be read ({error.strerror})"
    if class_id != _VEC_CLASS_ID:
        return "does not start with a Vec"
    if entries != size:
        return f"has {entries} entries"
    if length < size * np.dtype(PETSc.ScalarType).itemsize:
        return f"is cut short, or does not hold {np.dtype(PETSc.ScalarType)} values"
    return None


def _exact_solution(source: Any, template: PETSc.Vec, option: str, resources: Resources) -> PETSc.Vec:
    """`source`, a Vec or a file name, as a Vec like `template`."""
    if isinstance(source, PETSc.Vec):
        require_layout(source, template.getSizes(), f"{option} (context.exact_solution)")
        return source
    path = os.fspath(source)
    comm = template.comm
    fault = comm.tompi4py().bcast(None if comm.rank else _fault(path, template.getSize()))
    if fault:
        raise UsageError(
            f"{option} takes a PETSc binary Vec of {template.getSize()} entries, but {path} {fault}"
        )
    vec = resources.keep(template.duplicate())
    with owned(PETSc.Viewer().createBinary(path, "r", comm=comm)) as viewer:
        vec.load(viewer)
    return vec


def error_monitor(
    ksp: PETSc.KSP, settings: Settings, x: PETSc.Vec, resources: Resources
) -> ErrorMonitor | None:
    """That which the settings ask for. A bad exact solution is refused in any case."""
    exact = None
    if settings.exact_solution is not None:
        option = f"-{ksp.getOptionsPrefix() or ''}ksp_skew_exact_solution"
        exact = _exact_solution(settings.exact_solution, x, option, resources)
    return ErrorMonitor(exact, verbose=True) if settings.monitor_error else None
