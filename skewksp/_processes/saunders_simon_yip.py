"""Saunders-Simon-Yip tridiagonalization (Du et al., Algorithm 3).

    beta_{k+1} u_{k+1}  = A v_k  − theta_k u_k − alpha_k u_{k-1}
    alpha_{k+1} v_{k+1} = Aᴴ u_k − theta_k v_k − beta_k v_{k-1}

So A V_k = U_{k+1} T_{k+1,k}, where column k of T holds (alpha_k, theta_k, beta_{k+1}).
"""

import math

from petsc4py import PETSc

from .._kernels.interface import Vector
from .._kernels.portable import PortableTwoSided
from .._petsc.vectors import norm as two_norm
from .base import Process

#: Only the first steps estimate ‖A‖. Later, even neighbouring vectors may have lost their orthogonality, and
#: a column of T can outgrow ‖A‖.
_NORM_STEPS = 4


class SaundersSimonYip(Process):
    """It takes kernels that keep two vectors of each basis."""

    name = "Saunders-Simon-Yip"
    kernels: PortableTwoSided
    restarts_differently = True
    #: The first vector of v. None stands for that of u.
    c: PETSc.Vec | None = None
    #: Whether to go on if v runs out before u does, as a solver has to.
    persistent = True

    @property
    def v(self) -> Vector:
        return self.kernels.newest

    def start(self, r: PETSc.Vec, norm: float) -> float:
        self.kernels.v.start(*((r, norm) if self.c is None else (self.c, two_norm(self.c))))
        self._alpha = self._beta = 0.0
        self.bidiagonal = self.ended = False
        self._steps = 0
        return self.kernels.u.start(r, norm)

    def restart(self, r: PETSc.Vec, norm: float) -> float:
        """Takes c = Aᴴr, which makes the process Golub-Kahan's. That is stable for any r."""
        length = self.kernels.u.start(r, norm)
        self.kernels.v.forget()
        self._alpha = self._beta = 0.0
        self.bidiagonal = True
        self._extend_v_from_u()
        return length

    def _extend_v_from_u(self) -> None:
        self.ended = not self._significant(self.kernels.extend_v(1 / self.unit, self._beta), self._beta)

    def column(self) -> tuple[float, float, float]:
        """Returns theta_k, beta_{k+1} and alpha_{k+1}. `ended` tells if a further step is impossible."""
        u = self.kernels.u
        v = self.kernels.v
        norm = self.norm
        scale = v.multiply(self.kernels.forward, self.kernels.left) / self.unit
        # Taking off u_{k-1} first makes theta_k more accurate, as in modified Gram-Schmidt.
        u.subtract_previous(self.kernels.left, self._alpha / scale)
        theta = scale * u.component(self.kernels.left)
        if not self.bidiagonal:
            back = u.multiply(self.kernels.backward, self.kernels.right) / self.unit
        beta = self._significant(u.extend(scale, self.kernels.left, -theta), math.hypot(theta, self._alpha))
        alpha = 0.0
        if not self.bidiagonal:
            length = v.extend(back, self.kernels.right, -theta, -self._beta)
            alpha = self._significant(length, math.hypot(theta, self._beta))
            if beta and not alpha and self.persistent:
                v.rotate()
                self.bidiagonal = True
        self._alpha = alpha
        self._beta = beta
        self.ended = not (alpha and beta)
        if self.bidiagonal and beta:
            # With alpha_{k+1} = 0 any unit vector orthogonal to V_k may follow. Golub-Kahan's choice
            # keeps T tridiagonal (Reichel and Ye, A generalized LSQR algorithm, 2008).
            self._extend_v_from_u()
        self._steps += 1
        if self._steps > _NORM_STEPS and not self.bidiagonal:
            self.norm = norm
        return theta, beta, alpha
