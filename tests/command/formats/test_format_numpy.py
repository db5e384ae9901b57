"""The command's readers of .npy and .npz files."""

import gzip
import io
import sys
import zipfile

import numpy as np
import pytest
from desk import B, I, S, assert_holds, assert_solves, assert_vector, saved
from scipy.sparse import coo_matrix, csr_matrix, save_npz
from support import COMPLEX, needs_complex

pytestmark = pytest.mark.mpi
A = (S + 0.5 * I)[:, :14]
TYPES = ["<f8", ">f8", "f4", "i2", pytest.param("c8", marks=needs_complex)]


def typed(array, dtype):
    return (9 * array + (1j * abs(array) if dtype == "c8" else 0)).astype(dtype)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("rows", [20, 2])
def test_dense(desk, dtype, order, rows):
    matrix = np.asarray(typed(A[:rows], dtype), order=order)
    assert_holds(desk.write("A.npy", saved(np.save, matrix)), matrix)


@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize("shape", [-1, (-1, 1), (1, -1)])
def test_vector(desk, dtype, shape):
    b = typed(B, dtype)
    assert_vector(desk.write("b.npy", saved(np.save, b.reshape(shape))), b)
    assert_vector(desk.write("b.npy.gz", gzip.compress(saved(np.save, b.reshape(shape)))), b)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("dtype", ["f8", "i2", TYPES[-1]])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_sparse(desk, layout, dtype):
    for matrix, packed in (typed(A, dtype), True), (typed(A[:2], dtype), False):
        path = desk.write("A.npz", saved(save_npz, coo_matrix(matrix).asformat(layout), packed))
        assert layout in assert_holds(path, matrix)
    b = typed(B * (B % 3), dtype)
    for shape in (1, -1), (-1, 1):
        assert_vector(desk.write("b.npz", saved(save_npz, coo_matrix(b.reshape(shape)).asformat(layout))), b)


def test_unsorted_and_repeated_entries(desk):
    matrix = csr_matrix((np.array([100, 1, 100, 5], "i1"), [1, 0, 1, 0], [0, 3, 4]), (2, 2))
    path = desk.write("A.npz", saved(save_npz, matrix))
    assert_solves(desk.solve(path, B[:2]), np.array([[1, 200], [5, 0]]), B[:2])


def test_named_arrays(desk):
    path = desk.write("one.npz", saved(np.savez, K=A, f=B, dt=0.1, note="text", extra=np.array({})))
    assert assert_holds(path, A) == "NumPy, K"
    assert_vector(path, B)
    path = desk.write("two.npz", saved(np.savez_compressed, K=A, M=I))
    desk.refused(path, r"more than one matrix.*two.npz:K.*K \(20 x 14\), M \(20 x 20\)", path)
    desk.refused(path, "no matrix has this name.*K .*M ", f"{path}:A")
    desk.refused(path, "holds no vector", f"{path}:M", "--rhs", path)
    assert_holds(f"{path}:M", I)


def sparse_file(layout="csr", **changes):
    """A change is a function of the array with its name."""
    arrays = dict(np.load(io.BytesIO(saved(save_npz, coo_matrix(A).asformat(layout)))))
    return saved(np.savez, **{**arrays, **{name: change(arrays[name]) for name, change in changes.items()}})


def header(*shape):
    return saved(
        np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )


def with_data(content):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(sparse_file())) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, content if name == "data.npy" else old.read(name))
    return file.getvalue()


BAD = {
    "a vector": (saved(np.save, B), r"shape is \(20,\)"),
    "text": (saved(np.save, np.array([["a"]])), "not plain numbers"),
    "pickled matrix": (saved(np.save, csr_matrix(A)), "never loaded.*save_npz"),
    "pickled values": (sparse_file(data=lambda data: data.astype(object)), "pickle, which is never loaded"),
    "cut header": (saved(np.save, A)[:30], "cut short"),
    "cut values": (saved(np.save, A)[:-1], "cut short"),
    "nan": (saved(np.save, np.array([[1, 2], [np.nan, 3]])), "row 1, column 0 .* NaN"),
    "huge": (header(10**8, 10**8), "not fit in memory"),
    "huge values": (with_data(header(10**15)), "not fit in memory"),
    "huge shape": (sparse_file("coo", shape=lambda shape: shape * 10**12), "limit of 1 GiB"),
    "cut archive": (sparse_file()[:-50], "cut short or damaged"),
    "flipped byte": (sparse_file().replace(A[1, 1].tobytes(), bytes(8), 1), "damaged.*CRC"),
    "column outside": (sparse_file(indices=lambda indices: indices + 1), "damaged.* < 14"),
    "row outside": (sparse_file("coo", row=lambda rows: rows - 1), "damaged.*negative"),
    "block outside": (sparse_file("bsr", indices=lambda indices: indices + 99), "damaged"),
    "starts from 1": (sparse_file(indptr=lambda starts: starts + 1), "damaged.*index pointer"),
    "starts out of order": (sparse_file("csc", indptr=lambda starts: starts[::-1]), "damaged.*index pointer"),
    "sparse inf": (sparse_file(data=lambda data: data * np.inf), "row 0, column 0 .* infinite"),
    "loose parts": (saved(np.savez, data=B, indices=B, indptr=B), "holds no matrix"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_matrix(desk, case):
    content, cause = BAD[case]
    path = desk.write("A.npz", content)
    desk.refused(path, cause, path)


@pytest.mark.parametrize(
    ("b", "cause"),
    [(B[1:], "19 entries"), (A, "20 x 14 matrix"), (np.append(B[1:], np.nan), "row 19, .* NaN")]
    + [(1j * B, "complex build")] * (not COMPLEX),
)
def test_bad_right_hand_side(desk, path, b, cause):
    rhs = desk.write("b.npy", saved(np.save, b))
    desk.refused(rhs, cause, path, "--rhs", rhs)


def test_scipy_is_needed_for_sparse_files_only(desk, monkeypatch):
    path, dense = desk.write("A.npz", sparse_file()), desk.write("A.npy", saved(np.save, A))
    rhs = desk.write("b.npy", saved(np.save, B))
    for name in "scipy", "scipy.io", "scipy.sparse":
        monkeypatch.setitem(sys.modules, name, None)
    desk.refused(path, "pip install scipy", path)
    assert desk.run(dense, "--rhs", rhs).status == 0


def test_a_repeated_boolean_entry_is_true_as_in_scipy(desk):
    places = [0, 0, 2, 1, 0], [1, 1, 2, 0, 1]
    matrix = coo_matrix((np.ones(5, bool), places))
    assert_holds(desk.write("A.npz", saved(save_npz, matrix)), matrix.toarray())
    column = coo_matrix((np.ones(5, bool), (places[0], [0] * 5)))
    assert_vector(desk.write("b.npz", saved(save_npz, column)), np.ones(3))
