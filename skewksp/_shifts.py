"""Many shifts from one Lanczos run: the Krylov space of αI + S does not depend on α."""

import cmath
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from ._errors import UsageError
from ._ksp import options
from ._methods.s3lq import complex_minimum_error, minimum_error
from ._methods.s3mr import minimum_residual
from ._operator.analysis import PLAIN_FITS
from ._operator.layout import require_vectors
from ._operator.structure import Kind
from ._operator.system import System
from ._petsc.calls import without_traps
from ._petsc.ksp import Reason
from ._petsc.vectors import COMPLEX, Resources, anywhere, filled, norm
from ._processes.lanczos import ComplexLanczos, Lanczos, SharedLanczos
from ._setup import kernels as kernel_choice
from ._setup.fit import not_skew
from ._setup.inputs import Operators, Settings, Setup
from ._setup.krylov import KrylovSolver
from ._setup.matrix import AnalysedMatrix
from ._solve.inner import SolverList
from ._solve.refinement import Refinement
from ._solve.solve import Solve
from ._solve.stopping import StoppingTest

#: The Lanczos vectors that are kept for many shifts: the most that the fused kernels take.
_DEPTH = 8


@dataclass(frozen=True)
class ShiftResult:
    """The outcome for one shift. `reason` is a value of PETSc.KSP.ConvergedReason."""

    shift: complex
    x: PETSc.Vec
    reason: int
    iterations: int


@without_traps
def solve_shifts(
    S: PETSc.Mat,
    b: PETSc.Vec,
    shifts: Iterable[complex],
    rtol: float = 1e-5,
    *,
    atol: float = 1e-50,
    max_it: int = 10000,
    kernels: str = "auto",
) -> list[ShiftResult]:
    """Solves (shift I + S) x = b for each shift, from x = 0, with the products of the hardest one.

    Each result, in the order of `shifts`, is confirmed on its own true residual as in a KSP solve. The
    method is S3LQ with transfer, and S2MR for a shift of 0. In a complex PETSc the shifts may be
    complex. The caller owns the solutions.
    """
    try:
        values = _validate(S, b, shifts, {"rtol": rtol, "atol": atol, "max_it": max_it}, kernels)
        kernel_choice.warn_if_not_compiled(kernels)
        with Resources() as resources:
            matrix = AnalysedMatrix(balances=False)
            resources.callback(matrix.clear)
            matrix.mat = S  # it serves one call, and need not be watched
            structure = matrix.analyse(PLAIN_FITS)
            if structure.kind is Kind.GENERAL or structure.alpha:
                raise UsageError(f"{not_skew(S, structure)}; pass S without its shift, or use skewksp.LSQR")
            if structure.kind is Kind.NOT_FINITE:
                return [ShiftResult(shift, filled(b, 0.0), Reason.NANORINF, 0) for shift in values]
            setup = Setup(matrix, Operators(S, S), Settings(kernels=kernels, transfer=True), None, (b, b))
            setup.system = System(structure, assembled=matrix.entries)
            return _run(setup, b, values, (rtol, atol, max_it), resources)
    except UsageError as error:
        raise UsageError(f"skewksp.solve_shifts: {error}") from None


def _validate(
    S: PETSc.Mat, b: PETSc.Vec, shifts: Iterable[Any], limits: dict[str, Any], kernels: str
) -> list[complex]:
    if not (isinstance(S, PETSc.Mat) and isinstance(b, PETSc.Vec) and isinstance(shifts, Iterable)):
        raise UsageError("it takes a PETSc Mat, a PETSc Vec and a sequence of shifts")
    options.validate(Settings(kernels=kernels))
    values = list(shifts)
    mine = repr((values, limits))
    if anywhere(b.comm, b.comm.tompi4py().bcast(mine) != mine):
        raise UsageError("the shifts and the tolerances have to be the same on every rank")
    kind = "real number or a complex one" if COMPLEX else "real number"
    for shift in values:
        if not (isinstance(shift, numbers.Complex if COMPLEX else numbers.Real) and cmath.isfinite(shift)):
            raise UsageError(f"a shift has to be a finite {kind}, not {shift!r}")
    for name, limit in limits.items():
        if not (isinstance(limit, numbers.Real) and float(limit) >= 0):
            raise UsageError(f"{name} takes a number, 0 or more, not {limit!r}")
    rows, columns = S.getSize()
    if rows != columns:
        raise UsageError(f"the matrix is {rows} x {columns}, not square")
    require_vectors(S, b, b)
    return [complex(shift) if shift.imag else float(shift.real) for shift in values]


def _run(
    setup: Setup, b: PETSc.Vec, shifts: list[complex], limits: tuple[float, float, int], resources: Resources
) -> list[ShiftResult]:
    structure = setup.system.structure
    unit = structure.scaled_norm
    # With many shifts it pays to keep more Lanczos vectors, and to visit the registers less often.
    kernels = kernel_choice.lanczos(setup, None, False, _DEPTH if len(shifts) > 2 else 2)
    shared = (ComplexLanczos if COMPLEX else Lanczos)(kernels, 0.0, unit)
    if 0 < (length := norm(b)) < math.inf:
        shared.start(b, length)

    solves = []
    unfinished = []
    for shift in shifts:
        recurrence = (complex_minimum_error if COMPLEX else minimum_error) if shift else minimum_residual
        own = setup.with_system(System(structure, shift=shift))
        solver = KrylovSolver(own, SharedLanczos(shared, shift), recurrence, None)
        solver.least_squares = not shift
        solve = Solve(StoppingTest(*limits), b, filled(b, 0.0), setup.residual, resources)
        solve.begin(solver)
        solves.append((shift, solve))
        if not solve.reason:
            unfinished.append((shift, solver, solve, Refinement(solve, SolverList(solver))))
    # The pseudoinverse solution needs real coefficients.
    running = [(solve, refinement) for shift, _, solve, refinement in unfinished if shift or not COMPLEX]
    while running:
        running = [(solve, each) for solve, each in running if not each.run(once=True) and solve.cycle]

    # A shift whose true residual fell short goes on from that residual, with a process of its own.
    for shift, solver, solve, refinement in unfinished:
        if not solve.reason:
            solver.process = (ComplexLanczos if COMPLEX and shift else Lanczos)(kernels, shift, unit)
            solve.measure()  # the others have used its residual vector
            refinement.run()
    return [ShiftResult(shift, solve.x, solve.reason, solve.count) for shift, solve in solves]
