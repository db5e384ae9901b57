"""The route schur: multigrid on what is left of a wave's time step without one field."""

import numpy as np
import pytest
import scipy.sparse as sp
import waves
from petsc4py import PETSc
from problems import random_vector
from support import (
    COMPLEX,
    WORLD,
    fill,
    gathered,
    last_record,
    make_ksp,
    needs_complex,
    needs_fused,
    options,
    raises,
    refill,
    run,
    solve,
    to_array,
    to_mat,
    view,
)

from skewksp._auto.multigrid import Elimination, next_kept
from skewksp._auto.routes import schur
from skewksp._petsc.ksp import Reason
from skewksp._petsc.vectors import Resources

pytestmark = [pytest.mark.mpi, needs_fused]

TITLE = "multigrid on a Schur complement"
HAS_HYPRE = PETSc.Sys.hasExternalPackage("hypre") and not COMPLEX
GRID = waves.sound(24, 100)
MESH = waves.sound(24, 100, consistent=True)
FIXED = np.arange(72)
WIDTHS = np.random.default_rng(0).uniform(1, 10, len(GRID.scalar))
#: With the most iterations that eight digits may take.
STEPS = {
    "staggered": (GRID, 10),
    "3D": (waves.sound(8, 100, dim=3), 10),
    "consistent mass": (MESH.shuffled(), 22),
    "Coriolis": (waves.sound(24, 100, consistent=True, turn=0.2), 24),
    "SI units": (GRID.in_units(1.4e5 / 343, 343 / 1.4e5), 13),
    "extreme units": (MESH.in_units(1e-5, 10), 45),
    "rows over their volumes": (GRID._replace(A=sp.diags(1 / WIDTHS) @ GRID.A), 12),
    "Dirichlet rows": (GRID.with_fixed(FIXED, columns_too=False), 13),
    "Dirichlet rows and columns": (MESH.with_fixed(FIXED, columns_too=True), 22),
    "Dirichlet rows and a mass matrix": (MESH.with_fixed(FIXED, columns_too=False), 26),
    "displacement": (waves.displacement(24, 30), 45),
    "fixed displacement": (waves.displacement(24, 30).with_fixed(FIXED[1:48:2], columns_too=True), 45),
    "both fixed": (waves.displacement(24, 30).with_fixed(FIXED[:48], columns_too=False), 45),
    "lumped displacement": (waves.displacement(24, 30, consistent=False), 14),
}


def most(iterations):
    """GAMG contracts about half as fast."""
    return iterations if HAS_HYPRE else 2 * iterations + 6


def assert_solves(result, A, b, iterations, rtol=1e-8):
    assert result.reason == Reason.RTOL
    assert np.linalg.norm(b - A @ result.x) <= rtol * np.linalg.norm(b)
    assert result.iterations <= most(iterations)


@pytest.fixture
def hierarchies(monkeypatch):
    """Has an item for each that is set up."""
    made = []
    original = schur.Hierarchy.__init__
    monkeypatch.setattr(schur.Hierarchy, "__init__", lambda *given: made.append(original(*given)))
    return made


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("name", STEPS)
def test_it_solves_in_a_few_iterations(name, transposed):
    (A, scalar), iterations = STEPS[name]
    operator = A.T if transposed else A
    ksp = make_ksp("Auto", to_mat(A, uneven=transposed), rtol=1e-8, max_it=100, route="schur")
    smooth = scalar * (2 + np.cos(2 * np.pi * np.arange(len(scalar)) / len(scalar)))
    point = np.eye(1, len(scalar), np.flatnonzero(~scalar)[200])[0]
    for b in operator @ random_vector(len(scalar)), smooth, point:
        assert_solves(run(ksp, b, transposed=transposed), operator, b, iterations)
    ksp.destroy()


@needs_complex
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("step", [GRID, MESH])
def test_complex_entries(step, transposed):
    A = step.A + sp.diags(0.3j * step.A.diagonal())
    b = random_vector(A.shape[0]) + 1j * random_vector(A.shape[0], 1)
    result = solve("Auto", A, b, transposed=transposed, rtol=1e-8, route="schur")
    assert_solves(result, A.T if transposed else A, b, 22)


