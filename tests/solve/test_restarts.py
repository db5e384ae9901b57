"""The decisions of a solve, on plain numbers."""

import math

import pytest

from skewksp._methods.base import Estimate
from skewksp._solve.converged import Sizes, TrueResidual
from skewksp._solve.restarts import Next, RestartPolicy

START = TrueResidual((Sizes(residual=1.0, b=1.0),), x=0.0, a=1.0)


def policy(start=START, normal=math.inf, **settings):
    made = RestartPolicy(start.eps, False, True, **{"normal_tolerance": None, "chances": 0, **settings})
    made.open_cycle(start, normal)
    return made


def miss(policy, recurred, actual, true=START, normal=math.inf, at_rounding_level=False, shortfall=1.0):
    return policy.after_miss(
        true, recurred, actual, normal, at_rounding_level=at_rounding_level, shortfall=shortfall
    )


@pytest.mark.parametrize(
    ("actual", "at_rounding_level", "expected"),
    [
        (1.5e-8, False, Next.GO_ON),
        (1e-8, True, Next.RESTART),
        (1e-5, False, Next.RESTART),
        (1, False, Next.GIVE_UP),
    ],
)
def test_after_a_miss(actual, at_rounding_level, expected):
    assert miss(policy(), 1e-8, actual, at_rounding_level=at_rounding_level) is expected


@pytest.mark.parametrize(("shortfall", "gate"), [(1, 5e-9), (100, 1e-10)])
def test_the_next_check_waits_for_the_shortfall(shortfall, gate):
    miss(made := policy(), 1e-8, 1e-8, shortfall=shortfall)
    assert not made.should_measure(Estimate(1.1 * gate), 1.0, promising=True, last=False)
    assert made.should_measure(Estimate(1.1 * gate), 1.0, promising=True, last=True)
    assert made.should_measure(Estimate(0.9 * gate), 1.0, promising=True, last=False)
    assert not made.should_measure(Estimate(0.9 * gate), 1.0, promising=False, last=False)


def test_a_second_chance_is_given_once():
    made = policy(chances=1)
    assert [miss(made, 1e-8, 1.0) for _ in range(2)] == [Next.RESTART, Next.GIVE_UP]


def test_progress_in_the_normal_equations_or_the_small_rows_counts():
    assert miss(policy(normal=1.0), 1.0, 1.0, normal=0.1, at_rounding_level=True) is Next.RESTART
    before, after = (TrueResidual((Sizes(1e14, 1e30), Sizes(r, 1)), 1, 1) for r in (1e-3, 1e-6))
    assert miss(policy(before), 1e-8, 1.0, after) is Next.RESTART
    assert miss(policy(before), 1e-8, 1.0, before) is Next.GIVE_UP


def test_least_squares_is_measured_on_the_normal_equations():
    made, estimate = policy(normal_tolerance=1e-6), Estimate(0.5, normal=4e-7)
    assert made.should_measure(estimate, 1.0, promising=False, last=False)
    made.postpone_normal(8e-7)
    assert not made.should_measure(estimate, 1.0, promising=False, last=False)


def test_a_cycle_is_at_rounding_level_at_the_rounding_level_of_the_products():
    estimate = Estimate(1e-9, size=1.0)
    assert not policy().is_at_rounding_level(estimate, 1.0)
    assert policy(TrueResidual(START.norms, START.x, START.a, 1e-8)).is_at_rounding_level(estimate, 1.0)
