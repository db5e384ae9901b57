"""PETSc's LSQR. On alpha I + S, to which it scales D + S, it takes as many products as S3MR and needs no
factorisation."""

from __future__ import annotations

from .._setup.routes import Route
from .._solve.inner import InnerSolver
from .cache import AutoSetup
from .facts import Facts
from .petsc_krylov import copy_of
from .petsc_solver import PetscSolver
from .work import effort


def _build(setup: AutoSetup) -> InnerSolver:
    copy = None if setup.system.structure.diagonal is None else copy_of(setup, balanced=True)
    return PetscSolver(setup, "lsqr", None, copy)


def routes(facts: Facts) -> list[Route]:
    return [Route("PETSc's LSQR without a PC", _build, effort(facts.entries, 3.0, facts.krylov_steps / 2))]
