"""Many solves on one KSP, and the factorisation as a route."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from support import (
    last_record,
    logged,
    make_ksp,
    needs_fused,
    options,
    raises,
    real_matrix,
    refill,
    run,
    to_mat,
    view,
)

from skewksp._auto.direct.solver import DirectSolver
from skewksp._errors import Unusable
from skewksp._petsc.vectors import COMPLEX

pytestmark = [pytest.mark.mpi, needs_fused]
LU = "a factorisation"
needs_mumps = pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("mumps"), reason="this PETSc has no MUMPS")
LONG_STEP = problems.five_points(40, -1.02, 0.1, 0.98)
INDEFINITE = problems.five_points(40, -1.0, 1.7, -1.0)


def solved(ksp, A, seed=0, transposed=False):
    """The route and the iterations of a solve, which has to be right."""
    b = problems.random_vector(A.shape[0], seed)
    result = run(ksp, b, transposed=transposed)
    assert result.reason > 0 and norm(b - (A.T if transposed else A) @ result.x) <= ksp.rtol * norm(b)
    return last_record(ksp).route.title, result.iterations


@pytest.fixture
def auto():
    made = []

    def make(A, **settings):
        made.append(make_ksp("Auto", to_mat(A), rtol=1e-8, **settings))
        return made[-1]

    yield make
    for ksp in made:
        ksp.destroy()


def renew(ksp, A):
    refill(ksp.getOperators()[0], A)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_long_run_ends_on_one_factorisation(transposed, auto, sound_log):
    A = LONG_STEP + 0.05j * sp.eye(1600, k=1) if COMPLEX else LONG_STEP
    ksp, before = auto(A), logged("MatLUFactorNum")
    routes, counts = zip(*(solved(ksp, A, seed, transposed) for seed in range(40)), strict=True)
    first = routes.index(LU)
    assert first > 0 and set(routes[first:]) == {LU} and set(counts[first:]) == {1}
    assert logged("MatLUFactorNum") == before + 1


def test_a_few_quick_solves_make_no_factorisation(auto):
    ksp = auto(A := problems.five_points(60, -0.5, 2.0, 0.5))
    assert LU not in {solved(ksp, A, seed)[0] for seed in range(20)}


def test_without_factors_a_run_does_not_slow_down(auto, tmp_path):
    ksp = auto(LONG_STEP, factor_memory=0)
    routes, counts = zip(*(solved(ksp, LONG_STEP, seed) for seed in range(30)), strict=True)
    assert len(set(routes)) == 1 and max(counts[-5:]) <= 1.15 * max(counts[:5])
    assert "ruled out by -ksp_skew_factor_memory 0" in view(ksp, tmp_path)


def test_factors_that_do_not_fit_are_not_made(auto, tmp_path):
    ksp = auto(LONG_STEP, factor_memory=0.1)
    assert LU not in {solved(ksp, LONG_STEP, seed)[0] for seed in range(30)}
    assert "-ksp_skew_factor_memory allows 0.1" in view(ksp, tmp_path)
    with raises(match="allows 0.1"):
        solved(auto(LONG_STEP, factor_memory=0.1, route="lu"), LONG_STEP)


@pytest.mark.parametrize("memory", [0, 512])
@pytest.mark.parametrize("whole_row", [False, True])
def test_one_odd_step_is_forgiven(whole_row, memory, auto):
    ksp = auto(A := problems.five_points(60, -1.05, 2, -0.95), factor_memory=memory)
    first, odd = solved(ksp, A), A.copy()
    odd.data[: odd.indptr[1] if whole_row else 1] = 0
    renew(ksp, odd)
    assert run(ksp, odd @ np.ones(3600)).reason > 0
    renew(ksp, A)
    routes, counts = zip(*(solved(ksp, A) for _ in range(3)), strict=True)
    assert routes[-1] == first[0] and max(counts) <= 1.1 * first[1]


def test_old_factors_precondition_new_values(auto, sound_log):
    ksp = auto(LONG_STEP)
    assert any(solved(ksp, LONG_STEP, seed)[0] == LU for seed in range(40))
    before = logged("MatLUFactorNum")
    renew(ksp, A := LONG_STEP + 1e-4 * sp.identity(1600))
    route, count = solved(ksp, A)
    assert route == "the factors of earlier values" and count <= 4 and logged("MatLUFactorNum") == before
    renew(ksp, A := problems.five_points(40, -0.1, 2, 0.1))
    assert "factor" not in solved(ksp, A)[0]


def test_a_solve_goes_on_if_new_factors_fail_while_the_old_ones_precondition(auto, monkeypatch):
    def refuse(*_):
        running.append(last_record(ksp).route.title)
        raise Unusable("it has met a zero pivot")

    ksp, running = auto(INDEFINITE), []
    assert solved(ksp, INDEFINITE)[0] == LU
    monkeypatch.setattr(DirectSolver, "_test", refuse)
    signs = sp.diags(np.random.default_rng(0).choice([-1.0, 1.0], 1600))
    renew(ksp, A := (signs @ INDEFINITE @ signs).tocsr())  # similar values, which the factors do not suit
    solved(ksp, A)
    assert running[0] == "the factors of earlier values"


def test_a_solve_that_iteration_loses_is_factorised(auto):
    route, count = solved(auto(INDEFINITE), INDEFINITE)
    assert route == LU and count < 600


@needs_mumps
@pytest.mark.parametrize("name", ["west0497", "rajat19", "olm1000"])
def test_real_matrices_that_iteration_finds_hard(name, auto):
    A = real_matrix(name)
    result = run(auto(A), b := A @ np.ones(A.shape[0]))
    assert result.reason > 0 and norm(b - A @ result.x) <= 1e-8 * norm(b) and result.iterations < 1000


def saddle_point(gap):
    B = sp.diags(np.random.default_rng(0).standard_normal((3, 800)), [0, 1, 40], (600, 800))
    Q = sp.diags(gap ** np.random.default_rng(1).uniform(-1, 1, 800))
    return sp.bmat([[Q, B.T], [-B, None]], "csr")


@needs_mumps
def test_a_zero_block_is_pivoted(auto, tmp_path):
    ksp = auto(A := saddle_point(1e-3))
    assert solved(ksp, A)[0] == LU and "LU by mumps" in view(ksp, tmp_path)


@needs_mumps
def test_mumps_gets_the_workspace_that_pivoting_needs(auto, monkeypatch, sound_log):
    monkeypatch.setattr("skewksp._auto.direct.solver._WORKSPACE", (0, 1000))
    d, one = sp.diags([1e3, -1e3], [0, -1], (61, 60)), sp.identity(60)
    G, before = sp.vstack([sp.kron(one, d), sp.kron(d, one)]), logged("MatLUFactorNum")
    A = sp.bmat([[sp.identity(G.shape[0]), G], [-G.T, sp.identity(3600)]], "csr")
    with options("-skew_direct_pc_factor_mat_solver_type mumps"):
        assert solved(auto(A, route="lu"), A)[0] == LU
    assert logged("MatLUFactorNum") - before in (1, 2)


def test_a_petsc_without_a_parallel_direct_solver(auto, monkeypatch, tmp_path):
    monkeypatch.setattr("skewksp._auto.direct.factors._PIVOTING", ())
    ksp = auto(INDEFINITE)
    assert solved(ksp, INDEFINITE)[0] == LU and "LU by petsc" in view(ksp, tmp_path)
    assert solved(auto(A := problems.stokes(12)[0]), A)[0] != LU


@pytest.mark.parametrize("skew", [False, True])
def test_a_singular_system_keeps_its_least_squares_answer(skew, auto):
    line = sp.diags([-1.0, 1.0, -1.0, 1.0], [-1, 1, 20, -20], (21, 21))
    A = sp.kronsum(line, line).toarray() if skew else problems.five_points(21, -1.3, 2.0, -0.7).toarray()
    if not skew:
        A -= np.diag(A.sum(axis=1))
    ksp, inverse = auto(sp.csr_matrix(A)), np.linalg.pinv(A, 1e-10)
    for seed in range(3):
        result = run(ksp, b := problems.random_vector(441, seed))
        assert result.reason > 0 and last_record(ksp).route.title != LU
        assert norm((np.eye(441) if skew else A) @ (result.x - inverse @ b)) <= 1e-5 * norm(b)


def test_a_tiny_diagonal_entry_does_not_spoil_an_easy_matrix(auto):
    A = problems.five_points(80, -1.3, 2, -0.7).tolil()
    A[3226, 3226] *= 1e-10
    assert solved(auto(A, factor_memory=0), A)[1] < 100


def test_flow_along_the_grid_gets_ilu(auto):
    lines = (sp.diags([-speed, speed], [-1, 1], (120, 120)) for speed in (50.0, 7.0))
    A = (sp.identity(120**2) + sp.kronsum(*lines)).tocsr()
    A.data[abs(A.data) == 7] = 0
    assert solved(auto(A, factor_memory=0), A)[1] <= 2


@pytest.mark.parametrize("pc", ["none", "jacobi"])
@pytest.mark.parametrize("A", [LONG_STEP, problems.five_points(100, -1.3, 2, -0.7)], ids=["long", "short"])
def test_a_frameworks_pc_is_no_choice_of_route(A, pc, auto):
    assert solved(auto(A, pc=pc), A) == solved(auto(A), A)
