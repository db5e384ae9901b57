"""Matrices without structure, of each shape and rank, and what the general methods should make of them."""

import numpy as np
import problems
from numpy.linalg import norm

PSEUDOINVERSE = ["LSQR", "LSMR", "LSLQ"]
LEAST_SQUARES = [*PSEUDOINVERSE, "USYMQR"]
LEAST_NORM = ["CRAIG", "LNLQ", "USYMLQ"]
USYM = ["USYMLQ", "USYMQR"]


def matrix(rows, columns, rank=None, is_complex=False):
    """Dense, with the nonzero singular values between 1 and 3."""
    rank = rank or min(rows, columns)

    def basis(n, seed):
        imaginary = 1j * problems.random_matrix(n, rank, seed + 1) if is_complex else 0
        return np.linalg.qr(problems.random_matrix(n, rank, seed) + imaginary)[0]

    return basis(rows, 10) * np.linspace(1, 3, rank) @ basis(columns, 20).conj().T


def rhs(A, consistent=False):
    return A @ problems.random_vector(A.shape[1], 1) if consistent else problems.random_vector(len(A), 1)


def pseudoinverse(A):
    """Rounding leaves a zero singular value at up to 1e-14 of the largest, above NumPy's cutoff of 1e-15."""
    return np.linalg.pinv(A, 1e-12)


def second_vector(method, A):
    """Where a method needs one, a c in the range of Aᴴ: for USYMQR, the recommended Aᴴb."""
    if method not in USYM or A.shape[0] == A.shape[1]:
        return None
    return A.conj().T @ (rhs(A) if method == "USYMQR" else problems.random_vector(len(A), 2))


def assert_near(x, expected, tolerance=1e-8):
    assert norm(x - expected) <= tolerance * norm(expected)


def assert_solved(result, expected):
    assert result.reason > 0
    assert_near(result.x, expected)


FULL_RANK = {"square": matrix(40, 40), "tall": matrix(50, 30), "wide": matrix(30, 50)}
DEFICIENT = {
    "singular": matrix(40, 40, 25),
    "tall deficient": matrix(50, 30, 20),
    "wide deficient": matrix(30, 50, 20),
}
MATRICES = FULL_RANK | DEFICIENT
