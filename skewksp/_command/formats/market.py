"""Matrix Market files. The ranks take turns to parse a chunk, and each entry goes to its row's owner."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._vectors import COMPLEX
from ..faults import Fault, together
from .capacity import require_room
from .market_header import Header, read_header
from .rows import Rows, edges, own_range, wrong_length
from .text import Chunk, chunks, open_text


class _Entries(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    def take(self, which: np.ndarray) -> _Entries:
        return _Entries(*(array[which] for array in self))


def _join(pieces: list[_Entries]) -> _Entries:
    return _Entries(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


def _array_positions(header: Header, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An array is stored column by column; with a symmetry, from the diagonal or from below it."""
    n = header.shape[0]
    if header.symmetry == "general":
        return index % n, index // n
    tops = np.arange(n) + (header.symmetry == "skew-symmetric")
    starts = np.cumsum(n - tops) - (n - tops)
    columns = np.searchsorted(starts, index, side="right") - 1
    return index - starts[columns] + tops[columns], columns


def _stored(header: Header, chunk: Chunk, table: np.ndarray, before: int) -> _Entries:
    """The checked entries of a chunk that has `before` entries ahead of it."""

    def refuse(wrong: np.ndarray, why: str) -> None:
        if wrong.any():
            chunk.refuse(int(wrong.argmax()), header.width, why)

    index = before + np.arange(len(table))
    refuse(index >= header.entries, f"is one more than the header's {header.entries} entries")
    refuse(~np.isfinite(table).all(axis=1), "has a NaN or an infinite value")
    values = table[:, -2] + 1j * table[:, -1] if header.field == "complex" else table[:, -1]
    if header.format == "array":
        rows, columns = _array_positions(header, index)
    else:
        places = table[:, :2]
        refuse((places != np.floor(places)).any(axis=1), "has an index that is not a whole number")
        refuse((places < 1).any(axis=1), "has an index below 1, where Matrix Market starts")
        refuse((places > header.shape).any(axis=1), "lies outside the {} x {} matrix".format(*header.shape))
        rows, columns = places.T - 1
    if header.symmetry == "skew-symmetric":
        refuse((rows == columns) & (values != 0), "is on the diagonal, which is zero if skew-symmetric")
    if header.symmetry == "hermitian":
        refuse((rows == columns) & (values.imag != 0), "is on the diagonal, which is real if hermitian")
    entries = _Entries(
        rows.astype(PETSc.IntType), columns.astype(PETSc.IntType), values.astype(PETSc.ScalarType)
    )
    return entries.take(values != 0) if header.format == "array" else entries


def _mirrored(entries: _Entries, symmetry: str) -> _Entries:
    if symmetry == "general":
        return entries
    rows, columns, values = entries.take(entries.rows != entries.columns)
    values = -values if symmetry == "skew-symmetric" else values.conj() if symmetry == "hermitian" else values
    return _join([entries, _Entries(columns, rows, values)])


def _exchange(comm: MPI.Comm, entries: _Entries, n: int) -> list[_Entries]:
    if comm.size == 1:
        return [entries]
    owners = np.searchsorted(edges(comm, n), entries.rows, side="right") - 1
    order = np.argsort(owners, kind="stable")
    shares = np.split(order, np.searchsorted(owners[order], np.arange(1, comm.size)))
    return comm.alltoall([entries.take(share) for share in shares])


def _own_entries(comm: MPI.Comm, path: str, header: Header, source: Iterator[Chunk], flip: bool) -> _Entries:
    """With row indices that count from this rank's first row. `flip` transposes."""
    n, nothing = header.shape[flip], Chunk("", 0)
    pieces: list[_Entries] = []
    count, below, above, more = 0, False, False, True
    while more:
        with together(comm, path):
            for turn in range(comm.size):
                latest = next(source, nothing)
                if turn == comm.rank:
                    chunk = latest
            table = chunk.numbers(header.width)
        counts, more = comm.allgather(len(table)), comm.allreduce(latest is not nothing, MPI.LAND)
        with together(comm, path):
            rows, columns, values = _stored(header, chunk, table, count + sum(counts[: comm.rank]))
            below, above = below or bool((rows > columns).any()), above or bool((rows < columns).any())
            entries = _Entries(columns, rows, values) if flip else _Entries(rows, columns, values)
        pieces += _exchange(comm, _mirrored(entries, header.symmetry), n)
        count += sum(counts)
    below, above = comm.allreduce(below, MPI.LOR), comm.allreduce(above, MPI.LOR)
    with together(comm, path):
        if count < header.entries:
            raise Fault(f"the file is cut short: it has {count} of the header's {header.entries} entries")
        if below and above and header.symmetry != "general":
            raise Fault(
                f"{header.symmetry} storage lists one triangle, but there are entries in both; "
                "if all are listed, write 'general' in the header"
            )
        own = _join(pieces)
        own.rows[:] -= own_range(comm, n)[0]
    return own


@contextmanager
def _opened(comm: MPI.Comm, path: str) -> Iterator[tuple[Header, Iterator[Chunk]]]:
    with ExitStack() as stack:
        with together(comm, path):
            file = stack.enter_context(open_text(path))
            header = read_header(file)
        entries = header.entries * (1 if header.symmetry == "general" else 2)
        require_room(comm, path, header.shape, entries, header.field == "complex")
        yield header, chunks(file, header.first_line)


def read_matrix(comm: MPI.Comm, path: str) -> Rows:
    """Entries that are listed twice add up."""
    with _opened(comm, path) as (header, source):
        rows, columns, values = _own_entries(comm, path, header, source, flip=False)
    from scipy.sparse import csr_matrix

    first, end = own_range(comm, header.shape[0])
    with together(comm, path):
        own = csr_matrix((values, (rows, columns)), shape=(end - first, header.shape[1]))
    origin = f"Matrix Market, {header.format} {header.field} {header.symmetry}"
    return Rows(header.shape, own.indptr, own.indices, own.data, origin)


def read_vector(comm: MPI.Comm, path: str, length: int) -> np.ndarray:
    """This rank's part of a single column or a single row."""
    with _opened(comm, path) as (header, source):
        with together(comm, path):
            if min(header.shape) > 1:
                raise Fault("the file holds a {} x {} matrix, not one vector".format(*header.shape))
            if max(header.shape) != length:
                raise Fault(wrong_length(max(header.shape), length))
        rows, _, values = _own_entries(comm, path, header, source, flip=header.shape[1] > 1)
    first, end = own_range(comm, length)
    own = np.zeros(end - first, PETSc.ScalarType)
    with np.errstate(over="ignore"):
        np.add.at(own, rows, values)
    return own


def vector_header(length: int) -> bytes:
    return f"%%MatrixMarket matrix array {'complex' if COMPLEX else 'real'} general\n{length} 1\n".encode()


def encode(values: np.ndarray) -> bytes:
    """With the digits that give the same numbers back."""
    line = b"%.16e %.16e\n" if COMPLEX else b"%.16e\n"
    return line * len(values) % tuple(values.view(PETSc.RealType).tolist())
