"""Refinement k gives the x_k of the method's definition, and that iterate's residual norm."""

import numpy as np
import problems
import pytest
from definitions import iterate
from support import ALL_METHODS, GENERAL_METHODS, KERNELS, SKEW_METHODS, Reason, options, solve, to_mat

pytestmark = pytest.mark.mpi
STEPS = 9


def assert_matches_definition(method, A, b, c=None, **settings):
    result = solve(method, A, b, c=c, rtol=0, max_it=STEPS, record=True, **settings)
    assert (result.reason, result.iterations) == (Reason.MAX_IT, STEPS)
    for k in range(1, STEPS + 1):
        expected = iterate(method, A, b, k, c)
        np.testing.assert_allclose(result.iterates[k], expected, atol=1e-11 * max(1, np.abs(expected).max()))
        assert result.history[k] == pytest.approx(np.linalg.norm(b - A @ expected), rel=1e-10)
    # Without a monitor the updates stay pending for longer.
    for k in STEPS - 1, STEPS:
        unmonitored = solve(method, A, b, c=c, rtol=0, max_it=k, **settings)
        np.testing.assert_allclose(
            unmonitored.x, result.iterates[k], atol=1e-12 * np.abs(unmonitored.x).max()
        )


CASES = [(m, alpha) for m in ALL_METHODS for alpha in (0.7, -0.3, 0) if (m in SKEW_METHODS) <= (alpha == 0)]
CASES.remove(("S3CG", 0))


@pytest.mark.parametrize(("method", "alpha"), CASES)
@pytest.mark.parametrize("pattern", ["banded", "scattered"])
def test_iterates_on_skew_operators(method, alpha, pattern, kernels):
    S = problems.banded_skew(150) if pattern == "banded" else problems.random_skew(60, 0.3)
    assert_matches_definition(
        method, alpha * np.eye(len(S)) + S, problems.random_vector(len(S)), kernels=kernels
    )


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("shape", [(40, 40), (50, 30), (30, 50)])
def test_iterates_on_general_matrices(method, shape):
    A = problems.random_matrix(*shape)
    inconsistent = method in ("LSQR", "LSMR", "LSLQ", "USYMQR")
    b = problems.random_vector(shape[0], 1) if inconsistent else A @ problems.random_vector(shape[1], 1)
    c = problems.random_vector(shape[1], 2) if method.startswith("USYM") and shape != (40, 40) else None
    assert_matches_definition(method, A, b, c)


@pytest.mark.parametrize(
    ("method", "galerkin"), [("S3LQ", "S3CG"), ("USYMLQ", "S3CG"), ("LSLQ", "LSQR"), ("LNLQ", "CRAIG")]
)
@pytest.mark.parametrize("check", [True, False], ids=["on Lanczos", "own process"])
def test_transfer_takes_the_galerkin_point_where_its_residual_is_smaller(method, galerkin, check):
    A, b = problems.convection(8, 1.5), problems.random_vector(64)
    result = solve(method, A, b, rtol=0, max_it=7, record=True, transfer=True, check=check)
    transfers = 0
    for k in range(1, 8):
        points = iterate(method, A, b, k), iterate(galerkin, A, b, k)
        lq, cg = (np.linalg.norm(b - A @ x) for x in points)
        transfers += cg < 0.99 * lq
        np.testing.assert_allclose(result.iterates[k], points[int(cg < lq)], atol=1e-12)
        assert result.history[k] == pytest.approx(min(lq, cg), rel=1e-9)
    assert transfers


@pytest.mark.parametrize("method", ["S3CG", "S3MR", "S3LQ"])
@pytest.mark.parametrize("part", ["diagonal", "laplacian"])
def test_a_symmetric_part_gives_the_iterates_of_the_symmetrically_scaled_system(method, part):
    S, b = problems.banded_skew(36, (1, 6)), problems.random_vector(36)
    H = np.diag(np.linspace(0.1, 9, 36)) if part == "diagonal" else 0.3 * problems.laplacian(6)
    inverse_root = np.linalg.inv(np.linalg.cholesky(H))
    scaled = inverse_root @ (H + S) @ inverse_root.T
    for kernels in KERNELS if part == "diagonal" else ["auto"]:
        with options("-skew_sym_ksp_rtol 1e-14"):
            result = solve(method, to_mat(H + S), b, rtol=0, max_it=6, record=True, kernels=kernels)
        for k in range(1, 7):
            expected = inverse_root.T @ iterate(method, scaled, inverse_root @ b, k)
            np.testing.assert_allclose(result.iterates[k], expected, atol=1e-10)
