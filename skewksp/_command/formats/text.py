"""Text files of numbers, as editors, Windows and Fortran write them, a chunk at a time."""

from __future__ import annotations

import bisect
import codecs
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, NoReturn, TextIO

import numpy as np

from ..faults import Fault
from .source import Source

#: Characters in a chunk, and in the longest line.
CHUNK, _LONGEST = 1 << 21, 1 << 20
# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_UNMARKED = {rb"[^\0]\0[^\0]\0": "utf-16-le", rb"\0[^\0]\0[^\0]": "utf-16-be"}
#: The characters that a file may have besides its entries, and for each of them.
_PADDING, _PER_ENTRY = 1 << 23, 1 << 10
#: Fortran's exponent letters, the typographic minus, and the end-of-file mark of DOS.
_SPELLINGS = str.maketrans("dDqQ\u2212\x1a", "eeee- ")
#: Fortran leaves out the letter before an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]\d{3}\b)(?<=[\d.]....)")


@contextmanager
def open_text(source: Source) -> Iterator[TextIO]:
    """Decodes by what the file starts with. Any line end becomes a newline."""
    with source.open() as file:
        start = file.read(4)
    encodings = [name for marks, name in _MARKS.items() if start.startswith(marks)]
    encodings += [name for pattern, name in _UNMARKED.items() if re.match(pattern, start)]
    with source.open() as file, io.TextIOWrapper(file, [*encodings, "utf-8-sig"][0], "replace") as text:
        yield text


def limit_padding(characters: int, entries: int) -> None:
    """Neither gzip nor bzip2 says how far a file expands, and a small one can expand without end."""
    if characters > _PADDING + _PER_ENTRY * entries:
        raise Fault("the file expands to many megabytes of blank lines or comments; take them out")


def read_line(file: TextIO) -> str:
    line = file.readline(_LONGEST)
    if len(line) == _LONGEST:
        raise Fault(f"the file is damaged, or is not text: it has a line of over {_LONGEST} characters")
    return line


def quoted(line: str) -> str:
    line = " ".join(line.split())
    return ascii(line if len(line) <= 60 else f"{line[:57]}...")


def load_text(text: str, **format: Any) -> np.ndarray | None:
    """None if NumPy's reader refuses it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about a chunk without data
            return np.loadtxt(io.StringIO(text), ndmin=2, **format)
    except ValueError:
        return None


def table_of(text: str, width: int, comments: str | None = "%", dtype: type = float) -> np.ndarray | None:
    """None unless each line has so many numbers, in any spelling."""
    table = load_text(text, comments=comments, dtype=dtype)
    if table is None:
        text = text.translate(_SPELLINGS)
        table = load_text(text, comments=comments, dtype=dtype)
    if table is None:
        table = load_text(_BARE_EXPONENT.sub(r"e\1", text), comments=comments, dtype=dtype)
    return None if table is None or (table.size and table.shape[1] != width) else table.reshape(-1, width)


def first_bad(lines: list[str], parse: Callable[[str], object]) -> int:
    """The first of these lines for which `parse` gives None."""
    good, bad = 0, len(lines)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (good, middle) if parse("\n".join(lines[good:middle])) is None else (middle, bad)
    return good


class Chunk(NamedTuple):
    """Whole lines. Those that are blank or comments are not entries."""

    text: str
    first_line: int

    def numbers(self, width: int) -> np.ndarray:
        """One row for each entry."""
        table = table_of(self.text, width)
        if table is not None:
            self.require_whole_end()
            return table
        lines = self.text.split("\n")
        good = first_bad(lines, lambda text: table_of(text, width))
        where = f"line {self.first_line + good}"
        if good == len(lines) - 1 and len(lines[good].split()) <= width:
            raise Fault(
                f"the file is cut short, or damaged, in its last line ({where}): {quoted(lines[good])}"
            )
        hint = " (use a decimal point, and blanks between numbers)" if "," in lines[good] else ""
        raise Fault(f"{where} should hold {width} number{'s' * (width > 1)}{hint}: {quoted(lines[good])}")

    def refuse(self, entry: int, width: int, why: str) -> NoReturn:
        """Names the line of a row of `numbers`."""
        lines = self.text.split("\n")

        def entries_through(line: int) -> int:
            return len(Chunk("\n".join([*lines[: line + 1], ""]), 0).numbers(width))

        line = bisect.bisect_right(range(len(lines)), entry, lo=entry, key=entries_through)
        raise Fault(f"line {self.first_line + line} {why}: {quoted(lines[line])}")

    def require_whole_end(self) -> None:
        """A cut in the very last number leaves a number. It shows where the others share one format."""
        lines = [line.split() for line in self.text.rsplit("\n", 4)[-4:]]
        if self.text[-1:].isspace() or len(lines) < 4 or not all(lines):
            return
        *others, last = (re.sub(r"\d", "0", words[-1].lstrip("+-")).replace("-", "+") for words in lines)
        if len(set(others)) == 1 and "+" in others[0] and others[0][:-1].startswith(last):
            raise Fault(
                f"the file seems cut short in its last number, {quoted(lines[-1][-1])}; "
                "if it is whole, add a line end"
            )


def chunks(file: TextIO, first_line: int) -> Iterator[Chunk]:
    while text := file.read(CHUNK):
        text += read_line(file)
        yield Chunk(text, first_line)
        first_line += text.count("\n")
