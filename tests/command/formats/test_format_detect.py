"""From a name on the command line to a file and its format."""

import lzma
import pickle
import zipfile

import numpy as np
import pytest
from desk import I, S, assert_holds, market, saved

pytestmark = pytest.mark.mpi


def zipped(file, name):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(name, "text")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(zipped, "A.mtx"), "zip file: unpack"),
        (saved(zipped, "[Content_Types].xml"), "workbook.*as CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "workbook.*as CSV"),
        (lzma.compress(b"text"), "xz file: unpack"),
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


def test_colons_in_names(desk, path):
    desk.refused(path, "one array only", f"{path}:A")
    assert_holds(desk.write("S.mtx:A", market(I)), I)
    arrays = desk.write("12:30.npz", saved(np.savez, **{"K:1": S, "M": I}))
    assert_holds(f"{arrays}:K:1", S)
    desk.refused("missing.mat:A", "No such file", "missing.mat:A")
