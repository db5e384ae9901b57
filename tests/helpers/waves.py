"""Implicit time steps of waves on the unit square or cube, and of equations that only look like them.

Each is a Step: a SciPy matrix, and marks for the unknowns of the scalar field.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp


class Step(NamedTuple):
    A: sp.csr_matrix
    scalar: np.ndarray

    def permuted(self, order):
        return Step(self.A[order][:, order].tocsr(), self.scalar[order])

    def shuffled(self, seed=0):
        return self.permuted(np.random.default_rng(seed).permutation(len(self.scalar)))

    def in_units(self, equations, unknowns):
        """With factors for the scalar field's equations and unknowns."""
        left, right = (sp.diags(np.where(self.scalar, factor, 1.0)) for factor in (equations, unknowns))
        return Step((left @ self.A @ right).tocsr(), self.scalar)

    def with_fixed(self, rows, columns_too):
        """With rows of the identity, as MatZeroRows and MatZeroRowsColumns leave them."""
        free = np.ones(len(self.scalar))
        free[rows] = 0
        A = sp.diags(free) @ self.A @ sp.diags(free if columns_too else 1 + 0 * free) + sp.diags(1 - free)
        return Step(A.tocsr(), self.scalar)


def _along(axis, dim, operator, others):
    return functools.reduce(sp.kron, [operator if k == axis else others for k in range(dim)]).tocsr()


def _difference(m):
    """Periodic."""
    return sp.diags([-1.0, 1.0, 1.0], [0, 1, 1 - m], shape=(m, m))


def _mass(m):
    return sp.identity(m) - _difference(m).T @ _difference(m) / 6


def _by_points(blocks, fields):
    """The last of the fields, which have equally many unknowns, is the scalar one."""
    A = sp.bmat(blocks, "csr")
    A.eliminate_zeros()
    n = A.shape[0]
    return Step(A, np.arange(n) >= n - n // fields).permuted(np.arange(n).reshape(fields, -1).T.ravel())


def sound(m, courant, dim=2, consistent=False, turn=0.0, speed=1.0, aspect=1.0):
    """On a periodic staggered grid, with the velocity's components and the pressure at each point.

    `consistent` gives the mass matrix of Raviart and Thomas. `turn` is f dt / 2 for the Coriolis force.
    `speed` may vary with the point, and `aspect` is the cells' width over their height.
    """
    line, eye = sp.identity(m), sp.identity(m**dim)
    factors = [1.0] * (dim - 1) + [aspect]
    speeds = sp.diags(speed * np.ones(m**dim))
    G = sp.vstack([f * speeds @ _along(k, dim, _difference(m), line) for k, f in enumerate(factors)])
    M = [[None] * dim for _ in range(dim)]
    for k in range(dim):
        M[k][k] = _along(k, dim, _mass(m), line) if consistent else eye
    if turn:
        means = [_along(k, dim, abs(_difference(m)) / 2, line) for k in (0, 1)]
        M[0][1] = -turn * means[0] @ means[1].T
        M[1][0] = -M[0][1].T
    return _by_points([[sp.bmat(M), courant / 2 * G], [-courant / 2 * G.T, eye]], dim + 1)


def displacement(m, courant, consistent=True):
    """[M, τK; −τM, M] for the velocity and the displacement, with bilinear elements or their lumped mass."""
    mass, stiffness = _mass(m), _difference(m).T @ _difference(m)
    K = sp.kron(mass, stiffness) + sp.kron(stiffness, mass)
    M = sp.kron(mass, mass) if consistent else sp.identity(m * m)
    return _by_points([[M, courant / 2 * K], [-courant / 2 * M, M]], 2)


def side_by_side(*steps):
    return Step(sp.block_diag([step.A for step in steps], "csr"), np.concatenate([s.scalar for s in steps]))


def maxwell(m, courant):
    """On Yee's grid."""
    x, y, z = (_along(k, 3, _difference(m), sp.identity(m)) for k in range(3))
    curl = courant / 2 * sp.bmat([[None, -z, y], [z, None, -x], [-y, x, None]])
    eye = sp.identity(3 * m**3)
    return _by_points([[eye, curl], [-curl.T, eye]], 2)


def transport(m, courant, consistent=False):
    """Central differences, which give the paper's matrix, or bilinear elements."""
    central = sp.diags([-0.5, 0.5], [-1, 1], shape=(m, m))
    mass = _mass(m) if consistent else sp.identity(m)
    rate = 0.8 * sp.kron(mass, central) + 1.2 * sp.kron(central, mass)
    return Step((sp.kron(mass, mass) + courant / 2 * rate).tocsr(), np.zeros(m * m, bool))
