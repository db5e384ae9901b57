"""The routes that end on the pseudoinverse solution, whatever the rank of the matrix."""

from __future__ import annotations

from functools import partial

from .._methods.base import Method
from .._methods.lsqr import LSQR
from .._methods.s2mr import S2MR
from .._setup.krylov import make_solver
from .._setup.routes import Route, Setup
from .._solve.inner import InnerSolver
from .facts import Facts


def _build(method: Method, setup: Setup) -> InnerSolver:
    solver, (rows, columns) = make_solver(method, setup), setup.system.mat.getSize()
    solver.doubts_singularity = rows == columns
    return solver


def s2mr(facts: Facts) -> Route:
    return Route("S2MR", partial(_build, S2MR))


def lsqr(facts: Facts) -> Route:
    return Route("LSQR", partial(_build, LSQR))
