"""``python -m skewksp A.mtx``. Starts PETSc with its share of the words, before anything imports it."""

import os
import signal
import sys
from itertools import pairwise

import petsc4py

from ._command.arguments import BAD_INPUT, split


def start(words: list[str]) -> int:
    """Returns the exit status."""
    _, options = split(words)
    for name, path in pairwise(options):
        if name == "-options_file":  # PETSc reads it on the first rank, and would fail there alone
            from mpi4py import MPI

            if MPI.COMM_WORLD.bcast(os.path.isdir(path) or not os.access(path, os.R_OK)):
                if MPI.COMM_WORLD.rank == 0:
                    print(f"skewksp: {path}: the options file cannot be read", file=sys.stderr, flush=True)
                return BAD_INPUT
    # If the output's reader leaves, as head does, Python would raise, and PETSc's handler report a crash.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    if "-help" in options:  # PETSc prints it while it starts, when its own handler would be in place
        options.append("-no_signal_handler")
    try:
        petsc4py.init([sys.argv[0], *options])
    except RuntimeError:  # a PETSc.Error, whose cause PETSc has printed
        return BAD_INPUT
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    from ._command.main import main

    return main(words)


if __name__ == "__main__":
    sys.exit(start(sys.argv[1:]))
