"""A right-hand side of n numbers as text: one column of the last n lines, or the last line.

The lines above are headings, and must not look like data. What can be read in two ways is refused.
"""

import re
from contextlib import suppress
from typing import TextIO

import numpy as np

from ..faults import Fault
from .source import Source
from .text import BadLine, load_lines, load_numbers, quoted, require_whole_end

#: Lines without data: empty rows, comments but not a spreadsheet's #N/A, and VecView's "Process [0]".
_IDLE = re.compile(r"""[\s,;|"`\[\]\x1a]*$|\s*(%|#(?![A-Z]+[/!?]|#+$))|Process \[\d+\]""")
_HAS_NUMBER = re.compile(r"""(^|[\s,;|"(\[])[-+\u2212]?\.?\d""")
_NUMBER = re.compile(r"[-+\u2212(.]*\d[-+\u2212\d.,eEdDij)\s]*")
#: A note or a label, such as VecView's "0:", but not a missing value.
_WORDS = re.compile(r"(?!(nan|inf|infinity|n/?a)$)[^\W\d].*|\d+:", re.IGNORECASE)
#: As VecView and MATLAB show a complex number: 1. + 2. i
_SPACED_COMPLEX = re.compile(r" ([-+]) ([-+\d.eE]+) ?i\b")
#: As MATLAB shows a common factor: 1.0e+03 *
_FACTOR = re.compile(r"^ *\d[-+\d.eE]* *\* *$", re.MULTILINE)
#: The headings that are looked at, from the numbers upward.
_HEADINGS = 100


def _split(lines: list[str], separator: str | None) -> np.ndarray:
    why = "has more or fewer cells than the line above"
    cells = load_lines(lines, why, dtype=object, delimiter=separator, quotechar='"', comments=None)
    if 0 < len(cells) < len(lines):
        raise Fault("a quotation mark is not closed on its line")
    return np.frompyfunc(str.strip, 1, 1)(cells)


def _separator(lines: list[str], heading: str, name: str, decimal: str) -> str | None:
    """None for blanks."""
    text = re.sub(r'"[^"\n]*"', "q", "\n".join(map(str.lstrip, lines)))
    separator = next((mark for mark in ";|\t," if 2 * text.count(mark) > len(lines)), None)
    if separator != "," or heading.startswith(",") or re.search(r"(?<!\d),|,(?!\d)|,\S*,|[^\W\d]\d+,", text):
        return separator
    # Each comma stands between digits, as in 1,5, so it may be a decimal mark.
    if decimal == "comma":
        return None
    if "." in text or (name and name in ("2", heading.partition(",")[2].strip(' "'))):
        return ","
    if re.search(r"^[^,\n]*$|,0\d|-0,|\d +[-+]?\d", text, re.MULTILINE):  # not two columns of integers
        return None
    if decimal == "point":
        return ","
    firsts = [int(digits) for digits in re.findall(r"^([-+]?\d{1,18}),", text, re.MULTILINE)]
    if heading and "," not in heading and firsts != sorted(firsts):  # one heading, and no numbered rows
        return None
    raise BadLine(0, "may be one number or two; say which, by --decimal comma or by :2 after the file's name")


def _numbers(text: str, point: str, thousands: str) -> np.ndarray:
    """One for each line, with this decimal mark."""
    grouped = rf"(?<![\d.,])[1-9]\d{{0,2}}([{thousands} \xa0\u202f]\d{{3}})+(?![\d{thousands}eEdD])"
    text = re.sub(grouped, lambda found: re.sub(r"\D", "", found[0]), text)
    text = text.replace(thousands, "?").replace(point, ".").replace("i", "j")
    # NumPy would skip an empty cell, and take an accountant's (2), which is negative, for a complex 2.
    text = re.sub(r"^(\([^j\n]*)?$", "?", text, flags=re.MULTILINE)
    why = "should hold a finite number"
    values = load_numbers(text, why, 1, complex, None)[:, 0]
    if not np.isfinite(values).all():
        raise BadLine(int(np.isfinite(values).argmin()), why)
    return values if values.imag.any() else values.real


def _convert(table: np.ndarray, column: int, separator: str | None, decimal: str) -> tuple[np.ndarray, str]:
    """A column's numbers and their decimal mark. Both marks are tried where there is a sign of the comma."""
    text = "\n".join(table[:, column])
    # A program that writes 1.500 for 1.5 would not write 750 beside it.
    is_mixed = re.search(r"\.\d\d0$", text, re.MULTILINE) and re.search(r"^-?\d+$", text, re.MULTILINE)
    is_open = is_mixed or separator == ";" or re.search(r"\d,\d", "\n".join(table.flat))
    if not decimal and "." in text and "," in text and not re.search(r"[.,]\d{3}[.,]", text):
        index = text.count("\n", 0, max(text.index("."), text.index(",")))
        raise BadLine(index, "mixes points and commas; say which is the decimal mark, by --decimal")
    readings = {}
    failures = []
    for mark in [decimal] if decimal else ["point", "comma"] if is_open else ["point"]:
        try:
            readings[mark] = _numbers(text, ".", ",") if mark == "point" else _numbers(text, ",", ".")
        except BadLine as bad:
            failures.append(bad)
    if not readings:
        raise max(failures, key=lambda bad: bad.index)
    if len(readings) == 2 and (differ := readings["point"] != readings["comma"]).any():
        point, comma = (values[differ.argmax()] for values in readings.values())
        why = f"may mean {point:g} or {comma:g}; say which, by --decimal point or --decimal comma"
        raise BadLine(int(differ.argmax()), why)
    mark = next(iter(readings))
    return readings[mark], mark


