"""What the command prints. Every function is collective."""

from __future__ import annotations

import math

from petsc4py import PETSc

from .._operator.structure import Structure
from .._petsc import Reason, reason_name
from .._petsc.vectors import norm, owned
from .compare import relative_level
from .problem import Problem
from .race import Goal, Peer, why_missed
from .solve import Outcome


def say(text: str) -> None:
    PETSc.Sys.Print(text)  # in order with PETSc's own monitors and views


def line(label: str, text: object) -> None:
    say(f"{label:<15}{text}")


def matrix(path: str, problem: Problem, shift: float | None) -> None:
    rows, columns = problem.mat.getSize()
    entries = int(problem.mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])
    line("matrix", f"{file_name(path)} ({problem.origin})")
    line("size", f"{rows} x {columns}, {entries} entries{f', with the shift {shift:g}' if shift else ''}")
    line("ranks", problem.mat.comm.size)


def file_name(path: str) -> str:
    """A file name need not be valid UTF-8."""
    return path.encode(errors="replace").decode()


def structure(problem: Problem, found: Structure) -> None:
    rows, columns = problem.mat.getSize()
    remark = "rectangular" if rows != columns else found.obstacle
    line("structure", f"{found.describe()}: {remark}" if remark else found.describe())


def outcome(problem: Problem, result: Outcome, x: PETSc.Vec, read_seconds: float) -> None:
    line("solver", result.solver)
    for label, text in result.routes:
        line(label, text)
    remark = ""
    if result.least_squares:
        remark = "; x is a least-squares solution"
    elif result.reason == Reason.MAX_IT:
        remark = "; -ksp_max_it allows more iterations"
    line("reason", reason_name(result.reason) + remark)
    line("iterations", result.iterations)
    above = not result.least_squares and not result.residual <= result.tolerance(problem.b)
    relative = result.residual / (norm(problem.b) or 1.0)
    line("true residual", f"{relative:.3e} (relative; {'above ' * above}-ksp_rtol {result.rtol:g})")
    if result.least_squares:
        line("A^T residual", f"{result.measure / (problem.adjoint_norm(problem.b) or 1.0):.3e} (relative)")
    if problem.exact is not None:
        with owned(x.copy()) as error:
            error.axpy(-1.0, problem.exact)
            line("error", f"{norm(error) / norm(problem.exact):.3e} (relative)")
    seconds = read_seconds, result.setup_seconds, result.solve_seconds
    line("times", "reading {:.3f} s, set-up {:.3f} s, solve {:.3f} s".format(*seconds))


def comparison_head(problem: Problem, goal: Goal, own: Outcome) -> None:
    name = "A^T residual" if goal.normal else "true residual"
    say(f"\nSet-up and solve, to a relative {name} of {relative_level(problem, goal):.3g}:")
    say(f"  {'solver':<22}{'iterations':>10}{'true residual':>15}{'time':>12}")
    failure = "" if own.measure <= goal.level else why_missed(own.reason)
    say(_row(problem, own.solver, own.iterations, own.residual, own.seconds, failure))


def comparison_row(problem: Problem, peer: Peer, own: Outcome) -> None:
    text = _row(problem, peer.label, sum(peer.counts), peer.residual, peer.seconds, peer.failure)
    if not peer.failure and own.reason > 0:
        text += f"  {peer.seconds / own.seconds:.3g} times as long"
    say(text + f"; a later solve takes {peer.later:.3g} s" * (peer.later >= 0))


def _row(
    problem: Problem, solver: str, iterations: int, residual: float, seconds: float, failure: str
) -> str:
    relative = "-" if math.isnan(residual) else f"{residual / (norm(problem.b) or 1.0):.3e}"
    result = f"{'failed':>12}  {failure}" if failure else f"{seconds:>10.3g} s"
    return f"  {solver:<22}{iterations:>10}{relative:>15}{result}"
