"""Skew-symmetric matrices from applications."""

import numpy as np
import pytest
from petsc4py import PETSc
from support import Reason, real_matrix, solve, to_mat

pytestmark = pytest.mark.mpi
norm = np.linalg.norm


@pytest.mark.parametrize(("method", "shift"), [("S2MR", 0), ("S3CG", 0.01), ("S3MR", 0.01), ("S3LQ", 0.01)])
def test_the_atlantic_ocean_model(method, shift):
    A = real_matrix("plskz362").toarray() + shift * np.eye(362)
    b = A @ np.ones(362)
    result = solve(method, to_mat(A, comm=PETSc.COMM_SELF), b, rtol=1e-8, max_it=20000)
    assert result.reason == Reason.RTOL
    assert norm(b - A @ result.x) <= 1e-8 * norm(b)


@pytest.mark.parametrize("method", ["S2MR", "S2CG", "LSQR"])
def test_the_three_ocean_model_ends_with_an_honest_reason(method):
    S = real_matrix("plsk1919")
    result = solve(method, to_mat(S, comm=PETSc.COMM_SELF), S @ np.ones(1919), rtol=1e-8, max_it=5000)
    assert result.reason == Reason.MAX_IT
    assert np.isfinite(result.x).all()
