"""The command's Matrix Market reader."""

import bz2
import gzip
import re
import sys

import numpy as np
import pytest
from desk import assert_holds, assert_solves, assert_vector, market, skew
from support import COMPLEX, needs_complex

from skewksp._command.formats import market as reader

pytestmark = pytest.mark.mpi
N = 12
S, B = skew(N), np.arange(1.0, N + 1)
A = S + 0.5 * np.eye(N)
CLEAN = market(A, sparse=True)
BANNER = "%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(reader, "CHUNK", 300)


@pytest.mark.parametrize("sparse", [True, False], ids=["coordinate", "array"])
@pytest.mark.parametrize("field", ["real", "integer", pytest.param("complex", marks=needs_complex)])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_every_storage(desk, sparse, field, symmetry):
    full = {"real": A, "integer": np.round(9 * A).astype(int), "complex": A + 1j * skew(N, 1)}[field]
    lower = np.tril(full, -1)
    full = {
        "general": full[:, :9],
        "symmetric": np.tril(full) + lower.T,
        "skew-symmetric": lower - lower.T,
        "hermitian": np.tril(full) + lower.conj().T,
    }[symmetry]
    top = {"general": -N, "skew-symmetric": 1}.get(symmetry, 0)
    stored = [(i, j, full[i, j]) for j in range(full.shape[1]) for i in range(max(j + top, 0), N)]
    lines = [
        f"{i + 1} {j + 1} " * sparse + (f"{v.real} {v.imag}" if field == "complex" else f"{v}")
        for i, j, v in stored
        if v or not sparse
    ]
    head = f"%%MatrixMarket matrix {'coordinate' if sparse else 'array'} {field} {symmetry}"
    sizes = f"{N} {full.shape[1]}" + f" {len(lines)}" * sparse
    assert_holds(desk.write("A.mtx", "\n".join([head, sizes, *lines, ""])), full)


SPELLINGS = {
    "clean": lambda s: s,
    "gzip": lambda s: gzip.compress(s.encode()),
    "bzip2": lambda s: bz2.compress(s.encode()),
    "windows": lambda s: s.replace("\n", "\r\n") + "\x1a",
    "old mac": lambda s: s.replace("\n", "\r"),
    "byte-order mark": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda s: s.encode("utf-16-be"),
    "utf-32 gzipped": lambda s: gzip.compress(s.encode("utf-32")),
    "latin-1 comment": lambda s: s.replace("\n", "\n% Müller\n", 1).encode("latin-1"),
    "blank lines": lambda s: "\n" + s.replace("\n", "\n\n \t\n") + "\n" * 1000,
    "comments": lambda s: "% title\n" + s.replace("\n", "\n % 1 2 3\n"),
    "indented, tabs": lambda s: " " + s.replace(" ", "\t ").replace("\n", " \n  "),
    "upper case": str.upper,
    "lower case": str.lower,
    "fortran D": lambda s: re.sub(r"(\d)e", r"\1D", s),
    "fortran bare": lambda s: re.sub(r"e([+-])", r"\g<1>0", s.replace("skew-", "skew_")),
    "plus signs": lambda s: re.sub(r" (\d\.)", r" +\1", s),
    "typographic minus": lambda s: s.replace(" -", " \u2212"),
    "no last line end": str.rstrip,
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_does_not_matter(desk, spelling):
    assert_holds(desk.write("A.mtx", SPELLINGS[spelling](CLEAN)), A)


def test_repeated_entries_add_up_and_either_triangle_serves(desk):
    content = BANNER.replace("general", "skew-symmetric") + "2 2 3\n1 2 1.5\n1 2 2\n2 2 0\n"
    assert_holds(desk.write("A.mtx", content), np.array([[0, 3.5], [-3.5, 0]]))


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize("shape", [(N, 1), (1, N)])
def test_right_hand_side(desk, sparse, shape):
    b = B * (B % 3 > 0)
    rhs = desk.write("rhs.mtx", market(b.reshape(shape), sparse))
    assert_solves(desk.solve(desk.write("A.mtx", CLEAN), rhs), A, b)


@pytest.mark.parametrize(
    "content",
    [
        "array real general\n4\n1.5\n0\n-2\n0\n",
        "array real\n% note\n4 1\n1.5\n0\n-2\n0\n",
        "coordinate real general\n4 2\n3 -2\n1 1.5\n",
        "coordinate real general\n4\n1 1.5\n2 0\n3 -2\n4 0\n",
        "coordinate real general\n4 1 2\n1 1 1.5\n3 1 -2\n",
        pytest.param("coordinate complex general\n4 2\n3 -2 0\n1 1.5 0\n", marks=needs_complex),
    ],
)
def test_vector(desk, content):
    assert_vector(desk.write("b.txt", f"% title\n%%MatrixMarket vector {content}"), [1.5, 0, -2, 0])


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("12 1\n0 1.5\n", "entry 1, '0 1.5', .*start at 1"),
        ("12 1\n13 1\n", "no place of a 12 x 1"),
        ("12\n1 1\n", "has 1 entries, not 12"),
    ],
)
def test_bad_vector(desk, lines, cause):
    rhs = desk.write("b.mtx", f"%%MatrixMarket vector coordinate real general\n{lines}")
    desk.refused(rhs, cause, desk.write("A.mtx", CLEAN), "--rhs", rhs)


def with_line(number, line):
    lines = CLEAN.split("\n")
    lines[number - 1] = line
    return "\n".join(lines)


