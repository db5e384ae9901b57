"""Auto's choice, from plain numbers: the pace of a route, its backoff, and when factors pay."""

import math

import pytest

from skewksp._auto.direct.estimate import FactorCost
from skewksp._auto.direct.history import Backoff, History, Start, expected_solves
from skewksp._solve.rate import Pace

COST = FactorCost("petsc", 2000, 1500, 23, 1)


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
    backoff, attempts = Backoff(), []
    for solve in range(200):
        if not backoff.skips():
            attempts.append(solve)
            backoff.fail()
    assert attempts[:2] == [0, 1] and 3 < len(attempts) < 7
    backoff.clear()
    assert not backoff.skips()


def test_a_longer_run_is_expected_to_go_on_for_longer_but_not_without_bound():
    ahead = [expected_solves(done) for done in range(1000)]
    assert ahead == sorted(ahead) and ahead[:3] == [1, 3, 4] and 999 < ahead[-1] <= 8 * 999


@pytest.mark.parametrize(("losses", "start"), [(1, Start.ITERATE), (2, Start.EARLIER)])
def test_only_repeated_losses_outweigh_quick_solves(losses, start):
    history = History()
    history.add(30, iterated=True)
    for _ in range(losses):
        history.lose(5000)
        history.restart()
    history.add(50, iterated=False)
    assert history.with_earlier_factors(COST) is start


def test_old_factors_serve_while_they_pay():
    history = History()
    history.add(600, iterated=True)
    history.restart()
    starts = []
    for work in range(50, 700, 50):
        history.add(work, iterated=False)
        starts.append(history.with_earlier_factors(COST))
    assert list(dict.fromkeys(starts)) == [Start.EARLIER, Start.PRESENT, Start.ITERATE]
