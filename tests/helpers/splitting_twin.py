"""The splitting from its definition, in dense NumPy, and the kinds of matrix that it is tried on."""

import functools

import numpy as np
import scipy.sparse
from support import COMPLEX


class PlainSplitting:
    """`order` lists the unknowns from first to last. The pivots of the `long` rows are hardly raised."""

    def __init__(self, A, left, right, theta, order, long):
        live = (left != 0) & (right != 0)
        self.order, self.right, self.left = order, right, (left * live).astype(A.dtype)
        self.left[live] /= (left * A.diagonal() * right)[live]
        A = (self.left[:, None] * A * self.right + np.diag(~live))[np.ix_(order, order)]

        least = 1 / 2 + theta / 2 * abs((A - A.conj().T) / 2).sum(axis=1) * ~long[order]
        self.pivots = e = np.zeros(len(A), A.dtype)
        for i in range(len(A)):
            e[i] = 1 - (A[i, :i] * A[:i, i] / e[:i]).sum()
            if abs(e[i]) < least[i]:
                e[i] = least[i] * (e[i] / abs(e[i]) if e[i] else 1)

        # M = M_left M_right
        self.A, self.M_left = A, np.diag(e) + np.tril(A, -1)
        self.M_right = (np.diag(e) + np.triu(A, 1)) / e[:, None]

    def inverse(self):
        """M⁻¹ for the matrix as it was given."""
        back = np.argsort(self.order)
        return self.right[:, None] * np.linalg.inv(self.M_left @ self.M_right)[np.ix_(back, back)] * self.left

    def iterates(self, b):
        """After each product of BiCGStab: x, and the preconditioned residual's norm over the first."""
        inverse_left, inverse_right = np.linalg.inv(self.M_left), np.linalg.inv(self.M_right)
        B, c = inverse_left @ self.A @ inverse_right, inverse_left @ (self.left * b)[self.order]

        def result(u):
            x = self.right * (inverse_right @ u)[np.argsort(self.order)]
            return x, np.linalg.norm(c - B @ u) / np.linalg.norm(c)

        u, r, p = 0 * c, c, c
        while True:
            v = B @ p
            alpha = np.vdot(c, r) / np.vdot(c, v)
            u, s = u + alpha * p, r - alpha * v
            yield result(u)
            t = B @ s
            cosine = np.vdot(t, s) / np.linalg.norm(t) / np.linalg.norm(s)
            omega = cosine / abs(cosine) * max(abs(cosine), 0.3) * np.linalg.norm(s) / np.linalg.norm(t)
            u, last, r = u + omega * s, r, s - omega * t
            yield result(u)
            p = r + np.vdot(c, r) / np.vdot(c, last) * alpha / omega * (p - omega * v)


def numbers(rng, *shape):
    return rng.uniform(-1, 1, shape) + (1j * rng.uniform(-1, 1, shape) if COMPLEX else 0)


def _band(n, *offsets):
    return np.isin(abs(np.subtract.outer(np.arange(n), np.arange(n))), offsets)


def _arrow(n):
    pattern = _band(n, 7)
    pattern[n // 2] = pattern[:, n // 3] = True
    return pattern


def _long_rows(n):
    """Two that are coupled to each other, in any order of the ranks."""
    pattern = _band(n, 1, 20)
    pattern[[3, n // 2]] = pattern[:, [3, n // 2]] = True
    return pattern


def _shuffled(pattern, rng):
    order = rng.permutation(len(pattern))
    return pattern[np.ix_(order, order)]


PATTERNS = {
    "mesh": lambda rng: _band(150, 10, 11, 21) | (_band(150, 1) & (rng.random((150, 150)) < 0.2)),
    "chain": lambda rng: _band(45, 1),
    "random order": lambda rng: _shuffled(_band(90, 1, 9, 10), rng),
    "unsymmetric": lambda rng: rng.random((70, 70)) < 0.08,
    "arrow": lambda rng: _arrow(61),
    "long rows": lambda rng: _long_rows(330),
    "dense": lambda rng: np.ones((13, 13), bool),
}


@functools.cache
def matrix(name, seed=0, zeros=0.1):
    """A CSR matrix whose pattern depends on the name alone. A tenth of its entries are stored zeros, or
    the share `zeros`.

    It is mostly skew, so that some pivots are raised. Its diagonal has any signs or phases.
    """
    pattern = PATTERNS[name](np.random.default_rng(0))
    rng, n = np.random.default_rng(seed), len(pattern)
    np.fill_diagonal(pattern, True)
    K = numbers(rng, n, n) * (rng.random((n, n)) < 0.7) * np.linspace(0.2, 2, n)
    A = (
        (K - K.conj().T + 0.3 * numbers(rng, n, n))
        * (rng.random((n, n)) < 1 - zeros)
        / (pattern.sum() / n) ** 0.5
    )
    np.fill_diagonal(A, 1)
    phases = numbers(rng, n)
    A = (phases / abs(phases) * rng.uniform(0.5, 2, n))[:, None] * A
    return scipy.sparse.csr_matrix((A[pattern], np.nonzero(pattern)), (n, n))
