"""S3MR in the inner product of a definite symmetric part H. Its steps are dear, but do not grow with H's
condition."""

from __future__ import annotations

from dataclasses import replace

from .._errors import Unusable
from .._methods.s3mr import S3MR
from .._operator.structure import Kind, analyse
from .._operator.system import System
from .._setup.krylov import make_solver
from .._setup.routes import Route, Setup
from .._setup.settings import hints_of
from .._solve.inner import InnerSolver
from .facts import Facts


def _build(setup: Setup) -> InnerSolver:
    mat = setup.system.mat
    structure = setup.keep(analyse(mat, True, hints_of(setup.operators, setup.settings)))
    if structure.kind is Kind.GENERAL:
        raise Unusable(structure.obstacle)
    return make_solver(S3MR, replace(setup, system=System.reduced(mat, structure, setup.system.transposed)))


def route(facts: Facts) -> Route:
    return Route("S3MR in the inner product of the symmetric part", _build)
