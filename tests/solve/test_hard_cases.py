"""Kinds of small system on which other Krylov libraries have failed."""

import re

import numpy as np
import problems
import pytest
from petsc4py import PETSc
from problems import J, K
from support import (
    ALL_TYPES,
    GENERAL_METHODS,
    KERNELS,
    LEAST_SQUARES_METHODS,
    NORMAL_REASONS,
    SHIFTED_METHODS,
    SKEW_METHODS,
    Reason,
    cause,
    fill,
    make_ksp,
    raises,
    run,
    solve,
    to_array,
    to_mat,
)

pytestmark = pytest.mark.mpi
I2 = np.eye(2)


def routes(methods):
    """Each method on each kind of kernel, and the general ones on their own process too."""
    cases = [pytest.param(m, {"kernels": k}, id=f"{m}-{k}") for m in methods for k in KERNELS]
    cases += [pytest.param(m, {"check": False}, id=f"{m}-own") for m in methods if m in GENERAL_METHODS]
    return pytest.mark.parametrize(("method", "route"), cases)


on_skew = routes([m for m in ALL_TYPES if m != "S3CG"])
on_shifted = routes([m for m in ALL_TYPES if m not in SKEW_METHODS])


def fitting(method, S):
    return S + np.eye(len(S)) if method == "S3CG" else S


def assert_solved(result, expected):
    assert result.reason > 0
    np.testing.assert_allclose(result.x, expected, atol=1e-13 * np.abs(expected).max(), rtol=0)


@routes(ALL_TYPES)
def test_zero_right_hand_side(method, route):
    result = solve(method, fitting(method, J), [0, 0], **route)
    assert_solved(result, [0, 0])
    assert result.iterations == 0


@routes(ALL_TYPES)
def test_zero_right_hand_side_with_a_guess(method, route):
    result = solve(method, fitting(method, J), [0, 0], guess=[3, 4], **route)
    assert result.reason > 0
    assert np.abs(result.x).max() < 1e-9


@routes(ALL_TYPES)
@pytest.mark.parametrize("rtol", [1e-8, 0])
def test_exact_guess(method, route, rtol):
    A = fitting(method, J)
    result = solve(method, A, A @ [-2, 1], guess=[-2, 1], rtol=rtol, **route)
    assert (result.reason > 0, result.iterations, list(result.x)) == (True, 0, [-2, 1])


@on_skew
def test_the_guess_counts_in_the_first_residual(method, route):
    result = solve(method, J, [1, 2], guess=[5, 5], **route)
    assert result.history[0] == pytest.approx(65**0.5)
    assert_solved(result, [-2, 1])


@on_skew
def test_the_process_ends_at_once_without_a_stored_diagonal(method, route):
    assert_solved(solve(method, J, [1, 0], **route), [0, 1])


@on_shifted
@pytest.mark.parametrize("n", [1, 2])
def test_a_multiple_of_the_identity(method, route, n):
    assert_solved(solve(method, 2 * np.eye(n), [2, 4][:n], **route), [1, 2][:n])


@routes(LEAST_SQUARES_METHODS)
@pytest.mark.parametrize("A", [K, 0 * K], ids=["K", "zero"])
def test_b_in_the_null_space(method, route, A):
    result = solve(method, A, [1, 0, 1], **route)
    assert result.reason in NORMAL_REASONS
    assert list(result.x) == [0, 0, 0]
    assert result.history[-1] == pytest.approx(2**0.5)


@routes(LEAST_SQUARES_METHODS)
def test_running_on_past_the_solution(method, route):
    result = solve(method, K, [1, 0, 0], rtol=0, max_it=100, **route)
    assert result.reason in NORMAL_REASONS
    assert_solved(result, [0, 0.5, 0])


@routes(["Auto", "S2MR", "S3MR", "LSQR", "LSMR", "LSLQ"])
def test_a_long_inconsistent_run_stops_at_the_pseudoinverse_solution(method, route):
    S, b = problems.convection(15, 0), problems.random_vector(225)
    result = solve(method, S, b, rtol=0, max_it=3000, **route)
    expected = np.linalg.pinv(S, rcond=1e-12) @ b
    assert result.reason in NORMAL_REASONS
    assert np.linalg.norm(result.x - expected) < 1e-10 * np.linalg.norm(expected)


