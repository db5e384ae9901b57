"""Archives of arrays: a sparse matrix from scipy.sparse.save_npz, or dense ones from numpy.savez.

Of the CSR, CSC and COO layouts each rank reads a share. SciPy loads any other whole, on the first rank.
"""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..faults import Fault, library_reader, require_extra, together
from . import npy
from .capacity import ON_ONE_RANK, memory, require_memory, require_room
from .entries import NO_ENTRIES, Entries, compressed, entries_of, require_inside, summed, to_owners
from .rows import (
    VECTOR_HINT,
    FileRows,
    Part,
    checked_part,
    checked_rows,
    dimensions,
    is_kind,
    own_range,
    require_length,
)
from .source import Source, printable

_Arrays = dict[str, npy.Array]


@contextmanager
def _member(path: str, name: str) -> Iterator[Any]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        yield file


def _arrays(comm: MPI.Comm, source: Source) -> _Arrays:
    with together(comm, source.label), library_reader(), zipfile.ZipFile(source.path) as archive:
        names = archive.namelist()
        if {"[Content_Types].xml", "content.xml"} & set(names):
            raise Fault("this is a workbook or a document; save the column as CSV")
        if not all(name.endswith(".npy") for name in names):
            raise Fault("this is a zip file: unpack it first")
        arrays = {name[:-4]: npy.find_array(partial(_member, source.path, name)) for name in names}
    return arrays


def _is_sparse(arrays: _Arrays) -> bool:
    return {"format", "shape", "data"} <= set(arrays)


def _layout(comm: MPI.Comm, source: Source, arrays: _Arrays) -> tuple[str, tuple[int, int]]:
    """A sparse matrix's layout and shape, if there is room for it."""
    with together(comm, source.label), library_reader():
        require_extra("scipy.sparse", "mtx", "a sparse .npz file")
        if source.name:
            raise Fault("the file holds one sparse matrix; leave out the name after the colon")
        arrays["data"].require_numbers()
        if arrays["shape"].size not in (1, 2):
            raise Fault(f"the array has {arrays['shape'].size} dimensions, but a matrix has two")
        m, n = [*map(int, arrays["shape"].read(0, arrays["shape"].size)), 1][:2]
        with arrays["format"].open() as file:
            form = np.lib.format.read_array(file, allow_pickle=False).astype(str).item()
    require_room(comm, source.label, (m, n), arrays["data"].size, arrays["data"].dtype.kind == "c")
    return form, (m, n)


def _share(comm: MPI.Comm, arrays: _Arrays, form: str, shape: tuple[int, int]) -> Entries:
    count = arrays["data"].size
    if form == "coo":
        span = own_range(comm, count)
        return Entries(*(arrays[name].read(*span) for name in ("row", "col", "data")))
    lines = shape[form == "csc"]
    first, end = own_range(comm, lines)
    starts = arrays["indptr"].read(first, end + 1).astype(np.int64)
    span, lengths = (int(starts[0]), int(starts[-1])), np.diff(starts)
    skips = span[0] < 0 or (first == 0 and span[0] > 0)
    if arrays["indptr"].size != lines + 1 or skips or span[1] > count or (lengths < 0).any():
        raise Fault(f"the file is damaged: indptr does not fit {dimensions(shape)} with {count} entries")
    major = np.repeat(np.arange(first, end, dtype=PETSc.IntType), lengths)
    minor, values = arrays["indices"].read(*span), arrays["data"].read(*span)
    return Entries(minor, major, values) if form == "csc" else Entries(major, minor, values)


def _entries(comm: MPI.Comm, source: Source, arrays: _Arrays, form: str, shape: tuple[int, int]) -> Entries:
    """Each entry is on one of the ranks."""
    available, entries = memory(comm, of_one_rank=True), NO_ENTRIES
    with together(comm, source.label), library_reader():
        if arrays["shape"].size == 2 and (form in ("csr", "csc") or (form == "coo" and "row" in arrays)):
            entries = _share(comm, arrays, form, shape)
        elif comm.rank == 0:
            from scipy.sparse import load_npz

            stored = sum(array.size * array.dtype.itemsize for array in arrays.values())
            require_memory("unpacked, the matrix takes", 2 * stored, available, ON_ONE_RANK)
            matrix = load_npz(source.path)
            entries = entries_of(matrix if matrix.ndim == 2 else matrix.reshape(shape))
        require_inside(entries, shape)
    return entries


def _chosen(comm: MPI.Comm, source: Source, arrays: _Arrays, kind: str) -> str:
    candidates = {
        name: dimensions(array.shape)
        for name, array in arrays.items()
        if name == source.name or (array.is_numeric and is_kind(array.shape, kind))
    }
    with together(comm, source.label):
        absent = "; save a sparse one with scipy.sparse.save_npz" * (kind == "matrix")
        name = source.choose(kind, candidates, absent)
    return name


def _as_stored(sums: np.ndarray, arrays: _Arrays) -> np.ndarray:
    """Repeated entries have been added up. In SciPy, True and True make True."""
    return (sums != 0).astype(sums.dtype) if arrays["data"].dtype == bool else sums


def read_matrix(comm: MPI.Comm, source: Source) -> FileRows:
    arrays = _arrays(comm, source)
    if not _is_sparse(arrays):
        name = _chosen(comm, source, arrays, "matrix")
        rows = npy.matrix_from(comm, source.label, arrays[name], f"NumPy, {printable(name)}")
        has_vector = any(array.is_numeric and is_kind(array.shape, "vector") for array in arrays.values())
        return rows._replace(origin=rows.origin + VECTOR_HINT * has_vector)
    form, shape = _layout(comm, source, arrays)
    entries = _entries(comm, source, arrays, form, shape)
    if form != "csr" or arrays["shape"].size == 1:
        entries = to_owners(comm, entries, shape[0])
    starts, columns, sums = compressed(comm, source.label, entries, shape)
    csr = starts, columns, _as_stored(sums, arrays)
    return checked_rows(comm, source.label, shape, csr, f"SciPy, {form} {arrays['data'].dtype.name}")


def read_vector(comm: MPI.Comm, source: Source, length: int) -> Part:
    arrays = _arrays(comm, source)
    if not _is_sparse(arrays):
        name = _chosen(comm, source, arrays, "vector")
        return npy.vector_from(comm, source.label, arrays[name], length, f"NumPy, {printable(name)}")
    form, shape = _layout(comm, source, arrays)
    with together(comm, source.label):
        require_length(shape, length)
    entries = _entries(comm, source, arrays, form, shape)
    own = to_owners(comm, entries.transposed() if shape[1] > 1 else entries, length)
    return checked_part(
        comm, source.label, length, _as_stored(summed(comm, own, length), arrays), f"SciPy, {form}"
    )
