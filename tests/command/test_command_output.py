"""The files that the command writes: whole or not at all."""

import errno
import gzip
import io
import os

import numpy as np
import pytest
import scipy.io
from desk import COMM, B, S, assert_solves
from petsc4py import PETSc
from support import to_array

from skewksp._command import output
from skewksp._command.formats import market as market_format

pytestmark = pytest.mark.mpi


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


@pytest.mark.parametrize(
    ("name", "format", "start"),
    [
        ("x.MM", "Matrix Market", b"%%"),
        ("x.gz", "Matrix Market, gzipped", b"\x1f\x8b"),
        *((name, "PETSc binary", b"\0") for name in ("x", "x.npy", "x.mat", "x.csv", "x.mtx.bz2")),
    ],
    ids=repr,
)
def test_the_report_names_the_format(desk, path, name, format, start):
    assert desk.run(path, "--output", desk.folder / name)["x"].endswith(f"{name} ({format})")
    assert (desk.folder / name).read_bytes().startswith(start)


def test_an_input_with_a_name_is_not_overwritten(desk, path):
    rhs = desk.write("b.csv", "precious")
    desk.refused(rhs, "also the right-hand side", path, "--rhs", f"{rhs}:2", "--output", rhs)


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


def test_replacing_keeps_links_and_permissions(desk, path):
    old, link = desk.write("old.mtx", "old"), desk.folder / "x.mtx"
    if COMM.rank == 0:
        old.chmod(0o640)
        link.symlink_to(old)
    desk.solve(path, B)
    assert link.is_symlink() and old.read_text().startswith("%%") and old.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("option", ["--output", "--plot"])
@pytest.mark.parametrize(
    ("name", "cause"),
    [("no/x.png", "does not exist"), ("S.mtx/x.png", "Not a directory"), ("", "folder"), ("S.mtx", "matrix")],
)
def test_an_unwritable_output_is_found_first(desk, path, option, name, cause):
    assert desk.refused(desk.folder / name, cause, path, option, desk.folder / name).out == ""
