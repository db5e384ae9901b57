"""MATLAB's .mat files, up to version 7. SciPy can only load a whole variable, which the first rank does."""

from __future__ import annotations

import io
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from mpi4py import MPI

from ..faults import Fault, library_reader, require_extra, together
from .capacity import ON_ONE_RANK, memory, require_memory, require_room
from .entries import NO_ENTRIES, Entries, compressed, entries_of, require_inside, summed, to_owners
from .rows import VECTOR_HINT, FileRows, Part, checked_part, checked_rows, dimensions, is_kind, require_length
from .source import Source, printable

#: SuiteSparse's names.
_PROBLEM = {"matrix": "Problem.A", "vector": "Problem.b"}
_NUMERIC = ("double", "single", "sparse", "logical", "int", "uint")
_HEADER, _COMPRESSED = 128, 15
#: The bytes within which a variable tells what it is.
_OPENING = 1 << 12


class _Variable(NamedTuple):
    name: str
    shape: tuple[int, int]
    entries: int
    is_complex: bool
    #: The shapes of all the numeric variables and fields in its file.
    shapes: dict[str, tuple[int, ...]]


def _listing(file: BinaryIO) -> Iterator[tuple[str, tuple[int, ...], str, int]]:
    """Each variable's name, shape, class and unpacked bytes. Only its tag tells the last."""
    from scipy.io import whosmat

    header, length = file.read(_HEADER), os.fstat(file.fileno()).st_size
    if 0 in header[:4]:  # version 4 has no tags, and is not packed
        yield from ((name, shape, cls, length) for name, shape, cls in whosmat(file))
        return
    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    end = _HEADER
    while end != length:
        start = file.read(_OPENING)
        kind, size = tag.unpack_from(start.ljust(tag.size, b"\0"))
        start, end = start[: tag.size + size], end + tag.size + size
        if end > length:
            raise Fault("the file is cut short; save or fetch it again")
        if kind == _COMPRESSED:
            _, size = tag.unpack(zlib.decompressobj().decompress(start[tag.size :], tag.size))
        with suppress(TypeError):  # SciPy fails to list an object, such as a string or a table
            yield *whosmat(io.BytesIO(header + start))[0], size
        file.seek(end)


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays of numbers in a variable, under names such as Problem.aux.M."""
    if not hasattr(value, "dtype"):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biufc":
        yield name, value


def _load(source: Source, kind: str, available: int) -> tuple[str, Any, dict[str, tuple[int, ...]]]:
    """The name and the value of the array that is meant, and the shapes of all."""
    from scipy.io import loadmat

    with open(source.path, "rb") as file:
        listed = list(_listing(file))

        def load(names: list[str]) -> dict[str, Any]:
            needed = 2 * sum(size for name, *_, size in listed if name in names)
            require_memory(f"unpacked, {printable(', '.join(names))} takes", needed, available, ON_ONE_RANK)
            found = loadmat(file, variable_names=names) if names else {}
            return {key: array for name in names for key, array in _fields(name, found[name])}

        shapes = {
            name: shape for name, shape, cls, _ in listed if cls.startswith(_NUMERIC) and name[:2] != "__"
        }
        # Only loading a struct shows its fields. With a name, no other than its own is of interest.
        structs = [name for name, _, cls, _ in listed if cls == "struct"]
        top = source.name.partition(".")[0]
        fields = load([name for name in structs if name == top] if top in (*shapes, *structs) else structs)
        shapes |= {name: value.shape for name, value in fields.items()}
        candidates = [name for name, shape in shapes.items() if is_kind(shape, kind) or name == source.name]
        if _PROBLEM[kind] in shapes and not source.name:
            candidates = [_PROBLEM[kind], *(name for name in candidates if not name.startswith("Problem."))]
        name = source.choose(kind, {name: dimensions(shapes[name]) for name in candidates})
        if len(shapes[name]) != 2:
            raise Fault(f"{printable(name)} is {dimensions(shapes[name])}, not a {kind}")
        return name, fields[name] if name in fields else load([name])[name], shapes


def _read(comm: MPI.Comm, source: Source, kind: str) -> tuple[_Variable, Entries]:
    """The entries are all on the first rank."""
    available, variable, entries = memory(comm, of_one_rank=True), None, NO_ENTRIES
    with together(comm, source.label), library_reader():
        require_extra("scipy.io", "mtx", "a MATLAB file")
        if comm.rank == 0:
            name, value, shapes = _load(source, kind, available)
            entries = entries_of(value)
            require_inside(entries, value.shape)
            variable = _Variable(
                name, value.shape, len(entries.rows), np.iscomplexobj(entries.values), shapes
            )
    found: _Variable = comm.bcast(variable)
    require_room(comm, source.label, found.shape, found.entries, found.is_complex)
    return found, entries


def read_matrix(comm: MPI.Comm, source: Source) -> FileRows:
    (name, shape, *_, shapes), entries = _read(comm, source, "matrix")
    entries = to_owners(comm, entries, shape[0])
    origin, rhs = f"MATLAB, {printable(name)}", ""
    if name == _PROBLEM["matrix"] and not source.name and 0 not in shapes.get(_PROBLEM["vector"], (0,)):
        rhs = _PROBLEM["vector"]
    elif {(shape[0], 1), (1, shape[0])} & set(shapes.values()):
        origin += VECTOR_HINT
    csr = compressed(comm, source.label, entries, shape)
    return checked_rows(comm, source.label, shape, csr, origin)._replace(rhs=rhs)


def read_vector(comm: MPI.Comm, source: Source, length: int) -> Part:
    """A single column or a single row, or the first of SuiteSparse's right-hand sides."""
    (name, (m, n), *_), entries = _read(comm, source, "vector")
    origin = f"MATLAB, {printable(name)}"
    if name == _PROBLEM["vector"] and min(m, n) > 1:
        entries, n, origin = entries.take(entries.columns == 0), 1, f"{origin}, the first of {n} columns"
    with together(comm, source.label):
        require_length((m, n), length)
    own = to_owners(comm, entries.transposed() if n > 1 else entries, length)
    return checked_part(comm, source.label, length, summed(comm, own, length), origin)
