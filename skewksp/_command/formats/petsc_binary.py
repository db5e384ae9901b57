"""PETSc binary files. Each rank reads its own rows.

MatLoad would pass everything through the first rank, fail there alone on a damaged file, take options from
the .info file, and misread the file of a build with other indices or scalars.

A file does not name its scalars. Eight bytes are a real double or a complex single, and sixteen a complex
double or a real quadruple. They are taken as double precision, unless the user names another. Values that
look like the other are refused.
"""

import re
import zlib
from contextlib import ExitStack
from typing import BinaryIO, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..faults import Fault, together
from .rows import Rows, nonzeros, row_range
from .source import open_source, require_size

CLASS_IDS = {"vector": 1211214, "matrix": 1211216, "index set": 1211218}
_ANY_CLASS = range(1211211, 1211230)
#: In place of the number of entries: for a dense matrix, and in PETSc 3.20 to 3.22 for too large a number.
_DENSE = -1
_UNCOUNTED = 2**31 - 1, 2**63 - 1
#: The rows that are counted at a time, and the values by which the scalars are judged.
_PIECE = 1 << 16
#: The bytes of a real number.
_PRECISIONS = {"single": 4, "double": 8, "quadruple": 16}
_WIDTHS = 4, 8, 16, 32
#: So many ends of mantissas do not by chance all read as singles of a usual size, as a quarter of them do.
_NO_CHANCE = 12


class Item(NamedTuple):
    """One object in a file. A vector is a dense matrix of one column."""

    class_id: int
    shape: tuple[int, int]
    entries: int
    is_dense: bool
    integer: np.dtype
    #: The bytes at which its data start, and the values among them.
    start: int
    values_start: int
    #: The bytes of one value.
    width: int = 0

    @property
    def end(self) -> int:
        return self.values_start + self.entries * self.width

    def raw_values(self, file: BinaryIO, first: int, end: int) -> np.ndarray:
        return _read(file, self.values_start, np.dtype("u1"), first * self.width, end * self.width)


def index_type(start: bytes) -> np.dtype | None:
    """The integers of the PETSc object that starts with these bytes. None if none does."""
    sizes = [size for size in (4, 8) if int.from_bytes(start[:size], "big") in _ANY_CLASS]
    return np.dtype(f">i{sizes[0]}") if sizes else None


def _read(file: BinaryIO, start: int, dtype: np.dtype, first: int, end: int) -> np.ndarray:
    """Part of the array that starts at this byte."""
    file.seek(start + first * dtype.itemsize)
    data = file.read((end - first) * dtype.itemsize)
    if len(data) < (end - first) * dtype.itemsize:
        raise Fault("the file is cut short")
    return np.frombuffer(data, dtype)


def _header(file: BinaryIO, offset: int, integer: np.dtype) -> Item | None:
    """None for a kind of object whose length is not known here."""
    (class_id,) = _read(file, offset, integer, 0, 1).tolist()
    if class_id not in CLASS_IDS.values():
        return None
    is_matrix = class_id == CLASS_IDS["matrix"]
    sizes = _read(file, offset, integer, 1, 4 if is_matrix else 2).tolist()
    start = file.tell()
    m, n, entries = sizes if is_matrix else (sizes[0], 1, _DENSE)
    # A MatIS has minus the number of ranks for the entries, then two flags and the local matrices' type.
    if is_matrix and entries < 0 and re.match(rb"(\0{3,7}[\0\1]){2}[a-z]{3,}\0{32}", file.read(80)):
        raise Fault("this is a MatIS, which is stored rank by rank; convert it to AIJ before saving it")
    if min(m, n) < 0 or entries < _DENSE:
        raise Fault(f"the file is damaged: a header has negative sizes, {sizes}")
    if entries == _DENSE:
        return Item(class_id, (m, n), m * n, True, integer, start, start)
    if entries in _UNCOUNTED:
        pieces = (_read(file, start, integer, at, min(at + _PIECE, m)) for at in range(0, m, _PIECE))
        entries = sum(int(lengths.clip(0).sum(dtype=np.int64)) for lengths in pieces)
    return Item(class_id, (m, n), entries, False, integer, start, start + (m + entries) * integer.itemsize)


def _first(file: BinaryIO, size: int, kind: str) -> Item:
    """The file's first "matrix" or "vector". An object's values have the width at which the file ends or the
    next object starts. Each has its own, since a complex build writes some vectors as real ones.
    """
    items: list[Item] = []
    integer = index_type(file.read(8))
    while integer and (header := _header(file, items[-1].end if items else 0, integer)):
        for width in _WIDTHS if header.entries else [8]:
            item = header._replace(width=width)
            file.seek(min(item.end, size))
            integer = index_type(file.read(8))
            if integer or item.end == size:
                break
        else:
            claim = f"{item.shape[0]} x {item.shape[1]} with {item.entries} entries"
            raise Fault(f"the file is cut short or damaged: it does not end as {claim} would")
        items.append(item)
    fitting = [item for item in items if item.class_id == CLASS_IDS[kind]]
    if not fitting or 0 in fitting[0].shape:
        raise Fault(f"this PETSc binary file holds no {kind}, or an empty one")
    item = fitting[0]
    if max(item.shape) > np.iinfo(PETSc.IntType).max:
        raise Fault(f"the shape {item.shape} is too large for this PETSc's indices")
    require_size(f"the empty part of the shape {item.shape} takes", 8 * (max(item.shape) - size))
    return item


def _type_name(precision: str, width: int) -> str:
    return f"{'complex' if width > _PRECISIONS[precision] else 'real'} {precision} precision"


