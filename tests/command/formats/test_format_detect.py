"""From a name on the command line to a file and its format."""

import bz2
import gzip
import lzma
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from desk import I, S, archive, assert_holds, assert_vector, market, saved
from petsc_files import encoded

from skewksp._command.formats import source

pytestmark = pytest.mark.mpi


def zipped(file, name):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "text")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(zipped, "A.mtx"), "zip file.*unpack"),
        (saved(zipped, "[Content_Types].xml"), "workbook.*as CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "workbook.*as CSV"),
        (lzma.compress(b"text"), "xz .*file: unpack"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (pickle.dumps(S), "pickle, which is never loaded"),
    ],
    ids=["zip", "xlsx", "xls", "xz", "hdf5", "pickle"],
)
def test_what_is_not_read_is_named(desk, content, cause):
    path = desk.write("A", content)
    desk.refused(path, cause, path)


def test_the_content_tells_the_format(desk):
    assert_holds(desk.write("A.mat", market(S)), S)
    assert_holds(desk.write("A.mtx.gz", saved(np.save, S)), S)


ZEROS = np.zeros((200, 200))
PADDED = (market(S) + "\n" * 10**5).encode()
LARGE = {
    "plain": PADDED,
    "gzip": gzip.compress(PADDED),
    "bzip2": bz2.compress(PADDED),
    "tar": archive({"m/m.mtx": PADDED}),
    "gzip in tar": archive({"m.gz": gzip.compress(PADDED)}, ""),
    "npy": gzip.compress(saved(np.save, ZEROS)),
    "npz": saved(np.savez_compressed, A=ZEROS),
    "mat": saved(scipy.io.savemat, {"A": ZEROS}, do_compression=True),
    "petsc": gzip.compress(encoded(ZEROS + 1)),
    "shape": saved(scipy.sparse.save_npz, scipy.sparse.coo_matrix((10**4, 10**4))),
}


@pytest.mark.parametrize("case", LARGE)
def test_the_limit_holds_however_a_file_is_packed(desk, case, monkeypatch):
    monkeypatch.setattr(source, "LIMIT", 10**5)
    path = desk.write("A", LARGE[case])
    desk.refused(path, "more than the limit.*use plain PETSc binary", path)


def test_plain_petsc_binary_has_no_limit(desk, monkeypatch):
    monkeypatch.setattr(source, "LIMIT", 10**5)
    assert_holds(desk.write("A", encoded(ZEROS + 1)), ZEROS + 1)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_any_format_may_be_compressed(desk, compress):
    assert_holds(desk.write("A", compress(saved(np.savez, A=S))), S)
    assert_holds(desk.write("A", compress(saved(scipy.io.savemat, {"A": S}))), S)
    rhs = f"% title\n{market(S[:, :1])}".replace("\n", "\r").encode("utf-16")
    assert "Matrix Market" in assert_vector(desk.write("b", compress(rhs)), S[:, 0])


def test_colons_in_names(desk, path):
    desk.refused(path, "one array only", f"{path}:A")
    dense = desk.write("S.npy", saved(np.save, S))
    desk.refused(dense, "one array only", f"{dense}:A")
    assert_holds(desk.write("S.mtx:A", market(I)), I)
    arrays = desk.write("12:30.npz", saved(np.savez, **{"K:1": S, "M": I}))
    assert_holds(f"{arrays}:K:1", S)
    desk.refused("missing.mat:A", "No such file", "missing.mat:A")
