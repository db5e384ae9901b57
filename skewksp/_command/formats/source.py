"""The bytes behind a name on the command line: a file, or one in an archive, unpacked as it is read."""

import gzip
import io
import json
import os
import tarfile
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import Any, NamedTuple, TextIO

from ..faults import Fault

#: The most bytes that a file may unpack to, and that its matrix may take. The first rank needs several times
#: as many. Plain PETSc binary has no limit, since each rank reads its own rows.
LIMIT = 1 << 30


class Source(NamedTuple):
    path: str
    #: Which of the file's contents is meant, if any is named.
    name: str = ""
    #: The file's place in the tar archive `path`, if it is in one.
    member: tarfile.TarInfo | None = None

    @contextmanager
    def open(self) -> Iterator[Any]:
        with ExitStack() as stack:
            file = stack.enter_context(open(self.path, "rb"))
            file = stack.enter_context(_decompressed(file))
            if self.member:
                archive = stack.enter_context(tarfile.open(fileobj=file, mode="r:"))
                file = stack.enter_context(_decompressed(archive.extractfile(self.member)))
            yield file

    @contextmanager
    def open_text(self) -> Iterator[TextIO]:
        """As UTF-8, UTF-16 or UTF-32. Any other code page differs only in headings and comments."""
        with self.open() as raw, io.TextIOWrapper(raw, json.detect_encoding(raw.peek(4)), "replace") as text:
            yield text

    def size(self) -> int:
        """The unpacked bytes. Compressed data are run through, which also verifies their checksum."""
        with self.open() as file:
            if type(file) is io.BufferedReader:
                return os.path.getsize(self.path)
            size = file.seek(LIMIT + 1)
        require_size("unpacked, the file takes", size)
        return size

    def choose(self, kind: str, candidates: dict[str, str]) -> str:
        """The name that was given, or else the only one. The candidates come with their descriptions."""
        if self.name in candidates or (len(candidates) == 1 and not self.name):
            return self.name or next(iter(candidates))
        if not candidates:
            raise Fault(f"the file holds no {kind}")
        listed = textwrap.shorten(", ".join(f"{name} ({text})" for name, text in candidates.items()), 400)
        trouble = f"no {kind} has this name" if self.name else f"more than one {kind} is in the file"
        example = f"{self.path}:{next(iter(candidates))}"
        raise Fault(f"{trouble}; name one, as in {example}, of these: {listed}")


def require_size(what: str, nbytes: float) -> None:
    if nbytes > LIMIT:
        raise Fault(f"{what} more than the limit of {LIMIT / 2**30:g} GiB; use plain PETSc binary")


def require_room(shape: tuple[int, ...], entries: int) -> None:
    """For a matrix that the first rank holds whole, with its two vectors."""
    require_size(f"the shape {shape} with {entries} entries takes", 8 * sum(shape) + 12 * entries)


def locate(label: str) -> Source:
    """From FILE or FILE:NAME. A colon starts a name only if there is no file with the colon in its own."""
    path = label
    while ":" in path and not os.path.lexists(path):
        path = path.rpartition(":")[0]
    return Source(path, label[len(path) + 1 :]) if os.path.isfile(path) else Source(label)


def _decompressed(file: Any) -> Any:
    start = file.peek(3)
    if start.startswith(b"BZh"):
        import bz2  # some builds of Python lack it

        return bz2.BZ2File(file)
    return gzip.GzipFile(fileobj=file) if start.startswith(b"\x1f\x8b") else file


def find_member(source: Source, kind: str) -> tuple[Source, str]:
    """A tar archive's file with the "matrix" or the "vector", and the name of the matrix's b, if any.

    SuiteSparse's other files are named after the matrix, as NAME_b.mtx and NAME_coord.mtx are.
    """
    with source.open() as file, tarfile.open(fileobj=file, mode="r:") as archive:
        places = {PurePosixPath(member.name): member for member in archive if member.isfile()}
    files = {str(place): member for place, member in places.items() if place.name[0] != "."}  # macOS's ._NAME
    market = [name for name in files if name.endswith(".mtx")]
    if source.name:
        usual = [name for name in files if f"/{name}".endswith(f"/{PurePosixPath(source.name)}")]
    elif kind == "vector":
        usual = [name for name in market if name.endswith("_b.mtx")]
    else:
        usual = [name for name in market if not name.startswith(tuple(f"{other[:-4]}_" for other in market))]
    sizes = {name: f"{files[name].size} bytes" for name in usual or files}
    name = usual[0] if len(usual) == 1 else source.choose("file", sizes)
    if name.endswith(".rb"):
        raise Fault("this archive is in Rutherford-Boeing format; fetch the Matrix Market one instead")
    rhs = f"{name.removesuffix('.mtx')}_b.mtx"
    return Source(source.path, "", files[name]), rhs if rhs in files and not source.name else ""
