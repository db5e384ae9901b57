"""The seven general methods as solvers for any matrix."""

import numpy as np
import problems
import pytest
from definitions import iterate
from general_problems import (
    DEFICIENT,
    FULL_RANK,
    LEAST_NORM,
    MATRICES,
    PSEUDOINVERSE,
    USYM,
    assert_near,
    assert_solved,
    matrix,
    pseudoinverse,
    rhs,
    second_vector,
)
from numpy.linalg import norm
from support import (
    GENERAL_METHODS,
    GOLUB_KAHAN_METHODS,
    NORMAL_REASONS,
    Reason,
    fill,
    make_ksp,
    needs_complex,
    raises,
    run,
    solve,
    to_mat,
)

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("method", GOLUB_KAHAN_METHODS)
@pytest.mark.parametrize("name", MATRICES)
def test_a_consistent_system_gives_the_least_norm_solution(method, name):
    A = MATRICES[name]
    b = rhs(A, consistent=True)
    result = solve(method, A, b)
    assert result.reason == Reason.RTOL
    assert_near(result.x, pseudoinverse(A) @ b)


@pytest.mark.parametrize("method", PSEUDOINVERSE)
@pytest.mark.parametrize("name", ["tall", *DEFICIENT])
def test_an_inconsistent_system_gives_the_pseudoinverse_solution(method, name):
    A = MATRICES[name]
    for rtol in 1e-10, 0:  # with no tolerance to meet, it still has to stop before x blows up
        result = solve(method, A, rhs(A), rtol=rtol)
        assert result.reason in NORMAL_REASONS
        assert_near(result.x, pseudoinverse(A) @ rhs(A))


@pytest.mark.parametrize("method", LEAST_NORM)
def test_a_method_for_consistent_systems_reports_failure_on_an_inconsistent_one(method):
    A = MATRICES["tall"]
    result = solve(method, A, rhs(A), c=second_vector(method, A), max_it=300)
    assert result.reason == Reason.DTOL and np.isfinite(result.x).all()


@pytest.mark.parametrize("method", GOLUB_KAHAN_METHODS)
def test_an_initial_guess_keeps_its_part_in_the_null_space(method):
    A, guess = MATRICES["wide"], problems.random_vector(50, 3)
    assert_solved(solve(method, A, rhs(A), guess), guess + pseudoinverse(A) @ (rhs(A) - A @ guess))


@pytest.mark.parametrize("shape", [(50, 30), (200, 100)])
@pytest.mark.parametrize("c", ["transposed product", "random"])
def test_usymqr_gives_the_least_squares_solution_at_full_column_rank(shape, c):
    A = matrix(*shape)
    c = problems.random_vector(shape[1], 2) if c == "random" else A.T @ rhs(A)
    result = solve("USYMQR", A, rhs(A), c=c, max_it=500)
    assert result.reason in NORMAL_REASONS
    assert_near(result.x, pseudoinverse(A) @ rhs(A))


@pytest.mark.parametrize("method", USYM)
def test_c_in_the_range_of_the_transpose_gives_the_least_norm_solution(method):
    A = MATRICES["wide"]
    assert_solved(solve(method, A, rhs(A), c=second_vector(method, A)), pseudoinverse(A) @ rhs(A))


def test_with_another_c_usymlq_gives_the_least_norm_solution_and_usymqr_does_not():
    A, c = matrix(30, 80), problems.random_vector(80, 2)
    shortest = pseudoinverse(A) @ rhs(A)
    assert_solved(solve("USYMLQ", A, rhs(A), c=c), shortest)
    result = solve("USYMQR", A, rhs(A), c=c)
    assert result.reason == Reason.RTOL
    assert_near(A @ result.x, rhs(A))
    assert norm(result.x - shortest) > 1e-3 * norm(shortest)


