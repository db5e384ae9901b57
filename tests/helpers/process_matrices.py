"""From a process's steps to its bases and its small matrix."""

from itertools import islice
from types import SimpleNamespace

import numpy as np
from petsc4py import PETSc
from support import fill, to_array, to_mat


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12 * max(1, np.abs(expected).max()))


def bidiagonal(run):
    return np.diag(run.alpha) + np.diag(run.beta[1:], -1)


def start(process, A, b, c=None):
    mat = A if isinstance(A, PETSc.Mat) else to_mat(A)
    second = [] if c is None else [fill(mat.createVecRight(), c)]
    return process(mat, fill(mat.createVecLeft(), b), *second)


def collect(process, A, b, c=None, steps=100):
    """Each field over the steps: coefficients as a vector, basis vectors as the columns of a matrix.

    The vectors are read only after the last step, so a process that reused one would be found out.
    """
    taken = list(islice(start(process, A, b, c), steps))
    fields = {}
    for name, values in zip(taken[0]._fields, zip(*taken, strict=True), strict=True):
        is_basis = isinstance(values[0], PETSc.Vec)
        fields[name] = np.column_stack([to_array(v) for v in values]) if is_basis else np.array(values)
    return SimpleNamespace(steps=len(taken), **fields)


def lanczos_matrix(gamma):
    return np.diag(gamma[1:], -1) - np.diag(gamma[1:], 1)


def tridiagonal(run):
    return np.diag(run.theta) + np.diag(run.beta[1:], -1) + np.diag(run.alpha[1:], 1)