@pytest.mark.parametrize("wave", [waves.sound, waves.displacement])
@pytest.mark.parametrize("consistent", [False, True])
def test_iterations_hardly_grow_with_the_mesh_or_the_step(wave, consistent):
    counts = []
    for m, courant in (16, 10), (64, 10), (64, 1000):
        A = wave(m, courant, consistent=consistent).A
        b = A @ random_vector(A.shape[0])
        result = solve("Auto", A, b, rtol=1e-8, route="schur")
        assert_solves(result, A, b, 32)
        counts.append(result.iterations)
    assert max(counts) <= most(counts[0] + 4)


@pytest.mark.parametrize("step", [GRID, MESH])
def test_a_tolerance_of_zero_ends_at_rounding_level(step):
    b = 1.0 * step.scalar + random_vector(len(step.scalar))
    result = solve("Auto", step.A, b, rtol=0.0, route="schur")
    assert result.reason > 0
    assert result.iterations <= most(60)
    terms = abs(step.A) @ abs(result.x) + abs(b)
    assert np.linalg.norm(b - step.A @ result.x) <= 1e-14 * np.linalg.norm(terms)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("name", ["staggered", "consistent mass", "extreme units", "Dirichlet rows"])
def test_a_monitor_sees_the_norm_of_the_iterate_that_it_builds(name, transposed):
    A = STEPS[name][0].A
    operator = A.T if transposed else A
    b = operator @ random_vector(A.shape[0])
    result = solve("Auto", A, b, transposed=transposed, record=True, rtol=1e-6, route="schur")
    assert len(result.iterates) == result.iterations + 1 > 3
    true = [np.linalg.norm(b - operator @ x) for x in result.iterates]
    np.testing.assert_allclose(result.history, true, rtol=1e-3)
    unwatched = solve("Auto", A, b, transposed=transposed, rtol=1e-6, route="schur")
    np.testing.assert_array_equal(result.x, unwatched.x)


def test_eliminating_independent_rows_is_exact():
    """The pattern is not symmetric."""
    values = np.triu(np.tril(sp.random(60, 60, 0.4, random_state=1).toarray(), 2), -3)
    A = values + np.diag(5 + random_vector(60, 1))
    mat = to_mat(A)
    mine = next_kept(mat)
    kept = gathered(mine)
    b, x = random_vector(60, 2), mat.createVecRight()
    with Resources() as resources:
        level = Elimination(mat, mine, True, resources)
        S = gathered(resources.keep(level.reduced.convert("dense", PETSc.Mat())).getDenseArray())
        np.testing.assert_allclose(S, np.linalg.inv(np.linalg.inv(A)[kept][:, kept]), atol=1e-12)
        level.reduce(fill(mat.createVecLeft(), b))
        fill(level.x, np.linalg.solve(S, to_array(level.b)))
        level.extend(x)
    np.testing.assert_allclose(A @ to_array(x), b, atol=1e-12)


def route_of(A, solves=1, **settings):
    ksp = make_ksp("Auto", to_mat(A), rtol=1e-8, **settings)
    for seed in range(solves):
        assert run(ksp, A @ random_vector(A.shape[0], seed)).reason == Reason.RTOL
    title = last_record(ksp).route.title
    ksp.destroy()
    return title


@pytest.mark.parametrize(
    "step",
    [waves.sound(100, 300), waves.sound(100, 300, consistent=True), waves.sound(100, 5000)],
    ids=["staggered", "consistent mass", "stiff"],
)
def test_auto_takes_it_from_the_first_solve_at_a_long_step(step, hierarchies):
    b = step.A @ random_vector(step.A.shape[0])
    assert_solves(solve("Auto", step.A, b, rtol=1e-8, factor_memory=0), step.A, b, 22)
    assert len(hierarchies) == 1


