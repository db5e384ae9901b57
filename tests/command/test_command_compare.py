"""``--compare``."""

import numpy as np
import pytest
from desk import B, H, S, market
from petsc4py import PETSc

from skewksp._command import compare, solve
from skewksp._petsc.pc import has_ordering

pytestmark = pytest.mark.mpi
DIRECT = [f"lu, {name}" for name in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)]
OWN_LU = "lu, petsc" if PETSc.COMM_WORLD.size == 1 else "lu, redundant"
DIRECT = [OWN_LU, *DIRECT]


def test_comparison_is_at_the_same_true_residual(desk):
    n = 60  # beyond GMRES's restart, at which it stalls
    path = desk.write("A.mtx", market(np.eye(n, k=1) - np.eye(n, k=-1), sparse=True))
    run = desk.run(path, "--compare", "-ksp_rtol", 1e-9, "-ksp_max_it", 100)
    table = run.table()
    assert run.status == 0 and {"skewksp.Auto", "lsqr", "cgne", "gmres", "bcgs"} < set(table)
    for solver, (_, residual, time, *_) in table.items():
        assert (time != "failed") == (residual != "-" and float(residual) <= 1e-9), solver
    assert table["gmres"][2:] == ["failed", "DIVERGED_ITS"] and table["lsqr"][2].endswith(" s")
    assert sum("without zeros" in row[-1] for row in table.values()) == 3


def test_comparison_stops_each_solver_at_once(desk, path):
    """Full GMRES and S3MR have the same iterates."""
    table = desk.run(path, "--shift", 4, "--compare", "--method", "S3MR").table()
    assert table["gmres"][:2] == table["skewksp.S3MR"][:2]
    assert len(table) == 7 + len(DIRECT) and all(row[2] != "failed" for row in table.values())


@pytest.mark.parametrize("memory", [0, 100])
def test_comparison_factorises_within_the_memory(desk, path, memory):
    table = desk.run(path, "--shift", 4, "--compare", "-ksp_skew_factor_memory", memory).table()
    for row in map(table.get, DIRECT):
        assert (row[0] == "1" and "a later solve" in row[-1]) if memory else "not tried" in row[-1]


def test_petscs_own_lu_has_the_minimum_degree_ordering(desk, path):
    out = desk.run(path, "--shift", 4, "--compare", "-compare_ksp_view").out
    assert f"matrix ordering: {'amd' if has_ordering('amd') else 'nd'}" in out
    assert ("type: redundant" in out) == (PETSc.COMM_WORLD.size > 1)


def test_comparison_gives_up_on_slow_solvers(desk, path, monkeypatch):
    monkeypatch.setattr(compare, "PATIENCE", 0.0)
    monkeypatch.setattr(compare, "LEAST_SECONDS", 0.0)
    table = desk.run(path, "--shift", 1, "--compare").table()
    assert table["gmres"][2:] == ["failed", "given up: set to take over 0 s"]
    assert all("a later solve" in table[name][-1] for name in DIRECT)  # their factors are paid for


def test_no_monitor_slows_the_solve_that_is_compared(desk, path, monkeypatch):
    configured, monitors = [], []

    def configure(ksp, python_type, original=solve.configure):
        original(ksp, python_type)
        configured.append(ksp)

    def timed(comm, action, original=solve.timed):
        monitors.append(configured[-1].getMonitor())
        return original(comm, action)

    monkeypatch.setattr(solve, "configure", configure)
    monkeypatch.setattr(solve, "timed", timed)
    rhs = desk.write("b.mtx", market(B[:, None]))
    assert desk.run(path, "--rhs", rhs, "--compare", "--plot", desk.folder / "h.svg").status == 0
    assert any(monitors) and not monitors[-1]  # the plot has a solve of its own


def test_comparison_of_least_squares(desk):
    path, rhs = desk.write("A.mtx", market((S + H)[:, :15])), desk.write("b.mtx", market(B[:, None]))
    run = desk.run(path, "--rhs", rhs, "--compare")
    ours, theirs = run.table().values()
    assert "least-squares" in run["reason"] and run.number("A^T residual") < 1e-5
    assert theirs[1] == ours[1] and theirs[2] != "failed"
