"""The objects in a PETSc binary file: where each lies, and how wide its scalars are."""

from __future__ import annotations

import re
from typing import BinaryIO, NamedTuple

import numpy as np

from ..faults import Fault
from .capacity import require_memory
from .petsc_scalars import WIDTHS
from .source import read_array

VEC, MAT, _INDEX_SET = 1211214, 1211216, 1211218
_CLASS_IDS = range(1211211, 1211230)
_DENSE = -1  # in place of the number of entries
#: PETSc 3.20 to 3.22 write the largest integer in place of a larger number of entries.
_UNCOUNTED = 2**31 - 1, 2**63 - 1
_PIECE = 1 << 20


class Item(NamedTuple):
    """One object in a file."""

    class_id: int
    shape: tuple[int, int]
    entries: int
    dense: bool
    integer: np.dtype
    #: The bytes at which its data start, and the values among them.
    start: int
    values_start: int
    #: The bytes of one value.
    width: int

    @property
    def end(self) -> int:
        return self.values_start + self.entries * self.width


def index_type(start: bytes) -> np.dtype | None:
    """The integers of the PETSc object that starts with these bytes. None if none does."""
    for size in 4, 8:
        if int.from_bytes(start[:size], "big") in _CLASS_IDS:
            return np.dtype(f">i{size}")
    return None


def _counted(file: BinaryIO, start: int, index: np.dtype, rows: int) -> int:
    pieces = (read_array(file, start, index, at, min(at + _PIECE, rows)) for at in range(0, rows, _PIECE))
    return sum(int(lengths.clip(0).sum(dtype=np.int64)) for lengths in pieces)


def _is_matis(file: BinaryIO, start: int, index: np.dtype) -> bool:
    """From PETSc 3.21 on, its header has minus the number of ranks for the entries, which for one rank looks
    like a dense matrix. Then come two flags, and the local matrices' type in 64 bytes."""
    file.seek(start)
    flag = b"\0" * (index.itemsize - 1) + b"[\0\1]"
    found = re.fullmatch(flag * 2 + b"[a-z]{3,}\0+", text := file.read(2 * index.itemsize + 64))
    return bool(found) and len(text) == 2 * index.itemsize + 64


def _header(file: BinaryIO, offset: int, index: np.dtype) -> Item | None:
    """With the least width that is possible. None for a kind of object whose length is not known here."""
    (class_id,) = read_array(file, offset, index, 0, 1).tolist()
    if class_id not in (MAT, VEC, _INDEX_SET):
        return None
    sizes = read_array(file, offset, index, 1, 4 if class_id == MAT else 2).tolist()
    start = offset + (1 + len(sizes)) * index.itemsize
    rows, columns, entries = sizes if class_id == MAT else (sizes[0], 1, _DENSE)
    if class_id == MAT and entries < 0 and _is_matis(file, start, index):
        raise Fault("this is a MatIS, which is stored rank by rank; convert it to AIJ before saving it")
    if min(rows, columns) < 0 or entries < _DENSE:
        raise Fault(f"the file is damaged: a header has negative sizes, {sizes}")
    dense = entries == _DENSE
    entries = rows * columns if dense else entries
    if not dense and entries in _UNCOUNTED:
        entries = _counted(file, start, index, rows)
    values_start = start + (0 if dense else (rows + entries) * index.itemsize)
    width = index.itemsize if class_id == _INDEX_SET else WIDTHS[0]
    return Item(class_id, (rows, columns), entries, dense, index, start, values_start, width)


def cut_short(item: Item) -> Fault:
    return Fault(
        f"the file is cut short or damaged: a header claims {item.shape[0]} x {item.shape[1]} with "
        f"{item.entries} entries, but neither the file nor the object ends after so many"
    )


def _fitted(file: BinaryIO, item: Item) -> tuple[Item, np.dtype | None]:
    """With the width at which the file ends or the next object starts, and that one's integers."""
    for width in [item.width] if item.class_id == _INDEX_SET else WIDTHS if item.entries else [8]:
        item = item._replace(width=width)
        file.seek(item.end - 1)
        after = file.read(9)
        if len(after) == 1 or index_type(after[1:]):
            return item, index_type(after[1:])
    raise cut_short(item)


def contents(file: BinaryIO, size: int | None, memory: int) -> list[Item]:
    """Each object has a width of its own: a complex build writes some vectors as real ones.

    `size` is the file's, or None if it is compressed.
    """
    items: list[Item] = []
    index = index_type(file.read(8))
    while index and (item := _header(file, items[-1].end if items else 0, index)):
        if size is None:
            require_memory("unpacked, the file takes", item.end, memory)
        elif item.end > size:
            raise cut_short(item)
        item, index = _fitted(file, item)
        items.append(item)
    return items
