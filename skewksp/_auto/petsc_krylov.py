"""PETSc's GMRES or BiCGStab, with the application's PC."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

from petsc4py import PETSc

from .._errors import Unusable
from .._petsc import has_transpose
from .._petsc.vectors import anywhere
from .._setup.application_pc import set_up
from .._setup.routes import Route, Setup
from .._solve.inner import SHORT_GRACE, InnerSolver
from .facts import Facts, Form
from .petsc_solver import PetscSolver, ScaledMat

_TITLE = "PETSc's Krylov solver with the application's PC"


def _applications_pc(setup: Setup) -> PETSc.PC:
    """Raises Unusable if it does not work."""
    if setup.pc is None:
        raise Unusable("the PC cannot be set up")
    pc, system = setup.pc.pc, setup.system
    if setup.operators.pmat.getSize() != system.mat.getSize():
        raise Unusable("the PC does not approximate the inverse")
    try:
        setup.pc.claim()
    except Unusable as obstacle:
        raise Unusable(f"of the PC: {obstacle}") from None
    if system.transposed and anywhere(pc.comm, not has_transpose(pc)):
        raise Unusable("the PC cannot be applied transposed")
    return pc


def _with_applications_pc(kind: str, balanced: bool, setup: Setup) -> InnerSolver:
    pc = _applications_pc(setup)
    return PetscSolver(setup, kind, ScaledMat(setup, balanced), pc)


def _with_default_pc(kind: str, setup: Setup) -> InnerSolver:
    """The PC is made anew, for the balanced matrix."""
    matrix = ScaledMat(setup, balanced=True)
    pc = setup.keep(PETSc.PC().create(matrix.mat.comm))
    pc.setOperators(matrix.mat)
    pc.setOptionsPrefix(setup.operators.prefix)
    pc.setFromOptions()
    set_up(pc, and_apply=False)
    return PetscSolver(setup, kind, matrix, pc)


def _with_any_pc(kind: str, setup: Setup) -> InnerSolver:
    pc = None
    with suppress(Unusable):
        pc = _applications_pc(setup)
    return PetscSolver(setup, kind, ScaledMat(setup, balanced=False), pc)


def _kinds(facts: Facts) -> tuple[str, str]:
    """A strong PC may hold solvers, and then varies from one application to the next. Otherwise GMRES comes
    first where it should end soon, and inside another solver, whose outer steps then stay as they are by
    default. Elsewhere BiCGStab does: with ILU on five finite elements, GMRES took 0.98 to 1.09 times as
    long."""
    if facts.strong_pc:
        return "fgmres", "bcgs"
    if facts.form is Form.SHIFTED or facts.exact_ilu or facts.nested:
        return "gmres", "bcgs"
    return "bcgs", "gmres"


def _route(facts: Facts, kind: str) -> Route:
    if facts.rescaled and facts.default_pc:
        title = "PETSc's Krylov solver and default PC on the balanced matrix"
        return Route(title, partial(_with_default_pc, kind), SHORT_GRACE)
    return Route(_TITLE, partial(_with_applications_pc, kind, facts.rescaled), SHORT_GRACE, uses_pc=True)


def first(facts: Facts) -> list[Route]:
    return [_route(facts, _kinds(facts)[0])]


def both(facts: Facts) -> list[Route]:
    return [_route(facts, kind) for kind in _kinds(facts)]


def last_resort(facts: Facts) -> list[Route]:
    """On the matrix as it is, and without the PC if that does not work."""
    return [Route(_TITLE, partial(_with_any_pc, _kinds(facts)[1]), SHORT_GRACE, uses_pc=True)]
