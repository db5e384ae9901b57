"""Finding the structure, and the inner product that a symmetric part brings."""

import numpy as np
import pytest
from petsc4py import PETSc
from structured_problems import (
    SYMMETRIC_PARTS,
    B,
    D,
    H,
    N,
    S,
    assert_solves,
    each_direction,
    each_method,
    each_sign,
    each_structure,
)
from support import make_ksp, options, raises, run, solve, to_mat, view

pytestmark = pytest.mark.mpi


# The inner product


@each_sign
@pytest.mark.parametrize("structure", ["D + S", "H + S"])
@pytest.mark.parametrize("method", ["S3CG", "S3MR"])
def test_iterates_are_widlunds_and_rapoports(method, structure, sign):
    M = SYMMETRIC_PARTS[structure]
    A, L = sign * M + S, np.linalg.cholesky(M)
    with options("-skew_sym_ksp_rtol 1e-14"):
        result = solve(method, A, B, max_it=6, record=True)
    basis = np.linalg.solve(M, B)[:, None]
    for x in result.iterates[1:]:
        if method == "S3CG":
            y = np.linalg.solve(basis.T @ A @ basis, basis.T @ B)
        else:
            y = np.linalg.lstsq(np.linalg.solve(L, A @ basis), np.linalg.solve(L, B), rcond=None)[0]
        np.testing.assert_allclose(x, basis @ y, atol=1e-10)
        basis = np.linalg.qr(np.column_stack([basis, np.linalg.solve(M, A @ basis[:, -1])]))[0]
    assert len(result.iterates) == 7


@each_method
@pytest.mark.parametrize("structure", ["D + S", "H + S"])
def test_the_monitored_norm_is_weighted_and_starts_at_the_2_norm(method, structure):
    M = SYMMETRIC_PARTS[structure]
    with options("-skew_sym_ksp_rtol 1e-14"):
        result = solve(method, M + S, B, max_it=8, record=True)
    residuals = B - np.array(result.iterates) @ (M + S).T
    weighted = np.linalg.norm(np.linalg.solve(np.linalg.cholesky(M), residuals.T), axis=0)
    np.testing.assert_allclose(result.history, weighted / weighted[0] * np.linalg.norm(B), rtol=1e-9)


@each_structure
@each_sign
def test_view_names_the_structure(structure, sign, tmp_path):
    ksp = make_ksp("S3LQ", to_mat(sign * SYMMETRIC_PARTS[structure] + S))
    run(ksp, B)
    text = view(ksp, tmp_path)
    assert f"({structure})" in text
    assert "Dirichlet" not in text
    assert ("solver for H" in text) == (structure == "H + S")
    if structure != "alpha I + S":
        assert f"{'positive' if sign > 0 else 'negative'} definite" in text
        assert f"weighted by the inverse of {structure[0]}" in text


def test_a_changed_operator_is_analysed_again(tmp_path):
    mat = to_mat(H + S)
    ksp = make_ksp("S3MR", mat)
    for structure, M in [*SYMMETRIC_PARTS.items(), ("H + S", -2 * H - D), ("D + S", -D)]:
        mat.zeroEntries()
        mat.axpy(1.0, to_mat(M + S), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        assert_solves(run(ksp, B), M + S)
        assert f"({structure})" in view(ksp, tmp_path)


# D + S


@each_method
@each_sign
@each_direction
def test_diagonal(method, sign, transposed, kernels):
    A = sign * D + S
    assert_solves(solve(method, A, B, transposed=transposed, kernels=kernels), A.T if transposed else A)


@each_method
@pytest.mark.parametrize("factor", [1e-100, 1.0, 1e100])
def test_a_badly_scaled_diagonal_costs_no_accuracy(method, factor, kernels):
    scale = np.random.default_rng(1).permutation(np.geomspace(1e-5, 1e5, N))
    A = factor * scale[:, None] * (np.eye(N) + S) * scale
    result = solve(method, A, scale * B, kernels=kernels, rtol=1e-13)
    assert result.reason > 0
    assert result.iterations <= solve(method, np.eye(N) + S, B, rtol=1e-15).iterations + 2
    np.testing.assert_allclose(factor * scale * result.x, np.linalg.solve(np.eye(N) + S, B), atol=1e-7)


@each_method
def test_a_tight_tolerance_is_met_in_the_2_norm(method, kernels):
    """Here the weighted norm falls well ahead of the 2-norm."""
    A = np.diag(np.geomspace(1e-2, 1e6, N)) + S
    assert_solves(solve(method, A, B, kernels=kernels, rtol=1e-12), A, rtol=1e-12)


@pytest.mark.parametrize("kind", ["dense", "baij", "shell+transpose"])
def test_diagonal_in_other_matrix_types(kind, tmp_path):
    ksp = make_ksp("S3MR", to_mat(D + S, kind))
    assert_solves(run(ksp, B), D + S)
    assert "(D + S)" in view(ksp, tmp_path)


@pytest.mark.parametrize("entry", [-1.0, 0.0])
def test_a_diagonal_that_is_not_definite_is_refused(entry):
    A = D + S
    A[-1, -1] = entry
    with raises(match=rf"not definite \(the diagonal runs from {entry:g} to 4.56\).*LSQR"):
        solve("S3MR", A, B)
