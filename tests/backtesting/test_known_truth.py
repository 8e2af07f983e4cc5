"""Histories from a known model. benchmarks/test_statistics.py runs these checks on larger samples."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import irc_sim
from benchmarks.targets import Percentage, verdict
from irc_sim.backtesting import correlation
from tests.backtesting.test_backtest import simulated_rates
from tests.books import Z

TRUTH = 0.1


def check_the_estimators(size, histories):
    """Their intervals hold the correlation on 40 years, and they have no bias on 400. No ``size`` means rates alone."""
    random = np.random.default_rng(0)
    obligors = None if size is None else np.full(40, float(size))
    short = [simulated_rates(random, 40, rho=TRUTH, size=size) for _ in range(histories)]
    for fits in (
        [correlation.maximum_likelihood(rates, obligors) for rates in short],
        [correlation.moments(rates, obligors, seed) for seed, rates in enumerate(short)],
    ):
        held = np.mean([fit.low <= TRUTH <= fit.high for fit in fits])
        assert verdict(Percentage(100 * held, histories), 95) != "FAILED"
        assert np.median([fit.high - fit.low for fit in fits]) < 0.2

    obligors = None if size is None else np.full(400, float(size))
    long = [simulated_rates(random, 400, rho=TRUTH, size=size) for _ in range(12)]
    for estimates in (
        [correlation.maximum_likelihood(rates, obligors, interval=False).correlation for rates in long],
        [correlation._by_moments(rates, obligors) for rates in long],
    ):
        assert abs(np.mean(estimates) - TRUTH) < Z * stats.sem(estimates)


@pytest.mark.parametrize("size", [None, 400])
def test_estimators_recover_a_known_correlation_and_cover_it(size):
    check_the_estimators(size, histories=30)


def check_the_rolling_backtest(years):
    rates = simulated_rates(np.random.default_rng(4), years, 0.03, 0.15)
    history = pd.DataFrame({"year": 1001 + np.arange(years), "B": rates})
    rolling = irc_sim.backtest(history, window=5, quantile=0.95).rolling
    assert abs(rolling["exceeded"].mean() - 0.05) < Z * np.sqrt(0.05 * 0.95 / len(rolling))
    assert (rolling["exceeded"] == (rolling["percentile"] > 0.95)).all()


def test_a_right_model_passes_the_rolling_backtest_at_the_stated_rate():
    check_the_rolling_backtest(years=300)
