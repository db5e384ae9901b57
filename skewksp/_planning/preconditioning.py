"""What a PC stands for in a method: an inner product for residuals, for solutions, or both."""

from __future__ import annotations

import math
from collections.abc import Callable

from petsc4py import PETSc

from .. import _petsc
from .._errors import Breakdown, Unusable
from .._methods.base import Method
from .._operator import inner_products, probes
from .._operator.inner_products import Inners
from .._operator.scaling import jacobi
from .._operator.system import System
from .._petsc.vectors import EPS, largest, norm, owned, randomise

_USER_DEFINED = ("shell", "python")
#: These replace the system or the whole solve, or depend on being applied by a solver of PETSc's.
_NO_OPERATOR = ("eisenstat", "deflation", "redistribute", "mpi")
#: A PC that iterates is only nearly linear.
_INEXACT = 1e-4
#: These fail in their set-up or not at all, so they need no trial.
_DEPENDABLE = (None, "none", "ilu", "icc", "lu", "cholesky", "bjacobi", "asm", "gamg", "hypre")
_FAILED = "skewksp.failed"
_NO_TRANSPOSE = "it is not symmetric and cannot be applied transposed"


def objection(pc: PETSc.PC, method: Method) -> str | None:
    """Why the method cannot use the PC, as far as that shows without a product."""
    kind, (mat, pmat) = pc.getType(), pc.getOperators()
    rows, columns = pmat.getSize()
    if method.process == "Lanczos" and method.shift != "zero":
        return "a preconditioner would destroy the structure"
    if method.process == "Lanczos" and pmat == mat and kind not in _USER_DEFINED:
        return "it would have to come from a symmetric definite preconditioning matrix"
    if rows != columns and kind != "jacobi":
        return "a rectangular matrix takes jacobi, or a preconditioning matrix for the normal equations"
    return "it changes the system that it is applied to" if kind in _NO_OPERATOR else None


def _attempt(pc: PETSc.PC, step: Callable[[], object]) -> None:
    if failure := pc.comm.tompi4py().allreduce(_petsc.failure_of(step), lambda a, b: a or b):
        raise Unusable(f"PETSc cannot set it up ({failure})")


def _set_up(pc: PETSc.PC, template: PETSc.Vec) -> None:
    """Sets the PC up, and applies it once."""
    if pc.getType() == "python" and pc.getPythonContext() is None:
        raise Unusable("it has no Python context")  # a debugging build would not survive the error
    if pc.getType() == "tfs" and pc.comm.size & (pc.comm.size - 1):
        raise Unusable("it needs a power of two of ranks")  # after that error it crashes when it is destroyed
    _attempt(pc, lambda: _petsc.set_up_pc(pc))
    with owned(randomise(template.duplicate(), 9)) as z, owned(z.duplicate()) as w:
        _attempt(pc, lambda: pc.apply(z, w))
        length = norm(w)
    if not math.isfinite(length):
        raise Breakdown(_petsc.Reason.PC_FAILED)
    if not length:
        raise Unusable("it gives zeros")


def require_working(pc: PETSc.PC, system: System) -> None:
    """Sets the PC up for one of PETSc's solvers, or raises Unusable."""
    kind, pmat = pc.getType(), pc.getOperators()[1]
    if kind in _NO_OPERATOR or pmat.getSize() != system.mat.getSize():
        raise Unusable(f"the PC {kind} does not approximate the inverse")
    if pc.getAttr(_FAILED) == (kind, pmat.handle, pmat.stateGet()):  # it may be half set up
        raise Unusable("PETSc cannot set the PC up")
    try:
        if kind not in _DEPENDABLE:
            with owned(pmat.createVecRight()) as template:
                _set_up(pc, template)
        else:
            _attempt(pc, lambda: _petsc.set_up_pc(pc))
    except Unusable as obstacle:
        pc.setAttr(_FAILED, (pc.getType(), pmat.handle, pmat.stateGet()))
        raise Unusable(f"of the PC: {obstacle}") from None
    if system.transposed and largest(pc.comm, not _petsc.has_transpose(pc.handle))[0]:
        raise Unusable("the PC cannot be applied transposed")


def inner_products_of(pc: PETSc.PC, method: Method, system: System, b: PETSc.Vec, x: PETSc.Vec) -> Inners:
    """Raises Unusable for a PC that stands for none."""
    kind, (mat, pmat) = pc.getType(), pc.getOperators()
    rows, columns = b.getSize(), x.getSize()
    if kind == "jacobi" and pmat == mat:
        # Scaling rows would change a least-squares solution, and scaling columns a least-norm one.
        sides = not method.least_squares, method.least_squares or rows >= columns
        return jacobi(system, b, x, *sides)

    # As in PETSc's lsqr, a symmetric PC is one for AᴴA; for a wide matrix it may be one for A Aᴴ.
    for_solutions = (pmat.getSize()[1] == mat.getSize()[1]) != system.transposed
    template = x if for_solutions else b
    symmetric = kind in _USER_DEFINED or rows != columns
    symmetric = symmetric or (pmat != mat and probes.is_hermitian(pmat.mult, template))
    if not symmetric and method.process == "Lanczos":
        raise Unusable("it is not symmetric")
    if not symmetric and kind not in _petsc.MAY_TRANSPOSE:
        raise Unusable(_NO_TRANSPOSE)
    _set_up(pc, template)
    if symmetric and probes.is_hermitian(
        pc.apply, template, _INEXACT if kind not in _USER_DEFINED else EPS**0.5
    ):
        inner = inner_products.Preconditioner(pc, template)
        return (None, inner) if for_solutions and method.process != "Lanczos" else (inner, None)
    if method.process == "Lanczos" or rows != columns:
        raise Unusable("it is not symmetric")
    if largest(pc.comm, not _petsc.has_transpose(pc.handle))[0]:
        raise Unusable(_NO_TRANSPOSE)
    if not probes.are_adjoint(pc.apply, probes.conjugated(pc.applyTranspose), x, _INEXACT):
        raise Unusable("it is not linear, or its transpose is wrong")
    return None, inner_products.SquaredPreconditioner(pc, x, system.transposed)
