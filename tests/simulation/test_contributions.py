"""Contributions on small books, whose loss has atoms and jumps. benchmarks/test_statistics.py tries twenty books."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import irc_sim
from benchmarks import bank
from benchmarks.measure import model_of
from irc_sim.simulation.contributions import contributions, shares_of_charge
from irc_sim.simulation.measures import thinning
from irc_sim.simulation.tail import Z95
from tests import books, reference
from tests.books import Z
from tests.simulation.test_stated_errors import contributions_on_one_sampler, log_spread_error

SMALL_BOOK = books.ROOT / "tests/model/faults/small-book.csv"
SMALL_BOOKS = 20


def small_book(number):
    """A book of 5 to 50 names and its options. The books differ in charge, hedges, recovery, copula and sampling."""
    names = round(5 * 10 ** (number / (SMALL_BOOKS - 1)))
    book = books.bonds(names, names * (1 + number % 2), seed=number)
    if number % 3 == 0:
        book = book.assign(instrument="bond", notional=book["notional"].abs(), maturity=5)
    if number % 6 == 3:
        book = book.assign(notional=1e6, recovery=0.4, coupon=None)
    options = [
        {},
        {"charge": "drc"},
        {"charge": "drc", "random_recovery": True},
        {"copula": "t", "dof": 6},
        {"sampling": "plain"},
    ]
    return book, {"matrix": books.CORPORATE, **options[number % 5]}


def held(tables, name):
    """[seed, group]: whether a stated 95% interval holds the mean over the seeds."""
    values = np.array([table[name] for table in tables])
    errors = np.array([table[f"{name}_se"] for table in tables])
    return np.abs(values - values.mean(axis=0)) <= Z95 * errors + 1e-9 * np.abs(values).max()


def exact_contributions(losses, chances):
    """Of losses [outcome, name], by summing the manual's definitions over a fine grid of tail chances."""
    total = losses.sum(axis=1)
    levels = np.unique(total)[::-1]
    of_level = (total == levels[:, None]) * chances
    means = of_level @ losses / of_level.sum(axis=1, keepdims=True)
    grid = (np.arange(130_000) + 0.5) * 1e-8
    place = np.searchsorted(np.cumsum(of_level.sum(axis=1)), grid)
    charge = reference.quantile(total, chances)
    height = np.maximum(1 - np.abs(grid - 0.001) / 0.0003, 0)
    near = (height * (levels[place] > 0) / np.maximum(levels[place], charge)) @ means[place]
    return {"irc": charge * near / near.sum(), "expected_shortfall": means[place[grid < 0.001]].mean(axis=0)}


@pytest.mark.parametrize(
    ("sizes", "pds"),
    [
        ([50, 30, 20, 10], [0.03] * 4),
        ([1000, 3, 2, 1], [0.0009, 0.03, 0.03, 0.03]),  # one far larger loss lies just beyond the charge
        ([5, 3, -4], [0.0008, 0.0004, 0.02]),  # just below the charge, nothing is lost
    ],
)
def test_contributions_match_the_exact_law(sizes, pds):
    count = len(sizes)
    law = reference.joint_chain([[[1 - pd, pd], [0, 1]] for pd in pds], [0.2] * count, [0] * count, 1)
    exact = exact_contributions(np.array(list(law)) * np.array(sizes, float), np.array(list(law.values())))
    book = pd.DataFrame({"issuer": range(count), "pd": pds, "pnl_D": np.negative(sizes)})
    result = irc_sim.run(book, charge="drc", correlation=0.2, paths=400_000)
    table = result.contributions().sort_index()
    for name, values in exact.items():
        assert (np.abs(table[name] - values) <= Z * table[f"{name}_se"] + 1e-4 * result.irc).all(), name
        assert table[f"{name}_se"].max() < 0.02 * values.sum()
    assert not table[["irc_migration", "irc_migration_se"]].to_numpy().any()


