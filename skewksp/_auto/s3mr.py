"""S3MR, for alpha I + S and D + S."""

from __future__ import annotations

from functools import partial

from .._methods.s3mr import S3MR
from .._setup import precision
from .._setup.krylov import make_solver
from .._setup.routes import Route, Setup
from .._solve.inner import InnerSolver
from .facts import Facts
from .work import effort


def _in_single_precision(setup: Setup) -> InnerSolver:
    precision.require_safe(setup.system)
    return make_solver(S3MR, setup, single=True)


def routes(facts: Facts) -> list[Route]:
    work = effort(facts.entries, facts.fused_step, facts.krylov_steps, is_sure=True)
    double = Route("S3MR", partial(make_solver, S3MR), work)
    return (
        [Route("S3MR in mixed precision", _in_single_precision, work), double] if facts.single else [double]
    )
