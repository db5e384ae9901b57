"""A right-hand side as a column of numbers in a text file. Every rank parses it all, and keeps its part."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..faults import Fault, together
from .capacity import require_scalars
from .column_layout import Dialect, find_layout
from .rows import Part, own_range, require_length
from .source import Source
from .text import Chunk, chunks, first_bad, limit_padding, open_text, quoted


def _numbers(chunk: Chunk, layout: Dialect) -> np.ndarray:
    values = layout.numbers(chunk.text)
    if values is None:
        lines = chunk.text.split("\n")
        bad = first_bad(lines, layout.numbers)
        wanted = "one finite number" + " with a decimal comma" * layout.decimal_comma
        if layout.width > 1:
            wanted = f"{layout.width} columns, with {wanted} in column {layout.column + 1}"
        raise Fault(f"line {chunk.first_line + bad} should hold {wanted}: {quoted(lines[bad])}")
    chunk.require_whole_end()
    require_scalars(values.dtype.kind == "c")
    return values


def _own_part(
    text: Iterator[Chunk], layout: Dialect, first: int, end: int, most: int
) -> tuple[np.ndarray, int]:
    """The entries from `first` to `end`, and the number of all, if it is not far beyond `most`."""
    own, count, characters = np.zeros(end - first, PETSc.ScalarType), 0, 0
    for chunk in text:
        if count > most + 1:
            raise Fault(f"the vector has over {count} entries, but the matrix has {most} rows")
        values = _numbers(chunk, layout)
        mine = values[max(first - count, 0) : max(end - count, 0)]
        own[max(count - first, 0) :][: len(mine)] = mine
        count, characters = count + len(values), characters + len(chunk.text)
        limit_padding(characters, count)
    return own, count


def read_vector(comm: MPI.Comm, source: Source, length: int) -> Part:
    """A line that is wrongly taken for a heading, or for data, shows in the number of entries."""
    with together(comm, source.label), open_text(source) as file:
        text = chunks(file, 1)
        opening = next(text, Chunk("", 1)).text
        layout, skipped = find_layout(opening, source.path, source.name)
        *above, data = opening.split("\n", skipped)
        heading = next((f"below {quoted(line)}" for line in reversed(above) if layout.fields(line)), "")
        text = itertools.chain([Chunk(data, skipped + 1)], text)
        own, count = _own_part(text, layout, *own_range(comm, length), length)
        remark = f" (they were counted {heading})" if heading else ""
        if count == length + 1:
            top = data.partition("\n")[0]
            remark = f"; if the line {quoted(top)} is a heading, or the last one a total, delete it"
            if top.strip() == "0":
                remark = "; if the first line, '0', is pandas's heading, put :0 after the file's name"
        require_length((count,), length, remark)
    details = [
        f"column {layout.column + 1}" * (layout.width > 1),
        heading,
        "decimal comma" * layout.decimal_comma,
    ]
    return Part(own, ", ".join(filter(None, ["text", *details])))
