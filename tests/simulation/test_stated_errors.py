"""Stated errors against the spread over seeds. benchmarks/test_statistics.py runs these checks on larger samples."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import irc_sim
from benchmarks import bank
from benchmarks.books import book as benchmark_book
from benchmarks.measure import model_of
from benchmarks.targets import Percentage, verdict
from irc_sim.commands.run import RunOptions
from irc_sim.errors import Notes
from irc_sim.simulation import engine, paired
from irc_sim.simulation.contributions import contributions
from irc_sim.simulation.sampling import pilot
from irc_sim.simulation.tail import Z95, Tail
from irc_sim.simulation.workers import Threads
from tests import books
from tests.books import CORPORATE, Z

GRANULAR = benchmark_book("granular", issuers=300)


def log_spread_error(samples):
    """The standard error of the log of a standard deviation of so many normal samples."""
    return 1 / np.sqrt(2 * (samples - 1))


def contributions_on_one_sampler(model, groups, paths, seeds):
    """A table of contributions for each seed. Fitting the sampler only once saves most of the time."""
    workers = Threads(1)
    sampler = pilot.fit(model, 0, workers)
    grouping = {"groups": (groups, groups.max() + 1)}
    runs = (engine.run(model, RunOptions(paths=paths, seed=seed), workers, Notes(), sampler) for seed in seeds)
    return [contributions(run, grouping, 1)["groups"] for run in runs]


def check_errors_of_contributions(tables):
    for name in ("irc", "expected_shortfall", "irc_default", "expected_shortfall_migration"):
        spread = np.std([table[name] for table in tables], axis=0, ddof=1)
        stated = np.sqrt(np.mean([table[f"{name}_se"] ** 2 for table in tables], axis=0))
        assert np.abs(np.log(spread / stated)).max() < Z * log_spread_error(len(tables)), name


def test_errors_of_contributions_match_the_spread_over_seeds():
    book = books.bonds()
    desks, _ = pd.factorize(book["desk"])
    check_errors_of_contributions(contributions_on_one_sampler(model_of(book), desks, 4096, range(50)))


def check_errors_of_minor_names(truth, tables):
    """The intervals of the hundred smallest contributions hold those of a long run. Returns the lower coverage."""
    minor = truth.nsmallest(100, "expected_shortfall")
    tables = [table.loc[minor.index] for table in tables]
    coverages = []
    for name in ("irc", "expected_shortfall"):
        held = [np.mean(abs(table[name] - minor[name]) <= Z95 * table[f"{name}_se"]) for table in tables]
        assert np.mean(held) > 0.95 - Z * np.std(held) / np.sqrt(len(held)), name
        coverages.append(np.mean(held))
    return min(coverages)


def test_errors_cover_for_minor_names():
    book, options = bank.ten_countries()
    model = model_of(book, **options)
    names = np.arange(len(book))
    [truth] = contributions_on_one_sampler(model, names, 150_000, [99])
    check_errors_of_minor_names(truth, contributions_on_one_sampler(model, names, 4096, range(12)))


def check_a_pd_bumps_interval(seeds):
    bump = [{"name": "bump", "pd_scale": 1.02}]
    results = [
        irc_sim.stress(GRANULAR, matrix=CORPORATE, stresses=bump, only_own=True, paths=10_000, seed=seed)
        for seed in range(seeds)
    ]
    changes = pd.concat([result.variants for result in results])
    width = (changes["high"] - changes["low"]).mean()
    width_on_separate_paths = np.sqrt(2) * np.mean([np.ptp(result.irc_ci95) for result in results])
    assert width < width_on_separate_paths / 3

    truth = changes["change"].mean()
    held = (changes["low"] <= truth) & (truth <= changes["high"])
    assert verdict(Percentage(100 * held.mean(), seeds), 95) != "FAILED"
    assert width / (2 * Z95) < changes["change"].std() * np.exp(Z * log_spread_error(seeds))


def test_a_pd_bumps_interval_is_narrow_and_honest():
    check_a_pd_bumps_interval(seeds=16)


@pytest.mark.parametrize("sign", [1, -1], ids=["a trade", "its closing"])
def test_the_interval_of_a_change_that_few_paths_cause(sign):
    """The book's loss is exponential, and is drawn above 4. The trade lifts five paths into the tail, on average."""
    paths, chance, size, seeds = 4000, 0.004, 2.0, 200
    truth = np.log1p(chance * np.expm1(size))
    models = model_of(GRANULAR), model_of(GRANULAR, as_release="0.2")
    weights = np.full(paths, np.exp(-4.0))

    def far_end(model, samples):
        runs = [engine.Run(model, None, Tail.of(losses, weights), losses, weights, 0.0) for losses in samples]
        change = paired.change(*runs[::sign])
        return sign * change.change, change.high - change.change if sign > 0 else change.change - change.low

    misses, variance_per_unit = 0, []
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        before = 4 + random.exponential(size=paths)
        after = before + size * (random.random(paths) < chance)
        (change, reach), (_, resampled_reach) = (far_end(model, (before, after)) for model in models)
        misses += change + reach < truth
        if change:
            variance_per_unit.append((reach**2 - resampled_reach**2) / (Z95**2 * reach))
    assert misses / seeds < 0.025 + Z * np.sqrt(0.025 * 0.975 / seeds)
    # A lifted path raises the charge by 1 over the paths in the tail. It and the one that it pushes out both vary.
    in_tail = 0.001 * paths / weights[0]
    assert abs(np.mean(variance_per_unit) - 2 / in_tail) < Z * stats.sem(variance_per_unit)


def check_the_spread_of_reruns(count):
    reruns = irc_sim.run(GRANULAR, matrix=CORPORATE, paths=4096, reruns=count).to_dict()["reruns"]
    assert len(set(reruns["irc"])) == count + 1
    assert abs(np.log(reruns["spread"] / reruns["stated_error"])) < Z * log_spread_error(count + 1)


def test_reruns_spread_as_the_stated_error_says():
    check_the_spread_of_reruns(count=24)


@pytest.mark.parametrize("loss", [0.01, -0.01])
def test_a_change_that_no_path_shows_has_an_interval_within_what_the_trade_can_do(loss):
    model = model_of(GRANULAR)
    before = np.random.default_rng(0).exponential(size=50_000)
    after = before + loss * (before < 0.001)
    change = paired.change(*(engine.Run(model, None, Tail.of(one), one, None, 0.0) for one in (before, after)))
    assert change.change == 0
    assert (change.low, change.high) == pytest.approx(sorted([0, loss]))


def test_the_whole_books_contribution_has_about_the_error_of_the_charge():
    sizes = np.random.default_rng(0).uniform(1, 2, 100)
    book = pd.DataFrame({"issuer": range(100), "pd": 0.05, "pnl_D": -sizes, "desk": "all"})
    result = irc_sim.run(book, charge="drc", correlation=0.2, paths=50_000)
    low, high = result.irc_ci95
    farther = max(high - result.irc, result.irc - low) / Z95
    assert result.contributions("desk")["irc_se"].item() == pytest.approx(farther, rel=0.25)
