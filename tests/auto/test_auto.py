"""Auto takes the route that suits a matrix, leaves one that fails, and confirms every answer."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from support import (
    COMPLEX,
    DEBUGGING,
    NORMAL_REASONS,
    WORLD,
    Reason,
    from_options,
    last_record,
    make_ksp,
    needs_complex,
    needs_fused,
    options,
    real_matrix,
    run,
    solve,
    to_mat,
    view,
)

from skewksp._auto.routes import petsc

pytestmark = [pytest.mark.mpi, needs_fused]
M = 24
I = sp.identity(M * M)  # noqa: E741
S = sp.csr_matrix(problems.convection(M, 0))
LAPLACIAN = sp.csr_matrix(problems.laplacian(M))
#: With constant coefficients, its sum with S would be D + S once the rows are weighted.
MASS = I + 0.2 * (4 * I - LAPLACIAN) + sp.diags([0.01 * np.cos(np.arange(M * M - 1))] * 2, [-1, 1])
SPIKE = sp.csr_matrix(([300.0, -300.0], ([5, 6], [6, 5])), S.shape)
#: Two fields, with a mass matrix each.
COUPLING = sp.diags([-8.0, 8.0], [0, 1], (M * M // 2,) * 2)
HALF = MASS[: M * M // 2, : M * M // 2]
WAVE = sp.bmat([[HALF, -COUPLING.T], [COUPLING, 3 * HALF]]).tocsr()
B = problems.random_vector(M * M)
SEGMENT = "S3MR in mixed" if COMPLEX else "Chebyshev"
SPLITTING = "the triangular splitting in mixed"
SYSTEMS = {
    "alpha I + S": (0.1 * I + S, SEGMENT),
    "negative alpha": (-0.1 * I + S, SEGMENT),
    "D + S": (sp.diags(np.linspace(0.1, 0.2, M * M)) + S, SEGMENT),
    "D + a varying S": (
        sp.diags(np.linspace(0.1, 0.2, M * M)) + problems.banded_skew(M * M, (1, M)),
        SEGMENT,
    ),
    "a large alpha": (4 * I + S, "S3MR in mixed"),
    "an outlying eigenvalue": (I + S + SPIKE, "S3MR in mixed"),
    "a long step": (MASS + 10 * S, SPLITTING),
    "a wave": (WAVE, SPLITTING),
    "a wave, negative and with a lopsided pattern": (1e-9 * sp.eye(M * M, k=5) - WAVE, SPLITTING),
    "a short step": (MASS + 0.1 * S, SPLITTING),
    "diffusion": (LAPLACIAN + 0.2 * S, SPLITTING),
    "upwinding": (sp.tril(LAPLACIAN).tocsr(), "PETSc's"),
    "one dimension": (sp.diags([-1.0, 0.15, 1.0], [-1, 0, 1], S.shape), "PETSc's"),
    "a mesh": (0.25 * I + sp.csr_matrix(problems.random_skew(M * M, 0.01)), SPLITTING),
    "skew": (sp.csr_matrix(problems.convection(M, 0, 0.1, 3)), "S2MR"),
}
each_system = pytest.mark.parametrize("system", SYSTEMS)


@pytest.fixture(autouse=True)
def _no_matrix_is_too_small(monkeypatch):
    monkeypatch.setattr(petsc, "SMALL", 0)
    monkeypatch.setattr("skewksp._auto.cost._STEP", 0)


def assert_solves(result, A, b=B, rtol=1e-10):
    assert result.reason > 0
    assert norm(b - A @ result.x) <= rtol * norm(b)


def said(ksp, folder, label="route"):
    lines = [line.strip() for line in view(ksp, folder).splitlines()]
    return [line.removeprefix(f"{label}: ") for line in lines if line.startswith(f"{label}: ")]


def test_the_view_says_how_to_let_auto_choose_in_place_of_a_given_lu(tmp_path):
    ksp = make_ksp("Auto", to_mat(I + S, comm=PETSc.COMM_SELF), pc="lu")
    assert run(ksp, np.ones(I.shape[0])).reason > 0
    assert "leaves Auto nothing to do; set pc_type to none" in said(ksp, tmp_path)[0]


@needs_fused
def test_the_view_says_when_its_figures_are_of_an_earlier_matrix(tmp_path):
    ksp, notes = make_ksp("Auto", mat := to_mat(I + S)), []
    for shift in 0, 0.05, 10:
        mat.shift(shift)
        assert run(ksp, np.ones(I.shape[0])).reason > 0
        notes.append(any("earlier matrix" in note for note in said(ksp, tmp_path, "note")))
    assert notes == [False, True, False]


@each_system
@pytest.mark.parametrize("transposed", [False, True])
def test_each_route_solves_and_explains_itself(system, transposed, tmp_path):
    A, route = SYSTEMS[system]
    ksp = make_ksp("Auto", to_mat(A, uneven=transposed), factor_memory=0)
    first, second = (run(ksp, B, transposed=transposed) for _ in range(2))
    assert_solves(first, A.T if transposed else A)
    (text,) = said(ksp, tmp_path)
    assert text.startswith(route) and ", because " in text
    assert len(first.history) == first.iterations + 1 or route == "Chebyshev"
    np.testing.assert_array_equal(second.x, first.x)


@pytest.mark.parametrize("system", [name for name in SYSTEMS if SYSTEMS[name][1] != "PETSc's"] + ["jacobi"])
def test_max_it_bounds_the_work_and_a_guess_counts(system):
    """ILU is exact where PETSc's solver is the first route, so that is given a weaker PC."""
    A = SYSTEMS.get(system, SYSTEMS["diffusion"])[0]
    ksp = make_ksp(
        "Auto", to_mat(A), max_it=3, rtol=1e-14, pc=None if system in SYSTEMS else system, factor_memory=0
    )
    short = run(ksp, B)
    assert (short.reason, short.iterations) == (Reason.MAX_IT, 3)
    assert ksp.getResidualNorm() == pytest.approx(norm(B - A @ short.x), rel=1e-3)
    assert_solves(solve("Auto", A, B, guess=short.x, rtol=0), A, rtol=1e-12)


