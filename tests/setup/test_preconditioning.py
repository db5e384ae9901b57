"""What a PC stands for in each method.

Factorisations that PETSc has for one rank only are tested on COMM_SELF.
"""

from contextlib import contextmanager

import numpy as np
import problems
import pytest
from definitions import iterate
from general_problems import (
    LEAST_NORM,
    LEAST_SQUARES,
    MATRICES,
    USYM,
    assert_near,
    assert_solved,
    matrix,
    pseudoinverse,
    rhs,
    second_vector,
)
from numpy.linalg import norm
from petsc4py import PETSc
from support import (
    GENERAL_METHODS,
    GOLUB_KAHAN_METHODS,
    SKEW_METHODS,
    Reason,
    fill,
    make_ksp,
    options,
    run,
    solve,
    to_array,
    to_mat,
    view,
)

pytestmark = pytest.mark.mpi
SELF = PETSc.COMM_SELF


def scales(n, seed=0):
    return np.random.default_rng(seed).permutation(np.logspace(-1.5, 1.5, n))


@contextmanager
def preconditioned(method, mat, pc, pmat=None, c=None, **settings):
    """A KSP whose PC is chosen with -pc_type, or is a Python context."""
    if c is not None:
        settings["c"] = fill(mat.createVecRight(), c)
    ksp = make_ksp(method, mat, pmat, **settings)
    with options(f"-pc_type {pc if isinstance(pc, str) else 'python'}"):
        ksp.setFromOptions()
        if not isinstance(pc, str):
            ksp.getPC().setPythonContext(pc)
        yield ksp
    ksp.destroy()


def solve_with(method, A, b, pc, pmat=None, transposed=False, comm=PETSc.COMM_WORLD, **settings):
    mat, pmat = (to_mat(item, comm=comm) if isinstance(item, np.ndarray) else item for item in (A, pmat))
    with preconditioned(method, mat, pc, pmat, **settings) as ksp:
        return run(ksp, b, transposed=transposed)


class ShellPC:
    def __init__(self, array):
        self.array = array

    def apply(self, _, x, y):
        fill(y, self.array @ to_array(x))


class TransposableShellPC(ShellPC):
    def applyTranspose(self, _, x, y):
        fill(y, self.array.T @ to_array(x))


def convection_diffusion(m=8):
    return problems.laplacian(m) + problems.convection(m, 0)


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("kind", ["aij", "shell+transpose"])
def test_jacobi_helps_on_a_badly_scaled_matrix(method, kind):
    """A least-squares method may scale columns only. The others balance a square matrix on both sides."""
    A = (convection_diffusion() + 4 * np.eye(64)) * scales(64)
    if method in LEAST_NORM:
        A *= scales(64, 1)[:, None]
    mat, b = to_mat(A, kind), rhs(A)
    result = solve_with(method, mat, b, "jacobi", rtol=1e-8)
    assert result.reason > 0 and norm(b - A @ result.x) <= 1e-8 * norm(b)
    assert solve(method, mat, b, rtol=1e-8, max_it=3 * result.iterations).reason == Reason.MAX_IT


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_jacobi_helps_without_changing_a_least_squares_or_least_norm_solution(method):
    A = matrix(80, 40) * scales(40)
    A = A.T if method in LEAST_NORM else A
    b, c = rhs(A), second_vector(method, A)
    result = solve_with(method, A, b, "jacobi", c=c, rtol=1e-12)
    assert_solved(result, pseudoinverse(A) @ b)
    assert solve(method, A, b, c=c, rtol=1e-12, max_it=3 * result.iterations).reason == Reason.MAX_IT


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("name", ["square", "tall"])
@pytest.mark.parametrize("pc", ["cholesky", "icc", "lu"])
def test_an_exact_factorisation_of_the_normal_equations_solves_at_once(method, name, pc):
    A = MATRICES[name] * scales(MATRICES[name].shape[1])
    b = rhs(A, consistent=method in LEAST_NORM)
    c = problems.random_vector(30, 2) if method in USYM and name == "tall" else None
    result = solve_with(method, A, b, pc, A.T @ A, comm=SELF, c=c, rtol=1e-9)
    assert_solved(result, pseudoinverse(A) @ b)
    assert result.iterations <= (3 if method in USYM else 2)


