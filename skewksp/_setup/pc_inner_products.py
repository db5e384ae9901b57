"""What a PC stands for in a method: an inner product for residuals, for solutions, or both."""

import numpy as np
from petsc4py import PETSc

from .._errors import Unusable
from .._kernels.interface import InnerProduct, Inners, Product
from .._methods.base import Method, Shift
from .._operator import probes
from .._operator.inner_products import Diagonal, square_of
from .._petsc.pc import MAY_TRANSPOSE, has_transpose
from .._petsc.vectors import EPS, anywhere, largest, owned, randomise
from .application_pc import USER_DEFINED, ApplicationPC, apply_once
from .cache import Level
from .inputs import Setup

#: These replace the system or the whole solve, or depend on being applied by a solver of PETSc's.
_NO_OPERATOR = ("eisenstat", "deflation", "redistribute", "mpi")
#: A PC that iterates is only nearly linear. For CG to PETSc's default tolerance on a Laplacian, the test
#: finds 2e-6.
_INEXACT = 1e-4
_NO_TRANSPOSE = "it is not symmetric and cannot be applied transposed"
#: The products for one estimate of the rows' norms. Fewer leave the scales too rough to help.
_PROBES = 12
#: The rounds in which rows and columns are scaled in turn. Estimates would gather noise in further ones.
_ROUNDS = 6
_EXACT_ROUNDS = 4


def objection(kind: str | None, mat: PETSc.Mat, pmat: PETSc.Mat, method: Method) -> str | None:
    """Why the method cannot use the PC, as far as that shows without a product."""
    rows, columns = pmat.getSize()
    if method.needs_skew and method.shift is not Shift.ZERO:
        return "a preconditioner would destroy the structure"
    if method.needs_skew and pmat == mat and kind not in USER_DEFINED:
        return "it would have to come from a symmetric definite preconditioning matrix"
    if rows != columns and kind != "jacobi":
        return "a rectangular matrix takes jacobi, or a preconditioning matrix for the normal equations"
    return "it changes the system that it is applied to" if kind in _NO_OPERATOR else None


def find(given: ApplicationPC, method: Method, setup: Setup) -> Inners:
    """Raises Unusable for a PC that stands for none."""
    system = setup.system
    x = setup.solution
    pc = given.pc
    kind = pc.getType()
    mat, pmat = pc.getOperators()
    rows = setup.residual.getSize()
    columns = x.getSize()
    if kind == "jacobi" and pmat == mat:
        # Scaling rows would change a least-squares solution, and scaling columns a least-norm one.
        sides = not method.least_squares, method.least_squares or rows >= columns
        return _jacobi(setup, *sides)

    # As in PETSc's lsqr, a symmetric PC is one for AᴴA; for a wide matrix it may be one for A Aᴴ.
    for_solutions = (pmat.getSize()[1] == mat.getSize()[1]) != system.transposed
    template = x if for_solutions else setup.residual
    symmetric = kind in USER_DEFINED or rows != columns
    symmetric = symmetric or (pmat != mat and probes.is_hermitian(pmat.mult, template))
    if not symmetric and method.needs_skew:
        raise Unusable("it is not symmetric")
    if not symmetric and kind not in MAY_TRANSPOSE:
        raise Unusable(_NO_TRANSPOSE)
    given.claim()
    apply_once(pc, template)
    tolerance = EPS**0.5 if kind in USER_DEFINED else _INEXACT
    if symmetric and probes.is_hermitian(pc.apply, template, tolerance):
        inner = _definite(pc, template)
        return (None, inner) if for_solutions and not method.needs_skew else (inner, None)
    if method.needs_skew or rows != columns:
        raise Unusable("it is not symmetric")
    if anywhere(pc.comm, not has_transpose(pc)):
        raise Unusable(_NO_TRANSPOSE)
    if not probes.are_adjoint(pc.apply, probes.conjugated(pc.applyTranspose), x, _INEXACT):
        raise Unusable("it is not linear, or its transpose is wrong")
    return None, _squared(pc, setup.cache.keep(Level.OPTIONS, x.duplicate()), system.transposed)


def _definite(pc: PETSc.PC, template: PETSc.Vec) -> InnerProduct:
    """M⁻¹ = ±B for a symmetric definite PC B."""

    def negated(z: PETSc.Vec, w: PETSc.Vec) -> None:
        pc.apply(z, w)
        w.scale(-1.0)

    with owned(randomise(template.duplicate(), 9)) as z, owned(z.duplicate()) as w:
        pc.apply(z, w)
        return InnerProduct("the preconditioner", negated if square_of(z, w) < 0 else pc.apply)


def _squared(pc: PETSc.PC, between: PETSc.Vec, adjoint: bool) -> InnerProduct:
    """M⁻¹ = B Bᴴ for a PC B that approximates A⁻¹, as in PETSc's cgne; Bᴴ B for the adjoint system."""
    first, second = (probes.conjugated(pc.applyTranspose), pc.apply)[:: -1 if adjoint else 1]

    def solve(z: PETSc.Vec, w: PETSc.Vec) -> None:
        first(z, between)
        second(between, w)

    return InnerProduct("the preconditioner times its transpose", solve)


def _estimated_norms(product: Product, source: PETSc.Vec, image: PETSc.Vec, weight: np.ndarray) -> np.ndarray:
    """The 2-norms of the rows of A diag(weight) over the largest, from random products (Bradley and Murray,
    Matrix-free approximate equilibration, 2011). The vectors are templates."""
    norms = np.zeros(image.getLocalSize())
    with owned(source.duplicate()) as u, owned(image.duplicate()) as y:
        for seed in range(_PROBES):
            randomise(u, 100 + seed).getArray()[:] *= weight
            product(u, y)
            np.hypot(norms, np.abs(y.array_r), out=norms)
    return norms / (largest(image.comm, norms.max(initial=0.0))[0] or 1.0)


def _jacobi(setup: Setup, rows: bool, columns: bool) -> Inners:
    """The diagonals of A Aᴴ and Aᴴ A. With both, each side is scaled by the other in turn, which equilibrates
    the operator."""
    system = setup.system
    view = system.view
    unit = (system.norm or 1.0) if view.entries and system.scales.boundary is None else None
    vectors = setup.residual, setup.solution
    norms = [np.ones(vector.getLocalSize()) for vector in vectors]
    sides = [side for side, wanted in enumerate((rows, columns)) if wanted]
    if rows and columns:  # exact norms start with the Mat's rows, also in a transposed solve
        sides = sides[:: -1 if system.transposed and unit else 1] * (_EXACT_ROUNDS if unit else _ROUNDS)
    for side in sides:
        weight = 1 / norms[1 - side]
        if unit:
            found = view.row_norms(weight / unit, columns=side != system.transposed)
        else:
            product = system.backward if side else system.forward
            found = _estimated_norms(product, vectors[1 - side], vectors[side], weight)
        norms[side] = np.where(found > 0, found, 1.0)
    left = Diagonal("the row scaling", norms[0] ** 2, unit) if rows else None
    right = Diagonal("the column scaling", norms[1] ** 2, unit) if columns else None
    return setup.cache.keep(Level.OPTIONS, left), setup.cache.keep(Level.OPTIONS, right)
