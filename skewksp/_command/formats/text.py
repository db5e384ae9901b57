"""Text files of numbers, as editors, Windows and Fortran write them, a chunk at a time."""

from __future__ import annotations

import bisect
import codecs
import gzip
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, NoReturn, TextIO

import numpy as np

from ..faults import Fault

GZIP = b"\x1f\x8b"
#: Characters in a chunk, and in the longest line.
CHUNK, _LONGEST = 1 << 21, 1 << 20
# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (b"%\0",): "utf-16-le",
    (b"\0%",): "utf-16-be",
}
#: Fortran's exponent letters, the typographic minus, and the end-of-file mark of DOS.
_SPELLINGS = str.maketrans("dDqQ\u2212\x1a", "eeee- ")
#: Fortran leaves out the letter before an exponent of three digits.
_BARE_EXPONENT = re.compile(r"([+-]\d{3}\b)(?<=[\d.]....)")


def open_text(path: str) -> TextIO:
    """Decompresses and decodes by what the file starts with. Any line end becomes a newline."""
    with open(path, "rb") as file:
        opener: Any = gzip.open if file.read(2) == GZIP else open
    with opener(path, "rb") as file:
        start = file.read(4)
    encoding = next((name for marks, name in _MARKS.items() if start.startswith(marks)), "utf-8-sig")
    return opener(path, "rt", encoding=encoding, errors="replace")


def read_line(file: TextIO) -> str:
    line = file.readline(_LONGEST)
    if len(line) == _LONGEST:
        raise Fault(f"the file is damaged, or is not text: it has a line of over {_LONGEST} characters")
    return line


def quoted(line: str) -> str:
    line = " ".join(line.split())
    return ascii(line if len(line) <= 60 else f"{line[:57]}...")


def _table(text: str, width: int) -> np.ndarray | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about a chunk without data
            table = np.loadtxt(io.StringIO(text), comments="%", ndmin=2)
    except ValueError:
        return None
    return table.reshape(-1, width) if table.shape[1] == width or not table.size else None


def _tolerant_table(text: str, width: int) -> np.ndarray | None:
    table = _table(text, width)
    if table is None:
        text = text.translate(_SPELLINGS)
        table = _table(text, width)
    return _table(_BARE_EXPONENT.sub(r"e\1", text), width) if table is None else table


class Chunk(NamedTuple):
    """Whole lines. Those that are blank or comments are not entries."""

    text: str
    first_line: int

    def numbers(self, width: int) -> np.ndarray:
        """One row for each entry."""
        table = _tolerant_table(self.text, width)
        if table is not None:
            self._require_whole_end()
            return table
        lines = self.text.split("\n")
        good, bad = 0, len(lines)
        while bad - good > 1:
            middle = (good + bad) // 2
            sound = _tolerant_table("\n".join(lines[good:middle]), width) is not None
            good, bad = (middle, bad) if sound else (good, middle)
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

    def _require_whole_end(self) -> None:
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