@pytest.mark.parametrize("method", GOLUB_KAHAN_METHODS)
def test_a_preconditioner_for_the_normal_equations_changes_the_variables(method):
    """With M = L Lᵀ for AᵀA, the iterates are those for A L⁻ᵀ, and the solution is the shortest in M."""
    A, M = MATRICES["wide"], 3 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1)
    R, b = np.linalg.inv(np.linalg.cholesky(M)).T, rhs(A)
    early = solve_with(method, A, b, "cholesky", M, comm=SELF, rtol=0, max_it=5)
    assert_near(early.x, R @ iterate(method, A @ R, b, 5), 1e-11)
    assert early.history[5] == pytest.approx(norm(b - A @ early.x), rel=1e-10)
    assert_solved(solve_with(method, A, b, "cholesky", M, comm=SELF), R @ pseudoinverse(A @ R) @ b)


@pytest.mark.parametrize("pc", ["icc", "jacobi"])
def test_lsqr_has_the_iterates_of_petscs_lsqr_with_the_same_preconditioner(pc):
    A = np.vstack([convection_diffusion(), np.eye(64)]) * scales(64)
    mat, pmat = to_mat(A, comm=SELF), to_mat(A.T @ A, comm=SELF)
    theirs = PETSc.KSP().create(SELF)
    theirs.setOperators(mat, pmat)
    theirs.setType("lsqr")
    theirs.getPC().setType(pc)
    theirs.setTolerances(rtol=0, atol=0, max_it=4)
    expected = run(theirs, rhs(A))
    assert expected.iterations == 4
    assert_near(solve_with("LSQR", mat, rhs(A), pc, pmat, rtol=0, max_it=4).x, expected.x, 1e-11)


