"""Golub-Kahan bidiagonalization on compiled kernels: each half of a step is one sweep."""

import math

import numpy as np
from petsc4py import PETSc

from ..._petsc.log import logged
from . import schedule
from .base import FusedKernels, Operand
from .operators import PackedOperator, ShellOperator, SweepOperator
from .registers import Ring
from .vectors import Space


class FusedGolubKahan(FusedKernels):
    """The matrix and its adjoint are packed apart, with any diagonal scaling folded in."""

    def load(self, operand: Operand, left: np.ndarray | None, right: np.ndarray | None) -> None:
        """The process is that of diag(left) A diag(right), where A is the operand."""
        source = operand.source
        is_first = self._begin_load(operand)
        if isinstance(source, tuple):
            if is_first:
                v, u = (Space(vec.getLocalSize(), 0, False) for vec in operand.templates)
                forward = self._resources.keep(ShellOperator(v, u, operand.templates))
                self._use(forward, self._resources.keep(ShellOperator(u, v, operand.templates[::-1])))
            self.operator.product, self._adjoint.product = source
            return
        order = -1 if operand.adjoint else 1
        with logged("SkewPack"):
            if is_first:
                columns = Space(source.rows.columns, len(source.rows.ghosts), self._single)
                rows = Space(source.rows.count, len(source.halo.index) if source.halo else 0, self._single)
                plain = PackedOperator(self._comm, columns, rows, source.halo)
                adjoint = PackedOperator(self._comm, rows, columns, source.halo, adjoint=True)
                self._use(*(plain, adjoint)[::order])
            for operator in self.operator, self._adjoint:
                assert isinstance(operator, PackedOperator)
                operator.fill(source.rows, self._factor, operand.absent, *(left, right)[::order])
        self._use_scales(left, right)

    def _use(self, operator: SweepOperator, adjoint: SweepOperator) -> None:
        self.operator = operator
        self._adjoint = adjoint
        self.ring = Ring(adjoint.target, 1)
        self._u = Ring(operator.target, 1)

    def start(self, r: PETSc.Vec, norm: float) -> float:
        self.ring.clear(keep_first=False)
        forward = self.operator.schedule(schedule.alternating)[0]
        self._tasks = {self.operator: forward, self._adjoint: self._adjoint.schedule(schedule.alternating)[1]}
        return self._load(self._u, r, norm)

    def extend_u(self, factor: float, alpha: float) -> float:
        return self._extend(self.operator, self.ring, self._u, factor, alpha)

    def extend_v(self, factor: float, beta: float) -> float:
        return self._extend(self._adjoint, self._u, self.ring, factor, beta)

    def _extend(self, op: SweepOperator, source: Ring, target: Ring, factor: float, last: float) -> float:
        step = self._step
        step.previous = target.buffers[0].address
        step.a = factor / self._factor / source.norms[0]
        step.b = -last / target.norms[0]
        length = math.sqrt(self._sweep(op, source.buffers[0], target, self._tasks[op])[0])
        target.norms[0] = length or 1.0
        return length
