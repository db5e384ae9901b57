"""The error monitor."""

import numpy as np
import problems
import pytest
from petsc4py import PETSc
from support import (
    WORLD,
    fill,
    from_options,
    make_ksp,
    options,
    raises,
    run,
    solve,
    to_mat,
)

import skewksp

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
