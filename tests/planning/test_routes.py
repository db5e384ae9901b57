"""Auto's choice, and its verdict on a route's pace, from plain numbers."""

import itertools
import math

import pytest

from skewksp._planning.routes import Facts, choose, has_outlier, is_similar
from skewksp._processes.pace import Pace


@pytest.mark.parametrize(
    ("facts", "first"),
    [
        (Facts("shifted", 20), "Chebyshev"),
        (Facts("shifted", 1.2), "Lanczos"),
        (Facts("shifted", 20, complex=True), "Lanczos"),
        (Facts("shifted", 20, packs=False), "Lanczos"),
        (Facts("shifted", 20, bounded=True, strong_pc=True), "Lanczos"),
        (Facts("shifted", 20, narrow=True), "gmres"),
        (Facts("shifted", 1e5), "gmres"),
        (Facts("shifted", 20, strong_pc=True), "gmres"),
        (Facts("general", 3), "Golub-Kahan"),
        (Facts("general", 3, has_adjoint=False), "bcgs"),
        (Facts("general", 3, strong_pc=True), "gmres"),
        (Facts("general", 6, skew_share=0.5), "nearby"),
        (Facts("general", 0.9), "bcgs"),
        (Facts("skew"), "S2MR"),
        (Facts("rectangular"), "LSQR"),
    ],
)
def test_the_first_route(facts, first):
    assert choose(facts)[0].name == first


def test_every_list_keeps_to_the_facts_and_ends_with_a_route_that_cannot_stall():
    flags = itertools.product([False, True], repeat=len(Facts._fields) - 3)
    forms = "shifted", "skew", "general", "rectangular"
    for form, skewness, share, rest in itertools.product(forms, [0, 0.3, 3, 30, 1e9], [0.4, 1], flags):
        routes = choose(facts := Facts(form, skewness, share, *rest))
        names = [route.name for route in routes]
        assert (facts.packs and facts.mixed) or not any(route.single for route in routes)
        assert not routes[-1].single and routes[-1].budget == math.inf
        if form == "general" and not facts.has_adjoint:
            assert not {"Golub-Kahan", "LSQR"} & set(names)
        else:
            assert names[-1] in ("Lanczos", "S2MR", "LSQR")


def test_what_counts_as_a_change_and_as_an_outlier():
    assert is_similar((1.0, 0.0), (1.05, 0.0)) and not is_similar((1.0, 2.0), (1.0, 3.0))
    assert has_outlier(math.inf, 1) and has_outlier(9, 1) and not has_outlier(2, 1)


def first_lag(residual, budget):
    pace = Pace(1.0, 1e-8, grace=10, budget=budget)
    return next((k for k in range(1, budget) if pace.lags(k, residual(k))), None)


def test_pace():
    assert first_lag(lambda k: 0.8**k, 100) is None
    assert first_lag(lambda k: 0.8**k, 60) == 10
    assert first_lag(lambda k: 1.0, 10000) == 10
    assert first_lag(lambda k: max(0.5**k, 1e-4), 10000) == 40
    assert first_lag(lambda k: 0.8**k * (1e6 if k % 10 == 0 else 1), 100) is None  # peaks do not count
