"""The bytes behind a name on the command line: a file, or one in an archive, unpacked as it is read."""

import importlib
import os
import stat
import tarfile
import textwrap
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from ..faults import Fault

#: The most bytes that a file may unpack to, and that its matrix may take. The first rank needs several times
#: as many. Plain PETSc binary has no limit, since each rank reads its own rows.
LIMIT = 1 << 30


@dataclass
class Source:
    path: str
    #: Which of the file's contents is meant, if any is named.
    name: str
    #: The unpacked bytes, open for reading and seeking, and their number.
    file: Any
    size: int
    #: The file's name in the tar archive `path`, if it is in one.
    member: str = ""
    #: The name of SuiteSparse's b, once it has been found beside the matrix.
    rhs: str = ""

    def opening(self) -> bytes:
        """As much as any format needs to show what it is. The file is left at its start."""
        start = self.file.read(262)
        self.file.seek(0)
        return start

    def require_no_name(self) -> None:
        if self.name:
            raise Fault("the file holds one array only; leave out the name after the colon")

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


def locate(label: str) -> tuple[str, str]:
    """Parts FILE:NAME. A colon starts a name only if there is no file with the colon in its own."""
    path = label
    while ":" in path and not os.path.lexists(path):
        path = path.rpartition(":")[0]
    return (path, label[len(path) + 1 :]) if os.path.isfile(path) else (label, "")


def _unpacked(file: Any) -> tuple[Any, int]:
    """With its size. Compressed data are run through for that, which also verifies their checksum."""
    start = file.peek(3)
    if start.startswith((b"BZh", b"\x1f\x8b")):
        # Some builds of Python lack bz2, so it is imported only for a file that needs it.
        file = importlib.import_module("bz2" if start.startswith(b"BZh") else "gzip").open(file)
        require_size("unpacked, the file takes", file.seek(LIMIT + 1))
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    return file, size


def _member(source: Source, kind: str) -> Source:
    """In a tar archive of SuiteSparse's, the other files are named after the matrix, as NAME_b.mtx is."""
    archive = tarfile.TarFile(fileobj=source.file)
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
    file, size = _unpacked(archive.extractfile(files[name]))
    return Source(source.path, "", file, size, name, rhs if rhs in files and not source.name else "")


def open_source(label: str, kind: str, files: ExitStack) -> Source:
    """Open until `files` is closed. Of a tar archive, it is the file with the "matrix" or "vector"."""
    path, name = locate(label)
    if not stat.S_ISREG(os.stat(path).st_mode):
        raise Fault("this is a folder or a pipe, not a regular file")
    source = Source(path, name, *_unpacked(files.enter_context(open(path, "rb"))))  # noqa: SIM115
    return _member(source, kind) if source.opening()[257:] == b"ustar" else source
