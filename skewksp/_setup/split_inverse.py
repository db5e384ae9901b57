"""The triangular splitting of one Pmat as a fixed linear operator, in double precision."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from .._errors import Unusable, UsageError
from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.csr import can_read, masked
from .._kernels.fused.splitting_entries import IMPERFECT
from .._kernels.fused.splitting_matrix import SplitMatrix
from .._operator.analysis import DIAGONAL_FITS, analyse_entries
from .._operator.entries import read
from .._operator.layout import is_square
from .._operator.scales import Scales, find_scales
from .._operator.structure import Kind
from .._operator.system import System
from .._operator.watcher import Change, Watcher
from .._petsc import is_assembled_on_host, logged
from .._petsc.vectors import anywhere
from .cache import Slot

#: A boundary row keeps only its diagonal, so its unknown may have any unit. With one that is smaller by this
#: factor, its column still passes the boundary value on, and raises no pivot.
_TINY = 2.0**-100


def objection(mat: PETSc.Mat) -> str | None:
    """Why the splitting cannot take a Mat, whatever its values. Collective."""
    if not is_assembled_on_host(mat):
        return (
            "it needs the entries of a sparse matrix in host memory, and the Pmat has the type "
            f"{mat.getType()}; give the KSP an AIJ matrix as its second operator"
        )
    if not mat.isAssembled():
        return "the Pmat is not assembled; call Mat.assemble"
    if not is_square(mat):
        return "the Pmat is {} x {}; it has to be square, with the same layout for rows and columns".format(
            *mat.getSize()
        )
    if anywhere(mat.comm, not can_read()):
        return (
            "it needs the compiled kernels and a PETSc in double precision; install skewksp with a C compiler"
        )
    return None


class SplitInverse:
    """It follows the Mats that it is shown. All methods are collective."""

    def __init__(self) -> None:
        self._watcher, self._pending = Watcher(finds_similar=True), Change.NONE
        self._entries: Slot[AssembledMat | None] = Slot()
        self._matrix: Slot[SplitMatrix] = Slot()
        self._system: System | None = None
        self._known: Scales | None = None
        #: That with which the present values have been loaded, if they have.
        self.theta: float | None = None

    def look(self, mat: PETSc.Mat) -> Change:
        """How it has changed since the last look. The analysis waits until it is asked for."""
        change = self._watcher.look(mat)
        self._pending = max(self._pending, change)
        if self._entries.item is not None:  # the arrays may have moved, even with the same values
            self._entries.item.follow(mat, self._watcher.rows)
        return change

    def analyse(self, mat: PETSc.Mat) -> System:
        """Raises a UsageError if there is an objection."""
        if why := objection(mat):
            raise UsageError(why)
        self.look(mat)
        change, self._pending = self._pending, Change.NONE
        if self._system is not None and not change:
            return self._system
        last = self._system.structure if self._system and change < Change.PATTERN else None
        self._system = self.theta = None
        # Other types than AIJ are converted, and the pattern of that may depend on the values.
        if change >= Change.PATTERN or self._watcher.rows is None:
            self._matrix.drop()
            self._entries.drop()
        entries = self._entries.get(lambda: read(mat))
        assert entries is not None
        entries.follow(mat, self._watcher.rows)
        structure = analyse_entries(mat, entries, DIAGONAL_FITS, last=last)
        if change >= Change.VALUES or last is None or structure.kind is not last.kind:
            self._known = None
        scales = Scales()
        if structure.kind is not Kind.NOT_FINITE:
            scales = find_scales(structure, False, True, self._known)
            self._known = self._known or scales
        structure.view.release()
        self._system = System(structure, assembled=entries, scales=scales)
        return self._system

    def load(self, mat: PETSc.Mat, theta: float) -> None:
        """Raises Unusable if these values will not do. After any other exception it starts afresh."""
        try:
            system = self.analyse(mat)
            if theta != self.theta:
                self.theta = None
                self._fill(system, theta)
                self.theta = theta
        except Unusable:
            raise
        except BaseException:
            self.destroy()
            raise
        finally:
            if self._entries.item is not None:
                self._entries.item.release()

    def _fill(self, system: System, theta: float) -> None:
        entries, boundary = system.assembled, system.scales.boundary
        assert entries is not None
        if system.structure.kind is Kind.NOT_FINITE:
            raise Unusable("the matrix has a NaN or an Inf")
        if system.balanced is not None:
            left, right = masked(system.balanced[0], system.absent), system.balanced[1]
            if boundary:
                right = right.copy()
                right[boundary.rows] *= _TINY
            with logged("SkewPack"):
                matrix = self._matrix.get(
                    lambda: SplitMatrix(entries.comm, entries.rows, False, False, IMPERFECT)
                )
                usable = matrix.load(entries.rows, left, right, theta)
            if boundary:
                matrix.solve_alone(boundary.rows, boundary.diagonal)
            if usable:
                return
        moduli = system.structure.view.moduli()
        has_zero = moduli is None or anywhere(entries.comm, not np.all(moduli))
        raise Unusable("the diagonal has a zero" if has_zero else "its pivots are not finite")

    @property
    def _loaded(self) -> SplitMatrix:
        assert self.theta is not None and self._matrix.item is not None
        return self._matrix.item

    def apply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        matrix = self._loaded
        matrix.forward(x.getArray(readonly=True))
        matrix.backward(y.getArray())

    def applyTranspose(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._loaded.solve_transposed(x.getArray(readonly=True), y.getArray())

    def describe(self) -> list[str]:
        """Lines for -ksp_view."""
        assert self._system is not None
        boundary = self._system.scales.boundary
        lines = [
            f"matrix: {self._system.structure.describe()}",
            f"kernels: fused ({self._loaded.describe()})",
        ]
        return (
            [*lines, f"{boundary.total} boundary rows are divided by their diagonal"] if boundary else lines
        )

    def destroy(self) -> None:
        """It may be used again."""
        self._watcher, self._pending = Watcher(finds_similar=True), Change.NONE
        self._system = self._known = self.theta = None
        self._matrix.drop()
        self._entries.drop()
