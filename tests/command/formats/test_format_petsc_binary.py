"""The command's reader of PETSc binary files."""

import bz2
import gzip

import numpy as np
import pytest
from desk import assert_holds, assert_solves, assert_vector, skew
from petsc_files import encoded
from support import COMPLEX, needs_complex

pytestmark = pytest.mark.mpi
N = 11
A, B = skew(N) + 0.5 * np.eye(N), np.arange(1.0, N + 1)


@pytest.mark.parametrize("kind", ["aij", "baij", "dense"])
@pytest.mark.parametrize("shape", [(N, N), (N, 7), (2, 2)])
def test_what_petsc_writes(desk, kind, shape):
    matrix, b = A[: shape[0], : shape[1]], B[: shape[0]]
    kind = "aij" if kind == "baij" and shape[0] != shape[1] else kind
    assert_solves(desk.solve(desk.dump("A", matrix, kind=kind), desk.dump("b", b)), matrix, b)


def test_several_objects_and_an_info_file(desk):
    path = desk.dump("binaryoutput", B, A, 2 * B, 3 * A)
    info = desk.write("binaryoutput.info", "-matload_block_size 5\n-ksp_max_it 1\n")
    assert_solves(desk.solve(path, path), A, B)
    desk.refused(info, "without .info", info)


def test_the_dump_of_a_solve_is_the_same_system(desk):
    first, second = desk.write("A", encoded(A)), desk.folder / "dump"
    assert desk.run(first, "--shift", 2, "-ksp_view_mat", f"binary:{second}").status == 0
    assert_solves(desk.solve(second, B), A + 2 * np.eye(N), B)


@pytest.mark.parametrize("index", [">i4", ">i8"])
@pytest.mark.parametrize("scalar", [">f8", ">c16"])
def test_files_of_other_builds(desk, index, scalar):
    path = desk.write("A", encoded(A, index, scalar) + encoded(B, index, scalar))
    if scalar == ">c16" and not COMPLEX:
        desk.refused(path, "complex .*but this PETSc is real", path)
    else:
        assert_solves(desk.solve(path, path), A, B)


@needs_complex
def test_complex_values(desk):
    matrix = A + 1j * np.abs(A)
    path = desk.dump("A", matrix, B - 1j)
    assert_solves(desk.solve(path, path), matrix, B - 1j)


@needs_complex
@pytest.mark.parametrize("index", [">i4", ">i8"])
def test_real_vectors_after_a_complex_matrix(desk, index):
    matrix = A + 1j * np.abs(A)
    path = desk.write("A", encoded(matrix, index, ">c16") + encoded(B, index) + encoded(B[:3], index))
    assert "complex double" in assert_holds(path, matrix)
    assert "real double" in assert_vector(path, B)


def test_a_vector_that_would_fill_out_a_complex_matrix(desk):
    """Its bytes are as many as the matrix's imaginary parts would take."""
    matrix = np.diag(B) + np.eye(N, k=N - 1)
    path = desk.write("A", encoded(matrix) + encoded(B))
    assert "real double" in assert_holds(path, matrix)
    assert_vector(path, B)


@pytest.mark.parametrize(("index", "largest"), [(">i4", 2**31 - 1), (">i8", 2**63 - 1)])
def test_entries_are_counted_if_the_header_could_not(desk, index, largest):
    path = desk.write("A", encoded(A, index, header=(3, largest)) + encoded(B, index))
    assert_holds(path, A)
    assert_vector(path, B)


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_compressed(desk, compress):
    path = desk.write("A", compress(encoded(A) + encoded(B)))
    assert_holds(path, A)
    assert_vector(path, B)


GOOD = encoded(A)
BAD = {
    "cut in the header": (GOOD[:10], "cut short"),
    "cut in the indices": (GOOD[:100], "cut short"),
    "cut in the values": (GOOD[:-1], "cut short"),
    "cut in a later object": (GOOD + encoded(B)[:-8], "cut short"),
    "trailing bytes": (GOOD + b"trailing", "cut short"),
    "huge claim": (encoded(A, ">i8", header=(3, 10**15)), "1000000000000000 entries"),
    "huge width": (encoded(A, ">i8", header=(2, 10**15)), "too large|limit of 1 GiB"),
    "negative size": (encoded(A, header=(1, -4)), "negative"),
    "negative length": (encoded(A, lengths=(-1, -1)), "row's length"),
    "wrong length": (encoded(A, lengths=(-1, 0)), "but the rows have"),
    "column too large": (encoded(A, columns=(-1, N)), "column index"),
    "negative column": (encoded(A, columns=(0, -1)), "column index"),
    "nan on the last rank": (encoded(A, values=(-1, np.nan)), "row 10, column 10 .* NaN"),
    "a vector": (encoded(B), "holds no matrix"),
    "cut after half of the values": (GOOD[: -4 * np.count_nonzero(A)], "cut short.*:single"),
    "uncounted and cut": (encoded(A, header=(3, 2**31 - 1))[:-8], f"cut .* {np.count_nonzero(A)} entries"),
    "cut, then gzipped": (gzip.compress(GOOD[:-8]), "cut short"),
    "damaged gzip": (gzip.compress(GOOD)[:-8] + bytes(8), "damaged"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_matrix(desk, case):
    content, cause = BAD[case]
    path = desk.write("A.bin", content)
    desk.refused(path, cause, path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (encoded(B[1:]), "has 10 entries, but the matrix has 11 rows"),
        (encoded(B)[:-3], "cut short"),
        (encoded(np.append(B[1:], np.inf)), "row 10, .* infinite"),
        (GOOD, "holds no vector"),
    ],
    ids=["length", "cut", "inf", "matrix"],
)
def test_bad_right_hand_side(desk, content, cause):
    rhs = desk.write("b.bin", content)
    desk.refused(rhs, cause, desk.write("A.bin", GOOD), "--rhs", rhs)


@pytest.mark.parametrize("ranks", [1, 4])
@pytest.mark.parametrize("index", [">i4", ">i8"])
def test_a_matis_is_named(desk, ranks, index):
    header = np.array([1211216, 3, 3, -ranks, 1, 0], index).tobytes() + b"seqaij".ljust(64, b"\0")
    path = desk.write("A.bin", header + encoded(A, index))
    desk.refused(path, "is a MatIS.*convert it to AIJ", path)
