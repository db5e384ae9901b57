"""A rank's own rows of a matrix, as they come from a file."""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI


class Rows(NamedTuple):
    """In compressed form, with global column indices. A vector is a matrix of one column."""

    shape: tuple[int, int]
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    #: What the file is, for the report, and the name of the b that it holds beside the matrix.
    origin: str = ""
    rhs: str = ""


def row_range(comm: MPI.Comm, n: int, rank: int) -> tuple[int, int]:
    """In PETSc's default layout."""
    first, end = (n // comm.size * k + min(k, n % comm.size) for k in (rank, rank + 1))
    return first, end


def nonzeros(dense: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rows, columns = np.nonzero(dense)
    return np.searchsorted(rows, np.arange(len(dense) + 1)), columns, dense[rows, columns]
