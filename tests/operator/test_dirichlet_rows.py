"""Rows that are solved apart."""

import numpy as np
import pytest
from problems import random_vector, with_dirichlet_rows
from structured_problems import (
    ROWS,
    SYMMETRIC_PARTS,
    B,
    N,
    S,
    assert_solves,
    each_direction,
    each_method,
    each_sign,
    each_structure,
)
from support import FUSED, make_ksp, options, run, solve, to_mat, view

pytestmark = pytest.mark.mpi


@each_method
@each_structure
@each_direction
@pytest.mark.parametrize("zero", ["zeroRows", "zeroRowsColumns"])
def test_dirichlet_rows(method, structure, transposed, zero, tmp_path):
    A = SYMMETRIC_PARTS[structure] + S
    mat = to_mat(A)
    getattr(mat, zero)(ROWS if mat.comm.rank == 0 else [], -3.0)
    A = with_dirichlet_rows(A, ROWS, -3.0, columns=zero == "zeroRowsColumns")
    ksp = make_ksp(method, mat)
    for guess in None, random_vector(N, 1):
        assert_solves(run(ksp, B, guess, transposed), A.T if transposed else A)
    text = view(ksp, tmp_path)
    assert f"({structure})" in text
    assert f"with {len(ROWS)} Dirichlet rows" in text
    assert ("kernels: fused" in text) == (FUSED and structure != "H + S")


@each_structure
@each_sign
def test_dirichlet_rows_leave_the_iterates_of_the_reduced_system(structure, sign, kernels):
    A = with_dirichlet_rows(sign * SYMMETRIC_PARTS[structure] + S, ROWS, 2.0)
    free = np.setdiff1d(np.arange(N), ROWS)
    settings = {"max_it": 5, "kernels": "auto" if structure == "H + S" else kernels}
    with options("-skew_sym_ksp_rtol 1e-14"):
        whole = solve("S3MR", to_mat(A, uneven=True), B, **settings)
        reduced = solve("S3MR", A[np.ix_(free, free)], (B - A[:, ROWS] @ B[ROWS] / 2)[free], **settings)
    np.testing.assert_allclose(whole.x[ROWS], B[ROWS] / 2, rtol=1e-14)
    np.testing.assert_allclose(whole.x[free], reduced.x, atol=1e-11)


@each_structure
@each_direction
@pytest.mark.parametrize("choice", ["auto", "portable"])
def test_boundary_conditions_by_a_penalty(structure, transposed, choice):
    A = SYMMETRIC_PARTS[structure] + S
    A[ROWS, ROWS] = 1e30
    result = solve("S3MR", A, B, transposed=transposed, rtol=1e-12, max_it=200, kernels=choice)
    assert_solves(result, A.T if transposed else A, rtol=1e-12)


def test_a_matrix_of_dirichlet_rows_alone(kernels):
    A = np.diag(random_vector(N, 2))
    assert_solves(solve("S3LQ", A, B, kernels=kernels), A)