PACKED = gzip.compress(CLEAN.encode(), mtime=0)
BAD = {
    "empty": ("", "is empty"),
    "blank": ("\n\n", "no %%MatrixMarket line"),
    "other text": ("1,2,3\n", "not PETSc binary.*no %%MatrixMarket line"),
    "noise": (bytes(range(255, 0, -1)), "not PETSc binary"),
    "many entries, packed": (bz2.compress(f"{BANNER}9 9 {10**15}\n1 1 1\n".encode()), "limit of 1 GiB"),
    "cut bzip2": (bz2.compress(CLEAN.encode())[:-20], "cut short"),
    "short banner": ("%%MatrixMarket matrix coordinate\n1 1 1\n", "says 'matrix coordinate', but should say"),
    "unknown symmetry": (CLEAN.replace("general", "antisymmetric"), "antisymmetric', but should say"),
    "pattern": (BANNER.replace("real", "pattern") + "1 1 1\n1 1\n", "pattern general', but should say"),
    "only a banner": (BANNER, "with sizes below it"),
    "two sizes": (BANNER + "3 3\n", "sizes in line 2 do not fit coordinate"),
    "negative size": (BANNER + "-3 3 1\n1 1 1\n", "line 2"),
    "no rows": (BANNER + "0 0 0\n", "needs rows and columns"),
    "many rows": (BANNER + f"{10**13} {10**13} 1\n1 1 1\n", "limit of 1 GiB"),
    "many entries": (BANNER + f"9 9 {10**15}\n1 1 1\n", "limit of 1 GiB"),
    "large array": (BANNER.replace("coordinate", "array") + f"{10**12} {10**12}\n1\n", "limit of 1 GiB"),
    "beyond integers": (BANNER + f"{'9' * 5000} 1 1\n1 1 1\n", "line 2 should hold the sizes"),
    "cut at a line": ("".join(CLEAN.splitlines(True)[:40]), "cut short.*it has 37 entries"),
    "cut in a line": (CLEAN[: CLEAN.rindex(" ")], "line 79 should hold 3 numbers"),
    "cut in the last number": (CLEAN[:-6], "cut short"),
    "cut in the last exponent": (CLEAN[:-2], "cut short"),
    "cut gzip": (PACKED[:-40], "cut short"),
    "damaged gzip": (PACKED[:-8] + b"\0" * 8, "damaged"),
    "too many": (CLEAN + "1 1 1\n", "too long: it has 77 entries, not 76"),
    "nan": (with_line(50, "1 2 NaN"), "row 0, column 1 .* NaN"),
    "word after blanks": (with_line(50, "\n% note\n1 2 x"), "line 52 should hold"),
    "overflow": (with_line(20, "1 2 1e999"), "row 0, column 1 .* infinite"),
    "decimal comma": (with_line(41, "1 2 1,5"), "line 41 .*decimal point"),
    "word": (with_line(33, "1 2 1.5x"), "line 33 should hold 3 numbers"),
    "complex under a real header": (BANNER + "1 1 1\n1 1 1.5 2\n", "line 3 should hold 3 numbers"),
    "extra column": (with_line(33, "1 2 1.5 2"), "line 33 should hold 3 numbers"),
    "index 0": (with_line(60, "0 1 1"), "entry 57, '0 1 1', .*start at 1"),
    "index too large": (with_line(60, "1 13 1"), "entry 57, .* no place of a 12 x 12"),
    "fractional index": (with_line(60, "1.5 1 1"), "entry 57, '1.5 1 1', is at no place"),
    "both triangles": (market(S, True).replace("general", "skew-symmetric"), "both have entries"),
    "skew diagonal": (CLEAN.replace("general", "skew-symmetric"), "entry 1, .* skew-symmetric diagonal"),
    "oblong symmetric": (
        BANNER.replace("general", "symmetric") + "3 2 0\n",
        "do not fit coordinate symmetric",
    ),
    "huge values": (BANNER + "1 1 2\n1 1 1e308\n1 1 1e308\n", "infinite"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_matrix(desk, case):
    content, cause = BAD[case]
    path = desk.write("A.mtx", content)
    desk.refused(path, cause, path)


@pytest.mark.parametrize(
    ("b", "cause"),
    [
        (B[1:, None], "has 11 entries, but the matrix has 12 rows"),
        (np.ones((N, 2)), "12 x 2 matrix, not one vector"),
        (np.append(B[1:], np.nan)[:, None], "row 11, .* NaN"),
    ],
)
def test_bad_right_hand_side(desk, b, cause):
    rhs = desk.write("b.mtx", market(b))
    desk.refused(rhs, cause, desk.write("A.mtx", CLEAN), "--rhs", rhs)


def test_complex_file(desk):
    matrix = A + 1j * np.abs(S)
    path = desk.write("A.mtx", market(matrix, sparse=True))
    if COMPLEX:
        assert_solves(desk.solve(path, B + 2j), matrix, B + 2j)
    else:
        desk.refused(path, "complex .*but this PETSc is real", path)


def test_scipy_is_needed_but_not_for_petsc_binary(desk, monkeypatch):
    path, dumped = desk.write("A.mtx", CLEAN), desk.dump("A.bin", S)
    for name in "scipy", "scipy.io", "scipy.sparse":
        monkeypatch.setitem(sys.modules, name, None)
    desk.refused(path, "pip install scipy", path)
    assert desk.run(dumped, "--shift", 1, "--output", desk.folder / "x.mtx").status == 0
