"""Puts together the process, the kernels and the work vectors for one method on one system."""

from __future__ import annotations

from collections.abc import Iterator

from petsc4py import PETSc

from .._kernels.interface import InnerProduct, Registers
from .._methods.base import Estimate, Method
from .._operator import inner_products
from .._operator.inner_products import Inners
from .._petsc.vectors import COMPLEX
from .._processes.base import Process
from .._processes.golub_kahan import GolubKahan, LanczosBidiagonalization
from .._processes.lanczos import ComplexLanczos, Lanczos
from .._processes.saunders_simon_yip import SaundersSimonYip
from .._solving.plan import Plan
from .kernels import KernelMaker
from .settings import Settings


def why_not_lanczos(method: Method, maker: KernelMaker, settings: Settings, inners: Inners) -> str:
    """Nothing, if the method can run on the Lanczos process."""
    if method.process == "Lanczos":
        return ""
    if any(inners):
        return "there is a preconditioner"
    if method.process == "Saunders-Simon-Yip" and settings.c is not None:
        return "c is set"
    if not settings.check:
        return "the structure is not tested"
    return "" if maker.system.structure.plain else "the matrix is not alpha I + S"


def make_plan(method: Method, maker: KernelMaker, settings: Settings, inners: Inners, single: bool) -> Plan:
    """`single` asks for single precision, which only kernels that pack the matrix have."""
    if why := why_not_lanczos(method, maker, settings, inners):
        plan = _general_plan(method, maker, settings.c, inners, single, why)
    else:
        plan = _lanczos_plan(method, maker, settings.check, maker.system.restrict(inners)[0], single)
    plan.notes += maker.system.notes()
    return plan


def _lanczos_plan(
    method: Method, maker: KernelMaker, tested: bool, inner: InnerProduct | None, single: bool
) -> Plan:
    system, structure, residual = maker.system, maker.system.structure, maker.residual
    kernels, unit = maker.lanczos(inner, single), structure.scaled_norm
    if inner is not None:
        unit = inner_products.scaled_norm(system.forward, residual, residual, (inner, inner))

    def bidiagonal(lanczos: Lanczos, registers: Registers, transfer: bool) -> Iterator[Estimate]:
        return method.recurrence(LanczosBidiagonalization(lanczos, registers), registers, transfer)

    # Without a shift the matrix may be singular, and only real coefficients keep x out of the null space.
    over_complex = method.over_complex if COMPLEX and structure.alpha else None
    process = (ComplexLanczos if over_complex else Lanczos)(
        kernels, structure.alpha, unit, structure.solver.sharpen if structure.solver else None
    )
    weight = inner.name if inner else "H" if structure.solver else None if structure.diagonal is None else "D"
    return Plan(
        system,
        process,
        maker.resources.keep(kernels.registers()),
        bidiagonal
        if method.process == "Golub-Kahan"
        else over_complex or method.on_lanczos or method.recurrence,
        residual,
        least_squares=method.least_squares and not structure.alpha,
        definite=bool(structure.alpha),
        sigma_min=structure.sigma_min(structure.alpha) if method.bounds_error else 0.0,
        measures_norm=weight is None and tested,
        inner=("solver for H", structure.solver.ksp) if structure.solver else None,
        notes=[
            f"process: skew Lanczos{' over the complex numbers' if over_complex else ''}",
            norm_note(weight),
        ],
    )


def _general_plan(
    method: Method, maker: KernelMaker, c: PETSc.Vec | None, inners: Inners, single: bool, why: str
) -> Plan:
    system, keep = maker.system, maker.resources.keep
    units = [getattr(inner, "unit", None) for inner in inners if inner] or [system.norm or 1.0]
    unit = units[0] or inner_products.scaled_norm(
        system.forward, maker.residual, maker.solution, system.restrict(inners)
    )
    process: Process
    if method.process == "Golub-Kahan":
        process = GolubKahan(maker.golub_kahan(inners, unit, single), unit)
    else:
        process = SaundersSimonYip(maker.saunders_simon_yip(inners), unit)
        process.c = c and keep(system.reduce(c))
    notes = [f"process: {method.process}, because {why}", norm_note(inners[0].name if inners[0] else None)]
    if inners[1]:
        notes.append(f"the solution's norm is weighted by {inners[1].name}")
    return Plan(
        system,
        process,
        keep(process.kernels.registers()),
        method.recurrence,
        maker.residual,
        method.least_squares,
        measures_norm=not any(inners),
        notes=notes,
    )


def norm_note(weight: str | None) -> str:
    if weight is None:
        return "monitored norm: the residual's 2-norm"
    return (
        f"monitored norm: the residual's norm weighted by the inverse of {weight}, rescaled to the 2-norm "
        "at the start and at each check; convergence is confirmed in the 2-norm"
    )
