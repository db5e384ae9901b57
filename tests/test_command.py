"""``python -m skewksp``: the choice of method, options, the comparison, output files and the exit status."""

import errno
import gzip
import io
import os
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from petsc4py import PETSc
from support import ALL_METHODS, launch, real_matrix, to_array
from test_command_support import COMM, Desk, assert_solves, market, skew

from skewksp._command import compare, output
from skewksp._command.formats import market as market_format

mpi = pytest.mark.mpi
N = 20
S, I, B = skew(N), np.eye(N), np.arange(1.0, N + 1)  # noqa: E741
H = 3 * I + np.eye(N, k=1) + np.eye(N, k=-1)


@pytest.fixture
def desk(tmp_path, capfd):
    return Desk(tmp_path, capfd)


@pytest.fixture
def path(desk):
    """A skew matrix with no stored diagonal."""
    return desk.write("S.mtx", market(S, sparse=True))


@mpi
@pytest.mark.parametrize(
    ("A", "structure", "method"),
    [
        (S, "skew-symmetric, alpha = 0", "S2MR"),
        (S[1:, 1:], "skew-symmetric, alpha = 0", "S2MR"),
        (S - 0.3 * I, "alpha = -0.3", "S3MR"),
        (S + np.diag(B), "(D + S)", "S3MR"),
        (S + H, "(H + S)", "S3MR"),
        (np.vstack([I[:2], (S + I)[2:]]), "2 Dirichlet rows", "S3MR"),
        (S + np.diag(B - 9.5), "general: its symmetric part is not definite", "LSQR"),
        ((S + H)[:, :15], "rectangular", "LSQR"),
        ((S + H)[:15], "rectangular", "LSQR"),
    ],
    ids=["skew", "singular", "shifted", "diagonal", "definite", "dirichlet", "general", "tall", "wide"],
)
def test_picks_a_method_that_fits(desk, A, structure, method):
    path, b = desk.write("A.mtx", market(A, sparse=True)), B[: len(A)]
    run = desk.run(path)
    assert run.status == 0 and run["reason"].startswith("CONVERGED")
    assert structure in run["structure"] and run["solver"].startswith(f"skewksp.{method} ")
    assert_solves(desk.solve(path, b), A, b)


@mpi
def test_turns_to_lsqr_if_the_symmetric_part_proves_indefinite(desk):
    """One small negative eigenvalue escapes the first, rough solve with H."""
    n = 400
    A = (2 - 2e-4) * np.eye(n) - 0.7 * np.eye(n, k=1) - 1.3 * np.eye(n, k=-1)
    run = desk.run(desk.write("A.mtx", market(A, sparse=True)), "-skew_sym_pc_type", "jacobi")
    assert "not definite" in run["correction"] and run["solver"].startswith("skewksp.LSQR")
    assert run.status == 0


@mpi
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


@mpi
@pytest.mark.parametrize("words", [["--shift", "-0.05"], ["--shift", "-5e-2"], ["--shift=-.05"]])
def test_negative_shift(desk, path, words):
    assert_solves(desk.solve(path, B, *words), S - 0.05 * I, B)


@mpi
@pytest.mark.parametrize("method", ALL_METHODS)
def test_every_method(desk, path, method):
    shift = 0 if method.startswith("S2") else 1
    run = desk.run("--method", method.lower(), "--shift", shift, path)
    assert (run.status, run["solver"]) == (0, f"skewksp.{method}")


@mpi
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


@mpi
def test_a_skipped_test_is_not_convergence(desk, path):
    run = desk.run(path, "-ksp_norm_type", "none", "-ksp_max_it", 2)
    assert (run.status, run["reason"]) == (1, "CONVERGED_ITS") and "above" in run["true residual"]
    run = desk.run(desk.write("D.mtx", market(np.diag(B))), "-ksp_type", "preonly", "-pc_type", "jacobi")
    assert (run.status, run["reason"]) == (0, "CONVERGED_ITS")


@mpi
def test_the_error_monitor_knows_the_solution(desk, path):
    run = desk.run(path, "-ksp_skew_monitor_error", "--shift", 1)
    assert run.out.count("Error norm") == run.number("iterations") + 1


