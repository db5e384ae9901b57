"""H + S: where H comes from, and the solver for it."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from petsc4py import PETSc
from problems import convection, laplacian, random_matrix, random_skew, random_vector, with_dirichlet_rows
from structured_problems import ROWS, B, D, H, N, S, assert_solves, each_direction, each_method, each_sign
from support import (
    SHIFTED_METHODS,
    last_record,
    make_ksp,
    options,
    raises,
    real_matrix,
    run,
    solve,
    to_mat,
    view,
)

from skewksp._petsc.ksp import Reason

pytestmark = pytest.mark.mpi


def nest(A):
    """A as 2 x 2 blocks, and the matrix in the order in which the nest's vectors hold the unknowns."""
    halves = slice(0, N // 2), slice(N // 2, N)
    mat = PETSc.Mat().createNest([[to_mat(A[i, j]) for j in halves] for i in halves])
    own = np.arange(*mat.getNestSubMatrix(0, 0).getOwnershipRange())
    order = np.concatenate(mat.comm.tompi4py().allgather(np.append(own, own + N // 2)))
    return mat, A[np.ix_(order, order)]


def inner_ksp(ksp):
    return last_record(ksp).structure.solver.ksp


@each_method
@each_sign
@each_direction
def test_definite(method, sign, transposed):
    A = sign * H + S
    result = solve(method, to_mat(A, uneven=True), B, random_vector(N, 1), transposed)
    assert_solves(result, A.T if transposed else A)


@each_sign
@pytest.mark.parametrize("kind", ["dense", "baij", "nest"])
def test_definite_in_other_matrix_types(kind, sign):
    A = sign * H + S
    mat, A = nest(A) if kind == "nest" else (to_mat(A, kind), A)
    assert_solves(solve("S3MR", mat, B), A)


@each_sign
@pytest.mark.parametrize("source", ["symmetric_part", "shell symmetric_part", "pmat", "symmetric pmat"])
@pytest.mark.parametrize("rows", [[], ROWS], ids=["", "dirichlet"])
def test_a_shell_gets_its_symmetric_part_from_the_user(source, sign, rows):
    A = with_dirichlet_rows(sign * H + S, rows)
    given = {
        "symmetric_part": {"symmetric_part": to_mat(sign * H)},
        "shell symmetric_part": {
            "symmetric_part": to_mat(with_dirichlet_rows(sign * H, rows, columns=True), "shell")
        },
        "pmat": {"pmat": to_mat(A)},
        "symmetric pmat": {"pmat": to_mat(sign * H)},
    }
    assert_solves(solve("S3MR", to_mat(A, "shell"), B, **given[source]), A)


def test_the_users_symmetric_part_is_not_changed():
    part = to_mat(-H)
    assert_solves(solve("S3MR", to_mat(S - H, "shell"), B, symmetric_part=part), S - H)
    assert part.equal(to_mat(-H))


def test_a_missing_or_wrong_symmetric_part_is_refused():
    shell = to_mat(H + S, "shell")
    with raises(match="matrix-free operator.*symmetric_part"):
        solve("S3MR", shell, B)
    with raises(match=r"differs from symmetric_part by about \d"):
        solve("S3MR", shell, B, symmetric_part=to_mat(2 * H))
    with raises(match="differs from that of the preconditioning matrix"):
        solve("S3MR", shell, B, pmat=to_mat(D))
    with raises(match=r"symmetric_part is \(4, 4\)"):
        solve("S3MR", shell, B, symmetric_part=to_mat(np.eye(4)))


def test_a_matrix_type_without_entries_is_refused_like_a_shell():
    whole = to_mat(scipy.linalg.block_diag(H + S, H), "shell")
    first, end = whole.getOwnershipRange()
    rows = PETSc.IS().createGeneral(np.arange(first, min(end, N), dtype=PETSc.IntType))
    with raises(match="matrix-free operator"):
        solve("S3MR", PETSc.Mat().createSubMatrixVirtual(whole, rows, rows), B)


def test_the_inner_solver_takes_options_under_the_outer_prefix(tmp_path):
    ksp = make_ksp("S3MR", to_mat(H + S))
    ksp.setOptionsPrefix("flow_")
    with options("-flow_skew_sym_ksp_type preonly -flow_skew_sym_pc_type redundant -skew_sym_pc_type sor"):
        assert_solves(run(ksp, B), H + S)
    assert (inner_ksp(ksp).getType(), inner_ksp(ksp).getPC().getType()) == ("preonly", "redundant")
    assert "(flow_skew_sym_)" in view(ksp, tmp_path)


def test_the_inner_solver_is_kept_while_the_operator_is_unchanged():
    mat = to_mat(H + S)
    ksp = make_ksp("S3MR", mat)
    run(ksp, B)
    inner_ksp(ksp).setAttr("seen", True)
    run(ksp, 2 * B)
    assert inner_ksp(ksp).getAttr("seen")
    mat.shift(1.0)
    assert_solves(run(ksp, B), H + S + np.eye(N))
    assert not inner_ksp(ksp).getAttr("seen")


def test_the_default_inner_solver_scales():
    counts = []
    for m in 24, 72:
        second = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (m, m))
        first = scipy.sparse.diags([-1.0, 1.0], [-1, 1], (m, m))
        A = scipy.sparse.kronsum(second + 5 / m * first, second)
        ksp, b = make_ksp("S3MR", to_mat(A), rtol=1e-8), random_vector(m * m)
        result = run(ksp, b)
        assert_solves(result, A, b, rtol=1e-8)
        assert inner_ksp(ksp).getPC().getType() == "gamg"
        assert inner_ksp(ksp).getIterationNumber() <= 6
        counts.append(result.iterations)
    assert counts[1] <= counts[0] + 3


def test_a_well_conditioned_symmetric_part_needs_no_multigrid():
    ksp = make_ksp("S3MR", to_mat(H + S))
    run(ksp, B)
    assert inner_ksp(ksp).getPC().getType() == "jacobi"


LOOSE = {
    "rtol": "-skew_sym_ksp_rtol 1e-1",
    "two steps": "-skew_sym_ksp_max_it 2",
    "jacobi": "-skew_sym_ksp_type preonly -skew_sym_pc_type jacobi",
    "not symmetric": "-skew_sym_ksp_type preonly -skew_sym_pc_type sor -skew_sym_pc_sor_local_forward",
}


@each_method
@pytest.mark.parametrize("inner", LOOSE)
def test_a_loose_inner_solve_never_gives_a_wrong_answer(method, inner):
    with options(LOOSE[inner]):
        result = solve(method, H + S, B, max_it=300)
    assert np.isfinite(result.x).all()
    if result.reason > 0 or inner == "rtol":
        assert_solves(result, H + S)


@each_method
@pytest.mark.parametrize("lowest", [-0.3, -1e-2])
def test_an_indefinite_symmetric_part_is_refused(method, lowest):
    A = H - (np.linalg.eigvalsh(H)[0] - lowest) * np.eye(N) + S
    assert (np.diag(A) > 0).all()
    with raises(match="symmetric part is not definite.*LSQR"):
        solve(method, A, B)


@each_method
def test_indefiniteness_that_the_set_up_misses_gives_a_negative_reason(method):
    """An exact inner solve meets the negative direction, which is too faint for the set-up's few steps."""
    m = 40
    second = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (m * m, m * m))
    first = scipy.sparse.diags([-1.0, 1.0], [-1, 1], (m * m, m * m))
    A = second - 2 * (np.pi / m**2) ** 2 * scipy.sparse.identity(m * m) + first
    with options("-skew_sym_ksp_type preonly -skew_sym_pc_type redundant"):
        result = solve(method, A, np.ones(m * m))
    assert result.reason == Reason.INDEFINITE_MAT
    assert np.isfinite(result.x).all()


@each_method
@pytest.mark.parametrize("name", ["recirc_flow", "cage5"])
def test_real_matrices(method, name):
    A = real_matrix(name)
    b = A @ random_vector(A.shape[0])
    assert_solves(solve(method, A, b), A, b)


@pytest.mark.parametrize("method", SHIFTED_METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_the_default_inner_solve_tightens_where_s_dominates(method, seed):
    factor, b = random_matrix(24, 24, seed), random_vector(24)
    A = 1e-4 * (factor @ factor.T + 2 * np.eye(24)) + random_skew(24, seed=seed)
    assert solve(method, A, b, max_it=500).reason > 0


def test_a_refusal_can_be_mended_with_a_preconditioning_matrix():
    A = convection(5) + laplacian(5)
    shell = to_mat(A, "shell")
    ksp = make_ksp("S3MR", shell)
    with raises(match="preconditioning matrix"):
        run(ksp, A[0])
    ksp.setOperators(shell, to_mat(A))
    assert run(ksp, A[0]).reason > 0
