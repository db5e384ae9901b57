"""Holds alpha D + S for the kernels that step with its skew part."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.vectors import anywhere, largest
from . import csr
from .base import FusedKernels, Operand
from .colouring import Colouring
from .matrix import PackedMatrix
from .operators import Content, PackedOperator, ShellOperator
from .registers import Ring
from .vectors import Buffer, Space

#: A diagonal whose entries differ by more than this factor is always folded into the matrix, so that a float
#: holds it.
_MASS_RANGE = 1e4
#: A packed matrix keeps its factor over so many powers of two, which is far within the range of a float.
_OCTAVES = 8


class FusedShifted(FusedKernels):
    """It packs D^(-1/2) S D^(-1/2). Where that would spoil constant diagonals, and for a shell, the sweep
    divides by D instead. It keeps `vectors` of a sequence."""

    def __init__(self, comm: PETSc.Comm, single: bool, vectors: int) -> None:
        super().__init__(comm, single)
        self._vectors = vectors
        self._mass: Buffer | None = None
        self._weights: np.ndarray | None = None
        #: What tells the skew part that is packed from any other.
        self._packed: tuple[int | None, bool, int] | None = None

    def load(
        self, operand: Operand, alpha: float, diagonal: np.ndarray | None, weights: np.ndarray | None = None
    ) -> None:
        """The Mat is alpha D + S. With `weights` W, which only a packed one may have, W times it is alpha W D
        + S."""
        self._weights = weights
        if isinstance(operand.source, tuple):
            if self._begin_load(operand):
                space = Space(operand.mat.getLocalSize()[0], 0, self._single)
                self.ring, self._mass = Ring(space, self._vectors), None
                self.operator = self._resources.keep(ShellOperator(space, space, operand.templates))
            assert isinstance(self.operator, ShellOperator)
            self.operator.product, self._shift = operand.source[0], alpha
            self._factor = self._use_diagonal(diagonal, divide=True)[0]
            return
        # A new time step often changes alpha alone.
        packed, self._packed = self._packed, None
        now = operand.skew_checksum, operand.adjoint, math.frexp(operand.unit)[1] // _OCTAVES
        if operand.skew_checksum is not None and not anywhere(self._comm, now != packed):
            self._packed = now
            return
        with _petsc.logged("SkewPack"):
            self._pack(operand, operand.source.rows, diagonal)
        self._factor, self._shift = -self._factor if operand.adjoint else self._factor, 0.0
        self._packed = now

    def _pack(self, operand: Operand, rows: csr.Rows, diagonal: np.ndarray | None) -> None:
        if self._begin_load(operand):
            self._make_operator(rows, self._vectors)
        self._fill(operand, rows, diagonal)

    def _make_operator(self, rows: csr.Rows, depth: int, colouring: Colouring | None = None) -> None:
        space = Space(rows.count, len(rows.ghosts), self._single, colouring)
        self.ring, self._mass = Ring(space, depth), None
        self.operator = PackedOperator(self._comm, space, space, self._halo, Content.SKEW)

    def _fill(self, operand: Operand, rows: csr.Rows, diagonal: np.ndarray | None) -> PackedMatrix:
        assert isinstance(self.operator, PackedOperator)
        if diagonal is not None and self._weights is not None:
            left, right = self._use_weights(diagonal, self._weights, operand.adjoint)
            by_row, by_column = (csr.masked(scale, operand.absent, rows.count) for scale in (left, right))
            self.operator.fill(rows, self._factor, by_row, by_column, constants=False)
            return self.operator.packed
        divide = diagonal is not None and self.operator.packed.has_constants(rows)
        least, scale = self._use_diagonal(diagonal, divide, _MASS_RANGE)
        weights = csr.masked(scale, operand.absent, rows.count)
        self.operator.fill(rows, self._factor / least, weights, weights, constants=scale is None)
        return self.operator.packed

    def _use_weights(
        self, diagonal: np.ndarray, weights: np.ndarray, adjoint: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns the scales for the rows and the columns that make the matrix alpha I + S."""
        left, right = csr.weighted_scales(weights, diagonal)
        inward, outward = (right, left) if adjoint else (left, right)
        (peak,) = largest(self._comm, inward.max(initial=0.0))
        self._inward, self.ring.outward, self.operator.struct.mass = (
            (peak, inward / peak),
            (1.0, outward),
            None,
        )
        return left, right

    def _use_diagonal(
        self, diagonal: np.ndarray | None, divide: bool, limit: float = math.inf
    ) -> tuple[float, np.ndarray | None]:
        """Returns what to divide the matrix by, and the scale to fold into it."""
        self.operator.struct.mass = None
        if diagonal is None:
            self._inward = self.ring.outward = 1.0, None
            return 1.0, None
        least, most, divides = largest(
            self._comm, -diagonal.min(initial=math.inf), diagonal.max(initial=0.0), divide
        )
        least, root = -least, (-least) ** -0.5
        if not divides or most > limit * least:
            scale = np.sqrt(least / diagonal)
            self._inward = self.ring.outward = root, scale
            return least, scale
        if self._mass is None:
            self._mass = self.ring.space.column()
            self._mass.array.fill(1.0)
        self._mass.array[self.ring.space.places] = diagonal / least
        self.operator.struct.mass = self._mass.address
        self._inward, self.ring.outward = (root, least / diagonal), (root, None)
        return least, None

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        divides = self._mass is not None and self.operator.struct.mass
        return self._measure(
            r, norm, self._mass.array[self.ring.space.places] if self._mass and divides else 1.0
        )
