"""The error that ``reruns=`` states, against the intervals of the same runs made one at a time."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import irc_sim
from tests import books
from tests.books import Z

FIRST_SEED = 7
RERUNS = 11
SEEDS = list(range(FIRST_SEED, FIRST_SEED + RERUNS + 1))
ERRORS_IN_A_95_INTERVAL = 2 * stats.norm.ppf(0.975)

# Unequal losses leave no atom at the charge, so every interval has a width.
BOOK = books.pool(np.random.default_rng(0).uniform(1, 3, 60), correlation=0.2)
OPTIONS = {"matrix": books.default_only(0.03), "mode": "direct-jump", "paths": 8192, "threads": 1}

pytestmark = pytest.mark.parametrize("sampling", ["plain", "auto"])


@cache
def reported_reruns(sampling):
    return irc_sim.run(BOOK, sampling=sampling, seed=FIRST_SEED, reruns=RERUNS, **OPTIONS).to_dict()["reruns"]


@cache
def separate_runs(sampling):
    return [irc_sim.run(BOOK, sampling=sampling, seed=seed, **OPTIONS) for seed in SEEDS]


def error_from_intervals(runs):
    """The root mean square of the standard errors that the runs' 95% intervals stand for."""
    widths = np.array([np.ptp(run.irc_ci95) for run in runs])
    assert (widths > 0).all()
    errors = widths / ERRORS_IN_A_95_INTERVAL
    return np.sqrt(np.mean(errors**2))


def test_the_stated_error_is_that_of_the_runs_own_intervals(sampling):
    reported = reported_reruns(sampling)
    runs = separate_runs(sampling)
    assert reported["seeds"] == SEEDS
    assert reported["irc"] == [run.irc for run in runs]
    assert reported["stated_error"] == pytest.approx(error_from_intervals(runs))


def test_the_p_value_sets_the_spread_against_that_error(sampling):
    reported = reported_reruns(sampling)
    runs = separate_runs(sampling)
    spread = np.std([run.irc for run in runs], ddof=1)
    chi_square = RERUNS * (spread / error_from_intervals(runs)) ** 2
    assert reported["spread"] == pytest.approx(spread)
    assert reported["p_value"] == pytest.approx(stats.chi2.sf(chi_square, RERUNS))


def test_the_runs_spread_as_the_stated_error_says(sampling):
    reported = reported_reruns(sampling)
    log_ratio = np.log(reported["spread"] / reported["stated_error"])
    error_of_log_spread = 1 / np.sqrt(2 * RERUNS)
    assert abs(log_ratio) < Z * error_of_log_spread