@mpi
@pytest.mark.parametrize(
    ("words", "name", "cause"),
    [
        ("--method S4", "--method", "one of CRAIG"),
        ("--shift nan", "--shift", "finite real number"),
        ("--shift", "--shift", "expected one argument"),
        ("--shfit 1", "--shfit", "unrecognized"),
        ("-shift 1", "-shift", "two dashes"),
        ("b.mtx", "b.mtx", "unrecognized"),
        ("--rhs missing.mtx", "missing.mtx", "No such file"),
        ("--rhs .", ".", "folder"),
        ("--method S2MR -ksp_type gmres", "-ksp_type gmres", "different solvers"),
        ("--method S3CG", "S.mtx", "S3CG: this method needs a nonzero shift"),
        ("--method S2MR --shift 1", "S.mtx", "not skew-symmetric"),
        ("-ksp_python_type skewksp.S4", "skewksp.S4", "has CRAIG"),
        ("-ksp_python_type nowhere.Solver", "nowhere", "No module"),
        ("-ksp_skew_kernels quick", "-ksp_skew_kernels", "auto, fused or portable"),
        ("-ksp_type gmers", "gmers", "Unable to find"),
        ("-ksp_rtol tight", "tight", "PETSc"),
        ("--plot h.doc", "h.doc", "ends in .png"),
    ],
)
def test_bad_options(desk, path, words, name, cause):
    desk.refused(name, cause, path, *words.split())


@mpi
def test_a_matrix_is_needed(desk, path):
    desk.refused("matrix", "before any PETSc option", "-ksp_monitor", path)
    oblong = desk.write("A.mtx", market(S[1:]))
    desk.refused(oblong, "--shift needs a square matrix", oblong, "--shift", 1)
    desk.refused(oblong, "gmres needs a square matrix", oblong, "-ksp_type", "gmres")
    run = desk.run("--help")
    assert run.status == 0 and run.out.count("usage:") == 1


@mpi
def test_comparison_is_at_the_same_true_residual(desk):
    n = 60  # beyond GMRES's restart, at which it stalls
    path = desk.write("A.mtx", market(np.eye(n, k=1) - np.eye(n, k=-1), sparse=True))
    run = desk.run(path, "--compare", "-ksp_rtol", 1e-9, "-ksp_max_it", 100)
    table = run.table()
    assert run.status == 0 and {"skewksp.S2MR", "lsqr", "cgne", "gmres", "bcgs"} < set(table)
    for solver, (_, residual, time, *_) in table.items():
        assert (time != "failed") == (residual != "-" and float(residual) <= 1e-9), solver
    assert table["gmres"][2:] == ["failed", "DIVERGED_ITS"] and table["lsqr"][2].endswith(" s")
    assert sum("without zeros" in row[-1] for row in table.values()) == 2


@mpi
def test_comparison_stops_each_solver_at_once(desk, path):
    """Full GMRES and S3MR have the same iterates."""
    table = desk.run(path, "--shift", 4, "--compare").table()
    assert table["gmres"][:2] == table["skewksp.S3MR"][:2]
    assert len(table) == 7 and all(row[2] != "failed" for row in table.values())


@mpi
def test_comparison_gives_up_on_slow_solvers(desk, path, monkeypatch):
    monkeypatch.setattr(compare, "PATIENCE", 0.0)
    monkeypatch.setattr(compare, "LEAST_SECONDS", 0.0)
    assert desk.run(path, "--compare").table()["gmres"][2:] == ["failed", "given up after 0 s"]


@mpi
def test_comparison_of_least_squares(desk):
    path, rhs = desk.write("A.mtx", market((S + H)[:, :15])), desk.write("b.mtx", market(B[:, None]))
    run = desk.run(path, "--rhs", rhs, "--compare")
    ours, theirs = run.table().values()
    assert "least-squares" in run["reason"] and run.number("A^T residual") < 1e-5
    assert theirs[1] == ours[1] and theirs[2] != "failed"


