"""The two factorisations of a bidiagonal matrix that the Golub-Kahan methods share."""

from .._processes.golub_kahan import Bidiagonalization
from .._processes.rotations import givens
from .base import Estimate


class BidiagonalQR:
    """Runs the process, and factorises [B_{k+1,k} | e_1] as Paige and Saunders (1982) do:

    [ alpha_1           | 1 ]      [ rho_1  theta_2 | phi_1     ]
    [ beta_2   alpha_2  | 0 ]  ->  [        rho_2   | phi_2     ]
    [          beta_3   | 0 ]      [                | phi_bar_3 ]

    After k steps `v` is v_{k+1} and `theta` is theta_{k+1}. The process has ended once `rho_bar` is 0.
    """

    def __init__(self, process: Bidiagonalization) -> None:
        self._process = process
        self.rho_bar, self.v = process.next_v()
        self.rho = 1.0
        self.theta = 0.0
        self.phi = 0.0
        self.phi_bar = 1.0

    def advance(self) -> None:
        beta = self._process.next_u()
        alpha, self.v = self._process.next_v()
        self.rho, c, s = givens(self.rho_bar, beta)
        self.theta = s * alpha
        self.rho_bar = -c * alpha if beta else 0.0
        self.phi = c * self.phi_bar
        self.phi_bar = s * self.phi_bar

    def estimate(self, advances: bool = True) -> Estimate:
        """That of the least-squares solution over V_k, which is LSQR's iterate."""
        return Estimate(abs(self.phi_bar), abs(self.phi_bar * self.rho_bar), advances=advances)


class BidiagonalLQ:
    """The shortest y_k that meets the first k − 1 rows of an upper bidiagonal system R_k y = f.

    R Qᵀ is lower bidiagonal, and y_k = Qᵀ(zeta_1, ..., zeta_{k-1}, 0).
    """

    def __init__(self) -> None:
        self.c = 1.0
        self.s = 0.0
        self.zeta = 0.0
        #: The last entry of y_k, and the step along the last column of Qᵀ that would meet row k too.
        self.last_entry = self.zeta_bar = 0.0

    def advance(self, diagonal: float, upper: float, f: float) -> float:
        """Takes in row k, and returns its residual at y_k. Then c, s and zeta have the index k."""
        self.last_entry = self.s * self.zeta
        mu = f - diagonal * self.last_entry
        epsilon_bar = diagonal * self.c
        epsilon, self.c, self.s = givens(epsilon_bar, upper)
        self.zeta = mu / epsilon if epsilon else 0.0
        self.zeta_bar = mu / epsilon_bar if epsilon_bar else 0.0
        return mu
