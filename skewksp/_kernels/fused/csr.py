"""A rank's rows of an assembled matrix, and their scales."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..._petsc.mat import AijArrays, CsrBlock, as_aij
from . import binding
from .binding import PLANES, Struct, address, c


class Scales(NamedTuple):
    """Factors for the rows, the own columns and the ghost columns."""

    rows: np.ndarray
    columns: np.ndarray
    ghosts: np.ndarray


@dataclass(frozen=True, eq=False)
class Rows:
    own: CsrBlock
    ghost: CsrBlock | None
    #: How many own columns there are, the first one's global index, and those of the ghost columns.
    columns: int
    first: int
    ghosts: np.ndarray
    #: Each rank's first column, and the end of the last rank's.
    ranges: np.ndarray

    @cached_property
    def count(self) -> int:
        return len(self.own.start) - 1

    @cached_property
    def entries(self) -> int:
        return len(self.own.value) + (len(self.ghost.value) if self.ghost else 0)

    @cached_property
    def struct(self) -> Struct:
        """The kernels' Csr."""
        csr = c.Csr(wide=self.own.start.itemsize == 8, parts=PLANES, rows=self.count, columns=self.columns)
        for arrays, block in (self.own, csr.own), (self.ghost or (None,) * 3, csr.ghost):
            block.start, block.column, block.value = map(address, arrays)
        return csr

    def scaled(self, scales: Scales | None) -> Struct:
        """The same with scales, which the caller has to keep."""
        csr = c.Csr.from_buffer_copy(self.struct)
        if scales is not None:
            csr.scale, csr.own.scale, csr.ghost.scale = map(address, scales)
        return csr


def can_read() -> bool:
    """Whether this rank has compiled kernels for PETSc's numbers."""
    return PETSc.RealType is np.float64 and bool(binding.available())


@contextmanager
def rows_of(mat: PETSc.Mat) -> Iterator[Rows]:
    """Those of an AIJ matrix are not copied."""
    with as_aij(mat) as aij:
        arrays = AijArrays(aij.handle)
        own, *ghost = arrays.blocks()
        first, end = aij.getOwnershipRangeColumn()
        columns = end - first, first, arrays.ghost_columns(), aij.getOwnershipRangesColumn()
        yield Rows(own, ghost[0] if ghost else None, *columns)


def adjoint_block(rows: Rows) -> CsrBlock:
    """The conjugate transpose of the own block."""
    own = rows.own
    block = CsrBlock(np.zeros(rows.columns + 1, own.start.dtype), *map(np.empty_like, own[1:]))
    c.skew_adjoin(rows.struct, *map(address, block))
    return block


def starts_of(rows: np.ndarray, count: int, dtype: Any) -> np.ndarray:
    """Where each of `count` rows starts, once entries in these rows have been sorted."""
    return np.append(0, np.cumsum(np.bincount(rows, minlength=count))).astype(dtype)


def row_of_each(block: CsrBlock) -> np.ndarray:
    return np.repeat(np.arange(len(block.start) - 1, dtype=np.int64), np.diff(block.start))


def weighted_scales(weights: np.ndarray | float, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """If diag(weights) A is diag(weights * diagonal) + S, the scales that turn A into I + S."""
    left = np.sqrt(weights / diagonal)
    return left, left / weights


def masked(scale: Any, absent: np.ndarray | None) -> Any:
    """The scale, with zeros for the absent rows."""
    if absent is None:
        return scale
    scale = scale.copy()
    scale[absent] = 0.0
    return scale
