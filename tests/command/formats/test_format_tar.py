"""The command's reader of tar archives."""

import gzip
import os

import numpy as np
import pytest
import scipy.io
from desk import B, I, S, archive, assert_holds, assert_solves, assert_vector, market, saved
from petsc_files import encoded

pytestmark = pytest.mark.mpi
A = S + 0.5 * I
TEXT = market(A, sparse=True)


@pytest.mark.parametrize("packing", ["gz", "bz2", ""])
def test_suitesparse(desk, packing):
    files = {
        "m_1/m_1_coord.mtx": market(I),
        "m_1/m_1.mtx": TEXT,
        "m_1/._m_1.mtx": "",
        "m_1/m_1_a.txt": "text",
    }
    path = desk.write("download", archive(files, packing))
    assert assert_holds(path, A).startswith("m_1/m_1.mtx: Matrix Market")
    assert "pseudo-random" in desk.run(path)["b"] and os.listdir(desk.folder) == ["download"]


@pytest.mark.parametrize("sparse", [False, True])
def test_suitesparse_with_its_b(desk, sparse):
    files = {"m/m.mtx": TEXT, "m/m_b.mtx": market(np.c_[B, -B], sparse), "./m/m_x.mtx": market(-B[:, None])}
    path, x = desk.write("m.tar.gz", archive(files)), desk.folder / "x.mtx"
    assert "column 1 of 2" in desk.run(path, "--output", x, "-ksp_rtol", 1e-13)["b"]
    assert_solves(scipy.io.mmread(x).ravel(), A, B)
    assert_solves(desk.solve(path, B**2), A, B**2)
    assert "pseudo-random" in desk.run(f"{path}:m.mtx")["b"]
    assert_vector(path, B)
    assert_vector(f"{path}:m/m_x.mtx", -B)


def test_any_other_archive(desk):
    files = {
        "a/K.mtx": TEXT,
        "b/K.mtx": market(I),
        "f.npy": saved(np.save, B),
        "g.gz": gzip.compress(b"1\n2\n"),
    }
    path = desk.write("all.tgz", archive(files))
    desk.refused(path, "more than one file.*all.tgz:a/K.mtx.*, b/K.mtx", path)
    desk.refused(path, "no file has this name.*f.npy", f"{path}:K")
    assert_holds(f"{path}:b/K.mtx", I)
    assert_vector(f"{path}:f.npy", B)
    assert_vector(f"{path}:g.gz", [1, 2])


@pytest.mark.parametrize("packing", ["gz", "bz2", ""])
def test_petsc_binary_in_an_archive(desk, packing):
    path = desk.write("run.tar", archive({"A.bin": encoded(A), "b.gz": gzip.compress(encoded(B))}, packing))
    assert_holds(f"{path}:A.bin", A)
    assert_vector(f"{path}:b.gz", B)


WHOLE = archive({"m/m.mtx": TEXT})
BAD = {
    "cut": (WHOLE[:-200], "cut short"),
    "cut, not packed": (archive({"m/m.mtx": TEXT}, "")[:2000], "damaged"),
    "wrong checksum": (WHOLE[:-8] + bytes(8), "damaged"),
    "rutherford-boeing": (archive({"m/m.rb": "text"}), "fetch the Matrix Market one"),
    "nested": (archive({"m.tar.gz": WHOLE}), "unpack the outer one"),
    "bad line": (archive({"m/m.mtx": TEXT + "x\n"}), "line [0-9]+ should hold 3 numbers"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_archive(desk, case):
    content, cause = BAD[case]
    path = desk.write("m.tar.gz", content)
    desk.refused(path, cause, path)
