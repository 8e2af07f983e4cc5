"""Stated errors against the spread over many seeds. These take too long for the tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import irc_sim
from benchmarks import bank
from benchmarks.books import book as benchmark_book
from irc_sim.backtesting import correlation
from tests import books
from tests.backtesting.test_backtest import simulated_rates
from tests.books import CORPORATE, Z
from tests.simulation.sampling.test_sampler import LONG

pytestmark = pytest.mark.long


def test_standard_errors_match_the_spread_over_seeds():
    tables = [
        irc_sim.run(books.bonds(), paths=8000, seed=seed).contributions("desk").sort_index() for seed in range(50)
    ]
    for name in ("irc", "expected_shortfall", "irc_default", "expected_shortfall_migration"):
        spread = np.std([table[name] for table in tables], axis=0, ddof=1)
        stated = np.sqrt(np.mean([table[f"{name}_se"] ** 2 for table in tables], axis=0))
        assert np.abs(np.log(spread / stated)).max() < Z / np.sqrt(2 * 49)


def test_errors_cover_for_minor_names():
    book, options = bank.ten_countries()
    options |= {"matrix": books.CORPORATE}
    truth = irc_sim.run(book, paths=600_000, seed=99, **options).contributions()
    minor = truth.nsmallest(100, "expected_shortfall")
    runs = [irc_sim.run(book, paths=4096, seed=seed, **options).contributions().loc[minor.index] for seed in range(20)]
    for name in ("irc", "expected_shortfall"):
        held = [np.mean(abs(run[name] - minor[name]) <= 1.96 * run[f"{name}_se"]) for run in runs]
        assert np.mean(held) > 0.95 - Z * np.std(held) / np.sqrt(len(held))
        assert np.mean(held) > 0.92


def test_a_pd_bumps_interval_is_narrow_and_honest():
    book, bump = benchmark_book("granular", issuers=300), [{"name": "bump", "pd_scale": 1.02}]
    results = [
        irc_sim.stress(book, matrix=CORPORATE, stresses=bump, only_own=True, paths=10_000, seed=seed)
        for seed in range(40)
    ]
    changes = pd.concat([result.variants for result in results])
    widths = changes["high"] - changes["low"]
    assert widths.mean() < np.sqrt(2) * np.mean([np.ptp(result.irc_ci95) for result in results]) / 3
    assert ((changes["low"] <= changes["change"].mean()) & (changes["change"].mean() <= changes["high"])).mean() >= 0.85
    assert widths.mean() / 3.92 < changes["change"].std() * np.exp(Z / np.sqrt(78))


def test_reruns_spread_as_the_stated_error_says():
    reruns = irc_sim.run(LONG, matrix=CORPORATE, paths=4096, reruns=60).to_dict()["reruns"]
    assert len(set(reruns["irc"])) == 61
    assert abs(np.log(reruns["spread"] / reruns["stated_error"])) < Z / np.sqrt(2 * 60)


@pytest.mark.parametrize("size", [None, 400])
def test_estimators_recover_a_known_correlation_and_cover_it(size):
    random, runs = np.random.default_rng(0), 60
    obligors = None if size is None else np.full(40, float(size))
    histories = [simulated_rates(random, 40, size=size) for _ in range(runs)]
    for fits in (
        [correlation.maximum_likelihood(one, obligors) for one in histories],
        [correlation.moments(one, obligors, i) for i, one in enumerate(histories)],
    ):
        assert np.mean([fit.low <= 0.1 <= fit.high for fit in fits]) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)
        assert np.median([fit.high - fit.low for fit in fits]) < 0.2
    long = [simulated_rates(random, 400, size=size) for _ in range(12)]
    sizes = None if size is None else np.full(400, float(size))
    for estimates in (
        [correlation.maximum_likelihood(one, sizes, interval=False).correlation for one in long],
        [correlation._by_moments(one, sizes) for one in long],
    ):
        assert abs(np.mean(estimates) - 0.1) < Z * stats.sem(estimates)


def test_a_right_model_passes_the_rolling_backtest_at_the_stated_rate():
    rates = simulated_rates(np.random.default_rng(4), 1000, 0.03, 0.15)
    rolling = irc_sim.backtest(
        pd.DataFrame({"year": 1001 + np.arange(1000), "B": rates}), window=5, quantile=0.95
    ).rolling
    assert abs(rolling["exceeded"].mean() - 0.05) < Z * np.sqrt(0.05 * 0.95 / len(rolling))
    assert (rolling["exceeded"] == (rolling["percentile"] > 0.95)).all()
