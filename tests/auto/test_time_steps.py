"""What a program pays that assembles its matrix again before every solve, in the events of PETSc's log."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from support import (
    ALL_TYPES,
    SKEW_METHODS,
    from_options,
    last_record,
    logged,
    make_ksp,
    needs_fused,
    options,
    run,
    solve,
    split,
    to_mat,
    view,
)

from skewksp._auto.routes import petsc

pytestmark = [pytest.mark.mpi, needs_fused]
M = 24
N = M * M
I = sp.identity(N, format="csr")  # noqa: E741
S = sp.csr_matrix(problems.convection(M, 0))
MASS = (
    I
    + 0.2 * (4 * I - sp.csr_matrix(problems.laplacian(M)))
    + sp.diags([0.01 * np.cos(np.arange(N - 1))] * 2, [-1, 1])
)
CHAIN = sp.diags([-1.0, 1.0], [-1, 1], (N, N))
B = problems.random_vector(N)
EVENTS = "SkewAnalyse", "SkewPack", "MatMult"


def with_dirichlet_rows(A):
    """As MatZeroRows leaves them: with their zeros stored, and their columns in place."""
    A = sp.csr_matrix(A, copy=True)
    rows = np.repeat(np.arange(N), np.diff(A.indptr))
    A.data = np.where(rows < M, rows == A.indices, A.data)
    return A


def assemble(mat, A):
    local = sp.csr_matrix(A)[slice(*split(N))]
    mat.zeroEntries()
    mat.setValuesCSR(*(part.astype(PETSc.IntType) for part in (local.indptr, local.indices)), local.data)
    mat.assemble()


def counts():
    PETSc.Log.begin()
    return np.array([PETSc.Log.Event(name).getPerfInfo()["count"] for name in EVENTS])


def step(ksp, A, b=B):
    """Assembles and solves. Returns the analyses, the packings and PETSc's products that it took."""
    assemble(ksp.getOperators()[0], A)
    before, result = counts(), run(ksp, b)
    assert result.reason > 0 and norm(b - A @ result.x) <= ksp.getTolerances()[0] * norm(b)
    return tuple(counts() - before)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(petsc, "SMALL", 0)


@pytest.mark.parametrize("method", ALL_TYPES)
def test_the_same_values_cost_no_set_up(method, large):
    A = sp.csr_matrix(problems.convection(M, 0, 0.1, 3)) if method in SKEW_METHODS else 0.3 * I + S
    ksp = make_ksp(method, to_mat(A), rtol=1e-4)
    step(ksp, A)
    assert step(ksp, A) == (0, 0, 1)


@pytest.mark.parametrize(
    ("method", "mass"),
    [
        ("S3LQ", 0.3 * I),
        ("S3MR", sp.diags(np.linspace(0.2, 0.4, N))),
        ("Auto", 0.3 * I),
        ("Auto", 0.3 * MASS),
    ],
)
@pytest.mark.parametrize("boundary", [sp.csr_matrix, with_dirichlet_rows])
def test_new_values_cost_one_refresh_and_no_product(method, mass, boundary, large):
    ksp = make_ksp(method, to_mat(boundary(mass + S)), rtol=1e-4)
    step(ksp, boundary(mass + S))
    products = step(ksp, boundary(mass + S))[2]
    assert step(ksp, boundary(mass + 1.001 * S)) == (1, 1, products)


@pytest.mark.parametrize("method", ["S3MR", "Auto"])
def test_a_new_shift_packs_nothing_but_any_other_change_does(method, large):
    ksp = make_ksp(method, to_mat(0.3 * I + S), factor_memory=0)
    step(ksp, 0.3 * I + S)
    assert step(ksp, 0.31 * I + S)[:2] == (1, 0)
    np.testing.assert_allclose(run(ksp, B).x, solve(method, 0.31 * I + S, B).x, atol=1e-8)
    flip = sp.diags(np.where(np.arange(N) == N - 30, -1.0, 1.0))
    for A in 0.3 * I + flip @ S @ flip, 0.3 * I - S, 1e30 * (0.3 * I - S):
        assert step(ksp, A)[:2] == (1, 1)


@pytest.mark.parametrize("A", [0.3 * I + S, 0.15 * I + CHAIN])
def test_reading_the_options_again_keeps_the_set_up(A):
    with options("-ksp_type python -ksp_python_type skewksp.Auto"):
        ksp = from_options(to_mat(A))
        step(ksp, A)
        ksp.setFromOptions()
        assert step(ksp, A)[:2] == (0, 0)
    with options("-ksp_python_type skewksp.S3MR"):
        ksp.setFromOptions()
        assert step(ksp, A)[:2] == (1, 1)
    ksp.destroy()


@pytest.mark.parametrize(
    ("A", "kind", "why"),
    [
        (I + S, "aij", "too small"),
        (0.15 * I + CHAIN, "aij", "nearly exact"),
        (I + 0.1 * S, "shell", "a few iterations"),
    ],
)
def test_auto_hands_over_at_once_where_it_cannot_win(A, kind, why):
    ksp = make_ksp("Auto", to_mat(A, kind))
    assert run(ksp, B).reason > 0
    record = last_record(ksp)
    assert record.route.title.startswith("PETSc") and why in record.route.why and not record.failures


def test_after_a_hand_over_nothing_is_analysed_until_the_step_grows(tmp_path):
    ksp = make_ksp("Auto", to_mat(MASS + 0.1 * S), factor_memory=0)
    step(ksp, MASS + 0.1 * S)
    for length in 0.1, 0.11, 0.12:
        assert step(ksp, MASS + length * S)[:2] == (0, 0)
    assert "when last analysed" in view(ksp, tmp_path)
    step(ksp, MASS + 10 * S)
    step(ksp, MASS + 10 * S)
    assert "splitting" in last_record(ksp).route.title


