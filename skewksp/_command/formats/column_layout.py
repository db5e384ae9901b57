"""How a text file lays out its column of numbers: the heading, the separator and the decimal mark."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..faults import Fault
from .text import load_text, quoted, table_of

#: Lines without data: empty ones, empty rows of a spreadsheet, and comments, but not its errors such as #N/A.
_IDLE = re.compile(r"""^(?:[ \t,;|"\x1a]*|[ \t]*(?:%|#(?![A-Z]+[/!?]|#+$)).*)$""", re.MULTILINE)
_HAS_NUMBER = re.compile(r"""(?:^|[\s,;|"(])[-+\u2212]?\.?\d""")
_ONLY_NUMBERS = re.compile(r"""^[-+\u2212\d.,;|"eE \t]+$""", re.MULTILINE)
#: A label or a note. Not a missing value, and not the first half of "EUR 1,5".
_WORDS = re.compile(r"(?!(nan|inf|infinity|n/?a|.* [-+]?\d+)$)[^\W\d].*", re.IGNORECASE)
_QUOTED = re.compile(r'"[^"\n]*"')
_BLANKS = " \xa0\u202f"
#: The most lines that may come before the numbers, and those that show the layout.
_HEADING, _SAMPLE = 100, 1000


class Dialect(NamedTuple):
    #: None for blanks.
    separator: str | None
    decimal_comma: bool
    #: What separates thousands, besides a blank inside a cell.
    thousands: str
    width: int = 1
    column: int = 0
    #: The column that numbers the rows, if there is one.
    counter: int | None = None

    def cells(self, text: str) -> np.ndarray | None:
        """A row for each line that has data. None if they differ in width."""
        text = _IDLE.sub("", text)
        return load_text(text, dtype=object, delimiter=self.separator, quotechar='"', comments=None)

    def fields(self, line: str) -> list[str]:
        cells = self.cells(line)
        return [] if cells is None else [cell.strip() for cell in cells.flat]

    def convert(self, cells: np.ndarray | list[str]) -> np.ndarray | None:
        """None unless each cell is one finite number."""
        text = "\n".join(cells)
        if any(mark in text for mark in _BLANKS + self.thousands):
            text = re.sub(rf"(?<=\d)[{_BLANKS}{self.thousands}](?=\d{{3}}\b)", "", text)
        if self.decimal_comma:
            text = text.replace(".", "?").replace(",", ".")  # with both marks, neither can be trusted
        table = table_of(text, 1, None)
        if table is None and not re.search(r"\([^ij\n]*\)", text):  # an accountant's (2) is negative
            table = table_of(text.replace("i", "j"), 1, None, complex)
        if table is None or len(table) != len(cells) or not np.isfinite(table).all():
            return None
        return table[:, 0]

    def numbers(self, text: str) -> np.ndarray | None:
        """None unless each line that has data fits."""
        cells = self.cells(text)
        if cells is None or not cells.size:
            return None if cells is None else np.zeros(0)
        if cells.shape[1] != self.width:
            return None
        if self.counter is not None and self.convert(cells[:, self.counter]) is None:
            return None
        return self.convert(cells[:, self.column])


def _counts(cells: list[str]) -> bool:
    """Whether these number the rows."""
    whole = all(re.fullmatch(r"[0-9]{1,15}(\.0*(e\+00)?)?", cell.strip()) for cell in cells)
    return whole and len(cells) > 1 and bool((np.diff(np.array(cells, float)) == 1).all())


def _separator(typical: list[str], numbers: str, heading: str, name: str) -> str | None:
    line, numbers = _QUOTED.sub("q", typical[0]), _QUOTED.sub("q", numbers)
    for mark in ";", "|", "\t":
        if mark in line.lstrip():
            return mark
    if "," not in line:
        return None
    if re.search(r"\.|(?<!\d),|,(?!\d)|,\S*,", numbers):
        return ","
    # All are like 1,5. It is one number, unless the heading or the user counts two.
    if re.search(r"(?m)^[^,\n]*\d[^,\n]*$|,0\d|\d +[-+]?\d", numbers):
        return None
    if "," in _QUOTED.sub("", heading) or name == "2":
        return ","
    if _counts([line.partition(",")[0] for line in typical]):
        raise Fault(
            f"{quoted(typical[0])} may be one number or two; "
            "put :2 after the file's name for the second column, or use decimal points"
        )
    return None


def _marks(numbers: str, separator: str | None) -> tuple[bool, str]:
    """Whether the decimal mark is a comma, and what separates thousands."""
    text = "\n".join(_QUOTED.findall(numbers)) if separator == "," else numbers
    if "," not in text:
        return False, ""
    if re.search(r"\d,\d{3}[.,]\d", text):
        return False, ","
    if re.search(r"\d\.\d{3},\d", text):
        return True, "."
    if re.search(r"\d,(?!\d{3}\b)\d|(?:\b0|\d{4}),\d", text) or separator == ";":
        return True, ""
    if doubtful := re.search(r"\d+,\d+", text):
        raise Fault(
            f"the comma in {quoted(doubtful[0])} may separate thousands; "
            "save the numbers with a decimal point, and without separators"
        )
    return False, ""


def _named(layout: Dialect, above: list[str], name: str) -> tuple[Dialect, int]:
    """With the column of this number or heading, and the first line that may have its data."""
    if name.isdecimal() and 1 <= int(name) <= layout.width:
        return layout._replace(column=int(name) - 1), 0
    for number, line in enumerate(above[:_HEADING]):
        names = layout.fields(line.lstrip("#% "))
        if name in names and len(names) == layout.width:
            return layout._replace(column=names.index(name)), number + 1
    raise Fault(
        f"no column has the heading {quoted(name)}; give one that has, or a number up to {layout.width}"
    )


def _unnamed(layout: Dialect, typical: list[str], heading: str, path: str) -> Dialect:
    """With the only column that is neither empty, nor words, nor the rows' numbers."""
    rows = [row for row in map(layout.fields, typical) if len(row) == layout.width]
    columns = {number: list(cells) for number, cells in enumerate(zip(*rows, strict=True)) if any(cells)}
    numeric = [
        number
        for number, cells in columns.items()
        if not (layout.separator and all(_WORDS.fullmatch(cell) for cell in cells if cell))
    ]
    first, *others = numeric or [0]
    if _counts(columns.get(first, [])):
        if len(others) == 1:
            return layout._replace(column=others[0], counter=first)
        if not others and layout.separator and max(len(columns), sum(map(bool, layout.fields(heading)))) > 1:
            raise Fault(
                f"the only numbers seem to count the rows; if they are b, name them: {path}:{first + 1}"
            )
    if others:
        raise Fault(
            f"b must be one column, but there are {len(numeric)} in {quoted(typical[0])}; "
            f"name one by its heading or its number, as in {path}:{others[-1] + 1}"
        )
    return layout._replace(column=first)


def find_layout(text: str, path: str, name: str) -> tuple[Dialect, int]:
    """From the start of a file. Also returns how many lines come before the numbers."""
    lines = text.split("\n", _SAMPLE)[:_SAMPLE]
    filled = [number for number, line in enumerate(lines) if _HAS_NUMBER.search(_IDLE.sub("", line))]
    if not filled:
        raise Fault(
            "no column of numbers is in it, and it is not PETSc binary, Matrix Market, NumPy or MATLAB"
        )
    # Titles come before the middle, and totals after it.
    plain = [number for number in filled if _ONLY_NUMBERS.match(lines[number])]
    plain = plain if 3 * len(plain) >= len(filled) else filled
    later = filled[filled.index(plain[(len(plain) - 1) // 2]) :]
    above, typical = lines[: later[0]], [lines[number] for number in later[:20]]
    if _ONLY_NUMBERS.match(typical[0]):
        numbers = "\n".join(_ONLY_NUMBERS.findall(text))
    else:
        numbers = "\n".join(lines[number] for number in filled)
    heading = next((line for line in reversed(above) if line.strip() and not _ONLY_NUMBERS.match(line)), "")
    separator = _separator(typical, numbers, heading, name)
    layout = Dialect(separator, *_marks(numbers, separator))
    layout = layout._replace(width=len(layout.fields(typical[0])))
    layout, start = _named(layout, above, name) if name else (_unnamed(layout, typical, heading, path), 0)
    for number in range(start, min(later[0], _HEADING) + 1):
        if (values := layout.numbers(lines[number])) is not None and len(values):
            return layout, number
    return layout, plain[0]
