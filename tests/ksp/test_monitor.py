"""The error monitor."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from support import (
    WORLD,
    Reason,
    fill,
    from_options,
    make_ksp,
    needs_fused,
    options,
    raises,
    run,
    solve,
    to_mat,
)

import skewksp
from skewksp._ksp.context import routes_of

pytestmark = pytest.mark.mpi
norm = np.linalg.norm
A, B = problems.convection(8), problems.random_vector(64)


def saved(array, folder):
    path = WORLD.tompi4py().bcast(folder / "exact.dat")
    viewer = PETSc.Viewer().createBinary(str(path), "w")
    fill(to_mat(np.eye(len(array))).createVecLeft(), array).view(viewer)
    viewer.destroy()
    WORLD.barrier()
    return path


def test_the_error_monitor_option(tmp_path, capfd):
    exact = np.linalg.solve(A, B)
    text = f"-ksp_skew_monitor_error -ksp_skew_exact_solution {saved(exact, tmp_path)}"
    with options(f"-ksp_type python -ksp_python_type skewksp.S3LQ {text}"):
        result = run(from_options(to_mat(A)), B, record=True)
    lines = [line.split() for line in capfd.readouterr().out.splitlines()]
    if WORLD.rank == 0:
        errors, bounds = (np.array([float(words[column]) for words in lines]) for column in (7, 10))
        np.testing.assert_allclose(errors, [norm(exact - x) for x in result.iterates], rtol=1e-8)
        assert (bounds >= errors).all()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "cannot be read"),
        ("size", "has 5 entries"),
        ("short", "is cut short"),
        ("text", "does not start with a Vec"),
    ],
)
def test_a_bad_exact_solution_file(fault, message, tmp_path):
    path = saved(B[:5] if fault == "size" else B, tmp_path)
    if WORLD.rank == 0 and fault != "size":
        content = path.read_bytes()[:-8] if fault == "short" else b"1 2 3"
        path.unlink() if fault == "missing" else path.write_bytes(content)
    with raises(
        match=f"-ksp_skew_exact_solution takes a PETSc binary Vec of 64 entries, but .*exact.dat {message}"
    ):
        solve("S3MR", A, B, exact_solution=path)


@pytest.mark.parametrize("kind", ["python", "gmres"])
def test_the_error_monitor_keeps_the_history_of_any_ksp(kind):
    mat, exact = to_mat(A), np.linalg.solve(A, B)
    ksp, history = make_ksp("S3MR", mat), skewksp.ErrorMonitor(fill(mat.createVecRight(), exact))
    ksp.setType(kind)
    ksp.setMonitor(history)
    run(ksp, 2 * B)
    result = run(ksp, B, record=True)
    assert history.iterations == list(range(result.iterations + 1))
    np.testing.assert_allclose(history.residuals, result.history)
    np.testing.assert_allclose(history.errors, [norm(exact - x) for x in result.iterates], atol=1e-13)
    assert np.isnan(history.bounds).all() == (kind == "gmres")


LONG_STEP = problems.five_points(30, -1.02, 0.1, 0.98)
ROWS = sp.diags(np.geomspace(1, 1e4, 900))
ROUTES = [
    ("chebyshev", problems.convection(30, 0.05)),
    ("chebyshev", problems.convection(30, 0) + np.diag(np.linspace(0.05, 1, 900))),
    ("s3mr", problems.convection(30, 0.2)),
    ("s3mr", LONG_STEP),
    ("splitting", LONG_STEP),
    ("petsc", problems.five_points(30, -1.3, 2, -0.7)),
    ("petsc", ROWS @ problems.five_points(30, -1.3, 2, -0.7)),
    ("lu", LONG_STEP),
    ("lsqr", ROWS @ LONG_STEP),
]


@needs_fused
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("route", "matrix"), ROUTES, ids=[route for route, _ in ROUTES])
def test_autos_monitors_see_what_has_happened_and_change_nothing(route, matrix, transposed):
    b, seen = problems.random_vector(900), []
    ksp = make_ksp("Auto", to_mat(matrix), route=route, rtol=1e-7)
    ksp.setMonitor(lambda _, count, residual: seen.append((count, residual)))
    result = run(ksp, b, transposed=transposed, record=True)
    counts, residuals = np.transpose(seen)
    assert result.reason == Reason.RTOL and (np.diff(counts) > 0).all() and counts[-1] == result.iterations
    np.testing.assert_array_equal(residuals, result.history)
    true = [norm(b - (matrix.T if transposed else matrix) @ x) for x in result.iterates]
    # A recurrence in single precision drifts by percents before it is restarted.
    drifts = routes_of(ksp.getPythonContext()).route.title == "S3MR in mixed precision"
    np.testing.assert_allclose(residuals, true, rtol=0.05 if drifts else 1e-3, atol=1e-13)

    unwatched = PETSc.KSP().create()
    unwatched.setOperators(to_mat(matrix))
    unwatched.setType("python")
    unwatched.setPythonContext(skewksp.Auto(route=route))
    unwatched.setTolerances(rtol=1e-7, atol=0)
    np.testing.assert_array_equal(run(unwatched, b, transposed=transposed).x, result.x)


@pytest.mark.parametrize("kernels", ["auto", "portable"])
@pytest.mark.parametrize("method", ["S3LQ", "S3MR", "S3CG", "LSMR", "USYMQR"])
def test_reading_a_named_methods_iterates_changes_none(method, kernels):
    matrix, b = problems.convection(12, 0.3), problems.random_vector(144)
    watched, unwatched = (
        solve(method, matrix, b, kernels=kernels, record=record) for record in (True, False)
    )
    assert len(watched.iterates) > 10
    np.testing.assert_array_equal(watched.x, unwatched.x)
