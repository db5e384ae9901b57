"""A rank's share of a matrix, as both readers deliver it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from mpi4py import MPI


class Rows(NamedTuple):
    """This rank's rows in compressed form, with global column indices."""

    shape: tuple[int, int]
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    #: What the file is, for the report.
    origin: str


def edges(comm: MPI.Comm, n: int) -> np.ndarray:
    """The first of n rows for each rank, and then n. It is PETSc's default layout."""
    ranks = np.arange(comm.size + 1, dtype=np.int64)
    return n // comm.size * ranks + np.minimum(ranks, n % comm.size)


def own_range(comm: MPI.Comm, n: int) -> tuple[int, int]:
    first, end = edges(comm, n)[comm.rank : comm.rank + 2].tolist()
    return first, end


def wrong_length(found: int, wanted: int) -> str:
    return f"the vector has {found} entries, but the matrix has {wanted} rows"
