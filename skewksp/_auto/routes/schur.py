"""Flexible GMRES for a wave's time step, with multigrid on the Schur complement of one field."""

import math
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace

from petsc4py import PETSc

from ..._errors import Unusable
from ..._kernels.fused.assembled import AssembledMat
from ..._methods.base import Estimate
from ..._operator.fields import Fields, find_fields
from ..._petsc.vectors import largest, norm, owned
from ..._setup import kernels
from ..._setup.inputs import Setup
from ..._setup.routes import Route
from ..._solve.inner import Target
from ..cost import Candidate, cost, product_time
from ..facts import Facts
from ..multigrid import Hierarchy
from ..petsc_solver import PetscSolver, Solve
from ..private_copy import PrivateCopy, copy_of

#: The work of an iteration, the iterations and the set-up: where the eliminated block is diagonal, and else.
_DIAGONAL, _MASS = (4.5, 6.0, 100.0), (7.0, 13.0, 200.0)
#: The search for the fields takes so many products for each entry of a row.
_SEARCH = 2.5
#: And so many nanoseconds for each ghost, to join the ranks' colours.
_GHOST = 3e3
#: The nanoseconds that the set-up and the search take at the least.
_LEAST_SET_UP, _LEAST_SEARCH = 5e6, 1e6
#: GMRES works on the balanced matrix if the rows' sizes differ by more. In the 2-norm it would stand still.
_WIDE = 1e5
#: A hierarchy of earlier values is replaced once it has cost so many iterations, as a new one does.
_MOST_WASTED = 25


class _Whole(PetscSolver):
    """On the whole matrix, with the eliminations in the preconditioner."""

    #: Beyond this, rounding errors stop the residual that a restart begins with.
    least_factor = 1e-12

    def __init__(self, setup: Setup, hierarchy: Hierarchy, fields: Fields, copy: PrivateCopy | None) -> None:
        super().__init__(setup, "fgmres", hierarchy, copy, f"{setup.operators.prefix}skew_schur_outer_")
        self._hierarchy = hierarchy
        self._is_diagonal = fields.is_diagonal
        self._last_version = setup.matrix.version
        self.pc_note = f"multigrid on {hierarchy.last.x.getSize()} unknowns; fields from {fields.origin}"
        self.nested = "solver of the reduced system", hierarchy.ksp

    def iterates(self, r: PETSc.Vec, target: Target) -> Iterator[Estimate]:
        kept = self._hierarchy
        version = self._matrix.version
        for estimate in super().iterates(r, target):
            digits = max(-math.log10(estimate.residual or 1.0), 1.0)
            if version == kept.version:
                kept.steps_a_digit = estimate.iteration / digits
            else:  # values that stay could have an exact elimination, which halves the work
                share = 0.5 if self._is_diagonal and version == self._last_version else 1.0
                kept.wasted = max(kept.wasted + estimate.iteration - share * digits * kept.steps_a_digit, 0.0)
            self._last_version = version
            self.is_worn_out = kept.wasted > _MOST_WASTED
            yield estimate

    def destroy(self) -> None:
        super().destroy()
        self._ksp.reset()  # the next matrix may have another size


class _Reduced(_Whole):
    """On the reduced matrix, where the eliminations are exact."""

    def __init__(self, setup: Setup, hierarchy: Hierarchy, fields: Fields) -> None:
        super().__init__(setup, hierarchy, fields, None)
        self.follows_values = False
        self.pc_note = f"exact elimination and {self.pc_note}"
        self._ksp.setOperators(hierarchy.last.reduced)
        self._applied.pc = SimpleNamespace(apply=hierarchy.cycle)
        self._x = setup.keep(hierarchy.last.x.duplicate())

    def solve_once(self, solve: Solve, solve_transposed: Solve, r: PETSc.Vec) -> None:
        self.system.conjugate(r)
        self._hierarchy.reduce(r)
        self.start_factor = norm(self._hierarchy.last.b) * self.x_unit / self.start or 1.0
        solve(self._hierarchy.last.b, self._x)  # the hierarchy is that of the transpose, if need be
        self._x.copy(self._hierarchy.last.x)
        self._hierarchy.extend(self._d)
        self._unscale(self._d)

    def current_correction(self, d: PETSc.Vec) -> PETSc.Vec:
        self._ksp.buildSolution(self._hierarchy.last.x)
        self._hierarchy.extend(d)
        return self._unscale(d)


def _build(fields: Fields, setup: Setup) -> PetscSolver:
    slot = kernels.slot(setup)
    if isinstance(slot.item, Hierarchy) and slot.item.wasted > _MOST_WASTED:
        slot.drop()
    hierarchy = slot.get(partial(Hierarchy, setup, fields), (Hierarchy, setup.matrix.epoch))
    if fields.is_diagonal and hierarchy.version == setup.matrix.version:
        return _Reduced(setup, hierarchy, fields)
    copy = copy_of(setup, balanced=True) if setup.system.scales.spread > _WIDE else None
    return _Whole(setup, hierarchy, fields, copy)


def _search(facts: Facts) -> list[Route]:
    with owned(AssembledMat(facts.setup.matrix.mat)) as matrix:
        if (fields := find_fields(matrix, facts.system.absent)) is None:
            return []
    step, steps, set_up = _DIAGONAL if fields.is_diagonal else _MASS
    expected = cost(facts.entries, step, steps, True, set_up + _LEAST_SET_UP / product_time(facts.entries))
    why = "the matrix is that of a wave at a long step"
    return [Route("multigrid on a Schur complement", partial(_build, fields), why, expected)]


def routes(facts: Facts) -> list[Route] | list[Candidate]:
    system = facts.system
    if system.assembled is None:
        raise Unusable("it needs the compiled kernels and an assembled sparse matrix")
    if not facts.has_diagonal or system.null_space or system.left_null_space:
        raise Unusable("the diagonal has a zero, or the matrix has a null space")
    if facts.is_forced:
        if found := _search(facts):
            return found
        raise Unusable("the matrix does not have two fields that a gradient couples")
    if facts.has_strong_pc or facts.suits_ilu or facts.is_grid:
        return []
    row = facts.entries * system.mat.comm.size / system.mat.getSize()[0]
    (ghosts,) = largest(system.mat.comm, len(system.assembled.rows.ghosts))
    time = _LEAST_SEARCH + _GHOST * ghosts
    return [Candidate(_SEARCH * row + time / product_time(facts.entries), partial(_search, facts))]
