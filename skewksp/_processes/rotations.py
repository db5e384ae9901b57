"""The Givens rotations that triangularise the processes' tridiagonal matrices.

Applied to rows they give the QR factorisation, and applied to columns the LQ factorisation.
"""

import math


def givens(a: float, b: float) -> tuple[float, float, float]:
    """(r, c, s) such that c a + s b = r ≥ 0 and c b − s a = 0."""
    r = math.hypot(a, b)
    return (r, a / r, b / r) if r else (0.0, 1.0, 0.0)


class ShiftedRotations:
    """For T = alpha I + skew (Du et al., Algorithms 5 and 6). The factor has two diagonals only:

    [ alpha    -gamma_2           ]      [ delta_1  0        -gamma_3 s_1  ]
    [ gamma_2   alpha    -gamma_3 ]  ->  [          delta_2   0            ]
    [           gamma_3   alpha   ]      [                    delta_tilde_3]

    Algorithm 6 has the same numbers, with the opposite sign for s.
    """

    def __init__(self, alpha: float) -> None:
        self._alpha = self.delta_tilde = alpha
        self.delta, self.c, self.s = givens(1.0, 0.0)

    def advance(self, gamma: float) -> None:
        """Eliminates gamma_{k+1}: gives delta_k, c_k, s_k and delta_tilde_{k+1}."""
        c_before = self.c
        self.delta, self.c, self.s = givens(self.delta_tilde, gamma)
        self.delta_tilde = self._alpha * self.c + gamma * c_before * self.s


class TridiagonalRotations:
    """For any tridiagonal T. Column k, (before, diagonal, after), becomes (epsilon, lam, delta, 0).

    The diagonal may be complex. Then so is c, and a rotation is [conj(c) s; −s c].
    """

    def __init__(self) -> None:
        self.c: complex = 1.0
        self._c_before: complex = 1.0
        self.s = self._s_before = 0.0

    def corner(self, before: float) -> float:
        """epsilon_k, which needs nothing else of column k."""
        return self._s_before * before

    def apply(self, before: float, diagonal: complex) -> tuple[complex, complex]:
        """The last two rotations on a new column: gives lam_k and delta_tilde_k."""
        middle = self._c_before * before
        return self.c.conjugate() * middle + self.s * diagonal, self.c * diagonal - self.s * middle

    def advance(self, delta_tilde: complex, after: float) -> float:
        """Eliminates `after`, and returns delta_k."""
        self._c_before = self.c
        self._s_before = self.s
        delta, c, self.s = givens(abs(delta_tilde), after)
        self.c = delta_tilde / delta if delta else c
        return delta
