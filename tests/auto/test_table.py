"""Auto's choice, from plain numbers."""

import itertools
import math
import random

import pytest

from skewksp._auto.factory import is_similar
from skewksp._auto.facts import Facts, Form
from skewksp._auto.table import choose

SHIFTED, SKEW, GENERAL, RECTANGULAR = Form


def name(route):
    """PETSc's solvers share a title."""
    return route.build.args[0] if route.title.startswith("PETSc's Krylov") else route.title


@pytest.mark.parametrize(
    ("facts", "first"),
    [
        (Facts(SHIFTED, 20), "Chebyshev"),
        (Facts(SHIFTED, 1.2), "S3MR"),
        (Facts(SHIFTED, 20, complex=True), "S3MR"),
        (Facts(SHIFTED, 20, packs=False), "S3MR"),
        (Facts(SHIFTED, 20, bounded=True, strong_pc=True), "S3MR"),
        (Facts(SHIFTED, 20, exact_ilu=True), "gmres"),
        (Facts(SHIFTED, 1e5), "gmres"),
        (Facts(SHIFTED, 20, strong_pc=True), "fgmres"),
        (Facts(SHIFTED, 20, grid=False), "the triangular splitting"),
        (Facts(SHIFTED, 1.2, entries=5000, dirichlet=True), "gmres"),
        (Facts(SHIFTED, 1.2, entries=5000), "PETSc's LSQR"),
        (Facts(SHIFTED, 20, entries=80), "PETSc's LSQR"),
        (Facts(GENERAL, 20, entries=80), "bcgs"),
        (Facts(SHIFTED, 20, entries=5000), "Chebyshev"),
        (Facts(SHIFTED, 1.01, overshoots=True), "gmres"),
        (Facts(SHIFTED, 1.01, packs=False, shell=True), "gmres"),
        (Facts(GENERAL, 3), "the triangular splitting"),
        (Facts(GENERAL, 0.9), "the triangular splitting"),
        (Facts(GENERAL, 3, splits=False), "LSQR on the matrix scaled"),
        (Facts(GENERAL, 3, packs=False, splits=False, has_adjoint=False), "bcgs"),
        (Facts(GENERAL, 3, default_pc=False, strong_pc=True), "fgmres"),
        (Facts(GENERAL, 0.9, default_pc=False), "bcgs"),
        (Facts(GENERAL, 0.9, upwind=True), "bcgs"),
        (Facts(SKEW), "S2MR"),
        (Facts(RECTANGULAR), "LSQR"),
    ],
)
def test_the_first_route(facts, first):
    assert name(choose(facts)[0]).startswith(first)


def test_every_list_keeps_to_the_facts_and_ends_with_a_route_that_cannot_stall():
    rng = random.Random(0)
    for form, skewness, entries, _ in itertools.product(Form, [0, 0.3, 3, 30, 1e9], [10, 1e6], range(100)):
        facts = Facts(form, skewness, entries, *(rng.random() < 0.5 for _ in Facts._fields[3:]))
        if form is not SHIFTED:
            facts = facts._replace(scaled=False, weighted=False)
        routes = choose(facts)
        titles = [route.title for route in routes]
        assert (facts.packs and facts.mixed) or not any("mixed" in title for title in titles)
        assert sum(route.allowance.budget <= 100 for route in routes) <= 1  # one trial of PETSc's solver
        unlimited = [repr(route.build) for route in routes if route.allowance.budget == math.inf]
        assert len(set(unlimited)) == len(unlimited)
        assert routes[-1].allowance.budget == math.inf
        if form is GENERAL and not (facts.has_adjoint or facts.bounded):
            assert not any("LSQR" in title for title in titles)
        elif not (form is SHIFTED and (facts.weighted or facts.scaled)):
            assert titles[-1] in ("S3MR", "S2MR", "LSQR")


def test_what_counts_as_a_change():
    assert is_similar((1.0, 0.0), (1.05, 0.0)) and not is_similar((1.0, 2.0), (1.0, 3.0))