@each_system
@pytest.mark.parametrize("kind", ["shell", "shell+transpose", "dense", "portable", "double"])
def test_without_packing_or_single_precision(system, kind, tmp_path):
    A = SYSTEMS[system][0]
    settings = {"portable": {"kernels": kind}, "double": {"precision": kind}}.get(kind, {})
    if kind == "shell" and system.startswith(("a long step", "a wave")):
        settings["symmetric_part"] = to_mat((A + A.T) / 2)
    ksp = make_ksp("Auto", to_mat(A, "aij" if kind in settings.values() else kind), **settings)
    assert_solves(run(ksp, B), A)
    assert "single" not in view(ksp, tmp_path)


def test_a_pc_that_is_not_used_is_not_set_up(capfd):
    PETSc.Log.begin()
    factorisations, counts = PETSc.Log.Event("MatLUFactorNum"), []
    for system in "alpha I + S", "a long step", "upwinding":
        before = factorisations.getPerfInfo()["count"]
        with options("-ksp_type python -ksp_python_type skewksp.Auto -ksp_skew_factor_memory 0"):
            assert run(from_options(to_mat(SYSTEMS[system][0])), B).reason > 0
        counts.append(factorisations.getPerfInfo()["count"] - before)
    assert (counts, capfd.readouterr().err) == ([0, 0, 1], "")


def test_the_applications_pc_and_the_fallbacks_options_count(tmp_path):
    A = SYSTEMS["a long step"][0]
    with options("-a_ksp_type python -a_ksp_python_type skewksp.Auto -a_pc_type redundant"):
        ksp = from_options(to_mat(A), "a_")
        with options("-a_skew_fallback_ksp_type fgmres"):
            result = run(ksp, B)
    assert_solves(result, A, rtol=1e-5)
    assert result.iterations <= 2 and said(ksp, tmp_path, "kernels") == ["PETSc's (fgmres with redundant)"]


@pytest.mark.parametrize(("norm_type", "kind"), [("unpreconditioned", "fgmres"), ("preconditioned", "gmres")])
def test_an_exact_ilu_is_applied_once_unless_it_is_to_be_on_the_left(norm_type, kind):
    A = sp.diags([-3.0, 1.0, 3.0], [-1, 0, 1], (len(B),) * 2)
    with options(f"-skew_fallback_ksp_norm_type {norm_type}"):
        ksp = make_ksp("Auto", to_mat(A, comm=PETSc.COMM_SELF))
        assert_solves(result := run(ksp, B), A)
    assert result.iterations == 1 and last_record(ksp).solver.nested[1].getType() == kind


class UselessPC:
    def apply(self, pc, x, y):
        y.array[:] = x.array_r * np.where(np.arange(*x.getOwnershipRange()) % 2, 1e-12, 1)


def test_a_false_convergence_of_petscs_solver_does_not_get_through():
    A = SYSTEMS["a short step"][0]
    ksp = make_ksp("Auto", to_mat(A), pc="python")
    ksp.getPC().setPythonContext(UselessPC())
    with options("-skew_fallback_ksp_type gmres"):  # with its default, the preconditioned norm
        assert_solves(run(ksp, B), A)
    ksp.setType("gmres")
    ksp.setNormType(PETSc.KSP.NormType.PRECONDITIONED)
    theirs = run(ksp, B)
    assert theirs.reason > 0 and norm(B - A @ theirs.x) > 0.1 * norm(B)


