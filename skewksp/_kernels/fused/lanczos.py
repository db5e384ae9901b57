"""The skew Lanczos process on compiled kernels: a step and the methods' pending updates in one sweep."""

from __future__ import annotations

import ctypes
import math

import numpy as np
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.vectors import largest
from . import csr, schedule
from .base import FusedKernels, Operand, masked
from .binding import c
from .colouring import Colouring
from .halo import Sums
from .matrix import PackedMatrix
from .operators import PackedOperator, ShellOperator
from .registers import Ring
from .vectors import Buffer, Space

#: A diagonal whose entries differ by more than this factor is always folded into the matrix.
_MASS_RANGE = 1e4


class FusedLanczos(FusedKernels):
    """The last `depth` vectors are kept, so the registers are updated only once in `depth` steps.

    For alpha D + S it packs D^(-1/2) S D^(-1/2). Where that would spoil constant diagonals, and for a shell,
    the sweep divides by D instead.
    """

    def __init__(self, comm: PETSc.Comm, single: bool, depth: int = 2) -> None:
        super().__init__(comm, single)
        self._depth, self._steps = depth, 0
        self._mass: Buffer | None = None

    def load(self, operand: Operand, alpha: float, diagonal: np.ndarray | None) -> None:
        """The operand is alpha D + S."""
        if operand.products is not None:
            if self._needs_new_frame(operand, None):
                space = Space(operand.mat.getLocalSize()[0], 0, self._single)
                self.ring, self._mass = Ring(space, self._depth), None
                self.operator = self._frame.keep(ShellOperator(space, space, operand.templates))
            assert isinstance(self.operator, ShellOperator)
            self.operator.product, self._shift = operand.products[0], alpha
            self._factor = self._use_diagonal(diagonal, divide=True)[0]
            return
        with _petsc.logged("SkewPack"), csr.rows_of(operand.mat) as rows:
            self._pack(operand, rows, diagonal)
        self._factor, self._shift = -self._factor if operand.adjoint else self._factor, 0.0

    def _pack(self, operand: Operand, rows: csr.Rows, diagonal: np.ndarray | None) -> None:
        if self._needs_new_frame(operand, rows):
            self._make_operator(rows, self._depth)
        self._fill(operand, rows, diagonal)

    def _make_operator(self, rows: csr.Rows, depth: int, colouring: Colouring | None = None) -> None:
        space = Space(rows.count, len(rows.ghosts), self._single, colouring)
        self.ring, self._mass = Ring(space, depth), None
        self.operator = PackedOperator(self._comm, space, space, self._halo, "skew")

    def _fill(self, operand: Operand, rows: csr.Rows, diagonal: np.ndarray | None) -> PackedMatrix:
        assert isinstance(self.operator, PackedOperator)
        divide = diagonal is not None and self.operator.packed.has_constants(rows)
        least, scale = self._use_diagonal(diagonal, divide, _MASS_RANGE)
        weights = masked(scale, operand.absent, rows.count)
        self.operator.fill(rows, self._factor / least, weights, weights, constants=scale is None)
        return self.operator.packed

    def _use_diagonal(
        self, diagonal: np.ndarray | None, divide: bool, limit: float = math.inf
    ) -> tuple[float, np.ndarray | None]:
        """Returns what to divide the matrix by, and the scale to fold into it."""
        self.operator.struct.mass = None
        if diagonal is None:
            self._inward = self.ring.outward = 1.0, None
            return 1.0, None
        least, most, anywhere = largest(
            self._comm, -diagonal.min(initial=math.inf), diagonal.max(initial=0.0), divide
        )
        least, root = -least, (-least) ** -0.5
        if not anywhere or most > limit * least:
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

    def start(self, r: PETSc.Vec, norm: float) -> float:
        self._step.kappa, self._step.extra, self._steps = 0.0, None, 0
        self._directions = self.operator.schedule(schedule.alternating)
        return self._load(self.ring, r, norm, self.operator.struct.mass)

    def _advance(self, factor: float, gamma: float, theta: float | None, tasks: schedule.Schedule) -> Sums:
        step, ring = self._step, self.ring
        current, norm = ring.buffers[ring.head], ring.norms[ring.head]
        step.previous = ring.buffers[ring.head - 1].address
        step.a, step.b = factor / self._factor / norm, gamma / ring.norms[ring.head - 1]
        if self._shift or theta is not None:
            step.extra, step.c_real, step.c_imag = (
                current.address,
                -factor * self._shift / norm,
                -(theta or 0) / norm,
            )
        return self._sweep(self.operator, current, ring, tasks)

    def step(self, factor: float, gamma: float) -> float:
        self._steps += 1
        length = math.sqrt(self._advance(factor, gamma, None, self._directions[self._steps & 1])[0])
        self.ring.norms[self.ring.head] = length or 1.0
        return length

    def propose(self, factor: float, gamma: float, theta: float) -> tuple[float, float, float]:
        norm = self.ring.norms[self.ring.head]
        squares, overlap, own, _ = self._advance(
            factor, gamma, theta, self.operator.schedule(schedule.corrected)
        )
        return squares, overlap / norm, own / norm / norm

    def accept(self, kappa: float, length: float | None) -> float:
        step, ring = self._step, self.ring
        step.current, step.previous = step.next, step.current
        step.kappa, step.register_set_count = kappa / ring.norms[ring.head - 1], 0
        if length is None:  # a step that stores nothing measures the vector
            self._settle()
            probe = c.Step(current=step.current, previous=step.current, b=1.0)
            self.operator.run(ctypes.addressof(probe), 1, self.operator.schedule(schedule.alternating)[0])
            step.sums[0] = probe.sums[0]
            length = math.sqrt(self._reduce()[0])
        ring.norms[ring.head] = length or 1.0
        return length

    def _settle(self) -> None:
        if self._step.kappa:
            self.operator.correct(self._step)
