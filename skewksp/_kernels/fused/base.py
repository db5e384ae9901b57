"""What the fused kernels share. One object serves one pattern, and takes new values cheaply."""

from __future__ import annotations

import ctypes
import math
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ... import _petsc
from ..._petsc.exchange import deliver, owners_of
from ..._petsc.vectors import Resources, total
from ..interface import Product, Vector
from . import binding, csr
from .assembled import AssembledMat
from .binding import PLANES, c
from .halo import Halo, Reduction, Sums
from .operators import SweepOperator
from .registers import FusedRegisters, Ring
from .schedule import Schedule
from .vectors import Buffer

#: The tail's columns have 28 bits, of which a vector's padding takes a few hundred, and the counts of entries
#: 32.
MAX_COLUMNS, _MAX_ENTRIES = 2**28 - 1024, 2**31
#: A vector that is shorter than this is loaded again at length 1, so that single precision holds its small
#: entries.
_FAINT = 1e-10


class Operand(NamedTuple):
    """The matrix that the kernels are to apply: `mat`, or its adjoint."""

    mat: PETSc.Mat
    adjoint: bool
    #: The rows and columns that count as zero.
    absent: np.ndarray | None
    #: Its size after scaling, roughly.
    unit: float
    #: Like the vectors that it multiplies, and like the results.
    templates: tuple[PETSc.Vec, PETSc.Vec]
    #: Its entries, which are to be packed. Or else products with it and, if they are needed, with its
    #: adjoint.
    source: AssembledMat | tuple[Product, ...]
    #: If it is alpha I + S, a checksum of this rank's part of S.
    skew_checksum: int | None = None


def _may_be_too_large(mat: PETSc.Mat) -> bool:
    """This spares most matrices a conversion. So few columns would need very long rows to pass the other
    limit."""
    return mat.getType() in _petsc.HOST_AIJ or max(mat.getSize()) * mat.comm.size > MAX_COLUMNS // 16


def _count(mat: PETSc.Mat) -> tuple[int, int]:
    """The places that this rank's longest vector needs, with its ghosts, and its entries. Collective."""
    with csr.rows_of(mat) as rows:
        # The adjoint has a ghost for each value that another rank asks this one for.
        owners, counts = np.unique(owners_of(rows.ranges, rows.ghosts), return_counts=True)
        asked = deliver(mat.comm.tompi4py(), owners, counts).sum() if mat.comm.size > 1 else 0
        return max(rows.columns + len(rows.ghosts), rows.count + int(asked)), rows.entries


def obstacle(mat: PETSc.Mat, template: PETSc.Vec) -> str | None:
    """Why the fused kernels cannot serve this matrix, or None if they can. Collective."""
    kind, columns, entries = mat.getType(), max(mat.getLocalSize()), 0
    if np.dtype(PETSc.RealType) != np.float64:
        return f"this PETSc computes in {np.dtype(PETSc.ScalarType)}, and not in double precision"
    if "dense" in kind:
        return f"the matrix has type {kind}, whose product is all that counts"
    if _petsc.is_assembled_on_host(mat) and _may_be_too_large(mat):
        columns, entries = _count(mat)
    unusual = not _petsc.is_assembled_on_host(mat) and not _petsc.is_plain(template)
    missing, too_large, foreign = total(
        mat.comm, not csr.can_read(), columns > MAX_COLUMNS or entries > _MAX_ENTRIES, unusual
    )
    if missing:
        return "the kernels were not compiled, which pip does if it finds a C compiler"
    if too_large:
        return f"a rank has more than {MAX_COLUMNS} columns or {_MAX_ENTRIES} entries"
    return (
        f"the matrix has type {kind}, and its vectors are not plain arrays in host memory"
        if foreign
        else None
    )


class FusedKernels:
    def __init__(self, comm: PETSc.Comm, single: bool) -> None:
        self._comm, self._single = comm, single
        self.eps = float(np.finfo(np.float32 if single else np.float64).eps)
        self._step = c.Step()
        self._step_address = ctypes.addressof(self._step)
        self._reduce = Reduction(comm, self._step.sums)
        self._event = _petsc.event("SkewSweep")
        self._resources, self._loaded = Resources(), False
        self._halo: Halo | None = None
        self.operator: SweepOperator
        #: The vectors that solutions are made of.
        self.ring: Ring
        #: The operator as stored, over the user's. It is a power of two that brings it near 1.
        self._factor = 1.0
        #: From the user's residuals to those of the kernels: a factor, and one more for each row.
        self._inward: tuple[float, np.ndarray | None] = 1.0, None

    def _begin_load(self, operand: Operand) -> bool:
        """Tells whether these are the first values. Collective."""
        self._kind, self._factor = operand.mat.getType(), 1.0
        if isinstance(operand.source, AssembledMat):
            self._halo, self._factor = operand.source.halo, 2.0 ** -math.frexp(operand.unit)[1]
        first, self._loaded = not self._loaded, True
        return first

    def _sweep(self, operator: SweepOperator, current: Buffer, target: Ring, tasks: Schedule) -> Sums:
        """The step, into the target's oldest vector. Returns its sums."""
        self._event.begin()
        step = self._step
        flops = target.submit(step, 1) + 5 * PLANES
        target.head = (target.head + 1) % len(target.buffers)
        step.current, step.next = current.address, target.buffers[target.head].address
        try:
            operator.multiply(step, current)
            operator.run(self._step_address, 1, tasks)
            PETSc.Log.logFlops(operator.flops + flops * target.space.padded)
            return self._reduce()
        finally:
            self._event.end()

    def _load(self, ring: Ring, r: PETSc.Vec, norm: float, mass: int | None = None) -> float:
        """Makes r, whose 2-norm is `norm`, the first vector. Returns what `measure` would."""
        ring.clear(keep_first=True)
        factor, weights = self._inward
        squares = ring.space.load(ring.buffers[0], r.getArray(readonly=True), 1 / norm, weights, mass)
        if weights is None:
            return factor
        length = math.sqrt(total(self._comm, squares)[0])
        ring.norms[0] = length or 1.0
        if 0 < length < _FAINT:  # r lies where the weights are small
            ring.space.load(ring.buffers[0], r.getArray(readonly=True), 1 / norm / length, weights, mass)
            ring.norms[0] = 1.0
        return factor * length

    def _measure(self, r: PETSc.Vec, norm: float, mass: np.ndarray | float = 1.0) -> float:
        factor, weights = self._inward
        if weights is None:
            return factor
        weighted = r.getArray(readonly=True) / norm * weights
        return factor * math.sqrt(total(self._comm, np.vdot(weighted, mass * weighted).real)[0])

    def _settle(self) -> None:
        """Finishes the newest vector."""

    @property
    def newest(self) -> Vector:
        ring = self.ring
        return ((1 / ring.norms[ring.head], ring.head),)

    def registers(self) -> FusedRegisters:
        return self.ring.registers(self._settle)

    def describe(self) -> str:
        precision = "single" if self._single else "double"
        kind = "AIJ" if self._kind in _petsc.HOST_AIJ else self._kind
        return (
            f"fused ({kind} matrix; {self.operator.describe()}; "
            f"{precision} precision; {binding.available()[0]})"
        )

    def destroy(self) -> None:
        self._resources.close()
        self._reduce.destroy()
