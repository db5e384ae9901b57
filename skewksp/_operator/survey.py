"""What one compiled pass over an AIJ matrix shows of its structure. It takes the place of several probes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.fused import csr
from .._kernels.fused.binding import PLANES
from .._petsc import HOST_AIJ
from .._petsc.vectors import largest, total
from .probes import Sample


class Survey(NamedTuple):
    #: Its excess is that over the matrix's own diagonal.
    sample: Sample
    #: The real part of this rank's diagonal, and its extremes on all ranks.
    diagonal: np.ndarray
    low: float
    high: float
    #: Whether some rows have nothing off the diagonal.
    diagonal_only: bool


def survey(mat: PETSc.Mat) -> Survey | None:
    """For a square matrix. None if it has another type, or if its squares are out of range."""
    if mat.getType() not in HOST_AIJ:
        return None
    diagonal, mine = np.empty(mat.getLocalSize()[0]), [math.nan] * 7
    if csr.can_read():
        with csr.rows_of(mat) as rows:
            s = csr.survey(rows, diagonal)
        mine = [s.squares, s.excess, s.diagonal_only, s.low, s.high, s.least, s.most]
    squares, excess, diagonal_only = total(mat.comm, *mine[:3])
    if not 1e-250 < squares < 1e250:
        return None
    low, high, least, most = largest(mat.comm, *mine[3:])
    sample = Sample(math.sqrt(squares), excess / PLANES / math.sqrt(2), uneven=most > -least * 2**14)
    return Survey(sample, diagonal, -low, high, diagonal_only > 0)
