"""S2MR for a skew matrix, and LSQR for any other. They end on the pseudoinverse solution, whatever the
rank."""

from __future__ import annotations

from functools import partial

from .._methods.base import Method
from .._methods.lsqr import LSQR
from .._methods.s2mr import S2MR
from .._setup.krylov import make_solver
from .._setup.routes import Route, Setup
from .._solve.inner import InnerSolver
from .facts import Facts, Form


def _build(method: Method, setup: Setup) -> InnerSolver:
    solver, (rows, columns) = make_solver(method, setup), setup.system.mat.getSize()
    solver.doubts_singularity = rows == columns
    return solver


def routes(facts: Facts) -> list[Route]:
    method = S2MR if facts.form is Form.SKEW else LSQR
    return [Route(method.name, partial(_build, method))]
