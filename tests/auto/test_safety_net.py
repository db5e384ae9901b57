"""The factorisation is there when iteration fails, and does no harm."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve
from support import (
    WORLD,
    Reason,
    last_record,
    logged,
    make_ksp,
    needs_fused,
    options,
    refill,
    run,
    to_mat,
    view,
)

from skewksp._auto.direct import estimate

pytestmark = [pytest.mark.mpi, needs_fused]
LU = "a factorisation"
INDEFINITE = problems.five_points(40, -1.0, 1.7, -1.0)
LONG_STEP = problems.five_points(40, -1.02, 0.1, 0.98)
B = problems.random_vector(1600)


def needs(package):
    return pytest.mark.skipif(
        not PETSc.Sys.hasExternalPackage(package), reason=f"this PETSc has no {package}"
    )


def assert_factorises(ksp, A, b=B, transposed=False):
    result = run(ksp, b, transposed=transposed)
    assert result.reason == Reason.RTOL and last_record(ksp).route.title == LU
    assert norm(b - (A.T if transposed else A) @ result.x) <= ksp.rtol * norm(b)
    return result


@pytest.mark.parametrize("max_it", [1, 2, 3, 20])
@pytest.mark.parametrize(
    ("A", "kind"),
    [
        (INDEFINITE, "aij"),
        (INDEFINITE, "sbaij"),
        (LONG_STEP, "aij"),
        (LONG_STEP, "baij"),
        (sp.identity(1600) / 20 + problems.five_points(40, -1.0, 0.0, 1.0), "aij"),
        pytest.param(problems.convection(40, 0, 0.1, 3), "aij", marks=needs("mumps")),
    ],
    ids=["indefinite", "SBAIJ", "a long step", "BAIJ", "shifted", "skew"],
)
def test_no_max_it_is_too_small(A, kind, max_it):
    mat = to_mat(A)
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, kind == "sbaij")
    ksp = make_ksp("Auto", mat.convert(kind), max_it=max_it, rtol=1e-8)
    assert assert_factorises(ksp, A).iterations <= max_it
    ksp.destroy()


def test_a_tree_is_not_ruled_out_by_the_rough_estimate():
    parents = (np.random.default_rng(0).random(4999) * np.arange(1, 5000)).astype(int)
    edges = sp.csr_matrix((np.ones(4999), (np.arange(1, 5000), parents)), (5000, 5000))
    A = sp.diags(np.ravel((edges + edges.T).sum(1)) - 0.3) - edges - edges.T
    ksp = make_ksp("Auto", mat := to_mat(A), rtol=1e-8, factor_memory=2)
    assert estimate.FactorEstimate(mat, ["petsc"], 2).costs[0].megabytes > 2
    assert_factorises(ksp, A, problems.random_vector(5000))
    ksp.destroy()


def test_the_view_gives_the_cause_where_there_is_none(tmp_path):
    ksp = make_ksp("Auto", to_mat(INDEFINITE), max_it=20, factor_memory=0.1)
    assert run(ksp, B).reason == Reason.MAX_IT
    assert "factorisation: does not fit: it would take about" in view(ksp, tmp_path)
    ksp = make_ksp("Auto", to_mat(INDEFINITE, "shell"), max_it=20)
    assert run(ksp, B).reason == Reason.MAX_IT
    assert "factorisation: it needs an assembled" in view(ksp, tmp_path)


@needs("mumps")
@pytest.mark.parametrize("seed", range(3))
def test_an_ill_conditioned_matrix_gets_a_direct_solvers_accuracy(seed):
    A = sp.csr_matrix(sp.identity(1600) + 20 * problems.five_points(40, -0.55, 0.1, 0.45))
    A.data *= 10 ** np.random.default_rng(seed).uniform(-3, 3, A.nnz)
    ksp, b = make_ksp("Auto", to_mat(A), rtol=1e-8), A @ B
    assert norm(assert_factorises(ksp, A, b).x - B) <= 100 * norm(spsolve(A.tocsc(), b) - B)
    ksp.destroy()


def test_a_solve_ends_where_the_factors_have_all_that_can_be_had():
    line = sp.diags([-1.0, np.r_[1, np.full(38, 2.0), 1], -1.0], [-1, 0, 1], (40, 40))
    A, b = sp.kronsum(line, line) + 1e-11 * sp.identity(1600), np.eye(1600)[77]
    ksp = make_ksp("Auto", to_mat(A), rtol=1e-9)
    result = run(ksp, b)
    assert (result.reason, last_record(ksp).route.title) == (Reason.BREAKDOWN, LU) and result.iterations < 500
    assert norm(b - A @ result.x) < 1e-5


@pytest.mark.parametrize("failing_call", range(3))
def test_all_ranks_go_on_iterating_if_one_is_out_of_memory(failing_call, monkeypatch, tmp_path):
    reserve, calls = estimate.mmap.mmap, []

    def refuse_later(*arguments):
        calls.append(arguments)
        if len(calls) > failing_call and WORLD.rank == WORLD.size - 1:
            raise OSError("Cannot allocate memory")
        return reserve(*arguments)

    monkeypatch.setattr(estimate.mmap, "mmap", refuse_later)
    ksp = make_ksp("Auto", to_mat(LONG_STEP), rtol=1e-8)
    assert {run(ksp, B).reason for _ in range(25)} == {Reason.RTOL}
    assert last_record(ksp).route.title != LU and "out of memory" in view(ksp, tmp_path)


@needs("mumps")
@pytest.mark.skipif(WORLD.size == 1, reason="one rank is always few")
def test_on_many_ranks_we_gather_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr(estimate, "_FEW_RANKS", 1)
    for module in "estimate", "solver":
        monkeypatch.delattr(f"skewksp._auto.direct.{module}.gathered")
    assert_factorises(ksp := make_ksp("Auto", to_mat(INDEFINITE), rtol=1e-8), INDEFINITE)
    assert "LU by mumps" in view(ksp, tmp_path)
    ksp.destroy()


@needs("mumps")
def test_mumps_keeps_its_settings_for_a_new_mat_and_is_allowed_what_it_needs():
    with options("-skew_direct_pc_factor_mat_solver_type mumps"):
        ksp = make_ksp("Auto", to_mat(LONG_STEP), route="lu", factor_memory=1e10)
        for factor in 1, 1.01, 7:
            ksp.setOperators(to_mat(factor * LONG_STEP))
            assert_factorises(ksp, factor * LONG_STEP)
            factors = last_record(ksp).solver._factors._solver._pc.getFactorMatrix()
            assert 0 < factors.getMumpsIcntl(23) < 20 and factors.getMumpsIcntl(14) == 40
    ksp.destroy()


@pytest.mark.parametrize("package", ["petsc", pytest.param("mumps", marks=needs("mumps"))])
@pytest.mark.parametrize("transposes", [True, False])
def test_plain_and_transposed_solves_in_turn_use_the_factors(package, transposes, sound_log, monkeypatch):
    """A package without a transposed solve gets the transpose to factorise. SuperLU_DIST is one, but Debian's
    frees its communicator twice, which would end this process."""
    if not transposes:
        monkeypatch.setattr("skewksp._auto.direct.factors._TRANSPOSING", ())
    with options(f"-skew_direct_pc_factor_mat_solver_type {package}"):
        ksp = make_ksp("Auto", mat := to_mat(LONG_STEP), route="lu")
        before = logged("MatLUFactorNum")
        for A in LONG_STEP, LONG_STEP + 0.01 * sp.identity(1600):
            refill(mat, A)
            assert [assert_factorises(ksp, A, transposed=k % 2).iterations for k in range(4)] == [1] * 4
    assert logged("MatLUFactorNum") - before == (2 if transposes else 4)
    ksp.destroy()


@pytest.mark.parametrize("method", ["Auto", "S3MR"])
def test_plain_and_transposed_solves_in_turn_are_set_up_once_each(method, sound_log):
    A = LONG_STEP if method == "Auto" else problems.convection(40, 0.1)
    ksp, packs = make_ksp(method, to_mat(A), rtol=1e-6, factor_memory=0), []
    for k in range(6):
        assert run(ksp, B, transposed=k % 2).reason == Reason.RTOL
        packs.append(logged("SkewPack"))
    assert packs[0] < packs[1] == packs[-1]
