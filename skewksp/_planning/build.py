"""Puts together the process, the kernels and the work vectors for one method on one system."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from .._errors import UsageError
from .._kernels import fused
from .._kernels.interface import Bank, InnerProduct, LanczosKernels
from .._kernels.portable import PortableBank, PortableLanczos
from .._methods.base import Estimate, Method
from .._operator import inner_products
from .._operator.inner_products import Inners
from .._operator.layout import is_square
from .._operator.system import System
from .._processes.golub_kahan import GolubKahan, LanczosBidiagonalization
from .._processes.lanczos import Lanczos
from .._processes.saunders_simon_yip import SaundersSimonYip
from .._solving.plan import Plan
from .._vectors import Resources
from .settings import Settings


def make_plan(
    method: Method, system: System, settings: Settings, inners: Inners, b: PETSc.Vec, x: PETSc.Vec
) -> Plan:
    """b and x are templates. The plan takes over the inner products."""
    with Resources() as resources:
        left, right = system.restrict((resources.keep(inners[0]), resources.keep(inners[1])))
        residual = resources.keep(b.duplicate())
        if method.process == "Lanczos":
            why_not = ""
        elif left or right:
            why_not = "there is a preconditioner"
        elif method.process == "Saunders-Simon-Yip" and settings.c is not None:
            why_not = "c is set"
        elif not settings.check:
            why_not = "the structure is not tested"
        else:
            why_not = "" if system.structure.plain else "the matrix is not alpha I + S"
        if why_not:
            plan = _general_plan(method, system, settings, (left, right), (residual, x), resources, why_not)
        else:
            plan = _lanczos_plan(method, system, settings, left, residual, resources)
        plan.notes += system.notes()
        plan.resources = resources.pop_all()
        return plan


def _refuse_fused(choice: str, obstacle: str) -> None:
    if choice == "fused":
        raise UsageError(f"-ksp_skew_kernels fused cannot serve: {obstacle}; use auto or portable")


def lanczos_kernels(
    system: System,
    choice: str,
    preconditioner: InnerProduct | None,
    scratch: PETSc.Vec,
    resources: Resources,
    depth: int = 2,
) -> LanczosKernels:
    structure = system.structure
    inner = preconditioner or structure.solver
    if choice == "portable":
        obstacle: str | None = "asked for"
    elif inner:
        obstacle = f"each step solves with {inner.name}"
    else:
        obstacle = fused.obstacle(system.mat)
    if obstacle is None:
        scale = None if structure.diagonal is None else 1 / np.sqrt(structure.diagonal)
        return resources.keep(
            fused.FusedLanczos(system.mat, -1.0 if system.transposed else 1.0, scale, system.absent, depth)
        )
    _refuse_fused(choice, obstacle)
    if structure.diagonal is not None:
        inner = resources.keep(inner_products.Diagonal("D", scratch, structure.diagonal))
    return resources.keep(PortableLanczos(system.forward, structure.alpha, inner, scratch, obstacle))


def _lanczos_plan(
    method: Method,
    system: System,
    settings: Settings,
    inner: InnerProduct | None,
    residual: PETSc.Vec,
    resources: Resources,
) -> Plan:
    structure = system.structure
    kernels = lanczos_kernels(system, settings.kernels, inner, residual, resources)
    unit = structure.scaled_norm
    if inner is not None:
        unit = inner_products.scaled_norm(system.forward, residual, residual, (inner, inner))

    def bidiagonal(lanczos: Lanczos, bank: Bank, transfer: bool) -> Iterator[Estimate]:
        return method.recurrence(LanczosBidiagonalization(lanczos, bank), bank, transfer)

    weight = inner.name if inner else "H" if structure.solver else None if structure.diagonal is None else "D"
    return Plan(
        system,
        Lanczos(kernels, structure.alpha, unit, structure.solver.sharpen if structure.solver else None),
        resources.keep(kernels.bank()),
        bidiagonal if method.process == "Golub-Kahan" else method.on_lanczos or method.recurrence,
        residual,
        least_squares=method.least_squares and not structure.alpha,
        definite=bool(structure.alpha),
        sigma_min=structure.sigma_min(structure.alpha) if method.bounds_error else 0.0,
        measures_norm=weight is None and settings.check,
        notes=["process: skew Lanczos", f"kernels: {kernels.description}", _norm_note(weight)],
    )


def _general_plan(
    method: Method,
    system: System,
    settings: Settings,
    inners: Inners,
    templates: tuple[PETSc.Vec, PETSc.Vec],
    resources: Resources,
    why: str,
) -> Plan:
    _refuse_fused(settings.kernels, f"they need the Lanczos process, and {why}")
    residual, x = templates
    products = system.forward, system.backward
    unit = system.norm or 1.0
    if any(inners):
        unit = inner_products.scaled_norm(system.forward, residual, x, inners)
    process_type = GolubKahan if method.process == "Golub-Kahan" else SaundersSimonYip
    # Golub-Kahan has finished with one product before it forms the other.
    shared = process_type is GolubKahan and is_square(system.mat)
    process = resources.keep(
        process_type(
            products, (residual, residual if shared else resources.keep(x.duplicate())), inners, unit
        )
    )
    if isinstance(process, SaundersSimonYip) and settings.c is not None:
        process.c = resources.keep(system.reduce(settings.c))
    notes = [
        f"process: {method.process}, because {why}",
        "kernels: portable (the fused ones need the Lanczos process)",
        _norm_note(inners[0].name if inners[0] else None),
    ]
    if inners[1]:
        notes.append(f"the solution's norm is weighted by {inners[1].name}")
    bank = resources.keep(PortableBank(x))
    return Plan(
        system,
        process,
        bank,
        method.recurrence,
        residual,
        method.least_squares,
        measures_norm=not any(inners),
        notes=notes,
    )


def _norm_note(weight: str | None) -> str:
    if weight is None:
        return "monitored norm: the residual's 2-norm"
    return (
        f"monitored norm: the residual's norm weighted by the inverse of {weight}, rescaled to the 2-norm "
        "at the start and at each check; convergence is confirmed in the 2-norm"
    )
