"""Tells whether a Mat has changed. PETSc's count of its changes misses many."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.fused import binding
from .._kernels.fused.binding import c
from .._petsc import HOST_AIJ, ghost_columns, is_assembled_on_host, pattern_stamp, stored_blocks
from .._petsc.vectors import total
from . import null_space, probes


def _checksum(array: np.ndarray) -> int:
    if not binding.available():
        return zlib.crc32(array.data)
    return c.skew_checksum(array.ctypes.data, array.nbytes)


class Version(NamedTuple):
    """Each of the first three is equal on all ranks for two calls only if that much of the Mat is the
    same."""

    sizes: Any
    pattern: Any
    values: Any
    #: Spares the next call the checksum of the pattern.
    stamp: Any = None


def version(mat: PETSc.Mat, last: Version | None = None) -> Version:
    """Collective. It reads the entries where the type shows them, and otherwise takes a product with a fixed
    vector. It holds a reference, so the handle cannot be given to another Mat."""
    kind, blocks = mat.getType(), stored_blocks(mat)
    sizes, values = (kind, mat.getSizes()), [mat, null_space.attached(mat)]
    if kind in HOST_AIJ and blocks is not None:
        stamp = pattern_stamp(mat, blocks)
        if last is not None and stamp == last.stamp:
            pattern = last.pattern
        else:
            pattern = [_checksum(ghost_columns(mat)), *(_checksum(part) for b in blocks for part in b[:2])]
        return Version(sizes, pattern, values + [_checksum(block.value) for block in blocks], stamp)
    if total(mat.comm, blocks is None)[0]:
        with probes.probe(mat, 2) as (_, image):
            values.append(_checksum(image.getArray(readonly=True)))
    else:
        values += [_checksum(part) for block in blocks or () for part in block]
    # The other assembled types are converted to AIJ, and the pattern of that may depend on the values.
    return Version(sizes, values if is_assembled_on_host(mat) else mat, values)
