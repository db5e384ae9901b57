"""PETSc's flexible GMRES with Auto's own factors. With those of the present values it takes one iteration."""

from __future__ import annotations

from .._setup import kernels
from .._setup.routes import Effort, Route
from .._solve.inner import InnerSolver
from .cache import AutoSetup
from .petsc_solver import PetscSolver


def _with_factors(setup: AutoSetup) -> PetscSolver:
    factors = setup.cache.factors.item
    assert factors is not None and factors.quote is not None
    note = f"LU by {factors.quote.package}, in about {factors.quote.megabytes:.3g} MB on each rank"
    return PetscSolver(setup, "fgmres", factors.pc, prefix=factors.prefix, pc_note=note)


def _kept(setup: AutoSetup) -> InnerSolver:
    factors = setup.cache.factors.item
    assert factors is not None
    kernels.release(setup)  # to make room
    if factors.version != setup.cache.version:
        factors.factorise(setup)
    solver = _with_factors(setup)
    solver.follows_values = False
    return solver


def _old(setup: AutoSetup) -> InnerSolver:
    assert setup.cache.factors.item is not None
    setup.cache.factors.item.let_go(setup.system.mat)
    return _with_factors(setup)


KEPT = Route("a factorisation", _kept, Effort(steps=2), why="iteration has cost as much, or was set to")
OLD = Route("the factors of earlier values", _old, Effort(steps=8), why="they still pay as a preconditioner")
