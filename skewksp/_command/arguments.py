"""The command line: which words are the command's, which are PETSc's, and what the former mean."""

from __future__ import annotations

import argparse
import math
import re
from dataclasses import dataclass
from typing import NoReturn

from .. import _TYPES
from .._errors import UsageError

#: The exit status.
CONVERGED, NOT_CONVERGED, BAD_INPUT = 0, 1, 2
METHODS = _TYPES
_VALUED = ("--rhs", "--shift", "--method", "--output", "--plot")


@dataclass(frozen=True)
class Arguments:
    matrix: str | None
    rhs: str | None
    shift: float | None
    method: str | None
    output: str | None
    plot: str | None
    compare: bool
    help: bool


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see python -m skewksp --help")


def _is_option(word: str) -> bool:
    """As in PETSc, a negative number is a value."""
    return bool(re.match(r"--|-(?!(inf|infinity|nan)$)[a-z]", word, re.IGNORECASE))


def split(words: list[str]) -> tuple[list[str], list[str]]:
    """The command's words and PETSc's. An option with one dash is PETSc's, and so is the value after it."""
    ours: list[str] = []
    theirs: list[str] = []
    rest = list(words)
    while rest:
        word = rest.pop(0)
        has_value = bool(rest) and not _is_option(rest[0])
        if word in _VALUED and has_value:
            ours.append(f"{word}={rest.pop(0)}")  # argparse would take -1e-3 for an option
        elif word.startswith("--") or word == "-h" or not _is_option(word):
            ours.append(word)
        else:
            theirs += [word, rest.pop(0)] if has_value else [word]
    return ours, theirs


def _shift(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"takes a finite real number, not {text!r}")
    return value


def _method(text: str) -> str:
    name = {name.upper(): name for name in METHODS}.get(text.upper().removeprefix("SKEWKSP."))
    if name is None:
        raise argparse.ArgumentTypeError(
            f"takes one of {', '.join(METHODS)}, not {text!r} (PETSc's own solvers go by -ksp_type)"
        )
    return name


def _file(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the file name is empty")
    return text


def _parser() -> _Parser:
    parser = _Parser(
        prog="python -m skewksp",
        usage="%(prog)s MATRIX [options] [PETSc options]",
        description="Finds the structure of a matrix A, and solves A x = b. "
        "It reads Matrix Market, PETSc binary, .npz, .npy, MATLAB's .mat and SuiteSparse's .tar.gz, and b "
        "also as a column in .txt or .csv. FILE:NAME picks one of several arrays, files or columns.",
        epilog="Options with one dash go to PETSc, such as -ksp_rtol 1e-8 or -ksp_monitor; -help lists them. "
        "The exit status is 0 if the solve converged, 1 if it did not, and 2 for bad input.",
        add_help=False,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("matrix", metavar="MATRIX", nargs="?", type=_file, help="the file with A")
    add("--rhs", metavar="FILE", type=_file, help="b (default: SuiteSparse's, or from a known solution)")
    add("--shift", metavar="ALPHA", type=_shift, help="add ALPHA times the identity to A")
    add("--method", metavar="NAME", type=_method, help=f"{', '.join(METHODS)} (default: Auto)")
    add("--output", metavar="FILE", type=_file, help="write x: .mtx, .mtx.gz, or else PETSc binary")
    add("--plot", metavar="FILE", type=_file, help="draw the convergence history: .png, .pdf, .svg")
    add("--compare", action="store_true", help="also time PETSc's own solvers, to the same true residual")
    add("-h", "--help", action="store_true", help="show this text")
    return parser


def help_text() -> str:
    return _parser().format_help()


def parse(words: list[str]) -> Arguments:
    ours, theirs = split(words)
    parser = _parser()
    for word in theirs:
        if f"-{word}".partition("=")[0] in (*_VALUED, "--compare"):  # PETSc would ignore it in silence
            parser.error(f"{word} needs two dashes: -{word}")
    arguments = Arguments(**vars(parser.parse_args(ours)))
    if arguments.matrix is None and not arguments.help and "-help" not in theirs:
        parser.error(f"name a matrix file{', before any PETSc option' if theirs else ''}")
    return arguments