def _decode(raw: np.ndarray, precision: str, width: int) -> np.ndarray:
    """The numbers in these bytes. Quadruple precision is rounded to double."""
    if precision == "quadruple":  # NumPy has no IEEE binary128: a sign, 15 bits of exponent, 112 of mantissa
        high, low = raw.view(">u8").reshape(-1, 2).T
        exponent = (high >> 48 & 0x7FFF).astype(np.int32) - 16383
        mantissa = 1 + (high & (1 << 48) - 1) * 2.0**-48 + low * 2.0**-112
        reals = np.ldexp(np.where(high >> 63, -mantissa, mantissa), exponent)
    else:
        reals = raw.view(f">f{_PRECISIONS[precision]}").astype(float)
    return reals.view(complex) if width > _PRECISIONS[precision] else reals


def _look_complex_single(raw: np.ndarray) -> bool:
    """The second half of a double is the end of its mantissa: noise, or zero if the number is round."""
    doubles = np.abs(raw.view(">f8"))
    is_integer = (doubles % 1 == 0) & (doubles < 2**53)  # these may end anywhere
    real, imaginary = np.abs(raw.view(">f4")).astype("f4").reshape(-1, 2).T
    if not imaginary.any():
        # As doubles, fractions would end just where singles do, and small integers would lie far apart.
        is_full = (real.view("u4") & 3 != 0) & ~is_integer
        is_spread = doubles.max(initial=0) >= 256 * doubles.min(initial=np.inf, where=real > 0)
        return bool(is_full.any() or (is_spread and not (real % 1).any()))
    parts = np.setdiff1d(imaginary, np.array([0, 2], "f4"))  # a double that was a single may end in a "2"
    is_usual = (parts > 1e-12) & (parts < 1e9)
    are_many = len(parts) >= _NO_CHANCE and is_usual.mean() > 0.9
    are_round = len(parts) > 0 and (is_usual & (parts.view("u4") & 0xFFFF == 0)).all()
    return bool(are_many or (are_round and not is_integer.all()) or not real.any())


def _look_like_halves(raw: np.ndarray, size: int) -> bool:
    """Of numbers of twice this size. Their first halves read as near 1, and their second ones as noise."""
    firsts, seconds = np.abs(raw[: len(raw) - len(raw) % (2 * size)].view(f">f{size}")).reshape(-1, 2).T
    bound = 1e12 if size == 4 else 1e70
    is_near_one = (firsts == 0) | ((firsts > 2.0**-8) & (firsts < 2.0**8))
    is_usual = (seconds == 0) | ((seconds > 1 / bound) & (seconds < bound))
    return bool(is_near_one.all() and not is_usual.all())


@np.errstate(all="ignore")
def precision_of(sample: np.ndarray, width: int, named: str, of_matrix: str) -> str:
    """From the bytes of some values, and the precisions that were named for this file and for A's."""
    fitting = [precision for precision, size in _PRECISIONS.items() if width in (size, 2 * size)]
    way_out = f"put :{' or :'.join(fitting)} after the file's name"
    if named and named not in fitting:
        raise Fault(f"the length of the file does not fit the precision {named!r}; {way_out}")
    if not named and width == 4 and _look_like_halves(sample, 4):
        raise Fault(f"the file seems cut short in the middle of its doubles; if they are singles, {way_out}")
    if named or len(fitting) == 1:
        return named or fitting[0]
    looks_other = _look_complex_single(sample) if width == 8 else _look_like_halves(sample, 8)
    if looks_other or (of_matrix in fitting and of_matrix != "double"):
        types = " or ".join(_type_name(precision, width) for precision in fitting)
        raise Fault(f"the file does not say if it holds {types}; {way_out}")
    return "double"


def read(comm: MPI.Comm, label: str, kind: str, of_matrix: str, files: ExitStack) -> Rows:
    """Collective. `of_matrix` is the precision that was named for A's file."""
    with together(comm, label):
        source = open_source(label, kind, files)
        file = source.file
        item = _first(file, source.size, kind)
        sample = item.raw_values(file, 0, min(item.entries, _PIECE))
        precision = precision_of(sample, item.width, source.name, of_matrix)
        m, n = item.shape
        first, end = row_range(comm, m, comm.rank)
        lengths = (
            np.full(end - first, n) if item.is_dense else _read(file, item.start, item.integer, first, end)
        )
        if lengths.min(initial=0) < 0 or lengths.max(initial=0) > n:
            raise Fault(f"the file is damaged: a row's length is not between 0 and {n}")
        starts = np.append(0, np.cumsum(lengths, dtype=np.int64))
    origin = f"PETSc binary, {'' if source.name else 'taken as '}{_type_name(precision, item.width)}"
    counts, samples = zip(*comm.allgather((int(starts[-1]), zlib.crc32(sample.data))), strict=True)
    with together(comm, label):
        if len(set(samples)) > 1:
            raise Fault("the ranks see different files under this name")
        if sum(counts) != item.entries:
            raise Fault(f"the header claims {item.entries} entries, but the rows have {sum(counts)}")
        if max(counts) > np.iinfo(PETSc.IntType).max:
            raise Fault("one rank's rows have too many entries for this PETSc's indices; use more ranks")
        span = sum(counts[: comm.rank]), sum(counts[: comm.rank + 1])
        values = _decode(item.raw_values(file, *span), precision, item.width)
        if item.is_dense:
            return Rows(item.shape, *nonzeros(values.reshape(-1, n)), origin)
        columns = _read(file, item.start + m * item.integer.itemsize, item.integer, *span)
        if columns.min(initial=0) < 0 or columns.max(initial=0) >= n:
            raise Fault(f"the file is damaged: a column index is outside the {m} x {n} matrix")
        return Rows(item.shape, starts, columns, values, origin)
