"""Chooses between the fused and the portable kernels, and gives them the operator."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from petsc4py import PETSc

from .._errors import UsageError
from .._kernels.fused import base, binding
from .._kernels.fused.base import Operand
from .._kernels.fused.golub_kahan import FusedGolubKahan
from .._kernels.fused.lanczos import FusedLanczos, depth_for
from .._kernels.fused.shifted import FusedShifted
from .._kernels.interface import GolubKahanKernels, InnerProduct, Inners, LanczosKernels
from .._kernels.portable import PortableLanczos, PortableTwoSided
from .._operator.inner_products import Diagonal
from .._operator.layout import is_square
from .._petsc.errors import warn
from .._petsc.vectors import filled
from .cache import Level, Slot
from .inputs import Setup

_T = TypeVar("_T")
_Shifted = TypeVar("_Shifted", bound=FusedShifted)
_NOT_COMPILED = (
    "skewksp warning: the compiled kernels are missing, or are of other sources. Solves take several "
    "times as long, and structure that only a scaling reveals is missed. Install a C compiler (apt "
    "install gcc, or conda install c-compiler), then run `pip install --force-reinstall --no-deps "
    "--no-cache-dir .` in skewksp's folder. -ksp_skew_kernels portable turns this warning off."
)


@functools.cache
def warn_if_not_compiled(kernels: str) -> None:
    """Once, and on one rank of the job, since each rank may have solvers of its own."""
    if kernels == "auto" and not binding.available():
        warn(PETSc.COMM_WORLD, _NOT_COMPILED)


def slot(setup: Setup) -> Slot:
    """One set of fused kernels is kept, for as long as the pattern stays."""
    return setup.cache.slot(Level.PATTERN, "kernels")


def _fused(setup: Setup, kind: Callable[..., _T], single: bool, *arguments: int) -> _T:
    """Fused kernels of this class."""
    system = setup.system
    single = single and system.assembled is not None
    key = kind, single, arguments, setup.residual.getType()
    return slot(setup).get(lambda: kind(system.mat.comm, single, *arguments), key)


def obstacle(setup: Setup) -> str | None:
    """Why the fused kernels cannot serve, or None if they can."""
    find = functools.partial(base.obstacle, setup.system.mat, setup.residual)
    return setup.cache.slot(Level.PATTERN, "obstacle").get(find, setup.residual.getType())


def _operand(setup: Setup, unit: float, both_ways: bool = False) -> Operand:
    system = setup.system
    products = (system.forward, system.backward) if both_ways and not system.assembled else None
    source = system.assembled or products or (system.forward,)
    templates = setup.solution, setup.residual
    checksum = setup.matrix.watcher.skew_checksum if system.structure.plain else None
    return Operand(system.mat, system.transposed, system.absent, unit, templates, source, checksum)


def lanczos(
    setup: Setup, inner: InnerProduct | None, single: bool, depth: int | None = None
) -> LanczosKernels:
    system = setup.system
    structure = system.structure
    inner = inner or (structure.solver.inner if structure.solver else None)
    if why := _why_portable(setup, f"each step solves with {inner.name}" if inner else None):
        weights = structure.weights
        weights = 1 / weights if weights is not None and system.transposed else weights
        if structure.diagonal is not None:
            inner = setup.keep(Diagonal("D", structure.diagonal * (1.0 if weights is None else weights)))
        portable = setup.keep(PortableLanczos(system.forward, structure.alpha, inner, setup.residual, why))
        portable.weights = None if weights is None else setup.keep(filled(setup.residual, weights))
        return portable
    ahead = depth is None and system.assembled is not None
    return shifted(setup, FusedLanczos, single, depth_for(system.mat) if ahead else depth or 2, ahead)


def shifted(setup: Setup, kind: Callable[..., _Shifted], single: bool, *arguments: int) -> _Shifted:
    """Fused kernels of this class, which hold the system's skew part."""
    structure = setup.system.structure
    kernels = _fused(setup, kind, single, *arguments)
    operand = _operand(setup, structure.scaled_norm)
    kernels.load(operand, structure.alpha, structure.diagonal, structure.weights)
    return kernels


def golub_kahan(setup: Setup, inners: Inners, unit: float, single: bool) -> GolubKahanKernels:
    system = setup.system
    foldable = system.assembled is not None and not (system.null_space or system.left_null_space)
    applied = [inner for inner in inners if inner and not (foldable and isinstance(inner, Diagonal))]
    if why := _why_portable(setup, f"each step applies {applied[0].name}" if applied else None):
        return two_sided(setup, inners, 1, why)
    kernels = _fused(setup, FusedGolubKahan, single)
    left, right = (1 / np.sqrt(inner.entries) if isinstance(inner, Diagonal) else None for inner in inners)
    kernels.load(_operand(setup, unit, both_ways=True), left, right)
    return kernels


def two_sided(setup: Setup, inners: Inners, depth: int, why: str) -> PortableTwoSided:
    """`why` they are not the fused ones."""
    why = _why_portable(setup, why) or why
    system = setup.system
    residual = setup.residual
    # Golub-Kahan has finished with one product before it forms the other.
    other = residual if depth == 1 and is_square(system.mat) else setup.keep(setup.solution.duplicate())
    products = system.forward, system.backward
    return setup.keep(PortableTwoSided(products, (residual, other), system.restrict(inners), depth, why))


def _why_portable(setup: Setup, known: str | None) -> str | None:
    """None if the fused kernels are to be taken. `known` is a reason that the caller has."""
    choice = setup.settings.kernels
    why = "asked for" if choice == "portable" else known or obstacle(setup)
    if why and choice == "fused":
        raise UsageError(f"-ksp_skew_kernels fused cannot serve: {why}; use auto or portable")
    if why:
        slot(setup).drop()
    return why
