"""Tells whether a Mat has changed. PETSc's count of its changes misses many."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._kernels.fused import binding
from .._kernels.fused.binding import c
from .._petsc import HOST_AIJ, value_arrays
from .._petsc.vectors import total
from . import null_space, probes


def _checksum(array: np.ndarray) -> int:
    if not binding.available():
        return zlib.crc32(array.data)
    return c.skew_checksum(array.ctypes.data, array.nbytes)


def version(mat: PETSc.Mat | None) -> Any:
    """Equal on all ranks for two calls if the Mat is the same in between. Collective.

    It reads the values where the type shows them, and otherwise takes a product with a fixed vector. It holds
    a reference, so the handle cannot be given to another Mat.
    """
    if mat is None:
        return None
    arrays = value_arrays(mat)
    if mat.getType() not in HOST_AIJ and total(mat.comm, arrays is None)[0]:
        with probes.probe(mat, 2) as (_, image):
            values = [_checksum(image.getArray(readonly=True))]
    else:
        values = [mat.stateGet(), *map(_checksum, arrays or ())]
    return mat, mat.getSize(), null_space.attached(mat), values