@pytest.mark.parametrize("method", LEAST_SQUARES)
def test_jacobi_on_a_matrix_free_normal_matrix(method):
    A = matrix(80, 40) * scales(40)
    mat, c = to_mat(A), second_vector(method, A)
    result = solve_with(method, mat, rhs(A), "jacobi", PETSc.Mat().createNormal(mat), c=c, rtol=1e-12)
    assert_solved(result, pseudoinverse(A) @ rhs(A))
    assert solve(method, mat, rhs(A), c=c, rtol=1e-12, max_it=3 * result.iterations).reason == Reason.MAX_IT


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("pc", ["ilu", "bjacobi", "lu"])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_preconditioner_for_the_matrix_itself(method, pc, transposed):
    A, comm = convection_diffusion(12), PETSc.COMM_WORLD if pc == "bjacobi" else SELF
    mat, b = to_mat(A, comm=comm), rhs(A)
    result = solve_with(method, mat, b, pc, transposed=transposed)
    assert_solved(result, np.linalg.solve(A.T if transposed else A, b))
    assert pc != "lu" or result.iterations <= 3
    plain = solve(method, mat, b, transposed=transposed, max_it=3 * result.iterations // 2)
    assert plain.reason == Reason.MAX_IT


def test_pc_type_still_counts_after_the_option_has_been_deleted():
    A = convection_diffusion()
    mat = to_mat(A, comm=SELF)
    ksp = make_ksp("LSQR", mat)
    with options("-pc_type ilu"):
        ksp.setFromOptions()
    assert run(ksp, rhs(A)).iterations == solve_with("LSQR", mat, rhs(A), "ilu").iterations
    assert ksp.getPC().getType() == "ilu"
    ksp.destroy()


def test_a_preconditioner_for_the_rows_weights_a_least_squares_problem():
    A, weights = MATRICES["tall"], np.linspace(1, 9, 50)
    result, root = solve_with("LSQR", A, rhs(A), "jacobi", np.diag(weights)), 1 / np.sqrt(weights)
    assert_near(result.x, pseudoinverse(root[:, None] * A) @ (root * rhs(A)))
    assert result.reason == Reason.BREAKDOWN


@pytest.mark.parametrize("method", GOLUB_KAHAN_METHODS)
def test_a_nonsymmetric_shell_preconditioner_acts_on_the_right(method):
    A = convection_diffusion()
    B = np.linalg.inv(np.tril(A))
    result = solve_with(method, A, rhs(A), TransposableShellPC(B), rtol=0, max_it=5)
    assert_near(result.x, B @ iterate(method, A @ B, rhs(A), 5), 1e-11)


@pytest.mark.parametrize("method", GENERAL_METHODS)
@pytest.mark.parametrize("name", ["square", "tall"])
def test_a_symmetric_shell_preconditioner_is_one_for_the_normal_equations(method, name):
    A = MATRICES[name]
    b = rhs(A, consistent=method in LEAST_NORM)
    pmat = np.eye(30) if name == "tall" else None  # PETSc takes a PC's size from its matrix
    result = solve_with(method, A, b, ShellPC(np.linalg.inv(A.T @ A)), pmat, c=second_vector(method, A))
    assert_solved(result, pseudoinverse(A) @ b)
    assert result.iterations <= 3


@pytest.mark.parametrize("method", ["CRAIG", "LNLQ"])
def test_a_preconditioner_for_the_rows_of_a_wide_matrix_keeps_the_least_norm_solution(method):
    A = MATRICES["wide"] * scales(30)[:, None]
    result = solve_with(method, A, rhs(A), "cholesky", A @ A.T, comm=SELF, rtol=1e-9)
    assert_solved(result, pseudoinverse(A) @ rhs(A))
    assert result.iterations <= 2


@pytest.mark.parametrize(
    ("name", "pc", "why"),
    [
        (
            "square",
            ShellPC(np.tril(np.ones((40, 40)))),
            "it is not symmetric and cannot be applied transposed",
        ),
        ("tall", "sor", "a rectangular matrix takes jacobi"),
        ("tall", ShellPC(np.eye(30)), "a rectangular matrix takes jacobi"),
    ],
    ids=["no transpose", "rectangular", "rectangular shell"],
)
def test_a_preconditioner_that_cannot_serve_is_ignored_and_shown(name, pc, why, tmp_path):
    A = MATRICES[name]
    with preconditioned("LSQR", to_mat(A), pc) as ksp:
        assert_solved(run(ksp, rhs(A)), pseudoinverse(A) @ rhs(A))
        assert f"is ignored, because {why}" in view(ksp, tmp_path)


def test_an_indefinite_preconditioner_gives_a_negative_reason():
    A = MATRICES["square"]
    result = solve_with("LSQR", A, rhs(A), ShellPC(np.diag(np.resize([1.0, -1.0], 40))))
    assert result.reason == Reason.INDEFINITE_PC and np.isfinite(result.x).all()


@pytest.mark.parametrize("method", SKEW_METHODS)
@pytest.mark.parametrize("pc", ["cholesky", "shell", "negative shell"])
def test_skew_methods_with_a_definite_preconditioner_solve_the_symmetrically_scaled_system(method, pc):
    S, M = problems.convection(6, 0), problems.laplacian(6)
    L_inverse, b = np.linalg.inv(np.linalg.cholesky(M)), rhs(S)
    if pc == "cholesky":
        result = solve_with(method, S, b, pc, M, comm=SELF, rtol=0, max_it=6)
    else:
        shell = ShellPC((1 if pc == "shell" else -1) * np.linalg.inv(M))
        result = solve_with(method, S, b, shell, rtol=0, max_it=6)
    expected = L_inverse.T @ iterate(method, L_inverse @ S @ L_inverse.T, L_inverse @ b, 6)
    assert_near(result.x, expected, 1e-11)


@pytest.mark.parametrize("method", SKEW_METHODS)
def test_a_definite_preconditioner_helps_the_skew_methods(method):
    d = np.sqrt(scales(64))
    S = d[:, None] * (problems.convection(8, 0) + np.kron(np.eye(32), 4 * problems.J)) * d
    S = (S - S.T) / 2
    result = solve_with(method, S, rhs(S), "jacobi", np.diag(d * d), rtol=1e-12)
    assert_solved(result, np.linalg.solve(S, rhs(S)))
    assert solve(method, S, rhs(S), rtol=1e-12, max_it=3 * result.iterations).reason == Reason.MAX_IT


@pytest.mark.parametrize(("method", "consistent"), [("S2CG", True), ("S2MR", True), ("S2MR", False)], ids=str)
def test_on_a_singular_system_a_preconditioner_weights_the_solution(method, consistent):
    """x minimises ‖r‖ in M⁻¹, and then ‖x‖ in M. Unless r = 0, ‖Aᵀr‖ is not small, and the reason says so."""
    S, weights = problems.convection(5, 0), np.linspace(1, 4, 25)
    b, root = rhs(S, consistent), 1 / np.sqrt(weights)
    result = solve_with(method, S, b, "jacobi", np.diag(weights))
    assert_near(result.x, root * (pseudoinverse(root[:, None] * S * root) @ (root * b)))
    assert norm(result.x - pseudoinverse(S) @ b) > 1e-3
    assert (result.reason > 0) == consistent
    assert (norm(S.T @ (b - S @ result.x)) < 1e-6) == consistent


@pytest.mark.parametrize("method", SKEW_METHODS)
@pytest.mark.parametrize("pmat", [None, convection_diffusion(4)], ids=["the matrix", "nonsymmetric"])
def test_skew_methods_ignore_a_preconditioner_that_is_not_symmetric(method, pmat, tmp_path):
    S = problems.convection(4, 0)
    with preconditioned(method, to_mat(S), "sor", None if pmat is None else to_mat(pmat)) as ksp:
        assert_solved(run(ksp, rhs(S)), np.linalg.solve(S, rhs(S)))
        assert "sor is ignored" in view(ksp, tmp_path)
