"""Skew-Hermitian matrices, in a complex PETSc."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from problems import (
    random_vector,
    with_dirichlet_rows,
)
from structured_problems import (
    ROWS,
    B,
    D,
    N,
    S,
    assert_solves,
    each_direction,
    each_method,
    hermitian,
)
from support import (
    ALL_METHODS,
    SKEW_METHODS,
    make_ksp,
    needs_complex,
    run,
    solve,
    to_mat,
    view,
)

pytestmark = pytest.mark.mpi


@needs_complex
@pytest.mark.parametrize("method", ALL_METHODS)
@each_direction
def test_skew_hermitian(method, transposed):
    """Crank-Nicolson for Schrödinger's equation. The imaginary part of the shift belongs to S."""
    A = (0 if method in SKEW_METHODS else 0.8) * np.eye(N) + 1j * (hermitian(N, 3) + 1.5 * np.eye(N))
    b = B + 1j * random_vector(N, 1)
    assert_solves(solve(method, A, b, 1j * B, transposed), A.T if transposed else A, b)


@needs_complex
def test_the_shift_is_the_real_part(tmp_path):
    ksp = make_ksp("S3MR", to_mat((-0.5 + 2j) * np.eye(N) + S))
    assert_solves(run(ksp, B), (-0.5 + 2j) * np.eye(N) + S)
    assert "(alpha I + S), alpha = -0.5\n" in view(ksp, tmp_path)


@needs_complex
@each_method
@each_direction
@pytest.mark.parametrize("part", ["D", "H", "-H"])
def test_hermitian_part_with_dirichlet_rows(method, transposed, part):
    M = D if part == "D" else hermitian(N, 5) + 1.5 * np.eye(N)
    A = with_dirichlet_rows((-M if part == "-H" else M) + 1j * hermitian(N, 3), ROWS, 1 - 2j)
    b = B + 1j * random_vector(N, 1)
    assert_solves(solve(method, A, b, transposed=transposed), A.T if transposed else A, b)


@needs_complex
def test_an_ill_conditioned_hermitian_part():
    """A magnetic Laplacian."""
    m = 24
    second = scipy.sparse.diags([-np.exp(-0.4j), 2.0, -np.exp(0.4j)], [-1, 0, 1], (m, m))
    A = scipy.sparse.kronsum(second, second) + 0.02j * scipy.sparse.diags(np.linspace(0, 1, m * m))
    b = random_vector(m * m)
    result = solve("S3MR", A, b)
    assert_solves(result, A, b)
    assert result.iterations < 30
