"""What becomes of the KSP's own preconditioner."""

from __future__ import annotations

import sys

from petsc4py import PETSc

from .._kernels.interface import InnerProduct
from .._methods.base import Method
from .._operator import inner_products, probes
from .._operator.system import System
from .._petsc import has_operators, skip_pc_options, supports
from .._vectors import owned

# Kept on the KSP, since setFromOptions replaces the context.
_NOTE, _ASKED_FOR = "skewksp.replaced_pc", "skewksp.pc_type"
_SCREENED, _SKIPPING = "skewksp.screened", "skewksp.reads_pc_options"
_USER_DEFINED = ("shell", "python")

Inners = tuple[InnerProduct | None, InnerProduct | None]


def _is_default(ksp: PETSc.KSP, separate: bool) -> bool:
    """PETSc does not record who chose a PC type. These are the ones it chooses itself."""
    defaults = ("ilu", "bjacobi") if separate else ("ilu", "bjacobi", "icc", "mat")
    mat, pmat = ksp.getOperators()
    kind = ksp.getPC().getType()
    return (
        kind in defaults
        and mat.getSize() == pmat.getSize()
        and kind not in (ksp.getAttr(_ASKED_FOR), _option(ksp))
    )


def _option(ksp: PETSc.KSP) -> str:
    return PETSc.Options(ksp.getPC().getOptionsPrefix()).getString("pc_type", "")


def _objection(ksp: PETSc.KSP, method: Method, separate: bool) -> str | None:
    """Why the method cannot use the PC, as far as that shows before the PC is set up."""
    kind = ksp.getPC().getType()
    rows, columns = ksp.getOperators()[1].getSize()
    if method.process == "Lanczos" and method.shift != "zero":
        return "a preconditioner would destroy the structure"
    if method.process == "Lanczos" and not separate and kind not in _USER_DEFINED:
        return "it would have to come from a symmetric definite preconditioning matrix"
    if rows != columns and kind != "jacobi":
        return "a rectangular matrix takes jacobi, or a preconditioning matrix for the normal equations"
    return None


def _replace(ksp: PETSc.KSP, method: Method, objection: str | None) -> None:
    """Without an objection, the PC is a default that nobody asked for."""
    kind = ksp.getPC().getType()
    note = f"{kind} is ignored, because {objection}" if objection else f"PETSc's default, {kind}, is not used"
    if objection and ksp.getAttr(_NOTE) != note and ksp.comm.rank == 0:
        print(f"skewksp.{method.name} warning: the PC {note}", file=sys.stderr, flush=True)
    ksp.setAttr(_NOTE, note)
    ksp.getPC().setType("none")


def screen(ksp: PETSc.KSP, method: Method) -> bool:
    """Turns a PC that is of no use into none, before PETSc sets it up. Tells whether one is left."""
    ksp.setAttr(_SCREENED, True)
    if ksp.getPC().getType() is None:
        ksp.getPC().setType("none")
    if ksp.getPC().getType() == "none":
        return False
    mat, pmat = ksp.getOperators()
    if _is_default(ksp, pmat != mat):
        _replace(ksp, method, None)
    elif objection := _objection(ksp, method, pmat != mat):
        _replace(ksp, method, objection)
    return ksp.getPC().getType() != "none"


def after_options(ksp: PETSc.KSP, method: Method) -> None:
    """Notes -pc_type, which frameworks take out of the database again before they solve."""
    if _option(ksp):
        ksp.setAttr(_ASKED_FOR, _option(ksp))
    # The options may bring a PC back to a KSP that PETSc will not set up a second time.
    if ksp.getAttr(_SCREENED) and has_operators(ksp):
        ksp.getPC().setFromOptions()
        skip_pc_options(ksp, True)
        ksp.setAttr(_SKIPPING, True)
        screen(ksp, method)


def release(ksp: PETSc.KSP) -> None:
    """Leaves the PC's options to PETSc again."""
    if ksp.getAttr(_SKIPPING):
        skip_pc_options(ksp, False)


def note(ksp: PETSc.KSP) -> str | None:
    """For -ksp_view: which PC was replaced, and why."""
    return ksp.getAttr(_NOTE) if ksp.getPC().getType() == "none" else None


def inner_products_of(ksp: PETSc.KSP, method: Method, system: System, b: PETSc.Vec, x: PETSc.Vec) -> Inners:
    """The inner products for residuals and for solutions that a screened PC stands for."""
    pc, (mat, pmat) = ksp.getPC(), ksp.getOperators()
    rows, columns = b.getSize(), x.getSize()
    if method.process == "Lanczos":
        if pc.getType() in _USER_DEFINED:
            symmetric = probes.is_hermitian(pc.apply, x)
        else:
            symmetric = probes.is_hermitian(pmat.mult, x)
        if symmetric:
            return inner_products.Preconditioner(pc, x), None
        _replace(ksp, method, "it is not symmetric")
        return None, None

    if pc.getType() == "jacobi" and pmat == mat:
        # Scaling rows would change a least-squares solution, and scaling columns a least-norm one.
        sides = not method.least_squares, method.least_squares or rows >= columns
        return inner_products.jacobi(system.forward, system.backward, b, x, *sides)

    # As in PETSc's lsqr, a symmetric PC is one for AᴴA; for a wide matrix it may be one for A Aᴴ.
    on_columns = pmat.getSize()[1] == mat.getSize()[1]
    template = x if on_columns != system.transposed else b
    if pc.getType() in _USER_DEFINED:
        for_normal_equations = rows != columns or probes.is_hermitian(pc.apply, template)
    else:
        for_normal_equations = rows != columns or (pmat != mat and probes.is_hermitian(pmat.mult, template))
    if for_normal_equations:
        inner = inner_products.Preconditioner(pc, template)
        return (None, inner) if template is x else (inner, None)

    with owned(x.duplicate()) as z, owned(x.duplicate()) as w:
        if supports(lambda: pc.applyTranspose(z, w)):
            return None, inner_products.SquaredPreconditioner(pc, x, system.transposed)
    _replace(ksp, method, "it is not symmetric and cannot be applied transposed")
    return None, None