@routes(["S2CG", "S3LQ", "CRAIG", "LNLQ", "USYMLQ"])
@pytest.mark.parametrize("S", [K, problems.convection(15, 0)], ids=["K", "convection"])
def test_inconsistent_for_a_method_that_cannot(method, route, S):
    result = solve(method, S, np.eye(len(S))[0], **route)
    assert result.reason == (Reason.BREAKDOWN if S is K else Reason.DTOL)
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_rank_deficient_in_rows(method):
    A = np.array([[2.0, 2], [-3, 0], [-2, -2]])
    assert_solved(solve(method, A, [4, -4, -4], c=[1, 1], rtol=1e-14), [4 / 3, 2 / 3])


@routes(ALL_TYPES)
@pytest.mark.parametrize(
    ("matrix_scale", "rhs_scale"),
    [(1, 1e-18), (1e100, 1), (1e-100, 1), (1, 1e200), (1, 1e-200), (1e200, 1e200), (1e-200, 1e-200)],
)
@pytest.mark.parametrize("S", [J, problems.banded_skew(12, (1, 3))], ids=["J", "banded"])
def test_no_absolute_thresholds_and_no_overflow(method, route, matrix_scale, rhs_scale, S):
    A, b = fitting(method, S), np.arange(1.0, len(S) + 1)
    plain = solve(method, A, b, rtol=1e-8, **route)
    result = solve(method, matrix_scale * A, rhs_scale * b, rtol=1e-8, **route)
    assert (result.reason, result.iterations) == (plain.reason, plain.iterations)
    assert result.reason > 0
    np.testing.assert_allclose(result.x * (matrix_scale / rhs_scale), np.linalg.solve(A, b), rtol=1e-6)


@routes(ALL_TYPES)
@pytest.mark.parametrize("scale", [1e200, 1e-200])
def test_a_guess_where_the_squares_of_b_are_out_of_range(method, route, scale):
    A = fitting(method, J)
    assert_solved(solve(method, A, scale * A @ [-2, 1], guess=[5 * scale] * 2, **route), [-2 * scale, scale])


@routes(ALL_TYPES)
def test_a_solution_that_overflows(method, route):
    result = solve(method, 1e-200 * fitting(method, J), [1e200, 2e200], **route)
    assert result.reason == Reason.NANORINF
    assert np.isfinite(result.x).all()


@routes(ALL_TYPES)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("where", ["b", "guess", "entry", "diagonal"])
def test_nan_or_inf_on_one_rank(method, route, bad, where):
    A, b, guess = fitting(method, problems.banded_skew(12)), np.ones(12), np.ones(12)
    {"b": b, "guess": guess, "entry": A[10], "diagonal": A[11]}[where][11] = bad
    result = solve(method, A, b, guess, **route)
    assert (result.reason, result.iterations) == (Reason.NANORINF, 0)
    assert np.isfinite(result.x).all()


@on_shifted
def test_transposed_solve_and_stale_operator(method, route):
    mat = to_mat(I2 + J)
    ksp = make_ksp(method, mat, **route)
    assert_solved(run(ksp, [3, 1]), [1, 2])
    assert_solved(run(ksp, [3, 1], transposed=True), [2, -1])
    mat.shift(1)
    assert_solved(run(ksp, [3, 1]), [1, 1])


@pytest.mark.parametrize(
    ("method", "A", "message"),
    [
        *[
            (m, np.array([[1.0, 2], [3, -4]]), r"defect .* is about \d\.\de[-+]0[01].*skewksp\.LSQR")
            for m in SHIFTED_METHODS + SKEW_METHODS
        ],
        ("S2MR", I2 + J, r"defect .* is about [4-9]\.\de-01.*alpha = 1.*use skewksp\.S3MR"),
        ("S2CG", I2, r"not skew-symmetric.*use skewksp\.S3CG"),
        ("S3CG", J, r"alpha = 0.*use skewksp\.S2CG"),
        *[(m, np.ones((3, 2)), r"3 x 2.*skewksp\.LSQR") for m in SHIFTED_METHODS + SKEW_METHODS],
        ("USYMQR", np.ones((3, 2)), r"3 x 2.*context\.c"),
    ],
)
def test_the_wrong_matrix_is_refused_and_x_is_kept(method, A, message):
    mat = to_mat(A)
    x, b = mat.createVecs()
    fill(x, [7, 8])
    b.set(1)
    with raises(match=message):
        make_ksp(method, mat).solve(b, x)
    assert list(to_array(x)) == [7, 8]


