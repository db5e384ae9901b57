"""The figures and the verdict that the command prints."""

import numpy as np
import pytest
import scipy.io
from desk import B, I, N, S, market

pytestmark = pytest.mark.mpi


def test_the_figures_are_true(desk, path):
    rhs, x = desk.write("b.mtx", market(B[:, None])), desk.folder / "x.mtx"
    run = desk.run(path, "--shift", 3, "--rhs", rhs, "--output", x, "-ksp_rtol", 1e-3)
    residual = np.linalg.norm(B - (S + 3 * I) @ scipy.io.mmread(x).ravel()) / np.linalg.norm(B)
    assert run.number("true residual") == pytest.approx(residual, rel=1e-3) and residual < 1e-3
    assert "error" not in run.out and run["size"].startswith(f"20 x 20, {np.count_nonzero(S + I)} entries")

    run = desk.run(path, "--shift", 3, "--output", x, "-ksp_rtol", 1e-3)
    exact = np.random.Generator(np.random.PCG64(0)).uniform(-1, 1, N)  # on any number of ranks
    error = np.linalg.norm(scipy.io.mmread(x).ravel() - exact) / np.linalg.norm(exact)
    assert run.number("error") == pytest.approx(error, rel=1e-3) and error < 1e-2


def test_a_skipped_test_is_not_convergence(desk, path):
    run = desk.run(path, "-ksp_norm_type", "none", "-ksp_max_it", 2)
    assert (run.status, run["reason"]) == (1, "CONVERGED_ITS") and "above" in run["true residual"]
    run = desk.run(desk.write("D.mtx", market(np.diag(B))), "-ksp_type", "preonly", "-pc_type", "jacobi")
    assert (run.status, run["reason"]) == (0, "CONVERGED_ITS")


def test_the_error_monitor_knows_the_solution(desk, path):
    run = desk.run(path, "-ksp_skew_monitor_error", "--shift", 1)
    assert run.out.count("Error norm") == run.number("iterations") + 1


def test_zero_right_hand_side(desk, path):
    assert not desk.solve(path, 0 * B, "--compare", "--plot", desk.folder / "h.png").any()
