"""Tar archives, such as SuiteSparse's NAME.tar.gz with NAME/NAME.mtx and perhaps NAME/NAME_b.mtx."""

from __future__ import annotations

import tarfile
from dataclasses import replace
from pathlib import PurePosixPath

from ..faults import Fault
from .capacity import require_memory
from .source import Source

#: The bytes after the last file, which tar's reader leaves unread.
_TRAILER = 1 << 20


def _files(source: Source, available: int) -> dict[str, tarfile.TarInfo]:
    """By their names, with their folders only if the names alone are not distinct."""
    members = []
    with source.open() as file, tarfile.open(fileobj=file, mode="r:") as archive:
        for member in archive:
            # Its header comes first, so nothing of a file that is too large is unpacked.
            require_memory("unpacked, the archive takes", member.offset_data + member.size, available)
            if member.isfile() and not PurePosixPath(member.name).name.startswith("."):  # macOS adds ._NAME
                members.append(member)
        file.read(_TRAILER)  # compressed data are checked when their end is met
    short = {PurePosixPath(member.name).name: member for member in members}
    return short if len(short) == len(members) else {member.name: member for member in members}


def _candidates(names: list[str], kind: str) -> list[str]:
    """SuiteSparse's other files are named after the matrix, as NAME_b.mtx and NAME_coord.mtx are."""
    market = [name for name in names if name.endswith(".mtx")]
    main = [name for name in market if all(other.startswith(f"{name[:-4]}_") for other in {*market} - {name})]
    if kind == "matrix":
        return main or market or names
    return [name for name in market if name.endswith("_b.mtx")] or names


def find_member(source: Source, kind: str, available: int) -> tuple[Source, str]:
    """The file with the "matrix" or the "vector", and the name of the b that belongs to a matrix, if any."""
    files = _files(source, available)
    place = PurePosixPath(source.name)
    asked = next((name for name, member in files.items() if PurePosixPath(member.name) == place), source.name)
    names = list(files) if asked else _candidates(list(files), kind)
    name = replace(source, name=asked).choose("file", {name: f"{files[name].size} bytes" for name in names})
    if name.endswith(".rb"):
        raise Fault("this archive is in Rutherford-Boeing format; fetch the Matrix Market one instead")
    rhs = f"{name.removesuffix('.mtx')}_b.mtx"
    return replace(source, name="", member=files[name]), rhs if rhs in files and not asked else ""