def test_a_route_that_stalls_is_left_early_and_rests_if_it_does_so_again(tmp_path):
    A = SYSTEMS["a long step"][0]
    ksp = make_ksp("Auto", to_mat(A), pc="python", factor_memory=0)
    plain = solve("Auto", A, B, factor_memory=0).iterations
    ksp.getPC().setPythonContext(UselessPC())
    with_pc = []
    ksp.setMonitor(lambda ksp, *_: with_pc.append(last_record(ksp).route.uses_pc))
    for _ in range(2):
        assert_solves(run(ksp, B), A)
        assert 1 < sum(with_pc) <= 20
        with_pc.clear()
    assert run(ksp, B).iterations == plain and not any(with_pc)
    assert said(ksp, tmp_path, "left")[0].startswith("PETSc's")


def test_the_choice_follows_the_matrix(tmp_path):
    mat, skew, routes, factor = to_mat(I + 0.1 * S), to_mat(S), [], 0.1
    ksp = make_ksp("Auto", mat, factor_memory=0)
    for change in 0, 0.001, 10, -10:
        mat.axpy(change, skew)
        factor += change
        assert_solves(run(ksp, B), I + factor * S)
        routes += [said(ksp, tmp_path)[0][:4]]
    assert routes == ["S3MR", "S3MR", SEGMENT[:4], "S3MR"]


def test_a_spectrum_that_grows_unseen_is_noticed():
    """The sizes stay nearly the same, so the bound on the spectrum is kept at first."""
    mat = to_mat(0.1 * I + S)
    ksp = make_ksp("Auto", mat)
    usual = run(ksp, B).iterations
    mat.axpy(0.005, to_mat(SPIKE))
    result = run(ksp, B)
    assert_solves(result, 0.1 * I + S + 0.005 * SPIKE)
    assert result.iterations < 3 * usual


def test_an_error_tolerance_gets_a_method_with_a_bound():
    A = SYSTEMS["alpha I + S"][0]
    result = solve("Auto", A, A @ B, error_atol=1e-6)
    assert result.reason == Reason.ATOL and norm(result.x - B) <= 1e-6


@pytest.mark.parametrize("shape", [(40, 25), (25, 40), (30, 30)])
def test_any_shape_and_rank(shape):
    A = problems.random_matrix(shape[0], 20) @ problems.random_matrix(20, shape[1], 1)
    result = solve("Auto", A, b := B[: shape[0]])
    assert result.reason in NORMAL_REASONS
    np.testing.assert_allclose(result.x, np.linalg.pinv(A, rcond=1e-12) @ b, atol=1e-8)


def test_an_indefinite_symmetric_part():
    A = LAPLACIAN - 0.5 * I + 0.3 * S
    assert_solves(solve("Auto", A, B), A)


@needs_complex
def test_exterior_complex_scaling():
    stretch = np.where(abs(np.arange(M) - M / 2) > M / 3, np.exp(0.5j), 1)
    line = sp.diags(1 / stretch) @ sp.diags([-1, 2, -1], [-1, 0, 1], (M, M)) @ sp.diags(1 / stretch)
    A = I - 10j * sp.kronsum(line, line)
    assert np.linalg.eigvalsh((A + A.conj().T).toarray())[0] < 0
    assert_solves(solve("Auto", A, B), A)


@pytest.mark.parametrize("kind", ["aij", "shell"])
def test_an_ill_conditioned_symmetric_part(kind, tmp_path):
    A, alone = real_matrix("poro980"), PETSc.COMM_SELF
    b = A @ problems.random_vector(980)
    for kernels in "auto", "portable":  # the second rules out the splitting of the Pmat
        ksp = make_ksp("Auto", to_mat(A, kind, alone), to_mat(A, comm=alone), rtol=1e-8, kernels=kernels)
        assert_solves(run(ksp, b), A, b, 1e-8)
    assert kind == "aij" or said(ksp, tmp_path)[0].startswith("S3MR in the inner product")


@pytest.mark.skipif(COMPLEX or WORLD.size == 1, reason="counts the reductions of the Chebyshev route")
@pytest.mark.skipif(DEBUGGING, reason="a debugging PETSc adds reductions of its own")
def test_chebyshev_iteration_seldom_reduces():
    PETSc.Log.begin()
    ksp, event = make_ksp("Auto", to_mat(0.02 * I + S)), PETSc.Log.Event("auto")
    x, b = ksp.getOperators()[0].createVecs()
    b.set(1)
    with event:
        ksp.solve(b, x)
    assert 0 < event.getPerfInfo()["numReductions"] <= ksp.getIterationNumber() / 20


