"""Golub-Kahan bidiagonalization (Du et al., Algorithm 2), on its own and on top of the Lanczos process.

alpha_j v_j = Aᴴ u_j − beta_j v_{j-1},      beta_{j+1} u_{j+1} = A v_j − alpha_j u_j
"""

from typing import Protocol

from petsc4py import PETSc

from .._kernels.interface import GolubKahanKernels, Registers, Vector, scaled
from .base import Process
from .lanczos import Lanczos
from .rotations import ShiftedRotations


class Bidiagonalization(Protocol):
    """The two halves of a step, to be called in turn. Each takes one product."""

    @property
    def norm(self) -> float: ...

    def next_v(self) -> tuple[float, Vector]:
        """alpha_j and v_j, which stays valid until the next call. alpha_j = 0 ends the process."""

    def next_u(self) -> float:
        """beta_{j+1}, which may be negative. 0 ends the process."""


class GolubKahan(Process):
    name = "Golub-Kahan"
    kernels: GolubKahanKernels

    def start(self, r: PETSc.Vec, norm: float) -> float:
        self._last = 0.0
        self._ended = False
        return self.kernels.start(r, norm)

    def next_v(self) -> tuple[float, Vector]:
        if not self._ended:
            self._record(self.kernels.extend_v(1 / self.unit, self._last))
        return self._last, () if self._ended else self.kernels.newest

    def next_u(self) -> float:
        if not self._ended:
            self._record(self.kernels.extend_u(1 / self.unit, self._last))
        return self._last

    def _record(self, length: float) -> None:
        self._last = self._significant(length, self._last)
        self._ended = not self._last


class LanczosBidiagonalization:
    """The bidiagonalization of alpha I + S, from the LQ factorisation of the Lanczos matrix T.

    T Qᵀ = L couples only indices of equal parity, and its odd part is the bidiagonal matrix. With
    P = W Qᵀ, and up to signs (Du et al., sections 2.2 and 4.3 and the appendix):

        u_j = w_{2j-1},   v_j = p_{2j-1},   alpha_j = delta_{2j-1},   beta_{j+1} = eta_{2j+1}

    For alpha = 0 that is v_j = w_{2j}, and p_tilde needs no storage.
    """

    def __init__(self, lanczos: Lanczos, registers: Registers) -> None:
        self._lanczos = lanczos
        self._registers = registers
        self.rotations = ShiftedRotations(lanczos.alpha)
        self._w_even: Vector = ()
        self._c_odd = self._s_odd = 0.0
        self._due = False
        #: The last column of P while the number of steps is odd.
        self.p_tilde: Vector = ()
        if lanczos.alpha:
            self._register, self.p_tilde = registers.claim()
            registers.update(self._register, 0.0, 1.0, lanczos.w)

    @property
    def norm(self) -> float:
        return self._lanczos.norm

    def next_v(self) -> tuple[float, Vector]:
        self.retire_v()
        rotations = self.rotations
        rotations.advance(self._lanczos.step())
        self._c_odd = rotations.c
        self._s_odd = -rotations.s
        self._w_even = self._lanczos.w
        # p_k = c_k p_tilde_k + s_k w_{k+1}
        return rotations.delta, scaled(self._c_odd, self.p_tilde) + scaled(self._s_odd, self._w_even)

    def next_u(self) -> float:
        gamma = self._lanczos.step()
        self.rotations.advance(gamma)
        self._due = bool(self.p_tilde)
        return gamma * self._s_odd

    def retire_v(self) -> None:
        """Gives up v_j, after which nothing is owed to the registers before the next Lanczos step."""
        if self._due:
            # p_tilde_{k+1} = c_k w_{k+1} − s_k p_tilde_k, for two values of k at once
            c = self.rotations.c
            s = -self.rotations.s
            fresh = scaled(c, self._lanczos.w) + scaled(-s * self._c_odd, self._w_even)
            self._registers.update(self._register, s * self._s_odd, 1.0, fresh)
            self._due = False