def test_a_small_books_desks_hold_still_between_seeds():
    first, second = (irc_sim.run(SMALL_BOOK, seed=seed).contributions("desk").sort_index() for seed in (1, 2))
    assert (np.abs(first["irc"] - second["irc"]) < Z * np.hypot(first["irc_se"], second["irc_se"])).all()
    assert (first["irc_se"] < 0.05 * first["irc"].sum()).all()


@pytest.mark.parametrize("number", [0, 1, 6])
def test_a_small_books_intervals_hold_the_mean_over_seeds(number):
    book, options = small_book(number)
    tables = contributions_on_one_sampler(model_of(book, **options), pd.factorize(book["issuer"])[0], 8192, range(24))
    for name in ("irc", "expected_shortfall"):
        by_seed = held(tables, name).mean(axis=1)
        assert by_seed.mean() >= 0.95 - Z * max(by_seed.std(), np.sqrt(0.95 * 0.05 / len(tables[0]))) / np.sqrt(24)


def test_beside_a_jump_the_error_reaches_across_it():
    """The large name defaults with a chance of just 0.1%, so the charge is one loss or the other by the seed."""
    book = pd.DataFrame({"issuer": ["large", "small"], "pd": [0.001, 0.02], "pnl_D": [-10.0, -1.0]})
    tables = contributions_on_one_sampler(model_of(book, charge="drc"), np.arange(2), 8192, range(24))
    assert {round(table["irc"].sum()) for table in tables} == {1, 10}
    assert np.median([table["irc_se"][0] for table in tables]) > 0.5 * np.std([table["irc"][0] for table in tables])


@pytest.mark.parametrize("options", [{}, {"charge": "drc", "random_recovery": True}, {"sampling": "plain"}], ids=str)
@pytest.mark.usefixtures("own_draws")
def test_the_shares_of_the_charge_alone_are_those_of_the_whole_replay(options):
    result = irc_sim.run(books.bonds(), paths=20_000, **options)
    whole = result.contributions("position")["irc"].sort_index()
    assert list(shares_of_charge(result._run, 2)) == pytest.approx(list(whole), abs=1e-10 * result.irc)


def test_a_slight_change_moves_the_shares_far_less_than_their_errors():
    book = books.bonds()
    before = irc_sim.run(book)
    larger = book.assign(notional=book["notional"] * np.where(book.index == 0, 1.001, 1))
    after = irc_sim.run(larger, sampler=before.sampler)
    moved = np.abs(shares_of_charge(after._run, 2) - shares_of_charge(before._run, 2))
    assert moved.sum() < 0.1 * before.contributions("position")["irc_se"].sum()


MIXED = {
    "monthly, with legal groups": {},
    "t copula and random recovery": {"copula": "t", "dof": 5, "random_recovery": True},
    "contracts that end early": {"charge": "drc", "random_recovery": True},
    "plain": {"sampling": "plain", "paths": 400_000},
}


@pytest.mark.parametrize("case", MIXED)
def test_copies_give_the_means_that_the_names_own_draws_give(request, case):
    book = books.bonds(30, 70, maturity=np.linspace(0.2, 4, 70))
    book["legal_group"] = np.where(book["issuer"].str[-1].isin(["1", "2"]), "Parent", "")
    run = irc_sim.run(book, **{"paths": 60_000, **MIXED[case]})._run
    by_position = {"position": (np.arange(70), 70)}
    ours = contributions(run, by_position, 2)["position"]
    request.getfixturevalue("own_draws")
    own = contributions(run, by_position, 2)["position"]
    assert (np.abs(ours["irc"] - own["irc"]) > 0).sum() > 30
    for name in ("irc", "irc_default", "expected_shortfall", "expected_shortfall_migration"):
        assert (np.abs(ours[name] - own[name]) <= Z * np.hypot(ours[f"{name}_se"], own[f"{name}_se"])).all(), name


def test_copies_steady_the_largest_names(request):
    book, options = bank.bank(count=600)
    model = model_of(book, **options)
    issuers = pd.factorize(book["issuer"])[0]
    ours = np.array([table["irc"] for table in contributions_on_one_sampler(model, issuers, 4096, range(16))])
    request.getfixturevalue("own_draws")
    own = np.array([table["irc"] for table in contributions_on_one_sampler(model, issuers, 4096, range(16))])
    largest = np.argsort(-(ours + own).mean(axis=0))[:12]
    gains = np.log(own.var(axis=0)[largest] / ours.var(axis=0)[largest])
    assert gains.mean() > 2 * stats.sem(gains)


