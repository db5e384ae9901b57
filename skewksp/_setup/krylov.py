"""The inner solver that runs one of the paper's methods, put together from its process and kernels."""

from collections.abc import Iterator
from functools import partial

from petsc4py import PETSc

from .._kernels.interface import InnerProduct, Inners, Registers, Vector
from .._methods.base import Estimate, Method, Recurrence
from .._operator.inner_products import scaled_norm
from .._petsc.vectors import COMPLEX
from .._processes.base import Process
from .._processes.golub_kahan import GolubKahan, LanczosBidiagonalization
from .._processes.lanczos import ComplexLanczos, Lanczos
from .._processes.saunders_simon_yip import SaundersSimonYip
from .._solve.inner import InnerSolver, Target, solution_unit
from . import kernels
from .inputs import Setup


class KrylovSolver(InnerSolver):
    def __init__(self, setup: Setup, process: Process, recurrence: Recurrence, weight: str | None) -> None:
        """`weight` names the residuals' inner product, if that is not the usual one."""
        super().__init__(setup.system)
        self.process = process
        self.transfer = bool(setup.settings.transfer)
        self.registers = setup.keep(process.kernels.registers())
        self._recurrence = recurrence
        self.eps = process.eps
        self.restarts_differently = process.restarts_differently
        self.is_weighted = weight is not None
        self.unit = 0.0 if weight else process.unit
        #: For -ksp_view: what the process is, and what else there is to say.
        self.process_note = ""
        self.notes = [norm_note(weight)]

    def cycle(self, r: PETSc.Vec, length: float, target: Target) -> Iterator[Estimate]:
        process = self.process
        self.start = length * (process.restart if target.restarted else process.start)(r, length)
        self.x_unit = solution_unit(self.start, process.unit)
        self.registers.clear()
        return self._recurrence(process, self.registers, self.transfer)

    def measure(self, r: PETSc.Vec, length: float) -> float:
        return length * self.process.kernels.measure(r, length)

    def add_correction(self, x: PETSc.Vec, base: PETSc.Vec | None, offset: Vector) -> None:
        self.registers.extract(x, base, self.x_unit, offset)

    def describe(self) -> list[str]:
        return [f"process: {self.process_note}", f"kernels: {self.process.kernels.describe()}", *self.notes]

    @property
    def norm(self) -> float:  # type: ignore[override]
        return self.process.norm


def make_solver(
    method: Method, setup: Setup, inners: Inners = (None, None), single: bool = False
) -> KrylovSolver:
    """`single` asks for single precision, which only kernels that pack the matrix have."""
    if not method.needs_skew and (why := _why_not_lanczos(method, setup, inners)):
        return _on_own_process(method, setup, inners, single, why)
    return _on_lanczos(method, setup, setup.system.restrict(inners)[0], single)


def _why_not_lanczos(method: Method, setup: Setup, inners: Inners) -> str:
    """Nothing, if a general method can run on the Lanczos process."""
    if any(inners):
        return "there is a preconditioner"
    if method.process is SaundersSimonYip and setup.settings.c is not None:
        return "c is set"
    if not setup.matrix.is_tested:
        return "the structure is not tested"
    return "" if setup.system.structure.plain else "the matrix is not alpha I + S"


def _bidiagonal(
    recurrence: Recurrence, lanczos: Lanczos, registers: Registers, transfer: bool
) -> Iterator[Estimate]:
    return recurrence(LanczosBidiagonalization(lanczos, registers), registers, transfer)


def _on_lanczos(method: Method, setup: Setup, inner: InnerProduct | None, single: bool) -> KrylovSolver:
    system = setup.system
    structure = system.structure
    sweeps = kernels.lanczos(setup, inner, single)
    unit = structure.scaled_norm
    if inner is not None:
        unit = scaled_norm(system.forward, setup.residual, setup.residual, (inner, inner))
    # Without a shift the matrix may be singular, and only real coefficients keep x out of the null space.
    over_complex = method.over_complex if COMPLEX and structure.alpha else None
    on_norm = structure.solver.sharpen if structure.solver else None
    process = (ComplexLanczos if over_complex else Lanczos)(sweeps, structure.alpha, unit, on_norm)
    recurrence = over_complex or method.on_lanczos or method.recurrence
    if method.process is GolubKahan:
        recurrence = partial(_bidiagonal, recurrence)
    weight = inner.name if inner else "H" if structure.solver else None if structure.diagonal is None else "D"
    solver = KrylovSolver(setup, process, recurrence, weight)
    solver.definite = bool(structure.alpha)
    solver.least_squares = method.least_squares and not structure.alpha
    solver.bounds_error = method.bounds_error
    solver.unit = solver.unit if setup.matrix.is_tested else 0.0
    solver.nested = ("solver for H", structure.solver.ksp) if structure.solver else None
    solver.process_note = "skew Lanczos over the complex numbers" if over_complex else "skew Lanczos"
    return solver


def _on_own_process(method: Method, setup: Setup, inners: Inners, single: bool, why: str) -> KrylovSolver:
    system = setup.system
    c = setup.settings.c
    units = [inner.unit for inner in inners if inner] or [system.norm or 1.0]
    unit = units[0] or scaled_norm(system.forward, setup.residual, setup.solution, system.restrict(inners))
    process: Process
    if method.process is GolubKahan:
        process = GolubKahan(kernels.golub_kahan(setup, inners, unit, single), unit)
    else:
        sweeps = kernels.two_sided(setup, inners, 2, "the Saunders-Simon-Yip process has no fused ones")
        process = SaundersSimonYip(sweeps, unit)
        process.c = c and setup.keep(system.reduce(c))
    solver = KrylovSolver(setup, process, method.recurrence, inners[0].name if inners[0] else None)
    solver.least_squares = method.least_squares
    solver.process_note = f"{method.process.name}, because {why}"
    if inners[1]:
        solver.unit = 0.0
        solver.notes.append(f"the solution's norm is weighted by {inners[1].name}")
    return solver


def norm_note(weight: str | None) -> str:
    if weight is None:
        return "monitored norm: the residual's 2-norm"
    return (
        f"monitored norm: the residual's norm weighted by the inverse of {weight}, rescaled to the 2-norm "
        "at the start and at each check; convergence is confirmed in the 2-norm"
    )
