"""The two factorisations of a tridiagonal matrix T, for a process with A V_k = U_{k+1} T_{k+1,k}.

The Saunders-Simon-Yip methods use them, and so do the shifted methods over the complex numbers.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from .._kernels.interface import Registers, Vector, X, scaled
from .._processes.rotations import TridiagonalRotations
from .base import ORTHOGONAL, Estimate


class Tridiagonalization(Protocol):
    norm: float
    eps: float

    @property
    def v(self) -> Vector:
        """The newest vector."""

    @property
    def ended(self) -> bool: ...

    def column(self) -> tuple[complex, float, float]:
        """Makes step k. Returns T's entry (k, k), the one below it and the one to its right."""


class _Factor:
    """The triangular factor, a column at a time, and the solution xi of its transpose with e_1."""

    def __init__(self) -> None:
        self.rotations = TridiagonalRotations()
        self.xi: complex = 0.0
        self._xi_before: complex = 0.0
        self._rhs = 1.0
        #: ‖xi‖.
        self.size = 0.0

    def take(self, before: float, diagonal: complex) -> None:
        self.lam, self.delta_tilde = self.rotations.apply(before, diagonal)
        self.mu = self._rhs - self.rotations.corner(before) * self._xi_before - self.lam * self.xi

    def eliminate(self, after: float) -> float:
        delta = self.rotations.advance(self.delta_tilde, after)
        self._rhs = 0.0
        self._xi_before = self.xi
        self.xi = self.mu / delta if delta else 0.0
        self.size = math.hypot(self.size, abs(self.xi))
        return delta


def qr_iterates(process: Tridiagonalization, registers: Registers) -> Iterator[Estimate]:
    """Minimises the residual over V_k. The sizes are those of x only if T is normal."""
    older = registers.claim()  # these are the last two columns of V R⁻¹
    newer = registers.claim()
    factor = _Factor()
    rotations = factor.rotations
    psi_tilde = 1.0
    alpha = 0.0
    while not process.ended:
        # p_k = (v_k − epsilon_k p_{k-2} − lam_k p_{k-1}) / delta_k. Taking v_k in as soon as it exists
        # lets two steps' updates share a sweep.
        registers.update(older[0], -rotations.corner(alpha), 1.0, process.v)
        theta, beta, alpha_next = process.column()
        factor.take(alpha, theta)
        # Aᵀr_{k-1} = psi_tilde_k (delta_tilde_k v_k + c_{k-1} alpha_{k+1} v_{k+1})
        normal = abs(psi_tilde) * math.hypot(abs(factor.delta_tilde), abs(rotations.c) * alpha_next)
        yield Estimate(abs(psi_tilde), normal, advances=False)
        delta = factor.eliminate(beta)
        if delta <= ORTHOGONAL * process.eps * process.norm:
            return
        psi = rotations.c.conjugate() * psi_tilde
        psi_tilde = -rotations.s * psi_tilde
        alpha = alpha_next
        registers.update(older[0], 1 / delta, -factor.lam / delta, newer[1])
        older, newer = newer, older
        registers.update(X, 1.0, psi, newer[1])
        yield Estimate(abs(psi_tilde), size=factor.size)


class LQStep(NamedTuple):
    lq: Estimate
    #: The Galerkin point, if there is one. It is x_k + xi_tilde p_tilde, and its residual is −rho u_{k+1}.
    galerkin: Estimate | None = None
    xi_tilde: complex = 0.0
    rho: complex = 0.0
    #: The last diagonal entry of the factor, and T's entry below it.
    delta_tilde: complex = 0.0
    beta: float = 0.0

    def best(self, transfer: bool) -> Estimate:
        if transfer and self.galerkin and self.galerkin.residual < self.lq.residual:
            return self.galerkin
        return self.lq


def lq_steps(process: Tridiagonalization, registers: Registers) -> Iterator[LQStep]:
    """Minimises the error over AᴴU_{k-1}."""
    register, p_tilde = registers.claim()  # the last column of V Qᴴ
    registers.update(register, 0.0, 1.0, process.v)
    factor = _Factor()
    rotations = factor.rotations
    beta = 0.0
    while not process.ended:
        theta, beta_next, alpha = process.column()
        factor.take(beta, theta)
        beta = beta_next
        # r_k = mu_k u_k − beta_{k+1} (y_k)_k u_{k+1}
        last_entry = rotations.s * factor.xi
        step = LQStep(Estimate(math.hypot(abs(factor.mu), beta * abs(last_entry)), size=factor.size))
        if abs(factor.delta_tilde) > ORTHOGONAL * process.eps * process.norm:
            xi_tilde = factor.mu / factor.delta_tilde
            rho = beta * (last_entry + rotations.c * xi_tilde)
            galerkin = Estimate(abs(rho), offset=scaled(xi_tilde, p_tilde), size=factor.size)
            step = LQStep(step.lq, galerkin, xi_tilde, rho, factor.delta_tilde, beta)
        yield step
        if not factor.eliminate(alpha):
            return
        # x_{k+1} = x_k + xi_k (conj(c_k) p_tilde_k + s_k v_{k+1})
        p = scaled(rotations.c.conjugate(), p_tilde) + scaled(rotations.s, process.v)
        registers.update(X, 1.0, factor.xi, p)
        registers.update(register, -rotations.s, rotations.c, process.v)
        if process.ended:  # only a nonzero beta_{k+1} keeps x_{k+1} from solving the system
            yield LQStep(Estimate(step.galerkin.residual if step.galerkin else abs(beta), size=factor.size))
