"""The command's steps, what it prints about them, and its exit status."""

import sys
import time
from argparse import Namespace

from mpi4py import MPI
from petsc4py import PETSc

from .._errors import UsageError
from .._ksp.monitor import ErrorMonitor
from .._operator.analysis import ALL_FITS, analyse
from .._operator.structure import Kind, Structure
from .._petsc.ksp import Reason, reason_name
from .._petsc.vectors import Resources, norm, owned
from . import output
from .arguments import BAD_INPUT, CONVERGED, NOT_CONVERGED, PARSER, parse
from .compare import compare
from .faults import BadInput, is_everywhere, one_line, together
from .problem import Problem, load
from .solve import Solve, choose_solver, configure


def main(words: list[str]) -> int:
    """PETSc has been given its options already."""
    comm = PETSc.COMM_WORLD.tompi4py()
    path = None
    with Resources() as resources:
        spare = comm.Dup()  # on `comm`, the other ranks may be waiting for one that has failed
        resources.callback(spare.Free)
        try:
            arguments = parse(words)
            path = arguments.matrix
            return _run(comm, arguments, resources)
        except (UsageError, PETSc.Error, MemoryError) as error:
            about = f"{path}: " if path and not isinstance(error, BadInput) else ""
            everywhere = isinstance(error, UsageError) or is_everywhere(spare)
            if comm.rank == 0 or not everywhere:
                print(f"skewksp: {about}{one_line(error)}", file=sys.stderr, flush=True)
            if not everywhere:
                spare.Abort(BAD_INPUT)
            spare.barrier()  # mpirun ends all ranks once one has left with an error
            return BAD_INPUT


def _line(label: str, text: object) -> None:
    """In order with PETSc's own monitors and views. A file's name need not be valid UTF-8."""
    PETSc.Sys.Print(f"{label:<15}{text}".encode(errors="replace").decode())


def _report_system(arguments: Namespace, problem: Problem, structure: Structure) -> None:
    rows, columns = problem.mat.getSize()
    entries = int(problem.mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"])
    shift = f", with the shift {arguments.shift:g}" if arguments.shift else ""
    _line("matrix", f"{arguments.matrix} ({problem.origin})")
    _line("size", f"{rows} x {columns}, {entries} entries{shift}")
    _line("ranks", problem.mat.comm.size)
    _line("b", problem.b_origin)
    remark = "rectangular" if rows != columns else structure.obstacle
    _line("structure", f"{structure.describe()}: {remark}" if remark else structure.describe())


def _report_solve(problem: Problem, result: Solve, x: PETSc.Vec, read_seconds: float) -> None:
    _line("solver", result.solver)
    for label, text in result.routes:
        _line(label, text)
    remark = "; -ksp_max_it allows more iterations" if result.reason == Reason.MAX_IT else ""
    remark = "; x is a least-squares solution" if result.least_squares else remark
    _line("reason", reason_name(result.reason) + remark)
    _line("iterations", result.iterations)
    above = "" if result.least_squares or result.residual <= result.tolerance else "above "
    residual = problem.relative(result.residual)
    _line("true residual", f"{residual:.3e} (relative; {above}-ksp_rtol {result.rtol:g})")
    if result.least_squares:
        _line("A^T residual", f"{problem.relative(result.measure, normal=True):.3e} (relative)")
    if problem.exact is not None:
        with owned(x - problem.exact) as error:
            _line("error", f"{norm(error) / norm(problem.exact):.3e} (relative)")
    seconds = read_seconds, result.setup_seconds, result.seconds - result.setup_seconds
    _line("times", "reading {:.3f} s, set-up {:.3f} s, solve {:.3f} s".format(*seconds))


def _run(comm: MPI.Comm, arguments: Namespace, resources: Resources) -> int:
    solver = choose_solver(arguments.method)
    if arguments.help or arguments.matrix is None:
        PETSc.Sys.Print(PARSER.format_help())
        configure(resources.keep(PETSc.KSP().create()), solver)  # with -help, PETSc lists its options
        return CONVERGED
    output.check(comm, arguments)
    started = time.perf_counter()
    problem = load(comm, arguments, resources)
    read_seconds = time.perf_counter() - started
    structure = analyse(problem.mat, ALL_FITS)
    structure.destroy()
    if structure.kind is Kind.NOT_FINITE:
        raise UsageError("the values are so large that a product with the matrix overflows")
    _report_system(arguments, problem, structure)

    x = resources.keep(problem.mat.createVecRight())
    history = ErrorMonitor(problem.exact) if arguments.plot else None
    outcome = Solve(problem, solver, x, history)
    if arguments.compare and history:
        outcome = Solve(problem, solver, x, None)  # the monitor has slowed the first solve
    _report_solve(problem, outcome, x, read_seconds)
    peers = compare(problem, outcome, structure.norm) if arguments.compare else []

    if history:
        with together(comm, arguments.plot):
            if comm.rank == 0:
                output.plot(arguments.plot, arguments.matrix, outcome.solver, history, peers)
        _line("plot", arguments.plot)
    if arguments.output and outcome.converged:
        _line("x", f"{arguments.output} ({output.write_vector(comm, arguments.output, x)})")
    elif arguments.output:
        _line("x", "not written, since the solve did not converge")
    return CONVERGED if outcome.converged else NOT_CONVERGED
