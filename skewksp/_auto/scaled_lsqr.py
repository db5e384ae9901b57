"""LSQR on the matrix scaled by its diagonal and balanced, which makes a mass matrix well conditioned."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from .._methods.lsqr import LSQR
from .._operator.inner_products import Diagonal, Inners
from .._setup.krylov import make_solver
from .._setup.routes import Route, Setup, in_precision
from .._solve.inner import InnerSolver
from .facts import Facts
from .work import effort

#: What a mass matrix needs for eight digits, for each unit of the skewness.
_STEPS = 60


def _build(scaled: bool, single: bool, setup: Setup) -> InnerSolver:
    inners: Inners = None, None
    if scaled and setup.system.balanced is not None:
        left, right = (setup.keep(Diagonal("the scaling", scale**-2, 1.0)) for scale in setup.system.balanced)
        inners = (right, left) if setup.system.transposed else (left, right)
    # An ill-conditioned matrix would pass for singular.
    return replace(make_solver(LSQR, setup, inners, single), least_squares=False)


def routes(facts: Facts) -> list[Route]:
    title = in_precision("LSQR on the matrix scaled by its diagonal", facts.single)
    work = effort(facts.entries, 2 * facts.fused_step, _STEPS * (2 + facts.skewness))
    return [Route(title, partial(_build, True, facts.single), work)]


def unscaled(facts: Facts) -> list[Route]:
    work = effort(facts.entries, 2.0, 4 * _STEPS)
    return [Route("LSQR on the matrix as it is", partial(_build, False, False), work)]