def test_a_step_that_grows_slowly_is_noticed():
    ksp = make_ksp("Auto", to_mat(I + 0.5 * S))
    analyses = sum(step(ksp, I + length * S)[0] for length in np.geomspace(0.5, 20, 40))
    assert analyses < 40 and not last_record(ksp).route.title.startswith("PETSc")


@pytest.mark.parametrize("rows", [[7], [300, 301], range(0, N, 2)])
@pytest.mark.parametrize("factor", [1e12, 1e-12])
def test_rows_that_change_their_units_after_a_hand_over_hide_nothing(rows, factor):
    A, scale = MASS + 0.1 * S, np.ones(N)
    ksp = make_ksp("Auto", to_mat(A), rtol=1e-8)
    step(ksp, A, A @ B)
    scale[list(rows)] = factor
    assemble(ksp.getOperators()[0], sp.diags(scale) @ A)
    result = run(ksp, scale * (A @ B))
    assert result.reason > 0 and abs(result.x - B).max() < 1e-5


def with_rows(A, penalty=(), fixed=(), factors=1.0):
    """The pattern stays."""
    A = sp.csr_matrix(A, copy=True)
    rows = np.repeat(np.arange(N), np.diff(A.indptr))
    A.data = np.where(np.isin(rows, fixed), rows == A.indices, A.data * (np.ones(N) * factors)[rows])
    A.data[np.isin(rows, penalty) & (rows == A.indices)] = 1e20
    return A


HALVES = np.where(np.arange(N) < N // 2, 1.0, 1e-9)


@pytest.mark.parametrize("kind", ["aij", "baij"])
@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"penalty": [50]}, {"penalty": [90]}),
        ({"penalty": [50, 400]}, {"penalty": [50]}),
        ({"penalty": [50]}, {"penalty": [50, 400]}),
        ({"penalty": [50], "fixed": [51]}, {"penalty": [50]}),
        ({}, {"factors": HALVES}),
        ({"factors": HALVES}, {"factors": HALVES[::-1]}),
    ],
)
def test_boundary_rows_and_units_that_change_after_a_hand_over(kind, before, after):
    ksp = make_ksp("Auto", mat := to_mat(MASS + 0.1 * S, kind), rtol=1e-8)
    exact = np.where(np.arange(N) == 50, 0, B)
    for change in before, before, after:
        A = with_rows(MASS + 0.1 * S, **change)
        assemble(mat, A)
        result = run(ksp, A @ exact, guess=exact * (HALVES == 1))
        assert result.reason > 0 and abs(result.x - exact).max() < 1e-6
        assert not last_record(ksp).failures


def test_two_fields_that_swap_their_units_are_balanced_again(large):
    units = np.where(np.arange(N) % 2, 1e6, 1.0)
    ksp, counts = make_ksp("Auto", to_mat(MASS + 3 * S), rtol=1e-8), []
    for scale in units, units[::-1]:
        A = sp.diags(scale) @ (MASS + 3 * S) @ sp.diags(1 / scale)
        step(ksp, A, A @ (scale * B))
        counts.append(ksp.getIterationNumber())
    assert counts[1] <= 1.5 * counts[0]


def newton_steps(A, words):
    mat, snes = to_mat(A), PETSc.SNES().create()
    x, b = mat.createVecs()
    b.array[:] = B[slice(*split(N))]
    snes.setFunction(lambda _, u, f: mat.mult(u, f), b.duplicate())
    snes.setJacobian(lambda *_: None, mat)
    with options(words):
        snes.setFromOptions()
        snes.solve(b, x)
    steps = snes.getIterationNumber() if snes.getConvergedReason() > 0 else np.inf
    snes.destroy()
    return steps


RATES = {
    "a chain": CHAIN,
    "a ring": CHAIN + sp.diags([1.0, -1.0], [1 - N, N - 1], (N, N)),
    "a grid": S,
    "diffusion": sp.csr_matrix(problems.laplacian(M)) + S,
    "upwinding": sp.csr_matrix(np.tril(problems.laplacian(M))),
    "reactions": sp.kron(sp.identity(N // 4), problems.skew_tridiagonal(4)),
    "two fields": sp.kron(sp.identity(6), sp.kron(problems.J, sp.identity(N // 12)), "csr"),
}


@pytest.mark.parametrize("name", RATES)
def test_newton_takes_no_more_steps_than_with_the_default_solver(name, large):
    for length in np.geomspace(1e-5, 10, 13):
        A = I + length * RATES[name]
        assert newton_steps(A, "-ksp_type python -ksp_python_type skewksp.Auto") <= newton_steps(A, ""), (
            length
        )


@needs_fused
@pytest.mark.parametrize("kind", ["aij", "baij"])
def test_the_pc_on_a_balanced_copy_is_reused_if_asked(kind, sound_log):
    plain = problems.five_points(12, -1.3, 2.0, -0.7)
    A = (sp.diags(np.logspace(0, 8, 144)) @ plain).tocsr()
    ksp, before = make_ksp("Auto", to_mat(A, kind), rtol=1e-8, route="petsc"), logged("MatLUFactorNum")
    ksp.getPC().setReusePreconditioner(True)
    for step in range(1, 4):
        A = (A + 1e-3 * sp.eye(144, k=step + 1)).tocsr()
        ksp.setOperators(to_mat(A, kind))
        assert run(ksp, A @ np.ones(144)).reason > 0
        assert "on the balanced matrix" in last_record(ksp).route.title
    assert logged("MatLUFactorNum") == before + 1
    ksp.destroy()
