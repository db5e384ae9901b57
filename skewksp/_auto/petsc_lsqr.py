"""PETSc's LSQR. On alpha I + S, to which it scales D + S, it takes as many products as S3MR and needs no
factorisation."""

from __future__ import annotations

from .._setup.routes import Route, Setup
from .._solve.inner import SHORT_GRACE, InnerSolver
from .facts import Facts
from .petsc_solver import PetscSolver, ScaledMat


def _build(setup: Setup) -> InnerSolver:
    return PetscSolver(setup, "lsqr", ScaledMat(setup, setup.system.structure.diagonal is not None), None)


def routes(facts: Facts) -> list[Route]:
    return [Route("PETSc's LSQR without a PC", _build, SHORT_GRACE)]
