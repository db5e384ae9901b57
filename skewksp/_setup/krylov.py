"""Puts together the process, the kernels and the registers for one method on one system."""

from collections.abc import Iterator
from functools import partial

from .._kernels.interface import InnerProduct, Registers
from .._methods.base import Estimate, Method, Recurrence
from .._operator import inner_products
from .._operator.inner_products import Inners
from .._petsc.vectors import COMPLEX
from .._processes.base import Process
from .._processes.golub_kahan import GolubKahan, LanczosBidiagonalization
from .._processes.lanczos import ComplexLanczos, Lanczos
from .._processes.saunders_simon_yip import SaundersSimonYip
from .._solve.krylov import KrylovSolver
from . import kernels
from .inputs import Setup


def make_solver(
    method: Method, setup: Setup, inners: Inners = (None, None), single: bool = False
) -> KrylovSolver:
    """`single` asks for single precision, which only kernels that pack the matrix have."""
    if why := _why_not_lanczos(method, setup, inners):
        return _on_own_process(method, setup, inners, single, why)
    return _on_lanczos(method, setup, setup.system.restrict(inners)[0], single)


def _why_not_lanczos(method: Method, setup: Setup, inners: Inners) -> str:
    """Nothing, if the method can run on the Lanczos process."""
    if method.needs_skew:
        return ""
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
    structure = setup.system.structure
    sweeps = kernels.lanczos(setup, inner, single)
    unit = structure.scaled_norm
    if inner is not None:
        unit = inner_products.scaled_norm(system.forward, setup.residual, setup.residual, (inner, inner))
    # Without a shift the matrix may be singular, and only real coefficients keep x out of the null space.
    over_complex = method.over_complex if COMPLEX and structure.alpha else None
    process = (ComplexLanczos if over_complex else Lanczos)(
        sweeps, structure.alpha, unit, structure.solver.sharpen if structure.solver else None
    )
    recurrence = over_complex or method.on_lanczos or method.recurrence
    if method.process is GolubKahan:
        recurrence = partial(_bidiagonal, recurrence)
    weight = inner.name if inner else "H" if structure.solver else None if structure.diagonal is None else "D"
    return KrylovSolver(
        system,
        process,
        setup.keep(sweeps.registers()),
        recurrence,
        transfer=bool(setup.settings.transfer),
        definite=bool(structure.alpha),
        least_squares=method.least_squares and not structure.alpha,
        sigma_min=structure.sigma_min(structure.alpha) if method.bounds_error else 0.0,
        measures_norm=weight is None and setup.matrix.is_tested,
        nested=("solver for H", structure.solver.ksp) if structure.solver else None,
        is_weighted=weight is not None,
        process_note="skew Lanczos over the complex numbers" if over_complex else "skew Lanczos",
        notes=(norm_note(weight),),
    )


def _on_own_process(method: Method, setup: Setup, inners: Inners, single: bool, why: str) -> KrylovSolver:
    system = setup.system
    c = setup.settings.c
    units = [getattr(inner, "unit", None) for inner in inners if inner] or [system.norm or 1.0]
    unit = units[0] or inner_products.scaled_norm(
        system.forward, setup.residual, setup.solution, system.restrict(inners)
    )
    process: Process
    if method.process is GolubKahan:
        process = GolubKahan(kernels.golub_kahan(setup, inners, unit, single), unit)
    else:
        process = SaundersSimonYip(kernels.saunders_simon_yip(setup, inners), unit)
        process.c = c and setup.keep(system.reduce(c))
    notes = [norm_note(inners[0].name if inners[0] else None)]
    if inners[1]:
        notes.append(f"the solution's norm is weighted by {inners[1].name}")
    return KrylovSolver(
        system,
        process,
        setup.keep(process.kernels.registers()),
        method.recurrence,
        transfer=bool(setup.settings.transfer),
        least_squares=method.least_squares,
        measures_norm=not any(inners),
        is_weighted=inners[0] is not None,
        process_note=f"{method.process.name}, because {why}",
        notes=tuple(notes),
    )


def norm_note(weight: str | None) -> str:
    if weight is None:
        return "monitored norm: the residual's 2-norm"
    return (
        f"monitored norm: the residual's norm weighted by the inverse of {weight}, rescaled to the 2-norm "
        "at the start and at each check; convergence is confirmed in the 2-norm"
    )
