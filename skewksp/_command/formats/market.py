"""Matrix Market. NumPy reads the numbers.

SciPy's mmread takes no vectors, and some of its versions silently read 1.5D+03 as 1.5 and 1,5 as 1.
"""

import re
from typing import Any, TextIO

import numpy as np

from ..faults import Fault, import_extra
from .source import require_room
from .text import BadLine, load_numbers, quoted, require_whole_end

BANNER = re.compile(r"^[^\S\n]*%+[^\S\n]*matrixmarket(.*)", re.IGNORECASE | re.MULTILINE)
_KINDS = (
    "(matrix|vector) (coordinate|array) (real|double|integer|unsigned-integer|complex) "
    "(general|symmetric|skew-symmetric|hermitian)"
)
#: From an entry to the one across the diagonal.
_MIRRORS: dict[str, Any] = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conj}
#: The characters that are parsed at a time.
CHUNK = 1 << 21


def _header(file: TextIO) -> tuple[tuple[str, ...], list[int], int]:
    """The banner's four words, the numbers in the size line, and that line's number."""
    words: list[str] = []
    for number, line in enumerate(file, 1):
        if not words and (banner := BANNER.match(line)):
            words = banner[1].lower().replace("_", "-").split()
        elif sizes := line.partition("%")[0].split(maxsplit=3):
            if not words:
                break
            usual = ["general"] if words[0] == "vector" and len(words) == 3 else []
            if not (kinds := re.fullmatch(_KINDS, " ".join(words + usual))):
                raise Fault(f"the header says {quoted(' '.join(words))}, but should say {_KINDS}")
            if not all(re.fullmatch(r"\+?[0-9]{1,30}", size) for size in sizes):
                raise Fault(f"line {number} should hold the sizes: {quoted(line)}")
            return kinds.groups(), list(map(int, sizes)), number
    raise Fault("it is not PETSc binary, NumPy or MATLAB, and has no %%MatrixMarket line with sizes below it")


def _table(file: TextIO, width: int, lines_read: int) -> np.ndarray:
    """A row of numbers for each entry."""
    why = f"should hold {width} number{'s' if width > 1 else ''}, with a decimal point and no commas"
    tables = [np.empty((0, width))]
    while text := file.read(CHUNK) + file.readline(CHUNK):
        try:
            tables.append(load_numbers(text, why, width, float, "%"))
        except BadLine as bad:
            line = text.split("\n")[bad.index]
            raise Fault(f"line {lines_read + bad.index + 1} {why}: {quoted(line)}") from None
        require_whole_end(text)
        lines_read += text.count("\n")
    return np.concatenate(tables)


def _refuse(table: np.ndarray, wrong: np.ndarray, why: str) -> None:
    if wrong.any():
        numbers = " ".join(f"{number:.15g}" for number in table[wrong.argmax()])
        raise Fault(f"entry {wrong.argmax() + 1}, '{numbers}', {why}")


def load(file: TextIO) -> tuple[Any, str]:
    sparse = import_extra("scipy.sparse", "Matrix Market")
    (kind, form, field, symmetry), sizes, lines_read = _header(file)
    indices = 0 if form == "array" else 2
    wanted = 2 if form == "array" else 3
    if kind == "vector" and len(sizes) < wanted:  # without a number of entries, all are listed
        sizes = [sizes[0], 1, sizes[-1]][:wanted]
        indices //= 2
    if len(sizes) != wanted or (symmetry != "general" and sizes[0] != sizes[1]):
        raise Fault(f"the sizes in line {lines_read} do not fit {form} {symmetry} storage")
    m, n = sizes[:2]
    stored = {"general": m * n, "skew-symmetric": n * (n - 1) // 2}.get(symmetry, n * (n + 1) // 2)
    entries = stored if form == "array" else sizes[2]
    require_room((m, n), entries)
    table = _table(file, indices + (2 if field == "complex" else 1), lines_read)
    if len(table) != entries:
        raise Fault(f"the file is cut short or too long: it has {len(table)} entries, not {entries}")

    values = table[:, -2] + 1j * table[:, -1] if field == "complex" else table[:, -1]
    origin = f"Matrix Market, {form} {field} {symmetry}"
    if form == "array" and symmetry == "general":
        return values.reshape(n, m).T, origin
    if form == "array":  # the lower triangle, by columns
        columns, rows = np.triu_indices(n, int(symmetry == "skew-symmetric"))
    else:
        places = table[:, :2] if indices == 2 else np.c_[table[:, 0], np.ones(entries)]
        inside = (places >= 1) & (places <= (m, n)) & (places == np.floor(places))
        _refuse(table, ~inside.all(axis=1), f"is at no place of a {m} x {n} matrix, whose indices start at 1")
        rows, columns = places.T.astype(np.int32) - 1
    if mirror := _MIRRORS.get(symmetry):
        off = rows != columns
        _refuse(table, ~off & (abs(mirror(values) - values) > 0), f"cannot be on a {symmetry} diagonal")
        if (rows < columns).any() and (rows > columns).any():
            raise Fault(f"{symmetry} storage lists one triangle, but both have entries; write 'general'")
        rows, columns = np.r_[rows, columns[off]], np.r_[columns, rows[off]]
        values = np.r_[values, mirror(values[off])]
    matrix = sparse.coo_matrix((values, (rows, columns)), (m, n))
    return matrix.toarray() if form == "array" else matrix, origin
