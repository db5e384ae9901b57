"""The three Krylov processes of Du et al., step by step, for people who study these methods.

Each function returns an iterator that ends when the process does, that is, when a new vector's norm is
rounding error. The vectors that it yields are new, and the caller's to keep. These are the processes that
the solvers run, without reorthogonalisation. All calls are collective.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from petsc4py import PETSc

from ._errors import UsageError
from ._kernels.basis import materialise
from ._kernels.interface import Vector
from ._kernels.portable import PortableLanczos, PortableTwoSided
from ._operator import probes
from ._operator.analysis import analyse
from ._operator.layout import require_vectors
from ._operator.structure import Kind, Structure
from ._operator.system import System
from ._petsc.vectors import Resources, norm, owned
from ._processes.golub_kahan import GolubKahan
from ._processes.lanczos import Lanczos
from ._processes.saunders_simon_yip import SaundersSimonYip

__all__ = ["golub_kahan", "lanczos", "saunders_simon_yip"]


class LanczosStep(NamedTuple):
    """gamma_k and w_k."""

    gamma: float
    w: PETSc.Vec


class GolubKahanStep(NamedTuple):
    """beta_j, u_j, alpha_j and v_j. If b is not in the range of A, the last alpha and v are zero."""

    beta: float
    u: PETSc.Vec
    alpha: float
    v: PETSc.Vec


class SaundersSimonYipStep(NamedTuple):
    """beta_k, u_k, alpha_k, v_k and theta_k. If one basis ends first, the last step has zeros for it."""

    beta: float
    u: PETSc.Vec
    alpha: float
    v: PETSc.Vec
    theta: float


def lanczos(A: PETSc.Mat, b: PETSc.Vec) -> Iterator[LanczosStep]:
    """Algorithm 1 for A = S, or for the S in A = αI + S: gamma_{k+1} w_{k+1} = S w_k + gamma_k w_{k-1}."""
    require_vectors(A, b, b)
    structure = _finite(analyse(A))
    if structure.kind is not Kind.SHIFTED:
        defect = probes.measured_defect(A, None)
        raise UsageError(f"the matrix is not alpha I + S: its defect is {defect}; use golub_kahan")
    return _lanczos_steps(A, b, _length(b, "b"), structure)


def _lanczos_steps(A: PETSc.Mat, b: PETSc.Vec, gamma: float, structure: Structure) -> Iterator[LanczosStep]:
    with Resources() as resources:
        scratch = resources.keep(b.duplicate())
        kernels = resources.keep(PortableLanczos(A.mult, structure.alpha, None, scratch, ""))
        process = Lanczos(kernels, structure.alpha, structure.scaled_norm)
        process.start(b, gamma)
        while gamma:
            yield LanczosStep(gamma, _copy(process.w, b))
            gamma = process.step() * process.unit


def golub_kahan(A: PETSc.Mat, b: PETSc.Vec) -> Iterator[GolubKahanStep]:
    """Algorithm 2: alpha_j v_j = Aᵀu_j − beta_j v_{j-1} and beta_{j+1} u_{j+1} = A v_j − alpha_j u_j."""
    with owned(A.createVecRight()) as x:
        require_vectors(A, b, x)
    return _golub_kahan_steps(System(_finite(analyse(A, fits=()))), b, _length(b, "b"))


def _golub_kahan_steps(system: System, b: PETSc.Vec, beta: float) -> Iterator[GolubKahanStep]:
    with Resources() as resources:
        left, right = (resources.keep(vec) for vec in (b.duplicate(), system.mat.createVecRight()))
        products = system.forward, system.backward
        kernels = resources.keep(PortableTwoSided(products, (left, right), (None, None), 1, ""))
        process = GolubKahan(kernels, system.norm or 1.0)
        process.start(b, beta)
        while beta:
            alpha, v = process.next_v()
            yield GolubKahanStep(beta, _copy(kernels.u.newest, left), alpha * process.unit, _copy(v, right))
            beta = process.next_u() * process.unit


def saunders_simon_yip(
    A: PETSc.Mat, b: PETSc.Vec, c: PETSc.Vec | None = None
) -> Iterator[SaundersSimonYipStep]:
    """Algorithm 3, which starts u from b and v from c. By default c = b."""
    c = b if c is None else c
    require_vectors(A, b, c)
    return _tridiagonal_steps(System(_finite(analyse(A, fits=()))), b, c, _length(b, "b"), _length(c, "c"))


def _tridiagonal_steps(
    system: System, b: PETSc.Vec, c: PETSc.Vec, beta: float, alpha: float
) -> Iterator[SaundersSimonYipStep]:
    with Resources() as resources:
        left, right = (resources.keep(vec.duplicate()) for vec in (b, c))
        products = system.forward, system.backward
        unit = system.norm or 1.0
        kernels = resources.keep(PortableTwoSided(products, (left, right), (None, None), 2, ""))
        process = SaundersSimonYip(kernels, unit)
        process.c = c
        process.persistent = False
        process.start(b, beta)
        while beta or alpha:
            u = _copy(kernels.u.newest if beta else (), b)
            v = _copy(process.v if alpha else (), c)
            theta, beta_next, alpha_next = (0.0, 0.0, 0.0) if process.ended else process.column()
            yield SaundersSimonYipStep(beta, u, alpha, v, theta * unit)
            beta = beta_next * unit
            alpha = alpha_next * unit


def _finite(structure: Structure) -> Structure:
    if structure.kind is Kind.NOT_FINITE:
        raise UsageError("the matrix has a NaN or an Inf")
    return structure


def _length(vec: PETSc.Vec, name: str) -> float:
    length = norm(vec)
    if not 0 < length < math.inf:
        raise UsageError(f"{name} takes a finite, nonzero vector, but its norm is {length}")
    return length


def _copy(vector: Vector, template: PETSc.Vec) -> PETSc.Vec:
    return materialise(vector, template.duplicate())