def _counts_rows(cells: np.ndarray) -> bool:
    with suppress(ValueError):
        numbers = cells.astype(float)
        return len(cells) > 1 and numbers[0].is_integer() and bool((np.diff(numbers) == 1).all())
    return False


def _data_columns(table: np.ndarray, source: Source, headings: list[list[str]]) -> list[int]:
    """That of the rows' numbers if there is one, and then b's: the only other that is not empty or words."""
    width = table.shape[1]
    if source.name.isdecimal() and 1 <= int(source.name) <= width:
        return [int(source.name) - 1]
    if source.name:
        named = [names.index(source.name) for names in headings if source.name in names]
        if not named:
            raise Fault(f"no column has the heading {source.name!r}; give one, or a number up to {width}")
        return named[-1:]
    columns = [k for k in range(width) if not all(map(_WORDS.fullmatch, filter(None, table[:, k])))] or [0]
    is_numbered = width > 1 and _counts_rows(table[:, columns[0]])
    if len(columns) == (2 if is_numbered else 1):
        return columns
    trouble = "has several numbers" if len(columns) > 1 else "seems to hold only the row's number"
    likely = max((k for k in columns if not _counts_rows(table[:, k])), default=columns[-1])
    raise BadLine(0, f"{trouble}; name b's column by heading or number, as {source.path}:{likely + 1}")


def _column(lines: list[str], above: list[str], source: Source, decimal: str) -> tuple[np.ndarray, str]:
    heading = next((line for line in reversed(above) if not _IDLE.match(line)), "")
    separator = _separator(lines, heading, source.name, decimal)
    table = _split(lines, separator)
    width = table.shape[1]
    rows_above = {line: list(_split([line.lstrip("#% ")], separator).flat) for line in above}
    rows_above = {line: cells for line, cells in rows_above.items() if len(cells) == width}
    columns = _data_columns(table, source, list(rows_above.values()))
    values, mark = _convert(table, columns[-1], separator, decimal)
    for line, cells in rows_above.items():
        is_heading = _IDLE.match(line) or (source.name and cells[columns[-1]] == source.name)
        if not is_heading and all(_NUMBER.fullmatch(cells[k]) for k in columns):
            trouble = f"there are more numbers than the matrix's {len(lines)} rows"
            label = f"{source.path}:{cells[columns[-1]]}"
            raise Fault(f"{trouble}; delete a total, or if {quoted(line)} is a heading, use {label}")
    place = f", column {columns[-1] + 1}" if width > 1 else ""
    return values, f"text{place}{f', below {quoted(heading)}' if heading else ''}, decimal {mark}"


def _row(lines: list[str], length: int, decimal: str) -> tuple[np.ndarray, str] | None:
    """If the last line has b's numbers, perhaps after a label, and the line above has fewer."""
    for separator in ";", "\t", ",", None:
        *others, last = (_split([line.strip("[];, \t")], separator).ravel() for line in lines)
        cells = last[1:] if _WORDS.fullmatch(last[0]) else last
        counts = (sum(bool(_NUMBER.fullmatch(cell)) for cell in other) for other in others)
        if len(cells) == length and max(counts, default=0) < length:
            try:
                values, mark = _convert(cells[:, None], 0, separator, decimal)
            except BadLine as bad:
                raise Fault(f"cell {bad.index + 1} of the row, {cells[bad.index]!r}, {bad.why}") from None
            return values, f"text, one row, decimal {mark}"
    return None


def load(file: TextIO, source: Source, length: int, decimal: str) -> tuple[np.ndarray, str]:
    """`decimal` is "point" or "comma", if the user has said which."""
    text = file.read((1 << 23) + 1024 * length)  # parsing takes many times the text's own memory
    if file.read(1):
        raise Fault(f"the text is far too long for the {length} numbers of b; save them on their own")
    require_whole_end(text)
    if factor := _FACTOR.search(text):
        raise Fault(f"{quoted(factor[0])} is a factor of MATLAB's rounded display; save b with writematrix")
    lines = _SPACED_COMPLEX.sub(r"\1\2i", text).split("\n")
    filled = [number for number, line in enumerate(lines) if not _IDLE.match(line)]
    top = next((k for k, number in enumerate(filled) if _HAS_NUMBER.search(lines[number])), None)
    if top is None:
        raise Fault("it holds no numbers as text, and is not PETSc binary, Matrix Market, NumPy or MATLAB")
    if length > 1 and not source.name and (row := _row([lines[k] for k in filled[-2:]], length, decimal)):
        return row
    if len(filled) - top < length:
        below = f", below {quoted(lines[filled[top - 1]])}" if top else ""
        found = f"{len(filled) - top} from line {filled[top] + 1} on{below}"
        raise Fault(f"b needs {length} numbers, on one line or on as many lines, but there are {found}")
    body = filled[-length:]
    try:
        return _column([lines[number] for number in body], lines[: body[0]][-_HEADINGS:], source, decimal)
    except BadLine as bad:
        number = body[bad.index]
        raise Fault(f"line {number + 1}, {quoted(lines[number])}, {bad.why}") from None
