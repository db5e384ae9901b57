"""S2MR for a skew matrix, and LSQR for any other. They end on the pseudoinverse solution, whatever the
rank."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from .._methods.base import Method
from .._methods.lsqr import LSQR
from .._methods.s2mr import S2MR
from .._setup.krylov import make_solver
from .._setup.routes import Route, Setup
from .._solve.inner import InnerSolver
from .facts import Facts, Form


def _build(method: Method, setup: Setup) -> InnerSolver:
    rows, columns = setup.system.mat.getSize()
    return replace(make_solver(method, setup), doubts_singularity=rows == columns)


def routes(facts: Facts) -> list[Route]:
    method = S2MR if facts.form is Form.SKEW else LSQR
    return [Route(method.name, partial(_build, method))]
