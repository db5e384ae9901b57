"""The banner and the size line of a Matrix Market file."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass
from typing import TextIO

from ..faults import Fault, require_extra
from .text import limit_padding, quoted, read_line

BANNER = re.compile(r"^[^\S\n]*%+[^\S\n]*matrixmarket", re.IGNORECASE | re.MULTILINE)
_WORDS = {
    "object": ("matrix", "vector"),
    "format": ("coordinate", "array"),
    "field": ("real", "integer", "complex"),
    "symmetry": ("general", "symmetric", "skew-symmetric", "hermitian"),
}
_SYNONYMS = {"double": "real", "unsigned-integer": "integer", "skew_symmetric": "skew-symmetric"}


@dataclass(frozen=True)
class Header:
    shape: tuple[int, int]
    #: How many the file stores.
    entries: int
    format: str
    field: str
    symmetry: str
    #: The number of the line after the size line.
    first_line: int
    #: How many of the numbers in a line are indices.
    indices: int

    @property
    def width(self) -> int:
        """The numbers in one line."""
        return self.indices + 1 + (self.field == "complex")


def _banner(line: str) -> list[str]:
    words = [_SYNONYMS.get(word, word) for word in line.lower().partition("matrixmarket")[2].split()]
    if "pattern" in words:
        raise Fault("the file holds a pattern, without values")
    if words[:1] == ["vector"] and len(words) == 3:
        words.append("general")
    if len(words) != len(_WORDS):
        raise Fault(f"the header should be '%%MatrixMarket matrix FORMAT FIELD SYMMETRY', not {quoted(line)}")
    for word, (meaning, allowed) in zip(words, _WORDS.items(), strict=True):
        if word not in allowed:
            raise Fault(f"the header's {meaning} is {quoted(word)}, but should be {' or '.join(allowed)}")
    return words


def _as_column(sizes: list[str], form: str) -> list[str]:
    """A vector's size line as a matrix's. Without a number of entries, all are listed."""
    if form == "coordinate":
        return [sizes[0], "1", sizes[-1]] if len(sizes) < 3 else sizes
    return [*sizes, "1"] if len(sizes) == 1 else sizes


def read_header(file: TextIO) -> Header:
    """SciPy is given a clean copy, since its versions differ in what they forgive."""
    words, number, characters = None, 0, 0
    while True:
        line, number = read_line(file), number + 1
        limit_padding(characters := characters + max(len(line), 64), 0)
        if not line:
            raise Fault("the file is cut short before its size line" if words else "the file holds no data")
        if words is None and BANNER.match(line):
            words = _banner(line)
        elif sizes := line.partition("%")[0].split():
            break
    if words is None:
        raise Fault(
            "neither PETSc binary nor Matrix Market, NumPy or MATLAB: "
            f"no %%MatrixMarket line comes before {quoted(line)}"
        )
    names = ["rows", "columns", "entries"][: 3 if words[1] == "coordinate" else 2]
    indices = 0 if words[1] == "array" else 1 if words[0] == "vector" and len(sizes) < 3 else 2
    if words[0] == "vector":
        words[0], sizes = "matrix", _as_column(sizes, words[1])
    if len(sizes) != len(names) or not all(re.fullmatch(r"\+?[0-9]+", size) for size in sizes):
        raise Fault(f"line {number} should hold the numbers of {', '.join(names)}: {quoted(line)}")
    if any(float(size) >= 2**62 for size in sizes):
        raise Fault(f"the header claims more than any memory can hold: {quoted(line)}")

    require_extra("scipy.io", "mtx", "Matrix Market")
    from scipy.io import mminfo

    clean = f"%%MatrixMarket {' '.join(words)}\n{' '.join(size.lstrip('+') for size in sizes)}\n"
    rows, columns, entries, form, field, symmetry = mminfo(io.BytesIO(clean.encode()))
    if symmetry != "general" and rows != columns:
        raise Fault(f"a {symmetry} matrix must be square, but the header claims {rows} x {columns}")
    if form == "array":
        triangle = rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2
        entries = rows * columns if symmetry == "general" else triangle
    return Header((rows, columns), entries, form, field, symmetry, number + 1, indices)
