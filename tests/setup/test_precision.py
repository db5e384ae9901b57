"""Mixed precision."""

import numpy as np
import problems
import pytest
import scipy.sparse
from definitions import iterate
from general_problems import MATRICES, pseudoinverse, rhs
from numpy.linalg import norm
from support import (
    ALL_METHODS,
    GOLUB_KAHAN_METHODS,
    SHIFTED_METHODS,
    SKEW_METHODS,
    Reason,
    from_options,
    make_ksp,
    needs_fused,
    options,
    run,
    solve,
    to_mat,
    view,
)

import skewksp

pytestmark = [pytest.mark.mpi, needs_fused]
N = 900
S = scipy.sparse.csr_matrix(problems.convection(30, 0))
B = problems.random_vector(N)


def system(method):
    if method in SKEW_METHODS:
        return S + scipy.sparse.kron(scipy.sparse.identity(N // 2), 3 * problems.J)
    return S + 0.1 * scipy.sparse.identity(N)


def solve_and_view(method, A, b, folder, **settings):
    ksp = make_ksp(method, to_mat(A), precision="mixed", **settings)
    return run(ksp, b), view(ksp, folder)


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("rtol", [1e-8, 0])
def test_as_accurate_as_double_in_about_as_many_iterations(method, rtol, tmp_path):
    A = system(method)
    double, (mixed, text) = solve(method, A, B, rtol=rtol), solve_and_view(method, A, B, tmp_path, rtol=rtol)
    assert mixed.reason > 0 and "precision: mixed" in text and "single precision;" in text
    assert norm(B - A @ mixed.x) <= max(rtol * norm(B), 3 * norm(B - A @ double.x))
    assert mixed.iterations <= 1.1 * double.iterations + 4 or not rtol


@pytest.mark.parametrize(("matrix_scale", "rhs_scale"), [(1e100, 1), (1e-100, 1e-200), (1, 1e200)])
@pytest.mark.parametrize("part", ["I", "D"])
@pytest.mark.parametrize("method", ["S3MR", "LSQR"])
def test_any_scale(method, part, matrix_scale, rhs_scale, tmp_path):
    A = S + scipy.sparse.diags(np.linspace(0.3, 0.3 if part == "I" else 3, N))
    result, text = solve_and_view(method, matrix_scale * A, rhs_scale * B, tmp_path)
    assert "precision: mixed" in text
    assert norm(B - A @ (result.x * (matrix_scale / rhs_scale))) <= 1e-10 * norm(B)


@pytest.mark.parametrize("method", SHIFTED_METHODS)
def test_monitors_max_it_and_the_bound_keep_their_meaning(method):
    A = system(method).toarray()
    with options(
        f"-ksp_type python -ksp_python_type skewksp.{method} -ksp_skew_precision mixed -ksp_max_it 8"
    ):
        result = run(from_options(to_mat(A)), B)
    assert result.reason == Reason.MAX_IT
    assert 1e-9 < norm(result.x - iterate(method, A, B, 8)) / norm(result.x) < 1e-5
    ksp, history = make_ksp(method, to_mat(A), precision="mixed", error_rtol=1e-10), skewksp.ErrorMonitor()
    ksp.setMonitor(history)
    result = run(ksp, B, record=True)
    errors = norm(np.array(result.iterates) - np.linalg.solve(A, B), axis=1)
    assert (errors <= history.bounds).all() and errors[-1] <= 1e-10 * norm(result.x)
    np.testing.assert_allclose(norm(B - np.array(result.iterates) @ A.T, axis=1), result.history, rtol=0.5)


@pytest.mark.parametrize("trouble", ["tiny alpha", "wide range", "wide range in D"])
@pytest.mark.parametrize("method", ["S3LQ", "LSQR"])
def test_it_goes_on_in_double_where_single_cannot(method, trouble, tmp_path):
    A = problems.convection(6, 1e-9 if trouble == "tiny alpha" else 1.0)
    if trouble == "wide range":
        A[7, 8], A[8, 7] = 1e7, -1e7
    elif trouble == "wide range in D":
        A[np.diag_indices(36)] = np.geomspace(1e-9, 1, 36)
    result, text = solve_and_view(method, A, B[:36], tmp_path, rtol=1e-8)
    assert result.reason > 0 and norm(B[:36] - A @ result.x) <= 2e-8 * norm(B[:36])
    assert "precision: double, because" in text or (method, trouble) == ("LSQR", "wide range in D")


@pytest.mark.parametrize("method", ["S2MR", "S2CG", *GOLUB_KAHAN_METHODS])
@pytest.mark.parametrize("name", ["skew", "singular", "wide", "tall deficient"])
def test_a_pseudoinverse_solution_is_not_spoilt(method, name, tmp_path):
    A = problems.convection(15, 0) if name == "skew" or method in SKEW_METHODS else MATRICES[name]
    b = rhs(A, consistent=True)
    result, text = solve_and_view(method, A, b, tmp_path, rtol=1e-12)
    assert norm(result.x - pseudoinverse(A) @ b) < 1e-10 * norm(result.x)
    assert "double, because the matrix may have a null space" in text


@pytest.mark.parametrize("pc", ["none", "jacobi"])
def test_least_squares_at_full_rank_starts_in_single(pc, tmp_path):
    A = MATRICES["tall"]
    assert "precision: mixed" in solve_and_view("LSMR", A, rhs(A, consistent=True), tmp_path, pc=pc)[1]
    result, text = solve_and_view("LSMR", A, rhs(A), tmp_path, pc=pc, rtol=1e-12)
    assert norm(result.x - pseudoinverse(A) @ rhs(A)) < 1e-10 * norm(result.x)
    assert "double, because in single precision it made no more progress" in text


def test_denormal_numbers_survive_in_the_host():
    b = np.exp(-np.arange(N, dtype=float))
    result = solve("S3MR", system("S3MR"), b, precision="mixed")
    assert result.reason > 0
    assert np.float32(1e-38) * np.float32(1e-3) > 0 and np.float64(1e-308) * np.float64(1e-3) > 0


def test_portable_kernels_stay_in_double(tmp_path):
    assert (
        "precision: double, because"
        in solve_and_view("S3MR", system("S3MR"), B, tmp_path, kernels="portable")[1]
    )


@needs_fused
def test_dense_rows_cost_no_accuracy_in_single_precision():
    """Added one by one in single precision, 90,000 equal terms would keep three digits."""
    n, line = 90000, scipy.sparse.diags([-0.5, 0.5], [-1, 1], (300, 300))
    K = scipy.sparse.csr_matrix((np.full(n, 0.1), (np.zeros(n, int), np.arange(n))), (n, n))
    A = scipy.sparse.identity(n) + scipy.sparse.kronsum(line, line) + K - K.T
    b = A @ (1 + 0.1 * problems.random_vector(n))
    double, mixed = (solve("S3MR", to_mat(A), b, rtol=1e-10, precision=one) for one in ("double", "mixed"))
    assert min(double.reason, mixed.reason) > 0 and mixed.iterations < 1.4 * double.iterations
