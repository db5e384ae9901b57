"""What a PC stands for in a method: an inner product for residuals, for solutions, or both."""

from petsc4py import PETSc

from .._errors import Unusable
from .._methods.base import Method, Shift
from .._operator import inner_products, probes
from .._operator.inner_products import Inners
from .._operator.jacobi import jacobi
from .._operator.system import System
from .._petsc.pc import MAY_TRANSPOSE, has_transpose
from .._petsc.vectors import EPS, anywhere
from .application_pc import USER_DEFINED, ApplicationPC, apply_once

#: These replace the system or the whole solve, or depend on being applied by a solver of PETSc's.
_NO_OPERATOR = ("eisenstat", "deflation", "redistribute", "mpi")
#: A PC that iterates is only nearly linear. For CG to PETSc's default tolerance on a Laplacian, the test
#: finds 2e-6.
_INEXACT = 1e-4
_NO_TRANSPOSE = "it is not symmetric and cannot be applied transposed"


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


def find(given: ApplicationPC, method: Method, system: System, b: PETSc.Vec, x: PETSc.Vec) -> Inners:
    """Raises Unusable for a PC that stands for none."""
    pc = given.pc
    kind = pc.getType()
    mat, pmat = pc.getOperators()
    rows = b.getSize()
    columns = x.getSize()
    if kind == "jacobi" and pmat == mat:
        # Scaling rows would change a least-squares solution, and scaling columns a least-norm one.
        sides = not method.least_squares, method.least_squares or rows >= columns
        return jacobi(system, b, x, *sides)

    # As in PETSc's lsqr, a symmetric PC is one for AᴴA; for a wide matrix it may be one for A Aᴴ.
    for_solutions = (pmat.getSize()[1] == mat.getSize()[1]) != system.transposed
    template = x if for_solutions else b
    symmetric = kind in USER_DEFINED or rows != columns
    symmetric = symmetric or (pmat != mat and probes.is_hermitian(pmat.mult, template))
    if not symmetric and method.needs_skew:
        raise Unusable("it is not symmetric")
    if not symmetric and kind not in MAY_TRANSPOSE:
        raise Unusable(_NO_TRANSPOSE)
    given.claim()
    apply_once(pc, template)
    if symmetric and probes.is_hermitian(
        pc.apply, template, _INEXACT if kind not in USER_DEFINED else EPS**0.5
    ):
        inner = inner_products.Preconditioner(pc, template)
        return (None, inner) if for_solutions and not method.needs_skew else (inner, None)
    if method.needs_skew or rows != columns:
        raise Unusable("it is not symmetric")
    if anywhere(pc.comm, not has_transpose(pc)):
        raise Unusable(_NO_TRANSPOSE)
    if not probes.are_adjoint(pc.apply, probes.conjugated(pc.applyTranspose), x, _INEXACT):
        raise Unusable("it is not linear, or its transpose is wrong")
    return None, inner_products.SquaredPreconditioner(pc, x, system.transposed)