def test_one_set_of_defaults_that_fills_the_window_gets_its_exact_losses():
    book = pd.DataFrame({"issuer": ["a", "b"], "pd": 0.05, "pnl_D": [-7.0, -2.0]})
    table = irc_sim.run(book, charge="drc", correlation=0.2, paths=5000).contributions()
    assert list(table["irc"]) == pytest.approx([7, 2], rel=1e-12)


def test_thinning_keeps_about_so_many_paths_and_the_mean_of_any_sum():
    sizes = np.random.default_rng(1).lognormal(0, 2, 100_000) * (np.arange(100_000) % 10 > 0)
    losses = np.random.default_rng(2).normal(size=100_000)
    factors = thinning(sizes, losses, 20_000, 0)
    assert abs(np.count_nonzero(factors) - 20_000) <= 1
    assert (factors[sizes > np.quantile(sizes, 0.95)] == 1).all()
    assert not factors[sizes == 0].any()
    gaps = (factors - 1) * sizes
    for some in (gaps, gaps[::2], gaps[sizes < 1]):
        assert abs(some.sum()) < Z * np.sqrt((some**2).sum())
    one_path = (factors * sizes)[factors > 1].max()
    assert np.abs(np.cumsum(gaps[np.argsort(losses)])).max() <= one_path  # up to any loss
    np.testing.assert_array_equal(thinning(sizes, losses, 90_000, 0), sizes > 0)


def test_errors_hold_for_a_name_that_is_only_at_the_centre_of_the_window():
    """The charge is 6. The smallest name has no part in the losses of 1,000 and 5, on either side of it."""
    sizes, pds = np.array([1000.0, 3, 2, 1]), [0.0009, 0.03, 0.03, 0.03]
    law = reference.joint_chain([[[1 - pd, pd], [0, 1]] for pd in pds], [0.2] * 4, [0] * 4, 1)
    exact = exact_contributions(np.array(list(law)) * sizes, np.array(list(law.values())))["irc"][3]
    book = pd.DataFrame({"issuer": range(4), "pd": pds, "pnl_D": -sizes})
    runs = (irc_sim.run(book, charge="drc", correlation=0.2, paths=50_000, seed=seed) for seed in range(40))
    rows = pd.DataFrame([run.contributions().sort_index().iloc[3] for run in runs])
    scores = (rows["irc"] - exact) / rows["irc_se"]
    assert 1 - Z / np.sqrt(2 * 40) < np.sqrt((scores**2).mean()) < 1 + Z / np.sqrt(2 * 40)


def test_errors_keep_falling_beyond_fifty_thousand_paths():
    book = books.bonds(30, 30)
    short, long = (irc_sim.run(book, charge="drc", paths=paths).contributions() for paths in (200_000, 1_800_000))
    assert np.nanmedian(long["irc_se"] / short["irc_se"]) < 0.5  # a third is expected


def test_a_shortfalls_error_allows_for_the_very_defaults_at_which_the_tail_is_cut():
    """On a lumpy book they differ much from the mean of the charge's window."""
    losses = np.array([62, 14, -9, 3, 25, 102, 35, 53, 84, 15, 361, -16, -47, 390.0])
    pds = np.array([0.003, 0.0006, 0.0006, 0.0006, 0.06, 0.06, 0.0006, *[0.06] * 7])
    model = model_of(pd.DataFrame({"issuer": range(14), "pd": pds, "pnl_D": -losses}), charge="drc", correlation=0.3)
    tables = contributions_on_one_sampler(model, np.arange(14), 8192, range(40))
    spread = np.std([table["expected_shortfall"][5] for table in tables], ddof=1)
    stated = np.sqrt(np.mean([table["expected_shortfall_se"][5] ** 2 for table in tables]))
    assert np.log(spread / stated) < Z * log_spread_error(40)
