"""The command line."""

import pytest
from desk import B, I, S, assert_solves, market

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("words", [["--shift", "-0.05"], ["--shift", "-5e-2"], ["--shift=-.05"]])
def test_negative_shift(desk, path, words):
    assert_solves(desk.solve(path, B, *words), S - 0.05 * I, B)


@pytest.mark.parametrize(
    ("words", "name", "cause"),
    [
        ("--method S4", "--method", "choose from .?CRAIG"),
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


def test_a_matrix_is_needed(desk, path):
    desk.refused("matrix", "before any PETSc option", "-ksp_monitor", path)
    oblong = desk.write("A.mtx", market(S[1:]))
    desk.refused(oblong, "--shift needs a square matrix", oblong, "--shift", 1)
    desk.refused(oblong, "gmres needs a square matrix", oblong, "-ksp_type", "gmres")
    run = desk.run("--help")
    assert run.status == 0 and run.out.count("usage:") == 1
