"""Brings a matrix to the first rank, and makes sure beforehand that there is memory."""

import mmap

import numpy as np
from petsc4py import PETSc

from ..._errors import Unusable
from ..._petsc.vectors import anywhere, owned

#: In bytes.
VALUE, INDEX, MB = np.dtype(PETSc.ScalarType).itemsize, np.dtype(PETSc.IntType).itemsize, 2.0**20


def require_room(comm: PETSc.Comm, megabytes: float) -> None:
    """Raises Unusable on all ranks unless each can have so much more. A rank that ran out of memory inside a
    collective call would leave the others waiting."""
    try:
        mmap.mmap(-1, int(megabytes * MB) + 1, mmap.MAP_PRIVATE).close()
        has_room = True
    except (OSError, MemoryError, OverflowError):
        has_room = False
    if anywhere(comm, not has_room):
        raise Unusable("a rank is out of memory")


def gathered(mat: PETSc.Mat, earlier: PETSc.Mat | None = None) -> PETSc.Mat:
    """A sequential copy of an AIJ matrix, which is empty on all ranks but the first. One of `earlier` values
    on this pattern is refilled."""
    count = 0 if mat.comm.rank else mat.getSize()[0]
    with owned(PETSc.IS().createStride(count, 0, 1, PETSc.COMM_SELF)) as rows:
        return mat.createSubMatrices(rows, submats=earlier and [earlier])[0]
