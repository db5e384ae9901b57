"""The routes that end on the pseudoinverse solution, whatever the rank of the matrix."""

from __future__ import annotations

from functools import partial

from .._methods.lsqr import LSQR
from .._methods.s2mr import S2MR
from .._setup.krylov import make_solver
from .._setup.routes import Route
from .facts import Facts


def s2mr(facts: Facts) -> Route:
    return Route("S2MR", partial(make_solver, S2MR))


def lsqr(facts: Facts) -> Route:
    return Route("LSQR", partial(make_solver, LSQR))
