"""What a PC stands for in a method: an inner product for residuals, for solutions, or both."""

from __future__ import annotations

from petsc4py import PETSc

from .._errors import Unusable
from .._methods.base import Method
from .._operator import inner_products, probes
from .._operator.inner_products import Inners
from .._operator.system import System
from .._petsc import supports
from .._vectors import owned

USER_DEFINED = ("shell", "python")


def inner_products_of(pc: PETSc.PC, method: Method, system: System, b: PETSc.Vec, x: PETSc.Vec) -> Inners:
    mat, pmat = pc.getOperators()
    rows, columns = b.getSize(), x.getSize()
    if method.process == "Lanczos":
        if not probes.is_hermitian(pc.apply if pc.getType() in USER_DEFINED else pmat.mult, x):
            raise Unusable("it is not symmetric")
        return inner_products.Preconditioner(pc, x), None

    if pc.getType() == "jacobi" and pmat == mat:
        # Scaling rows would change a least-squares solution, and scaling columns a least-norm one.
        sides = not method.least_squares, method.least_squares or rows >= columns
        return inner_products.jacobi(system.forward, system.backward, b, x, *sides)

    # As in PETSc's lsqr, a symmetric PC is one for AᴴA; for a wide matrix it may be one for A Aᴴ.
    on_columns = pmat.getSize()[1] == mat.getSize()[1]
    template = x if on_columns != system.transposed else b
    if pc.getType() in USER_DEFINED:
        for_normal_equations = rows != columns or probes.is_hermitian(pc.apply, template)
    else:
        for_normal_equations = rows != columns or (pmat != mat and probes.is_hermitian(pmat.mult, template))
    if for_normal_equations:
        inner = inner_products.Preconditioner(pc, template)
        return (None, inner) if template is x else (inner, None)

    with owned(x.duplicate()) as z, owned(x.duplicate()) as w:
        if supports(lambda: pc.applyTranspose(z, w)):
            return None, inner_products.SquaredPreconditioner(pc, x, system.transposed)
    raise Unusable("it is not symmetric and cannot be applied transposed")
