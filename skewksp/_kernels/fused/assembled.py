"""An assembled Mat as the compiled passes read it, and those passes."""

import functools

import numpy as np
from petsc4py import PETSc

from ..._petsc.vectors import COMPLEX, Resources
from .binding import Struct, address, c
from .csr import Rows, Scales, rows_of
from .halo import Halo


@functools.cache
def _random_table() -> np.ndarray:
    """Of variance 1 in each real component."""
    table = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, (4096, 2)).astype(np.float32)
    return table * np.array([1, COMPLEX], np.float32)


class AssembledMat:
    """It serves one pattern. Reading the rows again after `release` is collective, as is making the halo."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self.mat = mat
        self.comm = mat.comm
        self._copy = Resources()
        self._resources = Resources()
        self._rows: Rows | None = None
        #: This rank's.
        self.entry_count = self.rows.entries

    def follow(self, mat: PETSc.Mat, rows: Rows | None) -> None:
        """For another Mat with this pattern, or for an AIJ matrix whose arrays have moved to these."""
        self.mat = mat
        self._rows = rows or self._rows

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            self._rows = self._copy.enter_context(rows_of(self.mat))
            self._copy.callback(setattr, self, "_rows", None)
        return self._rows

    @functools.cached_property
    def halo(self) -> Halo | None:
        return self._resources.keep(Halo(self.comm, self.rows)) if self.comm.size > 1 else None

    def scales(self, left: np.ndarray, right: np.ndarray) -> Scales:
        return Scales(left, right, self.halo.fetch(right) if self.halo else right[:0])

    def survey(
        self, scales: Scales | None, diagonal: np.ndarray | None = None, rest: np.ndarray | None = None
    ) -> Struct:
        """This rank's Survey."""
        rows = self.rows
        arrays = map(address, (rows.ghosts, _random_table(), diagonal, rest))
        c.skew_survey(rows.scaled(scales), rows.first, *arrays, result := c.Survey())
        return result

    def row_squares(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The sum of the squares in each row of diag(left) A diag(right)."""
        scales = self.scales(left, right)
        sums = np.empty(self.rows.count)
        c.skew_sum_squares(self.rows.scaled(scales), address(sums), None, None)
        return sums

    def sum_squares(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, and that in each column."""
        scales = self.scales(left, right)
        sums = np.empty(self.rows.count), np.zeros(self.rows.columns), np.zeros(len(self.rows.ghosts))
        c.skew_sum_squares(self.rows.scaled(scales), *map(address, sums))
        if self.halo:
            self.halo.add_to_owners(sums[2], sums[1])
        return sums[:2]

    def release(self) -> None:
        """Gives up the copy that a type other than AIJ has been converted to."""
        self._copy.close()

    def destroy(self) -> None:
        self.release()
        self._resources.close()
