"""The command's choice of a solver."""

import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from desk import B, H, I, S, assert_solves, market
from support import ALL_TYPES, real_matrix

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(
    ("A", "structure"),
    [
        (S, "skew-symmetric, alpha = 0"),
        (S[1:, 1:], "skew-symmetric, alpha = 0"),
        (S - 0.3 * I, "alpha = -0.3"),
        (S + np.diag(B), "(D + S)"),
        (S + H, "(H + S)"),
        (np.vstack([I[:2], (S + I)[2:]]), "2 Dirichlet rows"),
        (S + np.diag(B - 9.5), "general: its symmetric part is not definite"),
        ((S + H)[:, :15], "rectangular"),
        ((S + H)[:15], "rectangular"),
    ],
    ids=["skew", "singular", "shifted", "diagonal", "definite", "dirichlet", "general", "tall", "wide"],
)
def test_the_default_is_auto(desk, A, structure):
    path, b = desk.write("A.mtx", market(A, sparse=True)), B[: len(A)]
    run = desk.run(path)
    assert run.status == 0 and run["reason"].startswith("CONVERGED")
    assert structure in run["structure"] and run["solver"] == "skewksp.Auto" and "because" in run["route"]
    assert_solves(desk.solve(path, b), A, b)


def test_a_symmetric_part_that_is_barely_indefinite(desk):
    """One small negative eigenvalue escapes the first, rough solve with H."""
    n = 400
    A = (2 - 2e-4) * np.eye(n) - 0.7 * np.eye(n, k=1) - 1.3 * np.eye(n, k=-1)
    run = desk.run(desk.write("A.mtx", market(A, sparse=True)), "-skew_sym_pc_type", "jacobi")
    assert run.status == 0 and run.number("true residual") <= 1e-5


@pytest.mark.parametrize("method", ALL_TYPES)
def test_every_method(desk, path, method):
    shift = 0 if method.startswith("S2") else 1
    run = desk.run("--method", method.lower(), "--shift", shift, path)
    assert (run.status, run["solver"]) == (0, f"skewksp.{method}")


@pytest.mark.parametrize(
    ("words", "solver"),
    [
        ("-ksp_type python -ksp_python_type skewksp.S2CG", "skewksp.S2CG"),
        ("-ksp_python_type skewksp.LSMR", "skewksp.LSMR"),
        ("-ksp_type python --method CRAIG", "skewksp.CRAIG"),
        ("-ksp_type gmres", "gmres"),
        ("-ksp_type gmres --shift 2 -pc_type jacobi", "gmres + jacobi"),
        ("--method S2MR -mat_type dense", "skewksp.S2MR"),
    ],
)
def test_petsc_options_choose_the_solver(desk, path, words, solver):
    run = desk.run(path, *words.split())
    assert (run.status, run["solver"]) == (0, solver)


@pytest.mark.parametrize(
    ("name", "structure"),
    [("plskz362", "alpha = 0"), ("rza", "alpha = 0"), ("recirc_flow", "H + S"), ("cage5", "H + S")],
)
def test_real_matrices(desk, name, structure):
    A, path = real_matrix(name), Path(os.environ["SKEWKSP_MATRICES"]) / f"{name}.mtx"
    b = A @ np.arange(A.shape[1])
    rhs, x = desk.write("b.mtx", market(b[:, None])), desk.folder / "x.mtx"
    run = desk.run(path, "--rhs", rhs, "--output", x)
    assert run.status == 0 and structure in run["structure"]
    assert np.linalg.norm(b - A @ scipy.io.mmread(x).ravel()) <= 1e-5 * np.linalg.norm(b)
