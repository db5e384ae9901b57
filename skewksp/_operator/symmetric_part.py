"""The inner product of a symmetric part H that is not diagonal: finding H, and solving with it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._errors import Breakdown, Unusable
from .._kernels.interface import InnerProduct
from .._petsc.ksp import Reason, reason_name
from .._petsc.mat import is_assembled
from .._petsc.vectors import (
    COMPLEX,
    EPS,
    Resources,
    anywhere,
    destroyed_on_failure,
    extremes,
    owned,
    randomise,
)
from . import null_space, probes
from .inner_products import project, restricted
from .layout import same_layout
from .view import View

#: With a good preconditioner, a tighter tolerance saves hardly any outer iterations.
_LOOSE_RTOL = 1e-2
#: For the trial solve, and wherever the residual of CG says little about its error.
_TIGHT_RTOL = 1e-4
#: S magnifies the inner error by ‖H⁻¹S‖. Above about this product, the outer iterations grow.
_ERROR_SHARE = 0.3
#: Multigrid is the quicker where the trial solve with Jacobi needs more iterations than this.
_JACOBI_LIMIT = 30
_INDEFINITE = "its symmetric part is not definite"


class Hints(NamedTuple):
    """Where H may come from besides the operator, and the options prefix of its solver."""

    symmetric_part: PETSc.Mat | None = None
    preconditioning_matrix: PETSc.Mat | None = None
    prefix: str = "skew_sym_"


NO_HINTS = Hints()


@dataclass
class SymmetricSolver:
    """Solves with sign * H, which is positive definite outside the `fixed` rows and its null space."""

    ksp: PETSc.KSP
    sign: float
    #: Whether the KSP's matrix has yet to be multiplied by the sign.
    flips: bool
    fixed: np.ndarray | None
    null_space: PETSc.NullSpace | None

    @property
    def inner(self) -> InnerProduct:
        return restricted(InnerProduct("H", self._solve, Reason.INDEFINITE_MAT), self.fixed, self.null_space)

    def configure(self, assembled: bool) -> None:
        """CG, with Jacobi where that is quick and algebraic multigrid elsewhere; then the user's options."""
        ksp = self.ksp
        pc = ksp.getPC()
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        pc.setType("jacobi" if assembled else "none")
        ksp.setTolerances(rtol=_TIGHT_RTOL, atol=0.0, max_it=_JACOBI_LIMIT)
        matrix = ksp.getOperators()[0]
        with owned(randomise(matrix.createVecRight(), 8)) as b, owned(b.duplicate()) as x:
            ksp.solve(project(b, self.fixed, self.null_space), x)
            reason = ksp.getConvergedReason()
            if reason < 0 and reason != Reason.MAX_IT:
                raise Unusable(f"{_INDEFINITE} (CG on it ends with {reason_name(reason)})")
            if reason == Reason.MAX_IT and assembled and _is_real(matrix, b, x):
                pc.setType("gamg")
        well_conditioned = reason > 0 or pc.getType() == "gamg"
        ksp.setTolerances(rtol=_LOOSE_RTOL if well_conditioned else _TIGHT_RTOL, max_it=1000)
        options = PETSc.Options(ksp.getOptionsPrefix())
        self._adapts = not options.hasName("ksp_rtol")
        if options.hasName("ksp_type"):
            ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
        ksp.setFromOptions()

    def sharpen(self, dominance: float) -> None:
        """Tightens the default tolerance once ‖H⁻¹S‖ is seen to be this large: S amplifies the error."""
        if self._adapts and _ERROR_SHARE / dominance < self.ksp.getTolerances()[0]:
            self.ksp.setTolerances(rtol=_ERROR_SHARE / dominance)

    def _solve(self, z: PETSc.Vec, w: PETSc.Vec) -> None:
        if z.getType() == "nest":  # the preconditioner's own vectors are not nested
            with owned(self.ksp.getOperators()[0].createVecRight()) as b, owned(b.duplicate()) as x:
                b.getArray()[:] = z.array_r
                self.ksp.solve(b, x)
                w.getArray()[:] = x.array_r
        else:
            self.ksp.solve(z, w)
        reason = self.ksp.getConvergedReason()
        if reason < 0 and reason != Reason.MAX_IT:
            raise Breakdown(reason)
        if self.flips:
            w.scale(-1.0)


