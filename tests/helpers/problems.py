"""The named problems that all tests share."""

import numpy as np
import scipy.sparse

J = np.array([[0.0, 1.0], [-1.0, 0.0]])
K = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 1.0], [0.0, -1.0, 0.0]])


def skew_tridiagonal(n, sigma=1.0):
    """S_n(sigma) of the paper's section 5."""
    return sigma * (np.eye(n, k=1) - np.eye(n, k=-1))


def convection(m=15, alpha=0.8, sigma1=0.4, sigma2=0.6):
    """Section 5.2. For alpha = 0 it is singular if m is odd."""
    one = np.eye(m)
    return (
        alpha * np.eye(m * m)
        + np.kron(one, skew_tridiagonal(m, sigma1))
        + np.kron(skew_tridiagonal(m, sigma2), one)
    )


def section_5_1(consistent, n=49):
    b = np.zeros(n)
    b[0], b[-1] = 2**-0.5, (-1 if consistent else 1) * 2**-0.5
    return skew_tridiagonal(n), b


def random_vector(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def random_matrix(rows, columns, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, columns))


def random_skew(n, density=1.0, seed=0):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.standard_normal((n, n)) * (rng.random((n, n)) < density), 1)
    return (upper - upper.T) / np.sqrt(max(n * density, 1))


def banded_skew(n, offsets=(1, 7), seed=0):
    """A different coefficient on every edge."""
    rng = np.random.default_rng(seed)
    upper = sum(np.diag(rng.uniform(0.2, 0.8, n - d), d) for d in offsets if d < n) + np.zeros((n, n))
    return upper - upper.T


def laplacian(m):
    second = 2 * np.eye(m) - np.eye(m, k=1) - np.eye(m, k=-1)
    return np.kron(np.eye(m), second) + np.kron(second, np.eye(m))


def with_dirichlet_rows(A, rows, diagonal=1.0, columns=False):
    """What MatZeroRows, or with `columns` MatZeroRowsColumns, leaves."""
    A = A.copy()
    A[rows] = 0
    if columns:
        A[:, rows] = 0
    A[rows, rows] = diagonal
    return A


def convection_diffusion(m=10, lower=-1.3, upper=-0.7):
    """Five points, with the stencil (lower, 2, upper) in each direction."""
    return five_points(m, lower, 2.0, upper)


def five_points(m, lower, middle, upper):
    line = scipy.sparse.diags([lower, middle, upper], [-1, 0, 1], (m, m))
    return scipy.sparse.kronsum(line, line, "csr")


def stokes(m, viscosity=1.0):
    """On a staggered grid, with one pressure left out. Returns the matrix and the number of velocities."""
    sp, one = scipy.sparse, scipy.sparse.identity
    difference = sp.diags([1.0, -1.0], [0, -1], (m, m - 1))
    across, along = difference.T @ difference, sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (m, m))
    viscous = viscosity * sp.block_diag([sp.kronsum(across, along), sp.kronsum(along, across)])
    divergence = sp.hstack([sp.kron(one(m), difference), sp.kron(difference, one(m))]).tocsr()[1:]
    return sp.bmat([[viscous, divergence.T], [divergence, None]], "csr"), viscous.shape[0]


def sound(m, courant, density=1.2, speed=343.0):
    """In air, in SI units, on a periodic staggered grid with (p, u, v) at each point."""
    sp, one = scipy.sparse, scipy.sparse.identity(m)
    forward, rate = sp.diags([-1.0, 1.0, 1.0], [0, 1, 1 - m], (m, m)), 0
    for k, difference in enumerate((sp.kron(one, forward), sp.kron(forward, one)), 1):
        gradient = sp.kron(difference, sp.csr_matrix(([1.0], ([k], [0])), (3, 3)))
        rate = rate + gradient / density - gradient.T * density * speed**2
    return (sp.identity(3 * m * m) + courant / (2 * speed) * rate).tocsr()