def test_auto_takes_it_once_a_run_would_repay_the_set_up():
    A = waves.sound(round(150 * WORLD.size**0.5), 15).A
    assert route_of(A, factor_memory=0) != TITLE
    assert route_of(A, solves=12, factor_memory=0) == TITLE


def test_auto_takes_it_before_a_dearer_factorisation():
    assert route_of(waves.sound(20, 200, dim=3).A, solves=3) == TITLE


@pytest.mark.parametrize(
    "step",
    [
        waves.sound(100, 3, consistent=True),
        waves.transport(100, 200),
        waves.transport(60, 200, consistent=True),
        waves.maxwell(12, 100),
    ],
    ids=["short step", "paper", "transport", "maxwell"],
)
def test_auto_leaves_it_alone_elsewhere(step, hierarchies):
    route_of(step.A, solves=2, factor_memory=0)
    assert not hierarchies


def test_a_cycle_that_does_not_contract_is_left(tmp_path):
    A = waves.sound(60, 300, consistent=True).A
    b = A @ random_vector(A.shape[0])
    with options("-skew_schur_pc_type none"):
        ksp = make_ksp("Auto", to_mat(A), rtol=1e-8)
        assert_solves(run(ksp, b), A, b, 300)
    assert f"left: {TITLE}" in view(ksp, tmp_path)
    ksp.destroy()


@pytest.mark.parametrize(
    ("A", "cause"),
    [(waves.maxwell(4, 50).A, "two fields"), (GRID.A - sp.diags(1.0 * GRID.scalar), "diagonal has a zero")],
)
def test_a_refusal_gives_the_cause(A, cause):
    with raises(match=cause):
        solve("Auto", A, np.ones(A.shape[0]), route="schur")


@pytest.mark.parametrize("consistent", [False, True])
def test_the_hierarchy_is_kept_until_other_values_have_cost_as_much(consistent, hierarchies):
    mat = to_mat(waves.sound(24, 100, consistent=consistent).A)
    ksp = make_ksp("Auto", mat, rtol=1e-8, route="schur")

    def step(courant, iterations):
        A = waves.sound(24, courant, consistent=consistent).A
        refill(mat, A)
        b = A @ random_vector(A.shape[0])
        assert_solves(run(ksp, b), A, b, iterations)

    for courant in 100, 101, 99, 102, 100.5:
        step(courant, 20)
    assert len(hierarchies) == 1
    for _ in range(12):
        step(190, 40)
    assert len(hierarchies) == 2
    step(190, 20 if consistent else 10)
    step(5000, 22)
    assert len(hierarchies) == 3
    ksp.destroy()


def test_similar_values_that_stay_get_a_hierarchy_of_their_own(hierarchies):
    ksp = make_ksp("Auto", mat := to_mat(GRID.A), rtol=1e-8, route="schur")
    run(ksp, b := random_vector(len(GRID.scalar)))
    refill(mat, A := waves.sound(24, 110).A)
    made = []
    for _ in range(12):
        assert_solves(run(ksp, b), A, b, 30)
        made.append(len(hierarchies))
    assert made[0] == 1 and made[-1] == 2
    assert "exact elimination" in last_record(ksp).solver.pc_note
    ksp.destroy()


def test_the_users_options_win_and_ours_are_not_left_behind(tmp_path):
    def viewed(text):
        with options(text):
            ksp = make_ksp("Auto", to_mat(GRID.A), rtol=1e-8, route="schur")
            result = run(ksp, np.ones(len(GRID.scalar)))
            assert result.reason == Reason.RTOL
        shown = view(ksp, tmp_path)
        ksp.destroy()
        return shown, result.iterations

    assert "type: gamg" in viewed("-skew_schur_pc_type gamg")[0]
    assert viewed("-skew_schur_ksp_type cg -skew_schur_ksp_rtol 1e-13")[1] == 1
    if HAS_HYPRE:
        shown, _ = viewed("-skew_schur_pc_hypre_boomeramg_coarsen_type PMIS")
        assert "PMIS" in shown
        assert "ext+i" in shown
    assert not [name for name in PETSc.Options().getAll() if "skew_schur" in name]
