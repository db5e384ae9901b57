"""Holds alpha D + S for the kernels that step with its skew part."""

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..._petsc.log import logged
from ..._petsc.vectors import anywhere, largest
from . import csr
from .assembled import AssembledMat
from .base import FusedKernels, Operand
from .colouring import Colouring
from .operators import PackedOperator, ShellOperator
from .registers import Ring
from .vectors import Space

#: A diagonal that varies by more than this factor is always folded into the matrix, so that a float holds it.
_MASS_RANGE = 1e4
#: A packed matrix keeps its factor over so many powers of two, which is far within the range of a float.
_OCTAVES = 8


class FusedShifted(FusedKernels):
    """It packs D^(-1/2) S D^(-1/2). Where that would spoil constant diagonals, and for a shell, the sweep
    divides by D instead. It keeps `vectors` of a sequence."""

    def __init__(self, comm: PETSc.Comm, single: bool, vectors: int) -> None:
        super().__init__(comm, single)
        self._vectors = vectors
        #: What tells the skew part that is packed from any other.
        self._packed: tuple[int | None, bool, int] | None = None

    def load(
        self, operand: Operand, alpha: float, diagonal: np.ndarray | None, weights: np.ndarray | None = None
    ) -> None:
        """The Mat is alpha D + S. Or, if it is assembled, W times it is alpha W D + S for the weights W."""
        if isinstance(operand.source, tuple):
            if self._begin_load(operand):
                space = Space(operand.mat.getLocalSize()[0], 0, self._single)
                self.ring = Ring(space, self._vectors)
                self.operator = self._resources.keep(ShellOperator(space, space, operand.templates))
            self.operator.product = operand.source[0]
            self._shift = alpha
            self._factor = self._use_diagonal(diagonal, divide=True)[0]
            return
        # A new time step often changes alpha alone.
        now = operand.skew_checksum, operand.adjoint, math.frexp(operand.unit)[1] // _OCTAVES
        if operand.skew_checksum is not None and not anywhere(self._comm, now != self._packed):
            return
        self._packed = None  # in case packing is interrupted
        with logged("SkewPack"):
            is_first = self._begin_load(operand)
            self._pack(operand.source, is_first, lambda: self._fill(operand, diagonal, weights))
        self._factor *= -1 if operand.adjoint else 1
        self._shift = 0.0
        self._packed = now

    def _pack(self, matrix: AssembledMat, is_first: bool, fill: Callable[[], None]) -> None:
        if is_first:
            self._make_operator(matrix, self._vectors)
        fill()

    def _make_operator(self, matrix: AssembledMat, depth: int, colouring: Colouring | None = None) -> None:
        space = Space(matrix.rows.count, len(matrix.rows.ghosts), self._single, colouring)
        self.ring = Ring(space, depth)
        self._mass = None
        self.operator = PackedOperator(self._comm, space, space, matrix.halo)

    def _fill(self, operand: Operand, diagonal: np.ndarray | None, weights: np.ndarray | None) -> None:
        assert isinstance(self.operator, PackedOperator) and isinstance(operand.source, AssembledMat)
        rows = operand.source.rows
        if diagonal is not None and weights is not None:
            left, right = csr.weighted_scales(weights, diagonal)
            self._mass = self.operator.struct.mass = None
            self._use_scales(*((right, left) if operand.adjoint else (left, right)))
            self.operator.fill(rows, self._factor, operand.absent, left, right)
        else:
            divide = diagonal is not None and self.operator.packed.has_constants(rows)
            least, scale = self._use_diagonal(diagonal, divide, _MASS_RANGE)
            self.operator.fill(rows, self._factor / least, operand.absent, scale, scale)

    def _use_diagonal(
        self, diagonal: np.ndarray | None, divide: bool, limit: float = math.inf
    ) -> tuple[float, np.ndarray | None]:
        """Returns what to divide the matrix by, and the scale to fold into it."""
        mass = self._mass
        self._mass = self.operator.struct.mass = None
        if diagonal is None:
            self._use_scales(None, None)
            return 1.0, None
        extremes = -diagonal.min(initial=math.inf), diagonal.max(initial=0.0)
        negated, most, divides = largest(self._comm, *extremes, divide)
        least = -negated
        root = least**-0.5
        if not divides or most > limit * least:
            scale = np.sqrt(least / diagonal)
            self._inward = self.ring.outward = root, scale
            return least, scale
        if mass is None:
            mass = self.ring.space.column()
            mass.array.fill(1.0)
        mass.array[self.ring.space.places] = diagonal / least
        self._mass = mass
        self.operator.struct.mass = mass.address
        self._inward = root, least / diagonal
        self.ring.outward = root, None
        return least, None
