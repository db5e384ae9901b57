"""From the user's files to a distributed system A x = b."""

import math
from argparse import Namespace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._petsc.calls import without_traps
from .._petsc.vectors import Resources, norm, owned
from .faults import BadInput
from .formats.read import read
from .formats.rows import Rows


class Problem(NamedTuple):
    mat: PETSc.Mat
    b: PETSc.Vec
    #: The solution that b was made from, if it was.
    exact: PETSc.Vec | None
    #: What the matrix's file is, and where b is from.
    origin: str
    b_origin: str

    def residuals(self, x: PETSc.Vec, normal: bool) -> tuple[float, float]:
        """‖r‖ for r = b − A x, and ‖Aᴴr‖ if `normal`, or else ‖r‖ again."""
        with owned(self.b.duplicate()) as r:
            self.mat.mult(x, r)
            r.aypx(-1.0, self.b)
            size = norm(r)
            return size, self.adjoint_norm(r) if normal else size

    def adjoint_norm(self, r: PETSc.Vec) -> float:
        with owned(self.mat.createVecRight()) as image:
            self.mat.multHermitian(r, image)
            return norm(image)

    def relative(self, measure: float, normal: bool = False) -> float:
        """‖r‖ over ‖b‖, or ‖Aᴴr‖ over ‖Aᴴb‖."""
        return measure / ((self.adjoint_norm(self.b) if normal else norm(self.b)) or 1.0)


def _assemble(comm: MPI.Comm, rows: Rows) -> PETSc.Mat:
    starts, columns = (np.asarray(indices, PETSc.IntType) for indices in (rows.starts, rows.columns))
    return PETSc.Mat().createAIJ(rows.shape, csr=(starts, columns, rows.values), comm=comm)


@without_traps
def load(comm: MPI.Comm, arguments: Namespace, resources: Resources) -> Problem:
    """The PETSc objects last as long as `resources`."""
    rows = read(comm, arguments.matrix)
    m, n = rows.shape
    if arguments.shift and m != n:
        raise BadInput(f"{arguments.matrix}: --shift needs a square matrix, but this one is {m} x {n}")
    origin = rows.origin
    rhs = arguments.rhs or (rows.rhs and f"{arguments.matrix}:{rows.rhs}")
    mat = resources.keep(_assemble(comm, rows))
    del rows
    if arguments.shift:  # Mat.shift would make room for a missing diagonal one entry at a time
        own = np.arange(*mat.getOwnershipRange())
        ones = np.ones(len(own), PETSc.ScalarType)
        with owned(_assemble(comm, Rows((n, n), np.arange(len(own) + 1), own, ones))) as identity:
            mat.axpy(arguments.shift, identity, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    if kind := PETSc.Options().getString("mat_type", ""):
        mat.convert(kind)

    b = resources.keep(mat.createVecLeft())
    if rhs:
        rows = read(comm, rhs, m, arguments.decimal, arguments.matrix.rpartition(":")[2])
        b.zeroEntries()
        b.getArray()[np.diff(rows.starts) > 0] = rows.values
        exact = None
        b_origin = f"{rhs} ({rows.origin})"
    else:
        exact = resources.keep(mat.createVecRight())
        first, end = exact.getOwnershipRange()
        bits = np.random.PCG64(0).advance(first)  # the same values on any number of ranks
        exact.getArray()[:] = np.random.Generator(bits).uniform(-1, 1, end - first)
        mat.mult(exact, b)
        b_origin = "A times a known, pseudo-random solution; --rhs names another"
    if not math.isfinite(norm(b)):
        raise BadInput(f"{rhs or arguments.matrix}: the values are so large that b overflows")
    return Problem(mat, b, exact, origin, b_origin)
