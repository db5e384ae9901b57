"""The decisions of a solve, on plain numbers."""

import math

import pytest

from skewksp._methods.base import Estimate
from skewksp._solving.pilot import Next, Pilot
from skewksp._solving.verdict import Truth

START = Truth(residual=1.0, x=0.0, b=1.0, a=1.0)


def pilot(start=START, normal=math.inf, **settings):
    made = Pilot(start, **{"definite": True, "normal_tolerance": None, "second_chance": False, **settings})
    made.open_cycle(start, normal)
    return made


def miss(pilot, recurred, actual, truth=START, normal=math.inf, spent=False, shortfall=1.0):
    return pilot.after_miss(truth, recurred, actual, normal, spent=spent, shortfall=shortfall)


@pytest.mark.parametrize(
    ("actual", "spent", "expected"),
    [
        (1.5e-8, False, Next.GO_ON),
        (1e-8, True, Next.RESTART),
        (1e-5, False, Next.RESTART),
        (1, False, Next.GIVE_UP),
    ],
)
def test_after_a_miss(actual, spent, expected):
    assert miss(pilot(), 1e-8, actual, spent=spent) is expected


@pytest.mark.parametrize(("shortfall", "gate"), [(1, 5e-9), (100, 1e-10)])
def test_the_next_check_waits_for_the_shortfall(shortfall, gate):
    miss(decider := pilot(), 1e-8, 1e-8, shortfall=shortfall)
    assert not decider.should_measure(Estimate(1.1 * gate), 1.0, promising=True, last=False)
    assert decider.should_measure(Estimate(1.1 * gate), 1.0, promising=True, last=True)
    assert decider.should_measure(Estimate(0.9 * gate), 1.0, promising=True, last=False)
    assert not decider.should_measure(Estimate(0.9 * gate), 1.0, promising=False, last=False)


def test_a_second_chance_is_given_once():
    decider = pilot(second_chance=True)
    assert [miss(decider, 1e-8, 1.0) for _ in range(2)] == [Next.RESTART, Next.GIVE_UP]


def test_progress_in_the_normal_equations_or_the_small_rows_counts():
    assert miss(pilot(normal=1.0), 1.0, 1.0, normal=0.1, spent=True) is Next.RESTART
    before, after = (Truth(1e14, 1, 1e30, 1, tamed=Truth(r, 1, 1, 1)) for r in (1e-3, 1e-6))
    assert miss(pilot(before), 1e-8, 1.0, after) is Next.RESTART
    assert miss(pilot(before), 1e-8, 1.0, before) is Next.GIVE_UP


def test_least_squares_is_measured_on_the_normal_equations():
    decider, estimate = pilot(normal_tolerance=1e-6), Estimate(0.5, normal=4e-7)
    assert decider.should_measure(estimate, 1.0, promising=False, last=False)
    decider.postpone_normal(8e-7)
    assert not decider.should_measure(estimate, 1.0, promising=False, last=False)


def test_a_cycle_is_spent_at_the_rounding_level_of_the_products():
    estimate = Estimate(1e-9, size=1.0)
    assert not pilot().is_spent(estimate, 1.0, 1.0)
    assert pilot(Truth(1.0, 0.0, 1.0, 1.0, eps=1e-8)).is_spent(estimate, 1.0, 1.0)
