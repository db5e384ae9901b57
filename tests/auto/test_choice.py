"""Auto's choice, from plain numbers: the table, the pace of a route, its strikes, and rent or buy."""

import itertools
import math
import random

import pytest

from skewksp._auto.appraisal import Quote
from skewksp._auto.facts import Facts, Form
from skewksp._auto.ledger import OVERHEAD, Ledger, Start, Strikes
from skewksp._auto.table import choose
from skewksp._solve.rate import Pace

SHIFTED, SKEW, GENERAL, RECTANGULAR = Form


@pytest.mark.parametrize(
    ("facts", "first"),
    [
        (Facts(SHIFTED, 20), "Chebyshev"),
        (Facts(SHIFTED, 1.2), "S3MR"),
        (Facts(SHIFTED, 20, complex=True), "S3MR"),
        (Facts(SHIFTED, 20, packs=False), "S3MR"),
        (Facts(SHIFTED, 20, bounded=True, strong_pc=True), "S3MR"),
        (Facts(SHIFTED, 20, exact_ilu=True), "PETSc's fgmres"),
        (Facts(SHIFTED, 1e5, stiff=True), "PETSc's gmres"),
        (Facts(SHIFTED, 20, strong_pc=True), "PETSc's fgmres"),
        (Facts(SHIFTED, 20, grid=False), "the triangular splitting"),
        (Facts(SHIFTED, 1.2, entries=5000, dirichlet=True), "PETSc's gmres"),
        (Facts(SHIFTED, 1.2, entries=5000), "PETSc's LSQR"),
        (Facts(GENERAL, 20, entries=80), "PETSc's bcgs"),
        (Facts(SHIFTED, 20, entries=5000), "Chebyshev"),
        (Facts(SHIFTED, 1.01, overshoots=True), "PETSc's fgmres"),
        (Facts(SHIFTED, 1.01, packs=False, shell=True), "PETSc's gmres"),
        (Facts(GENERAL, 0.9), "the triangular splitting"),
        (Facts(GENERAL, 3, splits=False), "LSQR on the matrix scaled"),
        (Facts(GENERAL, 3, packs=False, splits=False, has_adjoint=False), "PETSc's bcgs"),
        (Facts(GENERAL, 3, default_pc=False, strong_pc=True), "PETSc's fgmres"),
        (Facts(GENERAL, 0.9, default_pc=False, weak_pc=True), "the triangular splitting"),
        (Facts(GENERAL, 0.9, upwind=True), "PETSc's bcgs"),
        (Facts(SKEW, splits=False), "S2MR"),
        (Facts(RECTANGULAR, splits=False), "LSQR"),
    ],
)
def test_the_first_route(facts, first):
    assert choose(facts)[0].title.startswith(first)


def test_every_list_keeps_to_the_facts():
    rng = random.Random(0)
    for form, skewness, entries, _ in itertools.product(Form, [0, 0.3, 3, 30, 1e9], [10, 1e6], range(100)):
        facts = Facts(form, skewness, entries, *(rng.random() < 0.5 for _ in Facts._fields[3:]))
        titles = [route.title for route in choose(facts._replace(bounded=False))]
        assert titles and (facts.single or not any("mixed" in title for title in titles))
        if form is GENERAL and facts.has_adjoint:
            assert titles[-1] == "LSQR"
        elif form is GENERAL:
            assert not any("LSQR" in title for title in titles)


def forecasts(residuals, most=10000):
    """What a Pace expects to remain each time that it is due, and whether it has ever given up by itself."""
    seen = []
    pace = Pace(1e-8, most, lambda count, remaining, _: seen.append((count, remaining)))
    return seen, any(pace.is_losing(count, residual) for count, residual in enumerate(residuals, 1))


def test_a_steady_rate_is_projected():
    seen, lost = forecasts(10 ** (-k / 25) for k in range(1, 200))
    assert len(seen) > 5 and not lost
    assert all(count + remaining == pytest.approx(200) for count, remaining in seen)


def test_a_spike_is_not_divergence():
    seen, lost = forecasts(1e6 if k % 17 == 0 else 10 ** (-k / 25) for k in range(1, 200))
    assert not lost and all(count + remaining < 220 for count, remaining in seen)
    assert forecasts([0.5, 1e9])[1] and forecasts([0.5, math.nan])[1]


def test_a_route_that_stands_still_or_would_run_out_of_iterations_never_ends():
    assert forecasts([0.5] * 50)[0][-1][1] == math.inf
    assert forecasts([10 ** (-k / 25) for k in range(1, 50)], most=150)[0][-1][1] == math.inf


def test_only_repeated_failures_count():
    strikes, attempts = Strikes(), []
    for solve in range(200):
        if not strikes.sits_out():
            attempts.append(solve)
            strikes.fail()
    assert attempts[:2] == [0, 1] and 3 < len(attempts) < 7
    strikes.clear()
    assert not strikes.sits_out()


@pytest.mark.parametrize("work", [10, 60, 300, 5000])
@pytest.mark.parametrize("solves", [1, 10, 1000])
def test_buying_costs_at_most_about_twice_the_better_choice(work, solves):
    quote, ledger, spent = Quote("petsc", 2000, 1500, 20, 1), Ledger(), 0
    with_factors = quote.solve + OVERHEAD
    for done in range(solves):
        if ledger.should_buy(quote):
            spent += quote.first + (solves - done) * with_factors
            break
        ledger.add(work, iterated=True)
        spent += work
    assert spent <= 2 * min(solves * work, quote.first + solves * with_factors) + work


@pytest.mark.parametrize(("losses", "start"), [(1, Start.ITERATE), (2, Start.OLD_FACTORS)])
def test_only_repeated_losses_outweigh_quick_solves(losses, start):
    quote, ledger = Quote("petsc", 2000, 1500, 20, 1), Ledger()
    ledger.add(30, iterated=True)
    for _ in range(losses):
        ledger.lose(5000)
        ledger.restart()
    ledger.add(50, iterated=False)
    assert ledger.with_old_factors(quote) is start


def test_old_factors_serve_while_they_pay():
    quote, ledger = Quote("petsc", 2000, 1500, 20, 1), Ledger()
    ledger.add(600, iterated=True)
    ledger.restart()
    starts = []
    for work in range(50, 700, 50):
        ledger.add(work, iterated=False)
        starts.append(ledger.with_old_factors(quote))
    assert list(dict.fromkeys(starts)) == [Start.OLD_FACTORS, Start.FACTORISE, Start.ITERATE]
