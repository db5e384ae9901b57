"""Starts PETSc with its share of the command line, before anything imports it."""

from __future__ import annotations

import sys

import petsc4py

from .arguments import BAD_INPUT, split


def start(words: list[str]) -> int:
    """Returns the exit status."""
    options = split(words)[1]
    try:
        petsc4py.init([sys.argv[0], *options])
    except RuntimeError:  # PETSc.Error
        from mpi4py import MPI

        if MPI.COMM_WORLD.rank == 0:
            print(
                f"skewksp: PETSc cannot start with {' '.join(options)}: check any file named there",
                file=sys.stderr,
            )
        return BAD_INPUT
    from .main import main

    return main(words)