def _is_real(matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> bool:
    """PETSc's multigrid keeps a matrix Hermitian only if it is real. Overwrites x and y."""
    if not COMPLEX:
        return True
    x.getArray().imag = 0.0
    matrix.mult(x, y)
    return not anywhere(matrix.comm, y.array_r.imag.any())


def _hermitian_part(mat: PETSc.Mat) -> PETSc.Mat:
    part = mat.convert("aij", PETSc.Mat())
    with owned(part.hermitianTranspose(PETSc.Mat())) as adjoint:
        part.axpy(1.0, adjoint, PETSc.Mat.Structure.UNKNOWN_NONZERO_PATTERN)
    part.scale(0.5)
    return part


def _null_space(mat: PETSc.Mat, part: PETSc.Mat, free: np.ndarray | None) -> PETSc.NullSpace | None:
    """Where H is semidefinite, A x = 0 implies H x = 0."""
    if not any(spaces := null_space.attached(mat)):
        return None
    with owned(part.createVecRight()) as template:
        size = View(part).rayleigh_quotient(free)[1]
        return null_space.first_true(spaces, part.mult, template, template, math.sqrt(EPS) * size)


def _make_positive(part: PETSc.Mat, free: np.ndarray | None) -> float:
    """Turns H into sign * H with unit Dirichlet rows and columns, and returns the sign."""
    with owned(part.getDiagonal()) as diagonal:
        values = diagonal.array_r.real[slice(None) if free is None else free].copy()
        low, high = extremes(part.comm, values)
        if low <= 0 <= high:
            raise Unusable(f"{_INDEFINITE} (the diagonal runs from {low:.3g} to {high:.3g})")
        sign = math.copysign(1.0, high)
        part.scale(sign)
        if free is not None:
            diagonal.getArray()[:] = free
            part.diagonalScale(diagonal, diagonal)
            diagonal.getArray()[:] = ~free
            part.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
    part.setOption(PETSc.Mat.Option.HERMITIAN, True)
    return sign


def _defect(mat: PETSc.Mat, part: PETSc.Mat, free: np.ndarray | None) -> float:
    with probes.probe(mat, 0, free) as (u, image):
        return probes.compare(u, image, part, free).defect


def symmetric_solver(
    mat: PETSc.Mat, hints: Hints, free: np.ndarray | None, tolerance: float
) -> SymmetricSolver:
    """H is the user's, or comes from the operator, or else from an assembled preconditioning matrix."""
    source = hints.symmetric_part
    if source is not None and not same_layout(mat, source):
        raise Unusable(f"symmetric_part is {source.getSize()}, or laid out otherwise than the operator")
    if source is None:
        source = next((m for m in (mat, hints.preconditioning_matrix) if m and is_assembled(m)), None)
    if source is None or not same_layout(mat, source):
        raise Unusable(
            "its symmetric part cannot be read from a matrix-free operator (if it is definite, give it "
            "as context.symmetric_part, or give the KSP an assembled preconditioning matrix)"
        )
    assembled = is_assembled(source)
    with Resources() as resources:
        part = resources.keep(_hermitian_part(source)) if assembled else source
        if source is not mat and _defect(mat, part, free) > tolerance:
            origin = "symmetric_part" if hints.symmetric_part else "that of the preconditioning matrix"
            raise Unusable(f"its symmetric part differs from {origin} by {probes.measured_defect(mat, part)}")
        space = _null_space(mat, part, free)
        if assembled:
            sign = _make_positive(part, free)
            if space:
                part.setNullSpace(space)
        else:
            sign = math.copysign(1.0, View(part).rayleigh_quotient(free)[0])
        fixed = None if free is None else np.flatnonzero(~free)
        solver = SymmetricSolver(PETSc.KSP().create(mat.comm), sign, sign < 0 and not assembled, fixed, space)
        with destroyed_on_failure(solver.ksp):
            solver.ksp.setOptionsPrefix(hints.prefix)
            solver.ksp.setOperators(part)
            solver.configure(assembled)
    return solver
