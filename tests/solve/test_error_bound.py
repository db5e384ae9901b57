"""The error bound, and stopping on it. test_properties.py tests it on random systems."""

import numpy as np
import problems
import pytest
import scipy.sparse
from support import SHIFTED_METHODS, Reason, fill, make_ksp, options, raises, run, solve, to_mat

import skewksp
from skewksp._petsc.ksp import scales_system

pytestmark = pytest.mark.mpi
norm = np.linalg.norm
each_method = pytest.mark.parametrize("method", SHIFTED_METHODS)


def problem(alpha, m=20):
    S, one = (scipy.sparse.csr_matrix(a) for a in (problems.skew_tridiagonal(m), np.eye(m)))
    A = (
        0.4 * scipy.sparse.kron(one, S)
        + 0.6 * scipy.sparse.kron(S, one)
        + alpha * scipy.sparse.identity(m * m)
    )
    exact = problems.random_vector(m * m)
    return to_mat(A), A @ exact, exact


def histories(method, mat, b, exact, **settings):
    ksp, history = make_ksp(method, mat, **settings), skewksp.ErrorMonitor(fill(mat.createVecRight(), exact))
    ksp.setMonitor(history)
    result = run(ksp, b)
    return np.array(history.errors), np.array(history.bounds), result, ksp.getPythonContext().error_bound


@each_method
@pytest.mark.parametrize("alpha", [0.8, -0.05])
def test_the_bound_holds_down_to_rounding_level(method, alpha, kernels):
    mat, b, exact = problem(alpha)
    errors, bounds, result, final = histories(method, mat, b, exact, rtol=0, kernels=kernels)
    assert (errors <= bounds).all()
    assert norm(exact - result.x) <= final < 1e-11 * norm(exact)
    assert (bounds <= (1 + 1e-9) * result.history / abs(alpha) + 1e-11 * norm(exact)).all()


@pytest.mark.parametrize("alpha", [0.8, 0.2, 0.05])
def test_s3lq_overestimates_by_a_median_of_at_most_one_and_a_half(alpha):
    errors, bounds, _, _ = histories("S3LQ", *problem(alpha, m=100), rtol=1e-8)
    assert 1 <= np.median(bounds / errors) <= 1.5


@each_method
@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
@pytest.mark.parametrize("guess", [None, 1, 1000])
def test_stopping_on_the_bound(method, tolerance, guess, kernels):
    mat, b, exact = problem(0.3)
    start = None if guess is None else exact + guess * problems.random_vector(400, 1)
    relative = solve(method, mat, b, start, rtol=1e-5, error_rtol=tolerance, kernels=kernels)
    absolute = solve(method, mat, b, start, rtol=1e-5, error_atol=tolerance * norm(exact), kernels=kernels)
    assert (relative.reason, absolute.reason) == (Reason.RTOL, Reason.ATOL)
    assert abs(relative.iterations - absolute.iterations) <= 2
    for result in relative, absolute:
        assert tolerance / 30 < norm(exact - result.x) / norm(exact) <= tolerance


def test_the_bound_costs_no_product():
    counts = []
    for settings in {"error_atol": 1e-6}, {"error_rtol": 1e-7}, {"monitor_error": True}, {}:
        mat = to_mat(problems.convection(10), "shell")
        iterations = solve("S3LQ", mat, problems.random_vector(100), **settings).iterations
        counts.append(mat.getPythonContext().products - iterations)
    assert len(set(counts)) == 1


def test_options_and_an_unreachable_tolerance():
    mat, b, exact = problem(0.3)
    ksp = make_ksp("S3LQ", mat)
    with options("-ksp_skew_error_rtol 1e-18"):
        ksp.setFromOptions()
    result = run(ksp, b)
    assert result.reason == Reason.BREAKDOWN
    assert norm(exact - result.x) <= ksp.getPythonContext().error_bound < 1e-12 * norm(exact)


@pytest.mark.parametrize(
    ("method", "symmetric", "why"),
    [
        ("S3LQ", np.zeros((16, 16)), "alpha = 0"),
        ("S2MR", np.zeros((16, 16)), "this method has none"),
        ("LSQR", np.eye(16), "this method has none"),
        ("S3MR", np.diag(np.arange(1.0, 17)), r"D \+ S"),
        ("S3CG", problems.laplacian(4), r"H \+ S"),
    ],
)
def test_where_there_is_no_bound(method, symmetric, why):
    A = symmetric + problems.convection(4, 0)
    with raises(match=f"need an error bound, but .*{why}"):
        solve(method, A, np.ones(16), error_rtol=1e-6)
    ksp = make_ksp(method, to_mat(A))
    assert run(ksp, np.ones(16)).reason > 0
    assert ksp.getPythonContext().error_bound is None


def test_no_bound_is_given_for_a_system_that_petsc_has_scaled():
    mat, b, _ = problem(0.3)
    ksp = make_ksp("S3LQ", mat, pc="none", error_atol=1e-3)
    with options("-ksp_diagonal_scale"):
        ksp.setFromOptions()
    if not scales_system(ksp):
        pytest.skip("this PETSc has no -ksp_diagonal_scale")
    with raises(match="-ksp_diagonal_scale"):
        run(ksp, b)
