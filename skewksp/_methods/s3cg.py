"""S3CG: (alpha I + S) x = b for alpha ≠ 0, with the residual orthogonal to K_k(A, b).

These are the iterates of Du et al.'s Algorithm 4; in the inner product of a symmetric part, Widlund's.
Algorithm 4's own recurrence passes through odd iterates of size ‖b‖/|alpha|, and so attains only
eps/|alpha|. Here x follows S3LQ, whose even iterates are the same (Theorem 11), and an odd iterate is
formed only if somebody asks for it.
"""

from collections.abc import Iterator

from .._kernels.interface import Registers
from .._processes.lanczos import ComplexLanczos, Lanczos
from .base import Estimate, Method, Shift
from .s3lq import complex_steps, lq_iterates


def galerkin(lanczos: Lanczos, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    return lq_iterates(lanczos, registers, lambda galerkin, lq: True)


def complex_galerkin(lanczos: ComplexLanczos, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    return (step.galerkin or step.lq for step in complex_steps(lanczos, registers))


S3CG = Method(
    "S3CG",
    "Galerkin method for shifted skew-symmetric systems",
    Lanczos,
    galerkin,
    Shift.NONZERO,
    bounds_error=True,
    over_complex=complex_galerkin,
)
