import numpy as np
import pandas as pd
import pytest

import irc_sim
from benchmarks import bank
from benchmarks.books import book as benchmark_book
from irc_sim.errors import Notes
from irc_sim.simulation.blocks import Job, simulate
from irc_sim.simulation.sampling import trust
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.tail import Tail
from tests import books, reference
from tests.books import CORPORATE, Z

NAMES = ["north", "south", "east"]


def flipped(book, chosen):
    book = book.copy()
    book.loc[chosen, book.columns.str.startswith("pnl_")] *= -1
    return book


LONG = benchmark_book("granular", issuers=300)
REGIONS = LONG.assign(region=NAMES * 100)
BANK, BANK_OPTIONS = bank.bank(count=60)
CASES = {
    "long": (LONG, {}),
    "short": (flipped(LONG, LONG.index), {}),
    "hedged": (flipped(LONG, LONG.index % 2 == 0), {}),
    "concentrated": (benchmark_book("trading", issuers=60), {}),
    "one bond": (books.bonds(1, 1, rating="BBB", instrument="bond", notional=100, maturity=5), {}),
    "every horizon": (books.bonds(40, 120, liquidity_horizon=np.arange(120) % 12 + 1), {}),
    "quarterly": (LONG, {"step_months": 3}),
    "direct jump": (LONG, {"mode": "direct-jump"}),
    "correlation 0": (LONG.assign(correlation=0), {}),
    "correlation 1": (LONG.head(60).assign(correlation=1), {}),
    "factors": (REGIONS, {"factors": books.factor_matrix(NAMES)}),
    "long one region, short another": (
        flipped(REGIONS, REGIONS["region"] != "north"),
        {"factors": books.factor_matrix(NAMES, 0.1)},
    ),
    "t copula": (LONG, {"copula": "t", "dof": 4}),
    "concentrated t copula": (books.bonds(15, 30), {"copula": "t", "dof": 3}),
    "drc": (books.bonds(), {"charge": "drc", "random_recovery": True}),
    "a bank's": (BANK.merge(BANK_OPTIONS["issuers"]), bank.model_options()),
    "legal groups": (LONG.assign(legal_group=[f"group {i % 25}" for i in range(300)]), {}),
    "drc in one jump": (books.bonds(), {"charge": "drc", "mode": "direct-jump"}),
}


def check_the_sampler_against_plain(case, paths):
    book, options = CASES[case]
    options = {"matrix": CORPORATE, **options}
    auto = irc_sim.run(book, paths=paths, **options)
    plain = irc_sim.run(book, paths=5 * paths, sampling="plain", seed=1, **options)._run.losses
    losses, weights = auto._run.losses, auto._run.weights
    assert weights.max() <= 10

    def same(ours, exact, other_variance=0.0):
        assert abs(ours.mean() - exact) <= Z * np.sqrt(ours.var() / len(ours) + other_variance)

    same(weights, 1)
    same(weights * losses, auto.expected_loss)
    for level in np.quantile(plain, [0.9, 0.99, 0.999], method="lower"):
        chance = np.mean(plain >= level)
        same(weights * (losses >= level), chance, chance / len(plain))
    assert auto._run.tail.effective_tail_size() > 2 * auto.paths / 1000


@pytest.mark.parametrize("case", CASES)
def test_sampler_is_unbiased_bounded_and_better_than_plain(case):
    """benchmarks/test_statistics.py draws more paths."""
    check_the_sampler_against_plain(case, paths=20_000)


def test_a_fitted_sampler_gives_another_book_the_same_draws():
    book = books.bonds()
    base = irc_sim.run(book, paths=5000)
    parts = [irc_sim.run(one, paths=5000, sampler=base.sampler)._run for one in (book[:30], book[30:])]
    np.testing.assert_array_equal(parts[0].weights, base._run.weights)
    np.testing.assert_allclose(parts[0].losses + parts[1].losses, base._run.losses, atol=1e-6)
    with pytest.raises(irc_sim.InputError, match="other steps"):
        irc_sim.run(book, sampler=base.sampler, step_months=3)


@pytest.mark.parametrize(("sampling", "precision"), [("auto", 0.005), ("plain", 0.03)])
def test_precision_stops_soon_after_it_is_reached(sampling, precision):
    result = irc_sim.run(LONG, matrix=CORPORATE, precision=precision, sampling=sampling)
    assert 0.5 * precision < np.ptp(result.irc_ci95) / 2 / result.irc <= precision
    trace = result.convergence()
    assert trace["paths"].is_monotonic_increasing
    assert tuple(trace.iloc[-1]) == (result.paths, result.irc, *result.irc_ci95)


@pytest.mark.parametrize("sampling", ["auto", "plain"])
@pytest.mark.parametrize(("annual_pd", "irc"), [(0.01, 60), (0.0002, 0)])
def test_precision_stops_on_an_atom_and_at_zero(sampling, annual_pd, irc):
    result = irc_sim.run(books.pool([60.0]), matrix=books.default_only(annual_pd), precision="1%", sampling=sampling)
    assert (result.irc, result.irc_ci95, result.warnings) == (irc, (irc, irc), [])
    assert result.paths < (300_000 if sampling == "auto" else 100_000)  # a weighted tail must be three times as full


