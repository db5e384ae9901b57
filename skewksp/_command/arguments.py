"""The command line: which words are the command's, which are PETSc's, and what the former mean."""

import argparse
import math
import re
from typing import NoReturn

from .. import _TYPES
from .._errors import UsageError

#: The exit status.
CONVERGED, NOT_CONVERGED, BAD_INPUT = 0, 1, 2
METHODS = _TYPES
_VALUED = ("--rhs", "--decimal", "--shift", "--method", "--output", "--plot")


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


def _method(text: str) -> str:
    return {name.upper(): name for name in METHODS}.get(text.upper().removeprefix("SKEWKSP."), text)


PARSER = _Parser(
    prog="python -m skewksp",
    usage="%(prog)s MATRIX [options] [PETSc options]",
    description="Finds the structure of a matrix A, and solves A x = b. "
    "It reads Matrix Market, PETSc binary, .npz, .npy, MATLAB's .mat and SuiteSparse's .tar.gz, and b "
    "also as numbers in .txt or .csv. FILE:NAME picks one of several arrays, files or columns.",
    epilog="Options with one dash go to PETSc, such as -ksp_rtol 1e-8 or -ksp_monitor; -help lists them. "
    "The exit status is 0 if the solve converged, 1 if it did not, and 2 for bad input.",
    add_help=False,
    allow_abbrev=False,
)
_add = PARSER.add_argument
_add("matrix", metavar="MATRIX", nargs="?", help="the file with A")
_add("--rhs", metavar="FILE", help="b (default: SuiteSparse's, or from a known solution)")
_add("--decimal", choices=("point", "comma"), help="the decimal mark in b's text, if that leaves it open")
_add("--shift", metavar="ALPHA", type=float, default=0.0, help="add ALPHA times the identity to A")
_add("--method", metavar="NAME", type=_method, choices=METHODS, help="%(choices)s (default: Auto)")
_add("--output", metavar="FILE", help="write x: .mtx, .npy, .npz, .mat, .csv, .txt, or .bin for PETSc binary")
_add("--plot", metavar="FILE", help="draw the convergence history: .png, .pdf, .svg")
_add("--compare", action="store_true", help="also time PETSc's own solvers, to the same true residual")
_add("-h", "--help", action="store_true", help="show this text")


def parse(words: list[str]) -> argparse.Namespace:
    ours, theirs = split(words)
    for word in theirs:
        if f"-{word}".partition("=")[0] in (*_VALUED, "--compare"):  # PETSc would ignore it in silence
            PARSER.error(f"{word} needs two dashes: -{word}")
    arguments = PARSER.parse_args(ours)
    if "" in vars(arguments).values():
        PARSER.error("a file name is empty")
    if not math.isfinite(arguments.shift):
        PARSER.error("--shift takes a finite real number")
    if arguments.matrix is None and not arguments.help and "-help" not in theirs:
        PARSER.error(f"name a matrix file{', before any PETSc option' if theirs else ''}")
    return arguments
