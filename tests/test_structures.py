"""The matrices that applications assemble: D + S, Dirichlet rows, H + S and skew-Hermitian ones."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from petsc4py import PETSc
from problems import (
    banded_skew,
    convection,
    laplacian,
    random_matrix,
    random_skew,
    random_vector,
    with_dirichlet_rows,
)
from support import (
    ALL_METHODS,
    FUSED,
    SHIFTED_METHODS,
    SKEW_METHODS,
    make_ksp,
    needs_complex,
    options,
    raises,
    real_matrix,
    run,
    solve,
    to_mat,
    view,
)

from skewksp._petsc import Reason

pytestmark = pytest.mark.mpi

N = 36
S = banded_skew(N)
B = random_vector(N)
D = np.diag(np.geomspace(0.2, 5, N))
H = laplacian(6) / 4 + 0.2 * np.eye(N)
SYMMETRIC_PARTS = {"alpha I + S": 0.7 * np.eye(N), "D + S": D, "H + S": H}
ROWS = [0, 1, 17, 18, N - 1]

each_method = pytest.mark.parametrize("method", SHIFTED_METHODS)
each_structure = pytest.mark.parametrize("structure", SYMMETRIC_PARTS)
each_sign = pytest.mark.parametrize("sign", [1, -1])
each_direction = pytest.mark.parametrize("transposed", [False, True])


def assert_solves(result, A, b=B, rtol=1e-10):
    assert result.reason > 0
    assert np.linalg.norm(b - A @ result.x) <= rtol * np.linalg.norm(b)


def hermitian(n, seed):
    Z = random_matrix(n, n, seed) + 1j * random_matrix(n, n, seed + 1)
    return (Z + Z.conj().T) / (4 * np.sqrt(n))


def nest(A):
    """A as 2 x 2 blocks, and the matrix in the order in which the nest's vectors hold the unknowns."""
    halves = slice(0, N // 2), slice(N // 2, N)
    mat = PETSc.Mat().createNest([[to_mat(A[i, j]) for j in halves] for i in halves])
    own = np.arange(*mat.getNestSubMatrix(0, 0).getOwnershipRange())
    order = np.concatenate(mat.comm.tompi4py().allgather(np.append(own, own + N // 2)))
    return mat, A[np.ix_(order, order)]


def inner_ksp(ksp):
    return ksp.getPythonContext()._cache.structure.solver.ksp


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


# Dirichlet rows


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


# H + S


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


# Complex builds


@needs_complex
@pytest.mark.parametrize("method", ALL_METHODS)
@each_direction
def test_skew_hermitian(method, transposed):
    """Crank-Nicolson for Schrödinger's equation. The imaginary part of the shift belongs to S."""
    A = (0 if method in SKEW_METHODS else 0.8) * np.eye(N) + 1j * (hermitian(N, 3) + 1.5 * np.eye(N))
    b = B + 1j * random_vector(N, 1)
    assert_solves(solve(method, A, b, 1j * B, transposed), A.T if transposed else A, b)


@needs_complex
def test_the_shift_is_the_real_part(tmp_path):
    ksp = make_ksp("S3MR", to_mat((-0.5 + 2j) * np.eye(N) + S))
    assert_solves(run(ksp, B), (-0.5 + 2j) * np.eye(N) + S)
    assert "(alpha I + S), alpha = -0.5\n" in view(ksp, tmp_path)


@needs_complex
@each_method
@each_direction
@pytest.mark.parametrize("part", ["D", "H", "-H"])
def test_hermitian_part_with_dirichlet_rows(method, transposed, part):
    M = D if part == "D" else hermitian(N, 5) + 1.5 * np.eye(N)
    A = with_dirichlet_rows((-M if part == "-H" else M) + 1j * hermitian(N, 3), ROWS, 1 - 2j)
    b = B + 1j * random_vector(N, 1)
    assert_solves(solve(method, A, b, transposed=transposed), A.T if transposed else A, b)


@needs_complex
def test_an_ill_conditioned_hermitian_part():
    """A magnetic Laplacian."""
    m = 24
    second = scipy.sparse.diags([-np.exp(-0.4j), 2.0, -np.exp(0.4j)], [-1, 0, 1], (m, m))
    A = scipy.sparse.kronsum(second, second) + 0.02j * scipy.sparse.diags(np.linspace(0, 1, m * m))
    b = random_vector(m * m)
    result = solve("S3MR", A, b)
    assert_solves(result, A, b)
    assert result.iterations < 30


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
