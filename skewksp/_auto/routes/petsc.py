"""PETSc's own Krylov solvers, with the application's PC or with PETSc's default on a copy of ours."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..._errors import Unusable
from ..._kernels.fused.csr import masked
from ..._operator.structure import Kind
from ..._petsc.mat import is_assembled_on_host
from ..._petsc.pc import has_transpose
from ..._petsc.vectors import anywhere, spread, total
from ..._setup.application_pc import WEAKER_THAN_ILU
from ..._setup.inputs import Setup
from ..._setup.routes import Route
from ..._solve.inner import InnerSolver
from ..cost import cost
from ..facts import Facts, Form
from ..petsc_solver import PetscSolver
from ..private_copy import copy_of

#: The work of an iteration with ILU, and the iterations for four cycles of GMRES. At a long step ILU's sweeps
#: grow, and so do the iterations.
_STEP, _STEPS = 5.0, 128
#: Up to this product of a rank's entries and the skewness, PETSc's solver takes less time than Python's part
#: in new values.
SMALL = 12000
#: Below this ‖A‖/|alpha| GMRES takes fewer than 20 products, which the tests of a shell's structure would add
#: a third to.
_FEW_STEPS = 1.15
#: The share of entries without a mirror image that marks upwinding. Upwind DG has 0.7, continuous elements 0.
_UPWIND = 0.2
#: With the rest of a row below this share of its diagonal, one iteration with ILU can go three digits past
#: the tolerance.
_DOMINANT = 0.25
#: The solver gets a balanced copy from this factor between the rows' scales on. Below it the small rows need
#: at most three more digits. A copy with its own ILU costs nothing in each iteration, so it is taken earlier.
#: But where ILU is exact those digits are free, and the copy is not.
_RESCALED, _RESCALED_FOR_ILU, _RESCALED_FOR_EXACT_ILU = 1e3, 8.0, 1e6
#: PETSc's ILU takes a pivot below 2e-14 for zero, whatever the size of the matrix.
_TINY_PIVOT = 1e-11

_TOO_SMALL = "the matrix is too small to repay a set-up of ours, or needs only a few iterations"
_DIRECT = (
    "the application has chosen a direct solver as its PC, which leaves Auto nothing to do; set pc_type "
    "to none to let Auto choose"
)


def routes(facts: Facts) -> list[Route]:
    overshoots = facts.setup.operators.is_nested and _is_dominant(facts)
    kinds = _kinds(facts, overshoots)
    found = []
    if facts.form is Form.GENERAL or facts.is_forced:
        found = [_route(facts, kind, "it may do better with a PC", _has_weak_pc(facts)) for kind in kinds]
        if facts.is_forced or not facts.has_adjoint:  # GMRES cannot break down
            title = "PETSc's gmres on the matrix as it is"
            found.append(Route(title, _with_any_pc, "it needs no transpose", uses_pc=True))
    if facts.is_forced or (first := _preferred(facts, kinds[0], overshoots)) is None:
        return found
    return [replace(first, is_preferred=True), *(route for route in found if route.title != first.title)]


def _preferred(facts: Facts, kind: str, overshoots: bool) -> Route | None:
    """Where none of ours would be quicker."""
    pc = facts.setup.pc
    is_nested = facts.setup.operators.is_nested
    if pc is not None and facts.has_strong_pc:
        why = _DIRECT if pc.makeup.kind in ("lu", "cholesky") else "the application has chosen its PC"
        return _route(facts, kind, why, False)
    if facts.form is Form.SKEW:
        return None
    is_upwind = not facts.is_long_step and facts.pairs is not None and facts.pairs.one_sided_share() > _UPWIND
    if facts.suits_ilu or overshoots or is_upwind or facts.is_stiff or facts.has_tiny_pivots:
        return _route(facts, kind, "ILU is likely to be nearly exact", _has_weak_pc(facts))
    is_small = facts.entries * max(facts.skewness, 1.0) <= SMALL
    if is_small and facts.form is Form.SHIFTED and not (facts.system.structure.dirichlet or is_nested):
        # On alpha I + S, to which it scales D + S, it takes as many products as S3MR and no factorisation.
        expected = cost(facts.entries, 3.0, facts.krylov_steps / 2)
        return Route("PETSc's LSQR without a PC", _lsqr, _TOO_SMALL, expected)
    is_brief = facts.form is Form.SHIFTED and facts.skewness < _FEW_STEPS
    if is_small or (is_brief and not is_assembled_on_host(facts.system.mat)):
        return _route(facts, kind, _TOO_SMALL, False)  # the solve is over before a better PC would pay
    return None


def _kinds(facts: Facts, overshoots: bool) -> tuple[str, str]:
    """A strong PC may hold solvers, and then varies from one application to the next. The flexible GMRES
    also spares the PC's last application, which counts where there are only a few. Otherwise GMRES comes
    first where it should end soon, and inside another solver, whose outer steps then stay as they are by
    default. Elsewhere BiCGStab does, which is a little quicker with ILU."""
    if facts.has_strong_pc or facts.suits_ilu or overshoots:
        return "fgmres", "bcgs"
    if facts.form is Form.SHIFTED or facts.setup.operators.is_nested:
        return "gmres", "bcgs"
    return "bcgs", "gmres"


def _route(facts: Facts, kind: str, why: str, replaces_pc: bool) -> Route:
    pc = facts.setup.pc
    is_strict = facts.setup.operators.is_strict
    steps = _STEPS * (1 + facts.skewness) if facts.is_long_step and not facts.suits_ilu else _STEPS
    expected = cost(facts.entries, _STEP, steps, is_sure=facts.suits_ilu and not facts.has_strong_pc)
    balances = _needs_balancing(facts)
    if pc is not None and facts.system.assembled is not None:
        # Eisenstat's works only with its hooks. A failure of PETSc's default must be no error.
        replaces_pc |= pc.makeup.kind == "eisenstat" or (pc.is_default and (is_strict or balances))
        replaces_pc |= balances and _has_weak_pc(facts)
    if replaces_pc:
        title = f"PETSc's {kind} and default PC on {'the balanced matrix' if balances else 'a copy'}"
        return Route(title, partial(_with_private_pc, kind, balances), why, expected)
    build = partial(_with_applications_pc, kind, balances)
    title = f"PETSc's {kind} with the application's PC"
    return Route(title, build, why, expected, uses_pc=True, is_chosen=facts.has_strong_pc)


def _is_dominant(facts: Facts) -> bool:
    """Whether the diagonal dwarfs the rest. ILU then goes far past the tolerance in one iteration, which may
    save an outer solver a step."""
    structure = facts.system.structure
    view = facts.system.view
    if facts.form is Form.SKEW or not view.pivots[0]:
        return False
    if structure.kind is Kind.GENERAL or structure.weights is not None:
        size = facts.system.scales.corrections.size if structure.weights is None else structure.scaled_norm
        return size < math.hypot(1, _DOMINANT)
    (squares,) = total(view.mat.comm, np.square(view.row_sizes().coupling).sum())
    return squares < _DOMINANT**2 * view.mat.getSize()[0]


def _has_weak_pc(facts: Facts) -> bool:
    """Whether ILU would be better than a PC that frameworks fill in, unless that one is asked for."""
    pc = facts.setup.pc
    mat, pmat, *_ = facts.setup.operators
    if pc is None or pmat != mat or (facts.is_forced and not pc.is_default):
        return False
    return pc.makeup.kind in WEAKER_THAN_ILU and facts.system.assembled is not None and facts.has_diagonal


def _needs_balancing(facts: Facts) -> bool:
    system = facts.system
    pc = facts.setup.pc
    view = facts.system.view
    if view.entries is None or pc is None or facts.form is Form.SKEW:
        return False
    if facts.has_tiny_pivots and system.scales.rows is None:
        return False
    balanced = system.scales.balanced
    imbalance = spread(view.comm, masked(balanced[system.transposed], system.absent)) if balanced else 1.0
    if pc.is_default or _has_weak_pc(facts):
        limit = _RESCALED_FOR_EXACT_ILU if facts.suits_ilu else _RESCALED_FOR_ILU
        return imbalance > limit or 0 < view.pivots[0] < _TINY_PIVOT
    return imbalance >= _RESCALED


def _applications_pc(setup: Setup) -> PETSc.PC:
    """Raises Unusable if it does not work."""
    if setup.pc is None:
        raise Unusable("the PC cannot be set up")
    pc = setup.pc.pc
    system = setup.system
    if setup.operators.pmat.getSize() != system.mat.getSize():
        raise Unusable("the PC does not approximate the inverse")
    try:
        setup.pc.claim()
    except Unusable as obstacle:
        raise Unusable(f"of the PC: {obstacle}") from None
    if system.transposed and anywhere(pc.comm, not has_transpose(pc)):
        raise Unusable("the PC cannot be applied transposed")
    return pc


def _with_applications_pc(kind: str, balances: bool, setup: Setup) -> InnerSolver:
    return PetscSolver(setup, kind, _applications_pc(setup), copy_of(setup, True) if balances else None)


def _with_private_pc(kind: str, balances: bool, setup: Setup) -> InnerSolver:
    copy = copy_of(setup, balances)
    return PetscSolver(setup, kind, copy.pc(setup), copy)


def _with_any_pc(setup: Setup) -> InnerSolver:
    """Without the PC if that does not work."""
    pc = None
    with suppress(Unusable):
        pc = _applications_pc(setup)
    return PetscSolver(setup, "gmres", pc)


def _lsqr(setup: Setup) -> InnerSolver:
    copy = None if setup.system.structure.diagonal is None else copy_of(setup, balanced=True)
    return PetscSolver(setup, "lsqr", None, copy)
