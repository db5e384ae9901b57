"""The files that the command writes: whole or not at all."""

import errno
import gzip
import io
import os

import numpy as np
import pytest
import scipy.io
from desk import COMM, B, S, assert_solves, assert_vector
from petsc4py import PETSc
from support import COMPLEX, to_array

pytestmark = pytest.mark.mpi


def petsc_vector(path):
    viewer = PETSc.Viewer().createBinary(str(path), "r")
    x = to_array(PETSc.Vec().load(viewer))
    viewer.destroy()
    return x


def text(path):
    return np.loadtxt(path, PETSc.ScalarType, delimiter=",")


READERS = {
    "x.MM": ("Matrix Market", lambda path: scipy.io.mmread(io.BytesIO(path.read_bytes()))),
    "x.mtx.gz": ("Matrix Market, gzipped", lambda path: scipy.io.mmread(str(path))),
    "x.gz": ("Matrix Market, gzipped", lambda path: scipy.io.mmread(str(path))),
    "x.npy": ("NumPy", np.load),
    "x.npy.gz": ("NumPy, gzipped", lambda path: np.load(io.BytesIO(gzip.decompress(path.read_bytes())))),
    "x.npz": ("NumPy's archive", lambda path: dict(np.load(io.BytesIO(path.read_bytes())))["x"]),
    "x.mat": ("MATLAB", lambda path: scipy.io.loadmat(path)["x"]),
    "x.csv": ("text", text),
    "x.txt.gz": ("text, gzipped", text),
    **dict.fromkeys(["x", "x.bin", "x.dat", "x_0.05"], ("PETSc binary", petsc_vector)),
}


@pytest.mark.parametrize("name", READERS)
def test_the_output_is_what_its_name_says_and_reads_back(desk, path, name):
    b = B + 2j if COMPLEX else B
    x = desk.solve(path, b)
    assert_solves(x, S, b)
    (format, reader), file = READERS[name], desk.folder / name
    run = desk.run(path, "--rhs", desk.folder / "b.mtx", "--output", file, "-ksp_rtol", 1e-13)
    assert run["x"] == f"{file} ({format})"
    np.testing.assert_array_equal(reader(file).ravel(), x)
    assert_vector(file, x)


@pytest.mark.parametrize("name", ["x.xlsx", "x.h5", "x.JSON", "x.mtx.bz2", "x.tar.gz", "x.mat.gz"])
def test_a_format_that_is_not_written_is_refused_first(desk, path, name):
    assert desk.refused(name, "cannot write this format.*npy", path, "--output", desk.folder / name).out == ""
    assert os.listdir(desk.folder) == ["S.mtx"]


def test_an_input_with_a_name_is_not_overwritten(desk, path):
    rhs = desk.write("b.csv", "precious")
    desk.refused(rhs, "also the right-hand side", path, "--rhs", f"{rhs}:2", "--output", rhs)


def test_a_failed_run_leaves_the_output(desk, path, monkeypatch):
    old = desk.write("x.mtx", "precious")
    run = desk.run(path, "--output", old, "--method", "S2MR", "-ksp_max_it", 2)
    assert run.status == 1 and run["reason"].startswith("DIVERGED") and "not written" in run["x"]
    desk.refused(path, "nonzero shift", path, "--output", old, "--method", "S3CG")

    def full_disk(*arguments, **keywords):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savetxt", full_disk)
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
    [("no/x.png", "No such file"), ("S.mtx/x.png", "Not a directory"), ("", "folder"), ("S.mtx", "matrix")],
)
def test_an_unwritable_output_is_found_first(desk, path, option, name, cause):
    assert desk.refused(desk.folder / name, cause, path, option, desk.folder / name).out == ""
