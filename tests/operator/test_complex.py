"""Skew-Hermitian matrices, in a complex PETSc."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from definitions import iterate
from problems import banded_skew, laplacian, random_skew, random_vector, with_dirichlet_rows
from structured_problems import ROWS, B, D, N, S, assert_solves, each_direction, each_method, hermitian
from support import (
    ALL_METHODS,
    SKEW_METHODS,
    make_ksp,
    needs_complex,
    options,
    raises,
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


def schroedinger(n, pattern, part):
    """M + iK, where K's spectrum lies on one side; and a complex b."""
    S = banded_skew(n) if pattern == "banded" else random_skew(n, 0.2)
    K = np.diag(np.linspace(1, 4, n)) + (abs(np.sign(S)) / 2 if pattern == "banded" else abs(S) - 1j * S)
    M = {"I": 0.7 * np.eye(n), "-I": -0.3 * np.eye(n), "D": np.diag(np.linspace(1, 3, n))}.get(part)
    M = hermitian(n, 5) + 1.5 * np.eye(n) if M is None else M
    return M, K, random_vector(n) + 1j * random_vector(n, 1)


@needs_complex
@each_method
@each_direction
@pytest.mark.parametrize("pattern", ["banded", "scattered"])
@pytest.mark.parametrize("part", ["I", "-I", "D", "H"])
def test_iterates_are_those_over_the_complex_krylov_space(method, transposed, pattern, part, kernels):
    M, K, b = schroedinger(90, pattern, part)
    A, root = M + 1j * K, np.linalg.inv(np.linalg.cholesky(M)) if part in ("D", "H") else np.eye(90)
    settings = {"rtol": 0, "kernels": "auto" if part == "H" else kernels, "transposed": transposed}
    with options("-skew_sym_ksp_rtol 1e-14"):
        result = solve(method, A.T if transposed else A, b, max_it=9, record=True, **settings)
        unmonitored = solve(method, A.T if transposed else A, b, max_it=8, **settings)
    for k in range(1, 10):
        expected = root.conj().T @ iterate(method, root @ A @ root.conj().T, root @ b, k)
        np.testing.assert_allclose(result.iterates[k], expected, atol=1e-10)
        weighted = np.linalg.norm(root @ (b - A @ expected)) / np.linalg.norm(root @ b)
        assert result.history[k] == pytest.approx(weighted * np.linalg.norm(b), rel=1e-9)
    np.testing.assert_allclose(unmonitored.x, result.iterates[8], atol=1e-12)


@needs_complex
@each_method
def test_a_one_sided_spectrum_takes_far_fewer_products_than_lsqr(method):
    n = 400
    A = scipy.sparse.identity(n) + 20j * scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (n, n))
    b = random_vector(n)
    assert 3 * solve(method, A, b).iterations < 2 * solve("LSQR", A, b).iterations


@needs_complex
@each_method
def test_a_first_vector_that_is_nearly_an_eigenvector(method, kernels):
    """Then gamma is tiny beside theta, and Pythagoras would lose it."""
    M, K, noise = schroedinger(60, "banded", "I")
    b = np.linalg.eigh(K)[1][:, -1] + 1e-7 * noise
    result = solve(method, M + 1j * K, b, rtol=0, max_it=4, kernels=kernels)
    np.testing.assert_allclose(result.x, iterate(method, M + 1j * K, b, 4), atol=1e-14)


@needs_complex
def test_exterior_complex_scaling_gets_a_clear_message():
    stretch = np.diag(np.where(np.arange(N) < 25, 1, np.exp(-0.5j)))
    A = np.eye(N) + 4j * stretch @ (laplacian(6) - 6 * np.eye(N)) @ stretch
    with raises(match="symmetric part is not definite.*LSQR"):
        solve("S3MR", A, B)
