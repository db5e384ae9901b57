"""The bytes behind a name on the command line: a file, or a part of one, decompressed as it is read."""

from __future__ import annotations

import gzip
import os
import tarfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from ..faults import Fault

_GZIP, _BZIP2 = b"\x1f\x8b", b"BZh"
_PIECE = 1 << 24  # bytes
_LISTED = 12


@dataclass(frozen=True)
class Source:
    #: What the user wrote, FILE or FILE:NAME.
    label: str
    path: str
    #: Which of the file's contents is meant, if any is named.
    name: str = ""
    #: The file's place in the tar archive `path`, if it is in one.
    member: tarfile.TarInfo | None = None
    #: The scalars of the matrix's file, for the right-hand side's if that does not tell its own.
    likely: Any = None

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Seeking backward in compressed data starts again from their beginning."""
        with ExitStack() as stack:
            file = stack.enter_context(_decompressed(stack.enter_context(open(self.path, "rb"))))
            if self.member:
                archive = stack.enter_context(tarfile.open(fileobj=file, mode="r:"))
                file = stack.enter_context(_decompressed(archive.extractfile(self.member)))
            yield file

    def plain_size(self) -> int | None:
        """None where only reading it all would tell."""
        with open(self.path, "rb") as file:
            packed = self.member or file.read(3).startswith((_GZIP, _BZIP2))
        return None if packed else os.path.getsize(self.path)

    def choose(self, kind: str, candidates: dict[str, str], absent: str = "") -> str:
        """The name that was given, or else the only one. The candidates come with their descriptions."""
        if self.name in candidates or (len(candidates) == 1 and not self.name):
            return self.name or next(iter(candidates))
        if not candidates:
            raise Fault(f"the file holds no {kind}{absent}")
        listed = [f"{printable(name)} ({text})" for name, text in candidates.items()]
        listed[_LISTED:] = [f"and {len(listed) - _LISTED} more"] * (len(listed) > _LISTED)
        trouble = f"no {kind} has this name" if self.name else f"more than one {kind} is in the file"
        example = f"{self.path}:{printable(next(iter(candidates)))}"
        raise Fault(f"{trouble}; name one, as in {example}, of these: {', '.join(listed)}")


def printable(name: str) -> str:
    return name if name.isprintable() else ascii(name)


def locate(label: str) -> Source:
    """A colon starts a name only if there is no file with the colon in its own."""
    path = label
    while ":" in path and not os.path.lexists(path):
        path = path.rpartition(":")[0]
    return Source(label, path, label[len(path) + 1 :]) if os.path.isfile(path) else Source(label, label)


def _decompressed(file: Any) -> Any:
    start = file.peek(3)
    if start.startswith(_BZIP2):
        import bz2  # some builds of Python lack it

        return bz2.BZ2File(file)
    return gzip.GzipFile(fileobj=file) if start.startswith(_GZIP) else file


def native(array: np.ndarray) -> np.ndarray:
    """The same numbers in this machine's byte order, in the same memory."""
    return array if array.dtype.isnative else array.byteswap(inplace=True).view(array.dtype.newbyteorder())


def read_array(file: Any, offset: int, dtype: np.dtype, first: int, end: int) -> np.ndarray:
    """Part of the array that starts at this byte."""
    raw = np.empty((end - first) * dtype.itemsize, np.uint8)
    file.seek(offset + first * dtype.itemsize)
    if sum(file.readinto(raw[at : at + _PIECE].data) for at in range(0, len(raw), _PIECE)) < len(raw):
        raise Fault("the file is cut short")
    file.peek(1)  # compressed data are checked when their end is met
    return native(raw.view(dtype))
