"""LSQR on the matrix scaled symmetrically by its diagonal, which makes a mass matrix well conditioned."""

from __future__ import annotations

from functools import partial

from .._methods.lsqr import LSQR
from .._operator.inner_products import Diagonal
from .._operator.probes import nonzero_diagonal
from .._setup.krylov import make_solver
from .._setup.routes import Route, Setup, in_precision
from .._solve.inner import SHORT_GRACE, InnerSolver
from .facts import Facts


def _build(single: bool, setup: Setup) -> InnerSolver:
    diagonal = nonzero_diagonal(setup.system.mat)
    scaling = None if diagonal is None else setup.keep(Diagonal("the diagonal", abs(diagonal), 1.0))
    solver = make_solver(LSQR, setup, (scaling, scaling), single)
    solver.least_squares = False  # an ill-conditioned matrix would pass for singular
    return solver


def route(facts: Facts) -> Route:
    title = in_precision("LSQR on the matrix scaled by its diagonal", facts.single)
    return Route(title, partial(_build, facts.single), SHORT_GRACE)
