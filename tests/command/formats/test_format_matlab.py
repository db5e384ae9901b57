"""The command's reader of MATLAB files."""

import struct
import sys

import numpy as np
import pytest
import scipy.io
from desk import B, I, S, assert_holds, assert_solves, assert_vector, saved
from scipy.sparse import csc_matrix
from support import COMPLEX

pytestmark = pytest.mark.mpi
A = S + 0.5 * I


def mat(settings=None, **variables):
    return saved(scipy.io.savemat, variables, **({"do_compression": True} if settings is None else settings))


def problem(**fields):
    extras = {"name": "HB/test", "id": 7, "Zeros": csc_matrix(I), "aux": {"coord": np.ones((20, 3))}}
    return mat(Problem={"title": "A test", "A": csc_matrix(A), "x": 3 * B[:, None], **extras, **fields})


@pytest.mark.parametrize("settings", [None, {}, {"format": "4"}], ids=["v7", "v6", "v4"])
@pytest.mark.parametrize("store", [csc_matrix, np.array])
def test_one_matrix_and_one_vector(desk, settings, store):
    matrix = A[:, :13] * (1 + 2j if COMPLEX else 1)
    path = desk.write("A.mat", mat(settings, dt=0.1, K=store(matrix), note="text", f=store(B[None, :])))
    assert assert_holds(path, matrix) == "MATLAB, K"
    assert assert_vector(path, B) == "MATLAB, f"


def test_suitesparse_with_its_b(desk):
    path, x = desk.write("A.mat", problem(b=np.c_[B, -B])), desk.folder / "x.mtx"
    run = desk.run(path, "--output", x, "-ksp_rtol", 1e-13)
    assert run["b"].endswith("Problem.b, column 1 of 2)") and "error" not in run.out
    assert_solves(scipy.io.mmread(x).ravel(), A, B)
    assert_solves(desk.solve(path, B**2), A, B**2)
    assert "pseudo-random" in desk.run(f"{path}:Problem.A")["b"]
    assert_holds(f"{path}:Problem.aux.coord", np.ones((20, 3)))


def test_suitesparse_without_a_b(desk):
    path = desk.write("A.mat", problem())
    assert_holds(path, A)
    assert "pseudo-random" in desk.run(path)["b"]


def test_several_candidates(desk):
    path = desk.write("A.mat", mat(K=csc_matrix(A), model={"M": I}, f=B, g=-B))
    desk.refused(path, r"more than one matrix.*A.mat:K.*K \(20 x 20\), model.M \(20 x 20\)$", path)
    desk.refused(path, "no matrix has this name.*K .*model.M ", f"{path}:L")
    desk.refused(path, r"more than one vector.*f \(1 x 20\), g", f"{path}:K", "--rhs", path)
    assert_holds(f"{path}:K", A)
    assert_holds(f"{path}:model.M", I)
    assert_vector(f"{path}:g", -B)


def test_a_string_or_a_table_in_the_workspace_does_no_harm(desk):
    """MATLAB saves them as objects of class 17, with three names in place of the dimensions."""
    names = b"".join(struct.pack("=II8s", 1, len(name), name) for name in (b"title", b"MCOS", b"string"))
    body = struct.pack("=4I", 6, 8, 17, 0) + names + mat({}, x=np.uint32([1]))[128:]
    whole = mat(A=csc_matrix(A))
    assert_holds(desk.write("A.mat", whole[:128] + struct.pack("=II", 14, len(body)) + body + whole[128:]), A)


WHOLE = mat(A=csc_matrix(A))
OUTSIDE = csc_matrix(I)
OUTSIDE.indices[-1] = 20
BAD = {
    "version 7.3": (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400), "7.3.*'-v7'"),
    "octave": ("# Created by Octave 8.4.0\n# name: A\n", "Octave.*'-v7'"),
    "no matrix": (mat(b=B, note="text", cube=np.ones((2, 2, 2))), "holds no matrix"),
    "cut header": (WHOLE[:60], "cut short"),
    "cut": (WHOLE[:-9], "cut short"),
    "damaged": (WHOLE[:-4] + bytes(4), "damaged"),
    "index outside": (mat(A=OUTSIDE), "damaged"),
    "nan": (mat(A=np.array([[1, 2], [np.nan, 3]])), "row 1, column 0 .* NaN"),
    "b of another length": (problem(b=B[1:, None]), "Problem.b: the vector has 19 entries"),
    **({} if COMPLEX else {"complex": (mat(A=1j * A), "complex build")}),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_matrix(desk, case):
    content, cause = BAD[case]
    path = desk.write("A.mat", content)
    desk.refused(path, cause, path)


def test_scipy_is_needed(desk, monkeypatch):
    path = desk.write("A.mat", WHOLE)
    monkeypatch.setitem(sys.modules, "scipy.io", None)
    desk.refused(path, "pip install scipy", path)