@pytest.mark.parametrize("method", USYM)
def test_c_is_honoured_on_a_shifted_skew_matrix(method):
    A, c = problems.convection(6), problems.random_vector(36, 2)
    x = solve(method, A, rhs(A), c=c, rtol=0, max_it=5).x
    assert_near(x, iterate(method, A, rhs(A), 5, c), 1e-12)
    assert norm(x - iterate(method, A, rhs(A), 5)) > 0.1


@pytest.mark.parametrize("method", USYM)
def test_a_rectangular_matrix_needs_c(method):
    with raises(match=r"50 x 30.*set context\.c"):
        solve(method, MATRICES["tall"], np.ones(50))


@pytest.mark.parametrize("method", USYM)
@pytest.mark.parametrize(("size", "value"), [(50, 1), (30, 0), (30, np.nan)], ids=["size", "zero", "NaN"])
def test_a_bad_c_is_refused(method, size, value):
    c = fill(to_mat(np.eye(size)).createVecRight(), np.full(size, value))
    with raises(match=r"\bc\b"):
        run(make_ksp(method, to_mat(MATRICES["tall"]), c=c), np.ones(50))


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("name", FULL_RANK)
def test_solve_transpose(method, name):
    At = MATRICES[name].T
    b = rhs(At, consistent=method in LEAST_NORM)
    result = solve(method, At.T, b, transposed=True, c=second_vector(method, At))
    assert_solved(result, pseudoinverse(At) @ b)


@pytest.mark.parametrize("method", GOLUB_KAHAN_METHODS)
def test_one_ksp_solves_in_both_directions_in_turn(method):
    A = MATRICES["tall"]
    ksp = make_ksp(method, to_mat(A))
    for transposed in False, True, False:
        operator = A.T if transposed else A
        b = rhs(operator, consistent=True)
        assert_solved(run(ksp, b, transposed=transposed), pseudoinverse(operator) @ b)
    ksp.destroy()


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("kind", ["dense", "shell+transpose", "aij"])
def test_matrix_types_and_a_rank_without_rows(method, kind):
    A = MATRICES["wide" if method in LEAST_NORM else "tall"]
    result = solve(method, to_mat(A, kind, uneven=kind == "aij"), rhs(A), c=second_vector(method, A))
    assert_solved(result, pseudoinverse(A) @ rhs(A))


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_an_iteration_takes_two_products(method):
    mat, counts = to_mat(MATRICES["square"], "shell+transpose"), []
    ksp = make_ksp(method, mat, rtol=0, max_it=8)
    ksp.setMonitor(lambda *_: counts.append(mat.getPythonContext().products))
    run(ksp, np.ones(40))
    ksp.destroy()
    assert np.diff(counts[1:]).tolist() == [2] * 7


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("alpha", [0, 0.8])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_shifted_skew_shell_needs_no_transposed_product(method, alpha, transposed):
    A = problems.convection(5, alpha)
    operator = A.T if transposed else A
    b = rhs(operator, consistent=method in LEAST_NORM)
    assert_solved(solve(method, to_mat(A, "shell"), b, transposed=transposed), pseudoinverse(operator) @ b)


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("check", [True, False])
def test_a_missing_transposed_product_is_explained(method, check):
    with raises(match=f"skewksp.{method}.*needs a product with the transpose.*multTranspose"):
        solve(method, to_mat(MATRICES["square"], "shell"), np.ones(40), check=check)


@needs_complex
@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("shape", [(24, 24), (30, 20), (20, 30)])
@pytest.mark.parametrize("transposed", [False, True])
def test_complex_matrices(method, shape, transposed):
    A = matrix(*shape, is_complex=True)
    b = (1 + 2j) * rhs(A, consistent=method in LEAST_NORM)
    c = A.conj().T @ b if method in USYM and shape != (24, 24) else None
    result = solve(method, A.T if transposed else A, b, transposed=transposed, c=c)
    assert_solved(result, pseudoinverse(A) @ b)
