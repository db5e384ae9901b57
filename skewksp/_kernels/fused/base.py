"""What the fused kernels share. One object serves one pattern, and takes new values cheaply."""

import math
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from ..._petsc.exchange import Reduction, deliver, owners_of
from ..._petsc.log import logged
from ..._petsc.mat import HOST_AIJ, is_assembled_on_host
from ..._petsc.vectors import Resources, is_plain, largest, total
from ..interface import Product, Vector
from . import binding, csr
from .assembled import AssembledMat
from .binding import PLANES, c
from .operators import SweepOperator
from .registers import FusedRegisters, Ring
from .schedule import Schedule
from .vectors import Buffer

#: The tail's columns have 28 bits, of which a vector's padding takes a few hundred.
MAX_COLUMNS = 2**28 - 1024
_MAX_ENTRIES = 2**31
#: A shorter vector is loaded again at length 1, so that single precision holds its small entries.
_LEAST_LENGTH = 1e-10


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
    #: Its entries, which are to be packed. Or else its product and, if that is needed, its adjoint's.
    source: AssembledMat | tuple[Product, ...]
    #: If it is alpha I + S, a checksum of this rank's part of S.
    skew_checksum: int | None = None


def _is_too_large(mat: PETSc.Mat) -> bool:
    """Whether this rank passes one of the two limits. Collective."""
    # This spares most other types a conversion. So few columns would need very long rows to pass a limit.
    if mat.getType() not in HOST_AIJ and max(mat.getSize()) * mat.comm.size <= MAX_COLUMNS // 16:
        return False
    with csr.rows_of(mat) as rows:
        # The adjoint has a ghost for each value that another rank asks this one for.
        owners, counts = np.unique(owners_of(rows.ranges, rows.ghosts), return_counts=True)
        asked = int(deliver(mat.comm.tompi4py(), owners, counts).sum()) if mat.comm.size > 1 else 0
        columns = max(rows.columns + len(rows.ghosts), rows.count + asked)
        return columns > MAX_COLUMNS or rows.entries > _MAX_ENTRIES


def obstacle(mat: PETSc.Mat, template: PETSc.Vec) -> str | None:
    """Why the fused kernels cannot serve this matrix, or None if they can. Collective."""
    kind = mat.getType()
    if np.dtype(PETSc.RealType) != np.float64:
        return f"this PETSc computes in {np.dtype(PETSc.ScalarType)}, and not in double precision"
    if "dense" in kind:
        return f"the matrix has type {kind}, whose product is all that counts"
    assembled = is_assembled_on_host(mat)
    large = (assembled and _is_too_large(mat)) or max(mat.getLocalSize()) > MAX_COLUMNS
    plain = assembled or is_plain(template)
    missing, too_large, foreign = total(mat.comm, not csr.can_read(), large, not plain)
    if missing:
        return "this version's kernels were not compiled, which `pip install .` does if it finds a C compiler"
    if too_large:
        return f"a rank has more than {MAX_COLUMNS} columns or {_MAX_ENTRIES} entries"
    if foreign:
        return f"the matrix has type {kind}, and its vectors are not plain arrays in host memory"
    return None


class FusedKernels:
    operator: SweepOperator
    #: The vectors that solutions are made of.
    ring: Ring

    def __init__(self, comm: PETSc.Comm, single: bool) -> None:
        self._comm = comm
        self._single = single
        self.eps = float(np.finfo(binding.REAL[single]).eps)
        self._step = c.Step()
        self._resources = Resources()
        self._reduce = self._resources.keep(Reduction(comm, self._step.sums))
        self._event = logged("SkewSweep")
        self._mat_type: str | None = None
        #: From the user's residuals to those of the kernels: a factor, and one more for each row.
        self._inward: tuple[float, np.ndarray | None] = 1.0, None
        #: The diagonal of the inner product, if the sweep divides by one.
        self._mass: Buffer | None = None

    def _begin_load(self, operand: Operand) -> bool:
        """Tells whether these are the first values."""
        #: The operator as stored, over the user's. It is a power of two that brings it near 1.
        self._factor = 1.0 if isinstance(operand.source, tuple) else 2.0 ** -math.frexp(operand.unit)[1]
        is_first = self._mat_type is None
        self._mat_type = operand.mat.getType()
        return is_first

    def _use_scales(self, inward: np.ndarray | None, outward: np.ndarray | None) -> None:
        """Residuals are to be multiplied by the first, and solutions by the second. Collective."""
        self._inward = 1.0, None
        self.ring.outward = 1.0, outward
        if inward is not None:
            (peak,) = largest(self._comm, inward.max(initial=0.0))
            self._inward = peak, inward / peak

    def _sweep(self, operator: SweepOperator, current: Buffer, target: Ring, tasks: Schedule) -> Any:
        """The step, into the target's oldest vector. Returns its sums."""
        step = self._step
        flops = target.submit(step, 1) + 5 * PLANES
        target.head = (target.head + 1) % len(target.buffers)
        step.current = current.address
        step.next = target.buffers[target.head].address
        self._event.begin()
        try:
            operator.multiply(step, current)
            operator.run(step, 1, tasks)
            PETSc.Log.logFlops(operator.flops + flops * target.space.padded)
            return self._reduce()
        finally:
            self._event.end()

    def _load(self, ring: Ring, r: PETSc.Vec, norm: float) -> float:
        """Makes r, whose 2-norm is `norm`, the first vector. Returns what `measure` would."""
        ring.clear(keep_first=True)
        factor, weights = self._inward
        values = r.array_r
        squares = ring.space.load(ring.buffers[0], values, 1 / norm, weights, self._mass)
        if weights is None:
            return factor
        length = math.sqrt(total(self._comm, squares)[0])
        ring.norms[0] = length or 1.0
        if 0 < length < _LEAST_LENGTH:  # r lies where the weights are small
            ring.space.load(ring.buffers[0], values, 1 / norm / length, weights, self._mass)
            ring.norms[0] = 1.0
        return factor * length

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        factor, weights = self._inward
        if weights is None:
            return factor
        weighted = r.array_r / norm * weights
        mass = self._mass.array[self.ring.space.places] if self._mass else 1.0
        return factor * math.sqrt(total(self._comm, np.vdot(weighted, mass * weighted).real)[0])

    @property
    def newest(self) -> Vector:
        ring = self.ring
        return ((1 / ring.norms[ring.head], ring.head),)

    def registers(self) -> FusedRegisters:
        return self.ring.registers(lambda: self.operator.correct(self._step))

    def describe(self) -> str:
        kind = "AIJ" if self._mat_type in HOST_AIJ else self._mat_type
        return f"fused ({kind} matrix; {self.operator.describe()}; {binding.describe(self._single)})"

    def destroy(self) -> None:
        self._resources.close()
