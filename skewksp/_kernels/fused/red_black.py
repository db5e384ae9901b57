"""Decides whether a skew matrix is held in red-black order."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..._petsc.vectors import COMPLEX, anywhere, total
from . import base, csr
from .base import Operand
from .colouring import two_colour
from .shifted import FusedShifted
from .vectors import block_rows

#: That order puts columns far from their rows, which is slow for the entries off the diagonals. So it is kept
#: only if they are at most this share of all, as on a grid.
_LOOSE_SHARE = 0.1


class FusedRedBlack(FusedShifted):
    """It keeps three vectors, or in red-black order two, since two iterates then share one."""

    def __init__(self, comm: PETSc.Comm, single: bool) -> None:
        super().__init__(comm, single, 3)
        #: Whether it is in that order, and whether that is still worth trying on new values.
        self.alternates, self._hopeful = False, not COMPLEX

    def _pack(self, operand: Operand, rows: csr.Rows, diagonal: np.ndarray | None) -> None:
        new = self._begin_load(operand)
        colouring = (
            two_colour(self._comm, rows, self._halo, block_rows(self._single)) if self._hopeful else None
        )
        # The smaller colour is padded to the size of the larger.
        if colouring and not anywhere(self._comm, 2 * colouring.half + len(rows.ghosts) > base.MAX_COLUMNS):
            old = None if new else self.ring.space.colouring
            if old is None or not np.array_equal(colouring.place, old.place):
                self._make_operator(rows, 2, colouring)
            packed = self._fill(operand, rows, diagonal)
            ghosts = np.count_nonzero(rows.ghost.value) if rows.ghost else 0
            loose, entries = total(self._comm, packed.parts[0].loose_entries - ghosts, packed.entries)
            if loose <= _LOOSE_SHARE * entries:
                self.alternates = True
                return
        if new or self._hopeful:
            self.alternates = self._hopeful = False
            self._make_operator(rows, 3)
        self._fill(operand, rows, diagonal)
