"""What the two text formats share: NumPy's reader, made to name the line that it refuses."""

import operator
import re
import warnings
from typing import Any

import numpy as np

from ..faults import Fault

#: Fortran's exponent letters, the typographic minus, and the end-of-file mark of DOS.
_SPELLINGS = str.maketrans("dDqQ\u2212\x1a", "eeee- ")
#: Fortran leaves out the letter before an exponent of three digits, as in 1.0-100.
_BARE_EXPONENT = re.compile(r"(\.\d*)(?=[+-]\d{3}(?![\w.]))")


class BadLine(Exception):
    def __init__(self, index: int, why: str) -> None:
        self.index = index
        self.why = why


def quoted(line: str) -> str:
    line = " ".join(line.split())
    return repr(line if len(line) <= 60 else f"{line[:57]}...")


def load_lines(lines: list[str], why: str, **options: Any) -> np.ndarray:
    """A row for each line that has data. `why` completes "line 5 ..." for a line that does not fit."""
    unread = iter(lines)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about lines without any data
            return np.loadtxt(unread, ndmin=2, **options)
    except ValueError:
        raise BadLine(len(lines) - operator.length_hint(unread) - 1, why) from None


def load_numbers(text: str, why: str, width: int, dtype: type, comments: str | None) -> np.ndarray:
    """A row of so many numbers for each line that has data."""
    text = text.translate(_SPELLINGS)
    if re.search(r"-\d{3}\b", text) or re.search(r"\+\d{3}\b", text):  # far quicker than the substitution
        text = _BARE_EXPONENT.sub(r"\1e", text)
    table = load_lines(text.split("\n"), why, dtype=[("row", dtype, (width,))], comments=comments)
    return table["row"].reshape(-1, width)


def require_whole_end(text: str) -> None:
    """A cut in the very last number leaves a number. It shows where the others share one exponent format."""
    lines = [line.split() for line in text[-1000:].split("\n")[-4:]]
    if text[-1:].isspace() or len(lines) < 4 or not all(lines):
        return
    *others, last = (re.sub(r"\d", "0", words[-1].lstrip("+-")).replace("-", "+") for words in lines)
    if len(set(others)) == 1 and "+" in others[0] and others[0][:-1].startswith(last):
        number = quoted(lines[-1][-1])
        raise Fault(f"the file seems cut short in its last number, {number}; if it is whole, add a line end")
