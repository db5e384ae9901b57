"""PETSc's GMRES or BiCGStab, with the application's PC or with PETSc's default on a copy of ours."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

from petsc4py import PETSc

from .._errors import Unusable
from .._petsc import has_transpose
from .._petsc.vectors import anywhere
from .._setup.routes import Route
from .._solve.inner import InnerSolver
from .cache import AutoSetup
from .facts import Facts, Form
from .petsc_solver import PetscSolver
from .private_copy import PrivateCopy
from .work import effort

#: The work of an iteration with ILU, and the iterations for four cycles of GMRES.
_STEP, _STEPS = {"gmres": 4.0, "fgmres": 4.0, "bcgs": 5.5}, 128


def _applications_pc(setup: AutoSetup) -> PETSc.PC:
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


def copy_of(setup: AutoSetup, balanced: bool) -> PrivateCopy:
    copy = setup.cache.copy.get(PrivateCopy)
    copy.load(setup, balanced)
    return copy


def _with_applications_pc(kind: str, balanced: bool, setup: AutoSetup) -> InnerSolver:
    return PetscSolver(setup, kind, _applications_pc(setup), copy_of(setup, True) if balanced else None)


def _with_private_pc(kind: str, balanced: bool, setup: AutoSetup) -> InnerSolver:
    copy = copy_of(setup, balanced)
    return PetscSolver(setup, kind, copy.pc(setup), copy)


def _with_any_pc(setup: AutoSetup) -> InnerSolver:
    pc = None
    with suppress(Unusable):
        pc = _applications_pc(setup)
    return PetscSolver(setup, "gmres", pc)


def _kinds(facts: Facts) -> tuple[str, str]:
    """A strong PC may hold solvers, and then varies from one application to the next. The flexible GMRES
    also spares the PC's last application, which counts where there are only a few. Otherwise GMRES comes
    first where it should end soon, and inside another solver, whose outer steps then stay as they are by
    default. Elsewhere BiCGStab does, which is a little quicker with ILU."""
    if facts.strong_pc or facts.exact_ilu or facts.overshoots:
        return "fgmres", "bcgs"
    if facts.form is Form.SHIFTED or facts.nested:
        return "gmres", "bcgs"
    return "bcgs", "gmres"


def _route(facts: Facts, kind: str) -> Route:
    work = effort(facts.entries, _STEP[kind], _STEPS, is_sure=facts.exact_ilu and not facts.strong_pc)
    if facts.private_pc or facts.weak_pc:
        title = f"PETSc's {kind} and default PC on {'the balanced matrix' if facts.rescaled else 'a copy'}"
        return Route(title, partial(_with_private_pc, kind, facts.rescaled), work)
    build = partial(_with_applications_pc, kind, facts.rescaled)
    return Route(f"PETSc's {kind} with the application's PC", build, work, True, facts.strong_pc)


def first(facts: Facts) -> list[Route]:
    return [_route(facts, _kinds(facts)[0])]


def brief(facts: Facts) -> list[Route]:
    """For a solve that is over before a copy would pay."""
    return first(facts._replace(weak_pc=False))


def both(facts: Facts) -> list[Route]:
    return [_route(facts, kind) for kind in _kinds(facts)]


def last_resort(facts: Facts) -> list[Route]:
    """On the matrix as it is, and without the PC if that does not work. GMRES cannot break down."""
    return [Route("PETSc's gmres on the matrix as it is", _with_any_pc, uses_pc=True)]
