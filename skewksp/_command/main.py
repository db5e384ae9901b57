"""The command's steps, and its exit status."""

from __future__ import annotations

import os
import sys
import time

from mpi4py import MPI
from petsc4py import PETSc

from .._errors import UsageError
from .._ksp.monitor import ErrorMonitor
from .._operator.structure import Structure
from .._petsc import wants_help
from .._petsc.vectors import Resources, owned
from . import compare, faults, output, plot, report
from .arguments import BAD_INPUT, CONVERGED, NOT_CONVERGED, Arguments, help_text, parse
from .problem import Problem, load
from .race import Peer
from .solve import Outcome, check_solver_options, configure, find_structure, solve


def main(words: list[str]) -> int:
    """PETSc has been given its options already."""
    comm = PETSc.COMM_WORLD.tompi4py()
    # Not the communicator on which the other ranks may be waiting for one that has failed.
    spare, resources, path = comm.Dup(), Resources(), None
    try:
        arguments = parse(words)
        path = arguments.matrix
        if arguments.help or wants_help():
            report.say(help_text())
        if arguments.help:
            status = CONVERGED
        elif path is None:
            with owned(PETSc.KSP().create()) as ksp:
                configure(ksp, arguments.method or "Auto", None)
            status = CONVERGED
        else:
            status = _run(comm, path, arguments, resources)
    except (UsageError, PETSc.Error, MemoryError) as error:
        _complain(spare, error, path)
        status = BAD_INPUT
    resources.close()
    spare.Free()
    return status


def _complain(comm: MPI.Comm, error: Exception, path: str | None) -> None:
    text = "it does not fit in memory" if isinstance(error, MemoryError) else faults.one_line(error)
    about_matrix = path and not isinstance(error, faults.BadInput)
    everywhere = isinstance(error, UsageError) or faults.is_everywhere(comm)
    if comm.rank == 0 or not everywhere:
        print(f"skewksp: {f'{path}: ' if about_matrix else ''}{text}", file=sys.stderr, flush=True)
    if not everywhere:
        comm.Abort(BAD_INPUT)
    comm.barrier()  # mpirun ends all ranks once one has left with an error


def _check_outputs(comm: MPI.Comm, arguments: Arguments) -> None:
    inputs = {"matrix": arguments.matrix, "right-hand side": arguments.rhs}
    if arguments.output:
        output.require_writable(comm, arguments.output, {**inputs, "plot": arguments.plot})
    if arguments.plot:
        output.require_writable(comm, arguments.plot, inputs)
        plot.require_drawable(comm, arguments.plot)


def _compare(problem: Problem, outcome: Outcome, structure: Structure) -> list[Peer]:
    goal = compare.goal_of(problem, outcome, structure.norm)
    report.comparison_head(problem, goal, outcome)
    others = []
    for peer in compare.trials(problem, goal, outcome.seconds):
        report.comparison_row(problem, peer, outcome)
        others.append(peer)
    report.say("")
    return others


def _run(comm: MPI.Comm, path: str, arguments: Arguments, resources: Resources) -> int:
    check_solver_options(arguments.method)
    _check_outputs(comm, arguments)
    started = time.perf_counter()
    problem = load(comm, path, arguments.rhs, arguments.shift, resources)
    read_seconds = time.perf_counter() - started
    report.matrix(path, problem, arguments.shift)
    report.line("b", report.file_name(problem.b_origin))
    structure = find_structure(problem.mat)
    report.structure(problem, structure)

    x = resources.keep(problem.mat.createVecRight())
    history = ErrorMonitor(problem.exact) if arguments.plot else None
    method = arguments.method or "Auto"
    outcome = solve(problem, method, x, history)
    if arguments.compare and history and problem.exact is not None:
        outcome = solve(problem, method, x, None)  # measuring the error has slowed the first solve
    report.outcome(problem, outcome, x, read_seconds)
    others = _compare(problem, outcome, structure) if arguments.compare else []

    if arguments.plot and history:
        with faults.together(comm, arguments.plot):
            if comm.rank == 0:
                title = report.file_name(os.path.basename(path))
                plot.draw(arguments.plot, title, outcome.solver, history, others)
        report.line("plot", report.file_name(arguments.plot))
    converged = outcome.converged(problem.b)
    if arguments.output and converged:
        output.write_vector(comm, arguments.output, x)
        report.line("x", f"{report.file_name(arguments.output)} ({output.format_name(arguments.output)})")
    elif arguments.output:
        report.line("x", "not written, since the solve did not converge")
    return CONVERGED if converged else NOT_CONVERGED
