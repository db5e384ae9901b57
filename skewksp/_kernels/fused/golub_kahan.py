"""Golub-Kahan bidiagonalization on compiled kernels: each half of a step is one sweep."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.vectors import largest
from . import csr, schedule
from .base import FusedKernels, Operand
from .operators import Content, PackedOperator, ShellOperator, SweepOperator
from .registers import Ring
from .vectors import Space


class FusedGolubKahan(FusedKernels):
    """The matrix and its adjoint are packed apart, with any diagonal scaling folded in."""

    def load(self, operand: Operand, left: np.ndarray | None, right: np.ndarray | None) -> None:
        """The process is that of diag(left) A diag(right), where A is the operand."""
        if isinstance(operand.source, tuple):
            self._load_shell(operand, operand.source)
            return
        with _petsc.logged("SkewPack"):
            rows = operand.source.rows
            if self._begin_load(operand):
                self._make_operators(rows, operand.adjoint)
            counts = [vec.getLocalSize() for vec in operand.templates]
            scales = csr.masked(left, operand.absent, counts[1]), csr.masked(right, operand.absent, counts[0])
            for operator in self.operator, self._adjoint:
                assert isinstance(operator, PackedOperator)
                ordered = scales[::-1] if operand.adjoint else scales
                operator.fill(rows, self._factor, *ordered, constants=left is None and right is None)
        self._inward, self.ring.outward = (1.0, None), (1.0, right)
        if left is not None:
            (peak,) = largest(self._comm, left.max(initial=0.0))
            self._inward = peak, left / peak

    def _make_operators(self, rows: csr.Rows, adjoint: bool) -> None:
        columns = Space(rows.columns, len(rows.ghosts), self._single)
        lines = Space(rows.count, len(self._halo.index) if self._halo else 0, self._single)
        operators: list[SweepOperator] = [
            PackedOperator(self._comm, columns, lines, self._halo, Content.GENERAL),
            PackedOperator(self._comm, lines, columns, self._halo, Content.ADJOINT),
        ]
        order = -1 if adjoint else 1
        self.operator, self._adjoint = operators[::order]
        self.ring, self._u = (Ring(space, 1) for space in (columns, lines)[::order])

    def _load_shell(self, operand: Operand, products: tuple[object, ...]) -> None:
        if self._begin_load(operand):
            v, u = (Space(vec.getLocalSize(), 0, False) for vec in operand.templates)
            self.operator = self._resources.keep(ShellOperator(v, u, operand.templates))
            self._adjoint = self._resources.keep(ShellOperator(u, v, operand.templates[::-1]))
            self.ring, self._u = Ring(v, 1), Ring(u, 1)
        self.operator.product, self._adjoint.product = products  # type: ignore[attr-defined]

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        return self._measure(r, norm)

    def start(self, r: PETSc.Vec, norm: float) -> float:
        self.ring.clear(keep_first=False)
        self._forward = self.operator.schedule(schedule.alternating)[0]
        self._backward = self._adjoint.schedule(schedule.alternating)[1]
        return self._load(self._u, r, norm)

    def extend_u(self, factor: float, alpha: float) -> float:
        return self._extend(self.operator, self.ring, self._u, self._forward, factor, alpha)

    def extend_v(self, factor: float, beta: float) -> float:
        return self._extend(self._adjoint, self._u, self.ring, self._backward, factor, beta)

    def _extend(
        self,
        operator: SweepOperator,
        source: Ring,
        target: Ring,
        tasks: schedule.Schedule,
        factor: float,
        last: float,
    ) -> float:
        step = self._step
        step.previous = target.buffers[0].address
        step.a, step.b = factor / self._factor / source.norms[0], -last / target.norms[0]
        length = math.sqrt(self._sweep(operator, source.buffers[0], target, tasks)[0])
        target.norms[0] = length or 1.0
        return length
