"""The verdict on a rate of convergence, from plain numbers."""

from skewksp._solve.rate import ConvergenceRate


def first_lag(residual, budget):
    rate = ConvergenceRate(1.0, 1e-8, grace=10, budget=budget)
    return next((k for k in range(1, budget) if rate.lags(k, residual(k))), None)


def test_rate():
    assert first_lag(lambda k: 0.8**k, 100) is None
    assert first_lag(lambda k: 0.8**k, 60) == 10
    assert first_lag(lambda k: 1.0, 10000) == 10
    assert first_lag(lambda k: max(0.5**k, 1e-4), 10000) == 40
    assert first_lag(lambda k: 0.8**k * (1e6 if k % 10 == 0 else 1), 100) is None  # peaks do not count
