"""S3MR in the inner product of a definite symmetric part H. Its steps are dear, but do not grow with H's
condition."""

from __future__ import annotations

from dataclasses import replace

from .._errors import Unusable
from .._methods.s3mr import S3MR
from .._operator.analysis import ALL_FITS, analyse_entries
from .._operator.structure import Kind
from .._operator.system import reduced_system
from .._setup.krylov import make_solver
from .._setup.routes import Route, Setup
from .._setup.settings import hints_of
from .._solve.inner import InnerSolver
from .facts import Facts
from .work import effort

#: The work of a solve with H, by multigrid.
_STEP = 50.0


def _build(setup: Setup) -> InnerSolver:
    mat, matrix = setup.system.mat, setup.system.assembled
    structure = setup.keep(analyse_entries(mat, matrix, ALL_FITS, hints_of(setup.operators, setup.settings)))
    if structure.kind is Kind.GENERAL:
        raise Unusable(structure.obstacle)
    system = reduced_system(structure, setup.system.transposed, matrix, setup.solution, setup.residual)
    return make_solver(S3MR, replace(setup, system=system))


def routes(facts: Facts) -> list[Route]:
    work = effort(facts.entries, _STEP, 20 * (1 + facts.skewness))
    return [Route("S3MR in the inner product of the symmetric part", _build, work)]
