"""The plans for those of Auto's routes that are not simply a named method."""

from __future__ import annotations

import math
from dataclasses import replace

from petsc4py import PETSc

from .._errors import Unusable
from .._methods.chebyshev import chebyshev
from .._methods.delegated import delegated
from .._methods.lsqr import LSQR
from .._methods.nearby import nearby
from .._operator import probes
from .._operator.inner_products import Diagonal
from .._operator.skew_part import scaled_skew_part
from .._petsc.vectors import extremes, owned
from .._processes.chebyshev import Chebyshev
from .._processes.delegated import Delegate, Delegated
from .._processes.lanczos import Lanczos
from .._processes.nearby import Nearby
from .._solving.plan import Plan
from . import facts, routes
from .build import make_plan, norm_note
from .kernels import KernelMaker
from .preconditioning import require_working
from .routes import Route
from .settings import Settings


class Spectrum:
    """Keeps the bound on S's eigenvalues for as long as S keeps its size."""

    def __init__(self) -> None:
        self._size = self._rho = math.nan

    def bound(self, process: Chebyshev, scratch: PETSc.Vec) -> None:
        size = math.sqrt(1 - process.alpha**2) * process.unit
        if math.isclose(self._size, size, rel_tol=0.005):
            process.rho = self._rho / process.unit
        else:
            process.rho = process.estimate_rho(scratch)
            if routes.has_outlier(process.rho, process.typical):
                raise Unusable("a few eigenvalues lie far out")
            self._size = size

    def remember(self, process: Chebyshev) -> None:
        """When its plan ends, since the solves may have raised the bound."""
        self._rho = process.rho * process.unit


def chebyshev_plan(maker: KernelMaker, single: bool, spectrum: Spectrum) -> Plan:
    system, structure = maker.system, maker.system.structure
    process = Chebyshev(maker.chebyshev(single), structure.alpha, structure.scaled_norm)
    spectrum.bound(process, maker.residual)
    maker.resources.callback(spectrum.remember, process)
    notes = [
        f"process: |S| is at most {process.rho / abs(process.alpha):.3g} times the diagonal; "
        f"{process.kernels.depth} step(s) to a pass through memory"
        + ", each on the red or the black half of the rows"
        * process.kernels.alternates,
        norm_note(None if structure.diagonal is None else "D"),
        *system.notes(),
    ]
    parts = system, process, process.kernels, chebyshev, maker.residual
    return Plan(
        *parts, least_squares=False, definite=True, measures_norm=structure.diagonal is None, notes=notes
    )


def scaled_plan(maker: KernelMaker, settings: Settings, single: bool) -> Plan:
    diagonal = facts.symmetric_scale(maker.system)
    scaling = None if diagonal is None else Diagonal("the diagonal", diagonal, 1.0)
    plan = make_plan(LSQR, maker, settings, (maker.resources.keep(scaling), scaling), single)
    return replace(plan, least_squares=False)  # an ill-conditioned matrix would pass for singular


def nearby_plan(maker: KernelMaker, single: bool) -> Plan:
    system, diagonal = maker.system, probes.stored_diagonal(maker.system.mat)
    assert diagonal is not None
    low, high = extremes(system.mat.comm, diagonal)
    if low <= 0 <= high:
        raise Unusable("the diagonal is not definite")
    weights = maker.resources.keep(maker.residual.duplicate())
    weights.getArray()[:] = abs(diagonal) ** -0.5
    with owned(scaled_skew_part(system.mat, weights)) as skew:
        lanczos = Lanczos(maker.nearby(skew, single), math.copysign(1.0, high), 1.0)
    process = Nearby(lanczos, system.forward, weights, maker.resources)
    notes = ["process: skew Lanczos, without the symmetric part's entries off the diagonal", norm_note("D")]
    parts = system, process, process.correction, nearby, maker.residual
    return Plan(*parts, least_squares=False, measures_norm=False, notes=notes + system.notes())


def delegated_plan(route: Route, maker: KernelMaker, pc: PETSc.PC, prefix: str, last: bool) -> Plan:
    system = maker.system
    try:
        require_working(pc, system)
    except Unusable:
        if not last:
            raise
        pc = maker.resources.keep(PETSc.PC().create(pc.comm))
        pc.setType("none")
        pc.setOperators(system.mat)
    delegate = maker.workshop.get(
        "kernels",
        (route.name, pc.handle, prefix),
        lambda: Delegate(pc, route.name, f"{prefix}skew_fallback_", maker.residual),
    )
    process = Delegated(delegate, system.transposed, None if last else route.budget)
    notes = [
        f"process: that of PETSc's solver, whose options have the prefix {prefix}skew_fallback_",
        *system.notes(),
    ]
    parts, inner = (system, process, delegate, delegated, maker.residual), ("solver of PETSc's", delegate.ksp)
    return Plan(*parts, least_squares=False, measures_norm=False, notes=notes, inner=inner)
