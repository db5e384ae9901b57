"""Tells how a Mat has changed since the last look. PETSc's count of its changes misses many."""

import enum
import math
import zlib
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._kernels.fused import binding, csr
from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import Rows
from .._petsc.ksp import collect_garbage
from .._petsc.mat import HOST_AIJ, AijArrays, stored_blocks
from .._petsc.vectors import anywhere, dot, largest, norm
from . import null_space, probes
from .layout import is_square

#: Values are similar while each row keeps its size within a factor of 4, which hides less than a digit, and
#: the diagonal keeps its share within this much. That share is about 1 over the Courant number, and the
#: choice of a route is flat near its thresholds.
_ROW_FACTOR, _SHARE = 4.0, 0.2


class Change(enum.IntEnum):
    """Each includes those before it."""

    NONE = 0
    #: The values are near those that the last larger change brought, and the Dirichlet rows are the same.
    SIMILAR = 1
    VALUES = 2
    PATTERN = 3
    #: Also the type.
    SIZES = 4


class _Outline(NamedTuple):
    """What values have to share in order to be similar."""

    exact: Any
    size: float
    share: float

    def is_like(self, other: "_Outline") -> bool:
        sized = self.size <= _ROW_FACTOR * other.size and other.size <= _ROW_FACTOR * self.size
        return self.exact == other.exact and sized and math.isclose(self.share, other.share, rel_tol=_SHARE)


_UNLIKE = _Outline(None, math.nan, math.nan)


def _checksum(array: np.ndarray, at: int | None = None) -> int:
    if binding.available():
        return c.skew_checksum(at or address(array), array.nbytes)
    return zlib.crc32(array.data)


class Watcher:
    """Of the Mats in one role. It holds the last one, so that its handle is not reused."""

    def __init__(self, finds_similar: bool = False) -> None:
        """Without `finds_similar`, all new values are Change.VALUES. That spares some work."""
        self._finds_similar = finds_similar
        self._mat: PETSc.Mat | None = None
        self._arrays: AijArrays | None = None
        self._sizes = self._pattern = self._places = self._spaces = self._values = None  # type: Any
        self._outline = _UNLIKE
        self._row_sizes = np.zeros(0, np.uint16)
        #: If the last Mat was AIJ, its arrays: the same object until they move or the pattern changes.
        self.rows: Rows | None = None
        self._skew_checksum: int | None = None

    @property
    def skew_checksum(self) -> int | None:
        """Of an AIJ matrix's entries on this rank, but for the diagonal's real part."""
        if self._skew_checksum is None and self.rows is not None and csr.can_read():
            self._skew_checksum = c.skew_checksum_but_for_shift(self.rows.struct)
        return self._skew_checksum

    def look(self, mat: PETSc.Mat) -> Change:
        """Collective, and all ranks get the same answer."""
        replaced = self._mat != mat
        kind = mat.getType()
        spaces = null_space.attached(mat)
        sizes = (kind, mat.getSizes())
        change = Change.NONE
        if replaced or sizes != self._sizes:
            self._mat = mat
            self.comm = mat.comm
            self._arrays = None
            self.rows = None
            collect_garbage(mat.comm)  # in parallel, a Mat whose last user was Python waits for that
            change = Change.SIMILAR if sizes == self._sizes else Change.SIZES
        if spaces != self._spaces:
            change = max(change, Change.VALUES)
        self._sizes = sizes
        self._spaces = spaces
        seen, outline = self._read(mat, change) if kind in HOST_AIJ else self._probe(mat)
        if Change.NONE < seen < Change.VALUES and not outline.is_like(self._outline):
            seen = Change.VALUES
        change = max(change, seen)
        if self.comm.size > 1:
            change = Change(int(largest(self.comm, change)[0]))
        if change >= Change.VALUES and self._finds_similar:
            self._outline = self._look(store=True)[1] if kind in HOST_AIJ else outline
        return change

    def _read(self, mat: PETSc.Mat, known: Change) -> tuple[Change, _Outline]:
        """An AIJ matrix."""
        new_pattern = self._has_new_pattern(mat)
        before = self._values
        self._values = [_checksum(*block) for block in self._blocks]
        if self._values == before and not new_pattern:
            return Change.NONE, self._outline
        self._skew_checksum = None
        if new_pattern or known is Change.SIZES or not self._finds_similar:
            return Change.PATTERN if new_pattern else Change.VALUES, _UNLIKE
        alike, outline = self._look(store=False)
        return Change.SIMILAR if alike else Change.VALUES, outline

    def _has_new_pattern(self, mat: PETSc.Mat) -> bool:
        """It reads the pattern only if that may have changed."""
        self._arrays = self._arrays or AijArrays(mat.handle)
        places = self._arrays.locate()
        if self.rows is not None and places == self._places:
            return False
        with csr.rows_of(mat) as self.rows:
            blocks = list(filter(None, (self.rows.own, self.rows.ghost)))
        self._places = places
        self._blocks = [(block.value, address(block.value)) for block in blocks]
        parts = self.rows.ghosts, *(part for block in blocks for part in block[:2])
        before = self._pattern
        self._pattern = list(map(_checksum, parts))
        return self._pattern != before

    def _look(self, store: bool) -> tuple[bool, _Outline]:
        """Tells whether each row has kept its size."""
        if self.rows is None or not csr.can_read():
            return False, _UNLIKE
        if store:
            self._row_sizes = np.empty(self.rows.count, np.uint16)
        c.skew_look(self.rows.struct, address(self._row_sizes), store, look := c.Look())
        return look.alike, _Outline(look.lone_checksum, 1.0, look.diagonal / (look.all or 1.0))

    def _probe(self, mat: PETSc.Mat) -> tuple[Change, _Outline]:
        """Any other type. It reads the entries where the type shows them, and otherwise takes a product with
        a fixed vector. Products show rows to be similar only where they are all of one size."""
        self._pattern = self._skew_checksum = None
        before = self._values
        blocks = stored_blocks(mat)
        if readable := not anywhere(self.comm, blocks is None):
            self._values = [_checksum(part) for block in blocks or () for part in block]
            if not anywhere(self.comm, self._values != before):
                return Change.NONE, self._outline
            if not self._finds_similar:
                return Change.VALUES, _UNLIKE
        with probes.probe(mat, 2) as (u, image):
            if not readable:
                self._values = _checksum(image.array_r)
                if not anywhere(self.comm, self._values != before):
                    return Change.NONE, self._outline
            images = chain([abs(image.array_r)], (_magnitudes(mat, seed) for seed in count(16)))
            if not (self._finds_similar and probes.rows_are_even(self.comm, images)):
                return Change.VALUES, _UNLIKE
            size = norm(image)
            share = dot(image, u) / size if is_square(mat) and size else 0.0
            return Change.SIMILAR, _Outline(None, size, share)


def _magnitudes(mat: PETSc.Mat, seed: int) -> np.ndarray:
    with probes.probe(mat, seed) as (_, image):
        return abs(image.array_r)
