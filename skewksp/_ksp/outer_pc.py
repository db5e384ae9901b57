"""What becomes of the KSP's own preconditioner."""

from __future__ import annotations

import sys

from petsc4py import PETSc

from .._methods.base import Method
from .._petsc import has_operators, skip_pc_options
from .._planning.preconditioning import USER_DEFINED

# Kept on the KSP, since setFromOptions replaces the context.
_NOTE, _ASKED_FOR = "skewksp.replaced_pc", "skewksp.pc_type"
_SCREENED, _SKIPPING = "skewksp.screened", "skewksp.reads_pc_options"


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
    if method.process == "Lanczos" and not separate and kind not in USER_DEFINED:
        return "it would have to come from a symmetric definite preconditioning matrix"
    if rows != columns and kind != "jacobi":
        return "a rectangular matrix takes jacobi, or a preconditioning matrix for the normal equations"
    return None


def replace(ksp: PETSc.KSP, method: Method, objection: str | None) -> None:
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
        replace(ksp, method, None)
    elif objection := _objection(ksp, method, pmat != mat):
        replace(ksp, method, objection)
    return ksp.getPC().getType() != "none"


def after_options(ksp: PETSc.KSP, method: Method) -> None:
    """Notes -pc_type, which frameworks take out of the database again before they solve."""
    if _option(ksp):
        ksp.setAttr(_ASKED_FOR, _option(ksp))
    # The options may bring a PC back to a KSP that PETSc will not set up a second time.
    if ksp.getAttr(_SCREENED) and has_operators(ksp.handle):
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