@mpi
def test_all_output_formats_hold_the_same_x(desk, path, monkeypatch):
    monkeypatch.setattr(output, "PIECE", 3)
    x = desk.solve(path, B)
    assert_solves(x, S, B)
    for name in "x.mtx.gz", "x.bin":
        desk.run(path, "--rhs", desk.folder / "b.mtx", "--output", desk.folder / name, "-ksp_rtol", 1e-13)
    unpacked = gzip.decompress((desk.folder / "x.mtx.gz").read_bytes())
    np.testing.assert_array_equal(scipy.io.mmread(io.BytesIO(unpacked)).ravel(), x)
    viewer = PETSc.Viewer().createBinary(str(desk.folder / "x.bin"), "r")
    np.testing.assert_array_equal(to_array(PETSc.Vec().load(viewer)), x)
    viewer.destroy()


@mpi
def test_a_failed_run_leaves_the_output(desk, path, monkeypatch):
    old = desk.write("x.mtx", "precious")
    run = desk.run(path, "--output", old, "-ksp_max_it", 2)
    assert run.status == 1 and run["reason"].startswith("DIVERGED") and "not written" in run["x"]
    desk.refused(path, "nonzero shift", path, "--output", old, "--method", "S3CG")

    def full_disk(values):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(market_format, "encode", full_disk)
    desk.refused(old, "No space left", path, "--output", old)
    assert old.read_text() == "precious" and sorted(os.listdir(desk.folder)) == ["S.mtx", "x.mtx"]


@mpi
def test_replacing_keeps_links_and_permissions(desk, path):
    old, link = desk.write("old.mtx", "old"), desk.folder / "x.mtx"
    if COMM.rank == 0:
        old.chmod(0o640)
        link.symlink_to(old)
    desk.solve(path, B)
    assert link.is_symlink() and old.read_text().startswith("%%") and old.stat().st_mode & 0o777 == 0o640


@mpi
@pytest.mark.parametrize("option", ["--output", "--plot"])
@pytest.mark.parametrize(
    ("name", "cause"),
    [("no/x.png", "does not exist"), ("S.mtx/x.png", "Not a directory"), ("", "folder"), ("S.mtx", "matrix")],
)
def test_an_unwritable_output_is_found_first(desk, path, option, name, cause):
    assert desk.refused(desk.folder / name, cause, path, option, desk.folder / name).out == ""


@mpi
def test_plot(desk, path, monkeypatch):
    picture = desk.folder / "h.svg"
    run = desk.run(path, "--shift", 1, "--plot", picture, "--compare", "-ksp_max_it", 5)
    assert run.status == 1
    for curve in "skewksp.S3MR: residual", "skewksp.S3MR: error bound", "gmres: residual":
        assert curve in picture.read_text()
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert desk.refused(picture, "pip install matplotlib", path, "--plot", picture).out == ""


@mpi
def test_zero_right_hand_side(desk, path):
    assert not desk.solve(path, 0 * B, "--compare", "--plot", desk.folder / "h.png").any()


@mpi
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


def test_as_a_program(desk, path):
    done = launch("-m", "skewksp", path, "--shift", "-0.05", "--compare", "-ksp_converged_reason", ranks=2)
    assert done.stdout.count("alpha = -0.05") == done.stdout.count("Linear solve converged") == 1
    assert launch("-m", "skewksp", path, "-ksp_max_it", 1, check=False).returncode == 1


def test_petsc_help():
    done = launch("-m", "skewksp", "-help")
    assert all(option in done.stdout for option in ("--compare", "-ksp_rtol", "-ksp_skew_kernels"))


def test_bad_input_as_a_program(desk, path):
    cut = desk.write("cut.mtx", path.read_text()[:900])
    done = launch("-m", "skewksp", cut, ranks=2, check=False)
    assert done.returncode == 2 and done.stderr.count("cut.mtx") == 1 and "Traceback" not in done.stderr
    done = launch("-m", "skewksp", path, "-options_file", desk.folder / "missing", check=False)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1 and "missing" in done.stderr


def test_an_error_on_one_rank_ends_the_job(desk):
    """ILU fails on the first rank's block only, and the second rank waits in the solver."""
    path = desk.write("A.mtx", market(S + np.diag(B > 1), sparse=True))
    done = launch("-m", "skewksp", path, "-ksp_type", "gmres", "-pc_type", "bjacobi", ranks=2, check=False)
    assert done.returncode == 2 and done.stderr.count("missing diagonal") == 1
