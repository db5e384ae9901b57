"""Makes the KSP that the command line asks for, and times one solve."""

from __future__ import annotations

import math
import pkgutil
import time
from collections.abc import Callable
from dataclasses import dataclass

from petsc4py import PETSc

from .._errors import UsageError
from .._ksp.context import Context, routes_of
from .._ksp.monitor import ErrorMonitor
from .._ksp.outer_pc import OuterPC
from .._operator.analysis import ALL_FITS, analyse
from .._operator.probes import can_start_ilu
from .._operator.structure import Kind, Structure
from .._petsc import Reason
from .._petsc.vectors import largest, norm, owned
from .arguments import METHODS
from .faults import BadInput
from .problem import Problem

_PROGRESS = 5.0  # seconds between lines
_RECTANGULAR = ("python", "lsqr", "cgls", "preonly", "none")


@dataclass(frozen=True)
class Outcome:
    solver: str
    reason: int
    iterations: int
    rtol: float
    atol: float
    max_it: int
    #: ‖b − A x‖, and ‖Aᴴ(b − A x)‖ after a least-squares exit or else the same again.
    residual: float
    measure: float
    setup_seconds: float
    solve_seconds: float
    #: Whether a positive reason has been confirmed with a true residual.
    confirmed: bool
    #: The routes that Auto took, each with a label.
    routes: list[tuple[str, str]]

    @property
    def seconds(self) -> float:
        return self.setup_seconds + self.solve_seconds

    @property
    def least_squares(self) -> bool:
        return self.reason in (Reason.RTOL_NORMAL, Reason.ATOL_NORMAL)

    def tolerance(self, b: PETSc.Vec) -> float:
        return max(self.rtol * norm(b), self.atol)

    def converged(self, b: PETSc.Vec) -> bool:
        """CONVERGED_ITS says only that the test was skipped."""
        if self.reason == Reason.ITS:
            return self.residual <= self.tolerance(b)
        return self.reason > 0 and math.isfinite(self.residual)


def find_structure(mat: PETSc.Mat) -> Structure:
    structure = analyse(mat, ALL_FITS)
    structure.destroy()
    if structure.kind is Kind.NOT_FINITE:
        raise UsageError("the values are so large that a product with the matrix overflows")
    return structure


def check_solver_options(method: str | None) -> None:
    """PETSc's options may name the solver, but not contradict --method."""
    kind, name = (PETSc.Options().getString(key, "") for key in ("ksp_type", "ksp_python_type"))
    if name.startswith("skewksp.") and name.removeprefix("skewksp.") not in METHODS:
        raise BadInput(f"-ksp_python_type {name}: skewksp has {', '.join(METHODS)}")
    try:
        if name:
            pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise BadInput(f"-ksp_python_type {name}: {error}; the form is skewksp.S3MR") from None
    if kind not in ("", "python"):
        option = f"-ksp_type {kind}"
    elif name and name != f"skewksp.{method}":
        option = f"-ksp_python_type {name}"
    else:
        return
    if method:
        raise BadInput(f"--method {method} and {option} name different solvers; give one of them")


def configure(ksp: PETSc.KSP, method: str, problem: Problem | None) -> None:
    """PETSc's options have the last word."""
    if problem:
        ksp.setOperators(problem.mat)
    if PETSc.Options().getString("ksp_type", "") in ("", "python"):
        ksp.setType("python")
        if not PETSc.Options().hasName("ksp_python_type"):
            ksp.setPythonType(f"skewksp.{method}")
    elif problem and not can_start_ilu(problem.mat):
        ksp.getPC().setType("none")
    ksp.setFromOptions()
    if problem and len(set(problem.mat.getSize())) > 1 and ksp.getType() not in _RECTANGULAR:
        raise UsageError(
            f"-ksp_type {ksp.getType()} needs a square matrix; use lsqr, or leave the option out"
        )
    if problem and (context := _context(ksp)) and context.exact_solution is None:
        context.exact_solution = problem.exact  # for -ksp_skew_monitor_error


def _context(ksp: PETSc.KSP) -> Context | None:
    context = ksp.getPythonContext() if ksp.getType() == "python" else None
    return context if isinstance(context, Context) else None


def solver_name(ksp: PETSc.KSP) -> str:
    name = ksp.getPythonType() if ksp.getType() == "python" else ksp.getType()
    kind, unnamed = ksp.getPC().getType(), _context(ksp) is not None and not OuterPC.of(ksp).is_chosen
    return name if kind == "none" or unnamed else f"{name} + {kind}"


def timed(comm: PETSc.Comm, action: Callable[[], object]) -> float:
    """The slowest rank's seconds."""
    comm.barrier()
    started = time.perf_counter()
    action()
    return largest(comm, time.perf_counter() - started)[0]


class _Progress:
    """Shows that a long solve is alive."""

    def __init__(self) -> None:
        self.shown = time.perf_counter()

    def __call__(self, ksp: PETSc.KSP, iteration: int, residual: float) -> None:
        if time.perf_counter() - self.shown > _PROGRESS:
            self.shown = time.perf_counter()
            if ksp.comm.rank == 0:
                print(f"  iteration {iteration}, residual {residual:.3e}", flush=True)


def solve(problem: Problem, method: str, x: PETSc.Vec, history: ErrorMonitor | None) -> Outcome:
    with owned(PETSc.KSP().create(x.comm)) as ksp:
        configure(ksp, method, problem)
        x.zeroEntries()
        setup_seconds = timed(x.comm, ksp.setUp)
        ksp.setMonitor(_Progress())
        if history:
            ksp.setMonitor(history)
        seconds = timed(x.comm, lambda: ksp.solve(problem.b, x))
        reason, (rtol, atol, _, max_it) = ksp.getConvergedReason(), ksp.getTolerances()
        residuals = problem.residuals(x, reason in (Reason.RTOL_NORMAL, Reason.ATOL_NORMAL))
        context = _context(ksp)
        confirmed = context is not None and reason > 0 and reason != Reason.ITS
        routes = routes_of(context) if context else []
        head = solver_name(ksp), reason, ksp.getIterationNumber()
        return Outcome(*head, rtol, atol, max_it, *residuals, setup_seconds, seconds, confirmed, routes)
