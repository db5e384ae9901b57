"""Tells whether a Mat has changed. PETSc's count of its changes misses many."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.fused import binding
from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import Rows, rows_of
from .._petsc import HOST_AIJ, AijWatcher, is_assembled_on_host, stored_blocks
from .._petsc.vectors import anywhere
from . import null_space, probes


def _checksum(array: np.ndarray, at: int | None) -> int:
    if not binding.available():
        return zlib.crc32(array.data)
    return c.skew_checksum(at, array.nbytes)


class Version(NamedTuple):
    """Each is equal on all ranks for two calls only if that much of the Mat is the same."""

    sizes: Any
    pattern: Any
    values: Any


class Versions:
    """Takes the versions of the Mats in one role. It holds a reference, so that a handle is not reused."""

    def __init__(self) -> None:
        self._watcher: AijWatcher | None = None
        self._kind, self._stamp = "", list[Any]()
        #: For each block, where its rows start, and how many entries it had.
        self._starts, self._counts = list[np.ndarray](), list[int]()
        #: If the last Mat was AIJ, its arrays.
        self.rows: Rows | None = None

    def _pattern_of(self, mat: PETSc.Mat, kind: str) -> tuple[Any, Any]:
        """The sizes and the pattern of an AIJ matrix. It reads the pattern only if that may have changed."""
        if self._watcher is None or self._watcher.mat != mat or kind != self._kind:
            self._watcher, self._kind, self.rows = AijWatcher(mat), kind, None
        stamp = self._watcher.stamp()
        if self.rows is None or stamp != self._stamp or self._has_other_counts():
            with rows_of(mat) as self.rows:
                blocks = [block for block in self.rows[:2] if block]
            self._stamp, self._starts = stamp, [block.start for block in blocks]
            self._counts = [len(block.value) for block in blocks]
            self._values = [(block.value, address(block.value)) for block in blocks]
            parts = self.rows.ghosts, *(part for block in blocks for part in block[:2])
            self._pattern = (kind, mat.getSizes()), [_checksum(part, address(part)) for part in parts]
        return self._pattern

    def _has_other_counts(self) -> bool:
        """Only for arrays that have not moved."""
        return [start.item(-1) for start in self._starts] != self._counts

    def rows_of(self, mat: PETSc.Mat) -> Rows | None:
        """An AIJ matrix's arrays: the same object as before, unless they have moved or its pattern has
        changed."""
        if (kind := mat.getType()) not in HOST_AIJ:
            return None
        self._pattern_of(mat, kind)
        return self.rows

    def of(self, mat: PETSc.Mat) -> Version:
        """Collective. It reads the entries where the type shows them, and otherwise takes a product with a
        fixed vector."""
        kind, values = mat.getType(), [mat, null_space.attached(mat)]
        if kind in HOST_AIJ:
            return Version(
                *self._pattern_of(mat, kind), values + [_checksum(*array) for array in self._values]
            )
        self._watcher = self.rows = None
        blocks = stored_blocks(mat)
        if anywhere(mat.comm, blocks is None):
            with probes.probe(mat, 2) as (_, image):
                values.append(_checksum(array := image.getArray(readonly=True), address(array)))
        else:
            values += [_checksum(part, address(part)) for block in blocks or () for part in block]
        # The other assembled types are converted to AIJ, and the pattern of that may depend on the values.
        return Version((kind, mat.getSizes()), values if is_assembled_on_host(mat) else mat, values)
