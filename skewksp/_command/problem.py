"""From the user's files to a distributed system A x = b."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._petsc import without_traps
from .._petsc.vectors import Resources, norm, owned
from .faults import BadInput
from .formats.detect import find
from .formats.rows import VECTOR_HINT, FileRows, own_range


@dataclass(frozen=True)
class Problem:
    mat: PETSc.Mat
    b: PETSc.Vec
    #: The solution that b was made from, if it was.
    exact: PETSc.Vec | None
    #: What the matrix's file is.
    origin: str
    #: Where b is from.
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


def _assemble(comm: MPI.Comm, rows: FileRows) -> PETSc.Mat:
    sizes = [(end - first, n) for n in rows.shape for first, end in [own_range(comm, n)]]
    csr = (
        np.asarray(rows.starts, PETSc.IntType),
        np.asarray(rows.columns, PETSc.IntType),
        np.asarray(rows.values, PETSc.ScalarType),
    )
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)


def _add_shift(comm: MPI.Comm, mat: PETSc.Mat, shift: float) -> None:
    """Mat.shift would make room for a missing diagonal one entry at a time."""
    first, end = mat.getOwnershipRange()
    csr = np.arange(end - first + 1), np.arange(first, end), np.full(end - first, shift)
    with owned(_assemble(comm, FileRows(mat.getSize(), *csr, ""))) as diagonal:
        mat.axpy(1.0, diagonal, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)


def _pseudo_random(vec: PETSc.Vec) -> None:
    """Values in [-1, 1) that depend on the global index alone, not on the number of ranks."""
    first, end = vec.getOwnershipRange()
    bits = np.random.PCG64(0)
    bits.advance(first)
    vec.getArray()[:] = np.random.Generator(bits).uniform(-1, 1, end - first)


@without_traps
def load(comm: MPI.Comm, path: str, rhs: str | None, shift: float | None, resources: Resources) -> Problem:
    """The PETSc objects last as long as `resources`."""
    matrix_file, rhs_file = find(comm, path, "matrix"), find(comm, rhs, "vector") if rhs else None
    rows = matrix_file.read_matrix(comm)
    if rows.rhs and not rhs:
        rhs = f"{matrix_file.source.path}:{rows.rhs}"
        rhs_file = find(comm, rhs, "vector")
    (m, n), origin, scalars = rows.shape, rows.origin, rows.scalars
    origin = origin.removesuffix(VECTOR_HINT) if rhs else origin
    if shift and m != n:
        raise BadInput(f"{path}: --shift needs a square matrix, but this one is {m} x {n}")
    mat = resources.keep(_assemble(comm, rows))
    del rows
    if shift:
        _add_shift(comm, mat, shift)
    if kind := PETSc.Options().getString("mat_type", ""):
        mat.convert(kind)
    b, exact = resources.keep(mat.createVecLeft()), None
    if rhs_file:
        b.getArray()[:], what = rhs_file.read_vector(comm, m, scalars)
        b_origin = f"{rhs} ({what})"
    else:
        b_origin = "A times a known, pseudo-random solution"
        exact = resources.keep(mat.createVecRight())
        _pseudo_random(exact)
        mat.mult(exact, b)
    if not math.isfinite(norm(b)):
        raise BadInput(f"{rhs or path}: the values are so large that the right-hand side overflows")
    return Problem(mat, b, exact, origin, b_origin)
