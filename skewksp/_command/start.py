"""Starts PETSc with its share of the command line, before anything imports it."""

from __future__ import annotations

import os
import signal
import sys
from itertools import pairwise

import petsc4py

from .arguments import BAD_INPUT, split


def _refuses(path: str) -> bool:
    """PETSc reads an options file on the first rank, and would fail there alone."""
    from mpi4py import MPI

    missing = MPI.COMM_WORLD.rank == 0 and (os.path.isdir(path) or not os.access(path, os.R_OK))
    if missing:
        print(f"skewksp: {path}: the options file cannot be read", file=sys.stderr, flush=True)
    return bool(MPI.COMM_WORLD.bcast(missing))


def _end_quietly_with_the_pipe() -> None:
    """If the output's reader leaves, as head does. Python would raise, and PETSc would report a crash."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)


def start(words: list[str]) -> int:
    """Returns the exit status."""
    options = split(words)[1]
    if any(name == "-options_file" and _refuses(value) for name, value in pairwise(options)):
        return BAD_INPUT
    _end_quietly_with_the_pipe()
    if "-help" in options:  # PETSc prints it while it starts, when its own handler would be in place
        options.append("-no_signal_handler")
    try:
        petsc4py.init([sys.argv[0], *options])
    except RuntimeError:  # a PETSc.Error, whose cause PETSc has printed
        return BAD_INPUT
    _end_quietly_with_the_pipe()
    from .main import main

    return main(words)
