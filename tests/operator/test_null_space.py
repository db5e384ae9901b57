"""Attached null spaces are honoured as gmres honours them."""

import numpy as np
import problems
import pytest
import scipy.sparse
from general_problems import pseudoinverse
from petsc4py import PETSc
from support import (
    ALL_TYPES,
    GENERAL_METHODS,
    SHIFTED_METHODS,
    Reason,
    fill,
    make_ksp,
    run,
    solve,
    to_mat,
    view,
)

pytestmark = pytest.mark.mpi
N = 35
T = np.roll(np.eye(N), 1, 1) - np.roll(np.eye(N), -1, 1)
B = problems.random_vector(N)


def periodic(epsilon):
    return epsilon * (2 * np.eye(N) - abs(T)) + 2 * T


def with_constants(A, sides=("setNullSpace", "setTransposeNullSpace"), kind="aij"):
    mat = to_mat(A, kind)
    for side in sides:
        getattr(mat, side)(PETSc.NullSpace().create(constant=True))
    return mat


def assert_solved(result, expected):
    assert result.reason > 0
    np.testing.assert_allclose(result.x, expected, atol=1e-7)


@pytest.mark.parametrize("epsilon", [1, 0.01])
@pytest.mark.parametrize(
    ("method", "pc"),
    [(m, "none") for m in SHIFTED_METHODS] + [(m, "jacobi") for m in (*GENERAL_METHODS, "Auto")],
)
@pytest.mark.parametrize("transposed", [False, True])
def test_the_solution_has_mean_0(method, pc, epsilon, transposed):
    A = periodic(epsilon)
    result = solve(method, with_constants(A), B, pc=pc, transposed=transposed)
    assert_solved(result, pseudoinverse(A.T if transposed else A) @ B)


@pytest.mark.parametrize("method", [m for m in ALL_TYPES if m != "S3CG"])
def test_a_skew_matrix(method, kernels):
    assert_solved(solve(method, with_constants(T), B, kernels=kernels), pseudoinverse(T) @ B)


@pytest.mark.parametrize("method", ["S3MR", "S3LQ", "CRAIG"])
@pytest.mark.parametrize("sides", [["setNullSpace"], ["setTransposeNullSpace"]])
def test_one_of_the_two_is_enough(method, sides):
    result = solve(method, with_constants(periodic(1), sides), B, pc="jacobi" if method == "CRAIG" else None)
    assert_solved(result, pseudoinverse(periodic(1)) @ B)


@pytest.mark.parametrize("method", ["S3LQ", "LSQR", "Auto"])
def test_a_guess_keeps_its_mean_as_in_gmres(method):
    mat, guess = with_constants(periodic(1)), 3 + problems.random_vector(N, 1)
    ksp = make_ksp(method, mat)
    result = run(ksp, B, guess, record=True)
    ksp.setType("gmres")
    ksp.getPC().setType("none")
    assert_solved(result, run(ksp, B, guess).x)
    np.testing.assert_allclose(np.mean(result.iterates, axis=1), guess.mean())


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_left_and_right_spaces_differ(method):
    weights = np.linspace(1, 3, N)
    A, left = weights[:, None] * periodic(1), 1 / weights / np.linalg.norm(1 / weights)
    mat = with_constants(A, ["setNullSpace"])
    mat.setTransposeNullSpace(PETSc.NullSpace().create(vectors=[fill(mat.createVecLeft(), left)]))
    assert_solved(solve(method, mat, B, pc="jacobi"), pseudoinverse(A) @ B)


def test_a_semidefinite_laplacian_under_multigrid():
    m = 48
    shift = scipy.sparse.csr_matrix(np.roll(np.eye(m), 1, 1))
    second = 2 * scipy.sparse.identity(m) - shift - shift.T
    A, b = scipy.sparse.kronsum(second + 0.1 * (shift - shift.T), second), problems.random_vector(m * m)
    result = solve("S3MR", with_constants(A), b, rtol=1e-9)
    assert result.reason > 0 and result.iterations < 60 and abs(result.x.mean()) < 1e-12
    assert np.linalg.norm(b - b.mean() - A @ result.x) <= 1e-9 * np.linalg.norm(b)


def test_a_shell_with_its_symmetric_part():
    part = to_mat(periodic(1) - 2 * T, "shell")
    result = solve("S3MR", with_constants(periodic(1), kind="shell"), B, symmetric_part=part)
    assert_solved(result, pseudoinverse(periodic(1)) @ B)


def test_one_attached_later_counts_and_a_false_one_does_not(tmp_path):
    mat = to_mat(periodic(1))
    ksp = make_ksp("CRAIG", mat, max_it=200)
    assert run(ksp, B).reason == Reason.DTOL
    mat.setNullSpace(PETSc.NullSpace().create(constant=True))
    assert_solved(run(ksp, B), pseudoinverse(periodic(1)) @ B)
    mat.shift(1)
    assert_solved(run(ksp, B), np.linalg.solve(periodic(1) + np.eye(N), B))
    assert "null space: not used" in view(ksp, tmp_path)
