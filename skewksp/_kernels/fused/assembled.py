"""An assembled Mat as the compiled passes read it, and those passes."""

import ctypes
import functools
from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ..._petsc.vectors import COMPLEX, Resources
from .binding import Struct, address, c
from .csr import Rows, Scales, rows_of
from .halo import Halo


@functools.cache
def _random_table() -> tuple[np.ndarray, int | None]:
    """Of variance 1 in each real component; and its address."""
    table = np.random.default_rng(0).uniform(-(3**0.5), 3**0.5, (4096, 2)).astype(np.float32)
    table *= np.array([1, COMPLEX], np.float32)
    return table, address(table)


class AssembledMat:
    """It serves one pattern. The rows and the halo are made at their first use, which is collective."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self.mat = mat
        self.comm = mat.comm
        self._copies = ExitStack()
        self._resources = Resources()
        self._rows: Rows | None = None
        self._struct: Struct = None

    def follow(self, mat: PETSc.Mat, rows: Rows | None) -> None:
        """For another Mat with this pattern, or for an AIJ matrix whose arrays have moved to these."""
        self.mat = mat
        if rows is not None and rows is not self._rows:
            self._use(rows)

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            self._rows = self._copies.enter_context(rows_of(self.mat))
            self._copies.callback(self._use, None)
        return self._rows

    def _use(self, rows: Rows | None) -> None:
        self._rows = rows
        self._struct = None

    @functools.cached_property
    def halo(self) -> Halo | None:
        return self._resources.keep(Halo(self.comm, self.rows)) if self.comm.size > 1 else None

    @functools.cached_property
    def _ghosts(self) -> tuple[np.ndarray, int | None]:
        ghosts = self.rows.ghosts.astype(np.int64)
        return ghosts, address(ghosts)

    @property
    def struct(self) -> Struct:
        """A reference to the Csr without scales."""
        if self._struct is None:
            self._struct = ctypes.byref(self.rows.struct())
        return self._struct

    def scales(self, left: np.ndarray, right: np.ndarray) -> Scales:
        return Scales(left, right, self.halo.fetch(right) if self.halo else right[:0])

    def survey(
        self, scales: Scales | None, diagonal: np.ndarray | None = None, rest: np.ndarray | None = None
    ) -> Struct:
        """This rank's Survey."""
        result = c.Survey()
        source = self.struct if scales is None else ctypes.byref(self.rows.struct(scales))
        tables = self._ghosts[1], _random_table()[1]
        c.skew_survey(
            source, self.rows.first, *tables, address(diagonal), address(rest), ctypes.byref(result)
        )
        return result

    def row_squares(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The sum of the squares in each row of diag(left) A diag(right)."""
        scales = self.scales(left, right)
        sums = np.empty(self.rows.count)
        c.skew_sum_squares(ctypes.byref(self.rows.struct(scales)), address(sums), None, None)
        return sums

    def sum_squares(self, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same, and that in each column."""
        scales = self.scales(left, right)
        sums = np.empty(self.rows.count), np.zeros(self.rows.columns), np.zeros(len(self.rows.ghosts))
        c.skew_sum_squares(ctypes.byref(self.rows.struct(scales)), *map(address, sums))
        if self.halo:
            self.halo.add_to_owners(sums[2], sums[1])
        return sums[:2]

    def release(self) -> None:
        """Gives up the copy that a type other than AIJ has been converted to."""
        self._copies.close()

    def destroy(self) -> None:
        self.release()
        self._resources.close()
