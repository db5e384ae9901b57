"""Makes the KSP that the command line asks for, and times one solve."""

import math
import pkgutil
import time
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from .._errors import UsageError
from .._ksp.context import Context, routes_of
from .._ksp.outer_pc import OuterPC
from .._operator.probes import can_start_ilu
from .._petsc.ksp import Reason
from .._petsc.vectors import largest, norm, owned
from .arguments import METHODS
from .faults import BadInput
from .problem import Problem

#: The KSP types that take a matrix that is not square.
_RECTANGULAR = ("python", "lsqr", "cgls", "preonly", "none")


def choose_solver(method: str | None) -> str:
    """A Python type, or nothing for one of PETSc's. Its options may name one, but not contradict --method."""
    kind = PETSc.Options().getString("ksp_type", "python")
    name = PETSc.Options().getString("ksp_python_type", f"skewksp.{method or 'Auto'}")
    if method and (kind, name) != ("python", f"skewksp.{method}"):
        option = f"-ksp_python_type {name}" if kind == "python" else f"-ksp_type {kind}"
        raise BadInput(f"--method {method} and {option} name different solvers; give one of them")
    try:
        pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise BadInput(f"-ksp_python_type {name}: {error}; skewksp has {', '.join(METHODS)}") from None
    return name if kind == "python" else ""


def configure(ksp: PETSc.KSP, python_type: str) -> None:
    if python_type:
        ksp.setType("python")
        if not PETSc.Options().hasName("ksp_python_type"):
            ksp.setPythonType(python_type)
    ksp.setFromOptions()


def timed(comm: PETSc.Comm, action: Callable[[], object]) -> float:
    """The slowest rank's seconds."""
    comm.barrier()
    started = time.perf_counter()
    action()
    return largest(comm, time.perf_counter() - started)[0]


class Solve:
    """Solves for x when it is made, and keeps the outcome."""

    def __init__(self, problem: Problem, python_type: str, x: PETSc.Vec, monitor: Callable | None) -> None:
        with owned(PETSc.KSP().create(x.comm)) as ksp:
            ksp.setOperators(problem.mat)
            if not python_type and not can_start_ilu(problem.mat):
                ksp.getPC().setType("none")
            configure(ksp, python_type)
            if len(set(problem.mat.getSize())) > 1 and ksp.getType() not in _RECTANGULAR:
                raise UsageError(f"-ksp_type {ksp.getType()} needs a square matrix; use lsqr or leave it out")
            context: Any = ksp.getPythonContext() if python_type else None
            is_ours = isinstance(context, Context)
            if is_ours:
                context.exact_solution = problem.exact  # for -ksp_skew_monitor_error
            x.zeroEntries()
            self.setup_seconds = timed(x.comm, ksp.setUp)
            ksp.setMonitor(monitor)
            #: With the set-up.
            self.seconds = self.setup_seconds + timed(x.comm, lambda: ksp.solve(problem.b, x))

            self.solver = python_type or ksp.getType()
            if ksp.getPC().getType() != "none" and (not is_ours or OuterPC.of(ksp).is_chosen):
                self.solver += f" + {ksp.getPC().getType()}"
            routes = routes_of(context) if is_ours else None
            #: The routes that Auto took, each with a label.
            self.routes = routes.notes() if routes else []
            self.reason = ksp.getConvergedReason()
            self.iterations = ksp.getIterationNumber()
            self.rtol, atol, _, self.max_it = ksp.getTolerances()
        self.tolerance = max(self.rtol * norm(problem.b), atol)
        self.least_squares = self.reason in (Reason.RTOL_NORMAL, Reason.ATOL_NORMAL)
        #: ‖b − A x‖, and ‖Aᴴ(b − A x)‖ for a least-squares solution or else the same again.
        self.residual, self.measure = problem.residuals(x, self.least_squares)
        self.converged = self.reason > 0 and math.isfinite(self.residual)
        if self.reason == Reason.ITS:  # it says only that the test was skipped
            self.converged = self.residual <= self.tolerance