STOKES = problems.stokes(5, 1e-6)[0].toarray()
SMALL_SKEW = problems.convection(4, 0)
ILL_CONDITIONED = {
    "three unknowns": (np.array([[1e-6, 0, 1], [0, 1e-6, 1], [1, 1, 0]]), np.eye(3)[0]),
    "Stokes": (STOKES, B[: len(STOKES)]),
    "two skew blocks": (np.kron(np.diag([1, 1e-6]), SMALL_SKEW), B[:32]),
    "graded": (np.linalg.qr(problems.random_matrix(20, 20))[0] * np.geomspace(1, 1e-9, 20), B[:20]),
}


@pytest.mark.parametrize("name", ILL_CONDITIONED)
@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
def test_an_ill_conditioned_matrix_is_not_taken_for_a_singular_one(name, rtol):
    A, b = ILL_CONDITIONED[name]
    result = solve("Auto", A, b, rtol=rtol)
    assert result.reason not in NORMAL_REASONS
    assert_solves(result, A, b, rtol)


def test_a_singular_skew_system_gets_the_pseudoinverse_solution_at_any_tolerance():
    A = problems.convection(9, 0)
    result = solve("Auto", A, B[:81], rtol=1e-3)
    assert result.reason in NORMAL_REASONS
    np.testing.assert_allclose(result.x, np.linalg.pinv(A, rcond=1e-12) @ B[:81], atol=1e-10)


@pytest.mark.parametrize("entry", [0, 1e-17, 1e-25, 1e-34])
def test_a_diagonal_entry_that_stands_for_a_zero(entry):
    A = S + sp.diags(np.where(np.arange(M * M) == 77, entry, 2.0))
    assert_solves(solve("Auto", A, B), A)


@needs_fused
@pytest.mark.parametrize("units", [1.0, 1e7])
@pytest.mark.parametrize("strength", [0.5, 2, 20])
def test_the_sampled_skewness_is_near_that_of_the_whole_matrix(strength, units):
    rng, n = np.random.default_rng(0), 3600
    upper = sp.triu(sp.kronsum(*[sp.diags([1.0], [1], (60, 60))] * 2)).tocsr()
    H, S = sp.identity(n) + 0.2 * (upper + upper.T), upper.multiply(strength * rng.random((n, 1)))
    S, scale = S - S.T, sp.diags(np.where(np.arange(n) % 2, units, 1.0))
    ksp = make_ksp("Auto", to_mat(scale @ (H + S) @ scale))
    run(ksp, np.ones(n))
    found = float(last_record(ksp).route.why.split()[4])
    assert found == pytest.approx(norm(S.data) / norm(H.data), rel=0.12)


@needs_fused
def test_a_few_large_entries_do_not_make_a_symmetric_matrix_look_skew():
    line = sp.diags([-1.0, 2.5, -1.0], [-1, 0, 1], (60, 60))
    pairs = sp.coo_matrix(
        (np.full(5, 1e3), np.random.default_rng(0).integers(3600, size=(2, 5))), (3600, 3600)
    )
    ksp = make_ksp("Auto", to_mat(sp.kronsum(line, line) + pairs + pairs.T), kernels="portable", rtol=1e-8)
    assert run(ksp, np.ones(3600)).reason > 0
    assert last_record(ksp).route.title.startswith("PETSc") and not last_record(ksp).failures


@pytest.mark.parametrize("defect", [1e-9, 1e-7, 1e-2])
def test_an_inconsistent_b_does_not_cost_later_solves_their_route(defect):
    line = sp.diags([-1.0, np.r_[1, np.full(38, 2.0), 1], -1.0], [-1, 0, 1], (40, 40))
    A = sp.kronsum(line, line)
    b, ksp = A @ problems.random_vector(1600), make_ksp("Auto", to_mat(A))
    counts = [run(ksp, b + off * defect * norm(b) / 40).iterations for off in (0, 1, 0, 1, 1, 1, 0, 0)]
    assert max(counts[2], counts[7]) <= 2 * counts[0]
    assert defect < 1e-2 or counts[5] < counts[4]  # in a run of them, it goes straight to LSQR


@pytest.mark.parametrize(("across", "takes_ilu"), [(0.0, True), (1e-14, True), (20.0, False)])
def test_flow_nearly_along_the_grid(across, takes_ilu, tmp_path):
    rows = 3000
    A = sp.diags([-across, -40, 1, 40, across], [-10, -1, 0, 1, 10], (rows, rows)).tocsr()
    b = problems.random_vector(rows)
    result = run(ksp := make_ksp("Auto", to_mat(A)), b)
    assert_solves(result, A, b)
    assert ("ILU is likely to be nearly exact" in view(ksp, tmp_path)) == takes_ilu