@pytest.mark.parametrize("method", ["S3MR", "S2MR"])
def test_the_advice_for_a_shell_without_a_transpose_works(method):
    shell = to_mat(np.array([[1.0, 2], [3, -4]]), "shell")
    with raises(match="use skewksp.Auto, or PETSc's gmres or bcgs, which need no product with"):
        solve(method, shell, [3, -1])
    assert_solved(solve("Auto", shell, [3, -1]), [1, 1])


@pytest.mark.parametrize("alpha", [0.01, 0.8])
def test_the_quoted_defect_is_near_the_true_one(alpha):
    A = problems.convection(20, alpha)
    with pytest.raises((ValueError, PETSc.Error)) as caught:
        solve("S2MR", A, np.ones(400))
    quoted = float(re.search(r"is about (\S+),", str(cause(caught.value)))[1])
    assert 0.5 < quoted / (np.linalg.norm(A + A.T) / np.linalg.norm(2 * A)) < 2


@routes(SHIFTED_METHODS)
def test_entries_rounded_to_1e_minus_15(method, route):
    A = problems.convection(8, 0.3) * (1 + 1e-15 * problems.random_matrix(64, 64))
    result = solve(method, A, A @ np.ones(64), rtol=1e-13, **route)
    assert result.reason > 0
    np.testing.assert_allclose(result.x, 1, atol=1e-11)


@pytest.mark.parametrize("method", SHIFTED_METHODS)
@pytest.mark.parametrize("check", [True, False])
def test_one_entry_off_by_1e_minus_3(method, check):
    A, b = problems.convection(8, 0.3), problems.random_vector(64)
    A[5, 6] += 1e-3
    result = solve(method, A, b, check=check)
    assert result.reason > 0
    assert np.linalg.norm(b - A @ result.x) <= 1e-10 * np.linalg.norm(b)


@routes(SHIFTED_METHODS + SKEW_METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_an_untested_matrix_that_does_not_fit_never_converges(method, route, seed):
    A = problems.random_matrix(20, 20, seed)
    A -= np.diag(np.diag(A) - (method in SHIFTED_METHODS))
    result = solve(method, A, np.ones(20), check=False, max_it=300, **route)
    assert result.reason == Reason.MAX_IT
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("alpha", [1e-3, 1e-6, 1e-9, -1e-12])
@pytest.mark.parametrize("record", [False, True])
def test_s3cg_with_a_tiny_shift(alpha, record, kernels):
    A, b = problems.convection(16, alpha), problems.random_vector(256)
    result = solve("S3CG", A, b, rtol=1e-12, record=record, kernels=kernels)
    assert result.history.max() > 0.1 / abs(alpha) * result.history[0]  # far past the default divtol
    assert result.reason > 0
    assert np.linalg.norm(b - A @ result.x) <= 1e-12 * np.linalg.norm(b)


@pytest.mark.parametrize("method", ["USYMQR", "USYMLQ"])
def test_one_basis_runs_out_first(method):
    A = np.tril(problems.random_matrix(6, 6)) + 4 * np.eye(6)  # e_1 is an eigenvector of Aᵀ
    b = np.eye(6)[0]
    result = solve(method, A, b, rtol=1e-13)
    assert_solved(result, np.linalg.solve(A, b))
    assert result.iterations <= 8


@pytest.mark.parametrize("method", ["USYMQR", "USYMLQ"])
def test_the_default_c_lies_in_the_null_space(method):
    result = solve(method, np.eye(2, k=1), [1, 0])
    assert result.reason > 0
    assert result.x[1] == pytest.approx(1)
