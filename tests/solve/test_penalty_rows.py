"""A few huge rows do not hide the others' residual."""

import numpy as np
import problems
import pytest
from numpy.linalg import norm
from support import (
    GENERAL_METHODS,
    SHIFTED_METHODS,
    SKEW_METHODS,
    Reason,
    make_ksp,
    needs_fused,
    run,
    solve,
    to_mat,
    view,
)

pytestmark = pytest.mark.mpi
N = 36
T = problems.skew_tridiagonal(N)
SYMMETRIC_PARTS = {"I": np.eye(N), "H": 3 * np.eye(N) - abs(T)}
each_penalty = pytest.mark.parametrize("penalty", [1e6, 1e11, 1e15, 1e30])


def penalised(A, penalty, rows=(0, N - 1), values=(1, 2)):
    """A, b and the solution."""
    A, b, rows = A.copy(), problems.random_vector(len(A)), list(rows)
    A[rows, rows], b[rows] = penalty, penalty * np.resize(values, len(rows))
    sizes = abs(A).max(axis=1)
    return A, b, np.linalg.solve(A / sizes[:, None], b / sizes)


def assert_accurate(result, A, b, exact, rtol=1e-8):
    others = abs(A).max(axis=1) < 1e5 * abs(A).max(axis=1).min()
    assert result.reason > 0
    assert norm((b - A @ result.x)[others]) <= rtol * norm(b[others])
    assert norm(result.x - exact) <= 100 * rtol * norm(exact)


@each_penalty
@pytest.mark.parametrize("method", [*SHIFTED_METHODS, *GENERAL_METHODS, "Auto"])
@pytest.mark.parametrize("part", SYMMETRIC_PARTS)
def test_penalty_rows_with_values(method, part, penalty):
    A, b, exact = penalised(SYMMETRIC_PARTS[part] + 2 * T, penalty)
    assert_accurate(solve(method, A, b, rtol=1e-8), A, b, exact)


@each_penalty
@pytest.mark.parametrize("method", ["S3LQ", "LSQR", "Auto"])
@pytest.mark.parametrize("variant", ["portable", "shell", "transposed", "guess", "no values", "untested"])
def test_variants(method, variant, penalty):
    A, b, exact = penalised(np.eye(N) + 2 * T, penalty, values=0 if variant == "no values" else (1, 2))
    settings = {
        "portable": {"kernels": "portable"},
        "transposed": {"transposed": True},
        "guess": {"guess": np.where(np.diag(A) > 1, exact, 0)},
        "no values": {"guess": np.ones(N)},
        "untested": {"check": False},
    }.get(variant, {})
    mat = to_mat(A.T if variant == "transposed" else A, "shell+transpose" if variant == "shell" else "aij")
    assert_accurate(solve(method, mat, b, rtol=1e-11, **settings), A, b, exact, 1e-11)


@each_penalty
@pytest.mark.parametrize("method", ["LSQR", "CRAIG", "USYMQR"])
@pytest.mark.parametrize("pc", ["jacobi", "asm"])
def test_with_a_preconditioner(method, pc, penalty):
    A, b, exact = penalised(np.eye(N) + 2 * T, penalty)
    assert_accurate(solve(method, A, b, rtol=1e-8, pc=pc), A, b, exact)


@pytest.mark.parametrize("method", ["S3MR", "LSMR"])
@pytest.mark.parametrize("penalty", [1e-2, 1e8])
def test_most_rows_are_on_the_boundary_of_a_small_matrix(method, penalty):
    inside = np.pad(np.ones((4, 4), bool), 1).ravel()
    A, b, exact = penalised(1e-9 * problems.convection(6), penalty, np.flatnonzero(~inside))
    assert_accurate(solve(method, A, b, rtol=1e-8), A, b, exact)


@each_penalty
@pytest.mark.parametrize("method", SKEW_METHODS)
def test_on_a_skew_matrix(method, penalty):
    A, b, exact = penalised(T, penalty)
    assert_accurate(solve(method, A, b, rtol=1e-8), A, b, exact)


@each_penalty
@pytest.mark.parametrize("method", ["LSQR", "LSMR", "CRAIG", "USYMQR"])
@pytest.mark.parametrize("pc", ["none", "jacobi"])
@pytest.mark.parametrize("shape", ["square", "tall"])
def test_whole_rows_that_are_huge(method, pc, shape, penalty):
    """They make the condition number about `penalty`. Only CRAIG with jacobi scales that away. The others
    have to converge as far as double precision lets them, and else to say that they have not."""
    A, exact = np.eye(N) + 2 * T, problems.random_vector(N)
    A = A if shape == "square" else np.vstack([A, np.eye(N)])
    A[[3, 20]] *= penalty
    result = solve(method, A, A @ exact, rtol=1e-8, pc=pc, max_it=300, c=np.ones(N))
    limit = np.inf if (method, pc) == ("CRAIG", "jacobi") else 1e11 if method.startswith("LS") else 1e6
    if result.reason in (Reason.BREAKDOWN, Reason.MAX_IT):
        assert penalty > limit and np.isfinite(result.x).all()
    else:
        assert result.reason > 0 and norm(result.x - exact) < 1e-6


@each_penalty
@needs_fused
def test_auto_solves_with_whole_rows_that_are_huge(penalty):
    A, exact = np.eye(N) + 2 * T, problems.random_vector(N)
    A[[3, 20]] *= penalty
    result = solve("Auto", A, A @ exact, rtol=1e-8)
    assert result.reason > 0 and norm(result.x - exact) < 1e-6


def test_view_tells_of_them(tmp_path):
    A, b, _ = penalised(np.eye(N) + 2 * T, 1e8)
    for matrix in A, np.eye(N) + 2 * T:
        ksp = make_ksp("S3MR", to_mat(matrix))
        run(ksp, b)
        assert ("some rows are huge" in view(ksp, tmp_path)) == (matrix is A)