def test_precision_gives_up_at_its_cap_when_the_level_falls_on_a_step():
    result = irc_sim.run(books.pool([60.0]), matrix=books.default_only(0.001), precision="1%", paths=50_000)
    assert (result.paths, result.irc_ci95) == (50_000, (0, 60))
    assert "cap of 50,000 paths" in result.warnings[0]


def test_too_few_paths_get_a_warning():
    assert any("too few" in text for text in irc_sim.run(LONG, paths=2000, sampling="plain").warnings)


@pytest.mark.parametrize("name", ["ten_countries", "market_neutral", "free_loadings", "legal_groups"])
def test_a_book_with_many_ways_into_its_tail_gains_much(name):
    book, options = getattr(bank, name)()
    run = irc_sim.run(book, matrix=CORPORATE, paths=30_000, **options)._run
    assert run.tail.effective_tail_size() > 10 * run.tail.paths / 1000


@pytest.mark.parametrize("releases", [[None], ["0.2"], [None, "0.2", None]], ids=str)
def test_redraws_and_forced_downgrades_keep_the_exact_law_alone_and_combined(releases):
    sizes, step = [97.0, 61.0, 43.0, 29.0, 17.0, 11.0, 7.0, 3.0], [[0.98 ** (1 / 12), 1 - 0.98 ** (1 / 12)], [0, 1]]
    law = reference.joint_chain([step] * 8, [0.1] * 8, [0] * 8, 12)
    values, chances = np.array(list(law)) @ sizes, np.array(list(law.values()))
    options = {"matrix": books.default_only(0.02), "correlation": 0.1, "paths": 1}
    runs = [
        irc_sim.run(books.pool(np.roll(sizes, number)), as_release=release, **options)._run
        for number, release in enumerate(releases)
    ]
    mixtures = [run.job.sampler.mixtures[0] for run in runs]
    for release, mixture in zip(releases, mixtures, strict=True):
        assert mixture.outcomes
        assert (bool(mixture.downgrades), bool(mixture.redraws.aims)) == (bool(release), not release)
    book = runs[0].job.book
    losses, weights = simulate(Job(book, Sampler.of(book, *mixtures), 0), range(400_000))
    for level in (-1, 0, 50, 100, 150, 200, 230):
        terms = weights * (losses > level)
        assert abs(terms.mean() - chances[values > level].sum()) < Z * terms.std() / np.sqrt(len(terms))


@pytest.mark.parametrize("charge", ["irc", "drc"])
def test_redraws_leave_less_variance_than_forced_downgrades(charge):
    book, options = bank.bank(count=400)
    ours, former = (
        irc_sim.run(book, charge=charge, paths=30_000, as_release=release, **options)._run.tail.effective_tail_size()
        for release in (None, "0.2")
    )
    assert ours > 1.3 * former


def test_a_passed_sampler_that_is_blind_to_a_large_name_is_flagged():
    base = irc_sim.run(LONG, matrix=CORPORATE, paths=20_000)
    whale = LONG.head(1).assign(issuer="Whale", rating="A", **dict.fromkeys(LONG.filter(like="pnl_"), 0.0))
    book = pd.concat([LONG, whale.assign(pnl_D=-3 * base.irc)])
    caution = "the sampler was fitted to another book"
    runs = [irc_sim.run(book, matrix=CORPORATE, paths=4096, sampler=base.sampler, seed=seed) for seed in range(6)]
    assert any(caution in run.cautions for run in runs)
    assert all(any(text == caution or "--paths" in text for text in run.cautions) for run in runs)
    assert caution not in irc_sim.run(LONG, matrix=CORPORATE, paths=20_000, sampler=base.sampler, seed=1).cautions


def test_a_tail_that_leans_on_one_heavy_path_is_flagged_and_does_not_stop_a_run():
    losses, weights = np.arange(10_000.0), np.where(np.arange(10_000) < 9000, 1.1, 0.01)
    even, uneven = Notes(), Notes()
    trust.warn(Tail.of(losses, weights), even)
    assert trust.is_enough(Tail.of(losses, weights))
    weights[-1] = 2.0
    trust.warn(Tail.of(losses, weights), uneven)
    assert not trust.is_enough(Tail.of(losses, weights))
    assert (even.warnings, uneven.warnings[0][:24]) == ([], "One path carries 20% of ")


def test_reruns_take_the_next_seeds():
    reruns = irc_sim.run(LONG, matrix=CORPORATE, paths=4096, reruns=3, seed=7).to_dict()["reruns"]
    assert reruns["irc"][-1] == irc_sim.run(LONG, matrix=CORPORATE, paths=4096, seed=10).irc
    assert reruns["spread"] == pytest.approx(np.std(reruns["irc"], ddof=1))
