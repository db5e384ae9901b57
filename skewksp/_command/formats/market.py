"""Matrix Market files. The ranks take turns to parse a chunk, and each entry goes to its row's owner."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._petsc.vectors import COMPLEX
from ..faults import Fault, together
from .capacity import require_room
from .entries import Entries, compressed, exchange, join, summed
from .market_header import Header, read_header
from .rows import FileRows, Part, require_length
from .source import Source
from .text import Chunk, chunks, limit_padding, open_text


def _array_positions(header: Header, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An array is stored column by column; with a symmetry, from the diagonal or from below it."""
    n = header.shape[0]
    if header.symmetry == "general":
        return index % n, index // n
    tops = np.arange(n) + (header.symmetry == "skew-symmetric")
    starts = np.cumsum(n - tops) - (n - tops)
    columns = np.searchsorted(starts, index, side="right") - 1
    return index - starts[columns] + tops[columns], columns


def _stored(header: Header, chunk: Chunk, table: np.ndarray, before: int) -> Entries:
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
        places = table[:, :2] if header.indices == 2 else np.c_[table[:, 0], np.ones(len(table))]
        refuse((places != np.floor(places)).any(axis=1), "has an index that is not a whole number")
        refuse((places < 1).any(axis=1), "has an index below 1, where Matrix Market starts")
        refuse((places > header.shape).any(axis=1), "lies outside the {} x {} matrix".format(*header.shape))
        rows, columns = places.T - 1
    if header.symmetry == "skew-symmetric":
        refuse((rows == columns) & (values != 0), "is on the diagonal, which is zero if skew-symmetric")
    if header.symmetry == "hermitian":
        refuse((rows == columns) & (values.imag != 0), "is on the diagonal, which is real if hermitian")
    entries = Entries(
        rows.astype(PETSc.IntType), columns.astype(PETSc.IntType), values.astype(PETSc.ScalarType)
    )
    return entries.take(values != 0) if header.format == "array" else entries


def _mirrored(entries: Entries, symmetry: str) -> Entries:
    if symmetry == "general":
        return entries
    rows, columns, values = entries.take(entries.rows != entries.columns)
    values = -values if symmetry == "skew-symmetric" else values.conj() if symmetry == "hermitian" else values
    return join([entries, Entries(columns, rows, values)])


def _own_entries(comm: MPI.Comm, path: str, header: Header, text: Iterator[Chunk], flip: bool) -> Entries:
    """`flip` transposes."""
    n, nothing = header.shape[flip], Chunk("", 0)
    pieces: list[Entries] = []
    count, characters, below, above, more = 0, 0, False, False, True
    while more:
        with together(comm, path):
            for turn in range(comm.size):
                latest = next(text, nothing)
                characters += len(latest.text)
                if turn == comm.rank:
                    chunk = latest
            table = chunk.numbers(header.width)
        counts, more = comm.allgather(len(table)), comm.allreduce(latest is not nothing, MPI.LAND)
        with together(comm, path):
            limit_padding(characters, count + sum(counts))
            rows, columns, values = _stored(header, chunk, table, count + sum(counts[: comm.rank]))
            below, above = below or bool((rows > columns).any()), above or bool((rows < columns).any())
            entries = Entries(columns, rows, values) if flip else Entries(rows, columns, values)
        pieces += exchange(comm, _mirrored(entries, header.symmetry), n)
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
        own = join(pieces)
    return own


@contextmanager
def _opened(comm: MPI.Comm, source: Source) -> Iterator[tuple[Header, Iterator[Chunk]]]:
    with ExitStack() as stack:
        with together(comm, source.label):
            file = stack.enter_context(open_text(source))
            header = read_header(file)
        entries = header.entries * (1 if header.symmetry == "general" else 2)
        require_room(comm, source.label, header.shape, entries, header.field == "complex")
        yield header, chunks(file, header.first_line)


def read_matrix(comm: MPI.Comm, source: Source) -> FileRows:
    """Entries that are listed twice add up."""
    with _opened(comm, source) as (header, text):
        own = _own_entries(comm, source.label, header, text, flip=False)
    origin = f"Matrix Market, {header.format} {header.field} {header.symmetry}"
    return FileRows(header.shape, *compressed(comm, source.label, own, header.shape), origin)


def read_vector(comm: MPI.Comm, source: Source, length: int) -> Part:
    """A single column or a single row, or the first of SuiteSparse's right-hand sides."""
    with _opened(comm, source) as (header, text):
        (m, n), origin = header.shape, "Matrix Market"
        if source.member and source.member.name.endswith("_b.mtx") and min(m, n) > 1:
            n, origin = 1, f"{origin}, the first of {n} columns"
        with together(comm, source.label):
            require_length((m, n), length)
        own = _own_entries(comm, source.label, header, text, flip=n > 1)
    return Part(summed(comm, own.take(own.columns == 0), length), origin)


def vector_header(length: int) -> bytes:
    return f"%%MatrixMarket matrix array {'complex' if COMPLEX else 'real'} general\n{length} 1\n".encode()


def encode(values: np.ndarray) -> bytes:
    """With the digits that give the same numbers back."""
    line = b"%.16e %.16e\n" if COMPLEX else b"%.16e\n"
    return line * len(values) % tuple(values.view(PETSc.RealType).tolist())
