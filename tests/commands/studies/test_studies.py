"""Comparisons, stresses, what-ifs and capital."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

import irc_sim
from benchmarks.books import book as benchmark_book
from irc_sim import InputError
from irc_sim.simulation import paired
from tests import books, reference
from tests.books import CORPORATE

BOOK = books.bonds()


def test_a_variant_equal_to_the_base_differs_by_exactly_zero():
    base, again = (irc_sim.run(BOOK, paths=8000)._run for _ in range(2))
    assert paired.change(base, again) == paired.Change(base.tail.quantile(), 0, 0, 0)
    row = irc_sim.compare(BOOK, matrix=CORPORATE, alternative=CORPORATE, paths=4000).variants.iloc[0]
    assert list(row[["kind", "change", "low", "high"]]) == ["data", 0, 0, 0]


def test_compare_gives_what_separate_runs_give():
    options = {"paths": 6000, "sampling": "plain"}
    result = irc_sim.compare(BOOK, alternative=["moodys-financial", "moodys-us-industrial"], **options)
    table = result.variants.set_index("name")
    for name, change in {
        "pd-method kk": {"pd_method": "kk"},
        "pd-aggregate max": {"pd": "basel-max"},
        "fold CCC": {"fold": "CCC"},
        "root qom": {"root": "qom"},
        "quarterly steps": {"step_months": 3},
        "direct jump": {"mode": "direct-jump"},
        "matrix moodys-financial": {"matrix": "moodys-financial", "pd": "basel"},
    }.items():
        assert table["irc"][name] == irc_sim.run(BOOK, **options, **change).irc
    assert "no place for the ratings CCC" in table["reason"]["matrix moodys-us-industrial"]
    assert "Already in default" in table["warnings"]["fold CCC"]
    assert result.range == (min(table["irc"].min(), result.irc), table["irc"].max())
    for kind, width in result.uncertainty.items():
        assert width == np.ptp([result.irc, *table["irc"][table["kind"] == kind].dropna()])
    assert result.uncertainty[result.matters_most] == max(result.uncertainty.values())


def test_the_grid_holds_every_combination():
    result = irc_sim.compare(books.bonds(3, 3, rating="BB"), matrix=CORPORATE, grid=True, paths=1024, sampling="plain")
    built = result.variants[result.variants["reason"] == ""]
    assert len(built) == 2 * 2 * (5 * 2 + 1) - 1
    assert built["name"].is_unique
    assert "--pd" in result.summary()


def test_the_sampling_band_narrows_with_the_root_of_the_counts():
    annual, book = irc_sim.transition_matrix(CORPORATE, pd="basel").annual[:-1], benchmark_book("granular", issuers=200)
    few, many = (
        irc_sim.compare(book, matrix=annual.assign(observations=size), paths=8000, draws=30) for size in (2000, 50_000)
    )
    assert few.sampling_band[0] < few.irc < few.sampling_band[1]
    assert np.ptp(few.sampling_band) > 2.5 * np.ptp(many.sampling_band) > 0
    assert few.uncertainty["data"] == np.ptp(few.sampling_band)


def test_stresses_equal_runs_on_changed_inputs():
    options = {"matrix": CORPORATE, "pd": "basel", "paths": 6000, "sampling": "plain"}
    own = {"name": "both", "recovery_shift": "-10%", "correlation_scale": 1.1}
    table = irc_sim.stress(BOOK, stresses=[own], **options).variants.set_index("name")["irc"]
    pds = irc_sim.transition_matrix(CORPORATE, pd="basel").pds["target"]
    down = dict(zip(books.STATES, [*books.STATES[1:-1], "CCC"], strict=False))
    for name, columns, change in (
        ("recoveries -10 points", {"recovery": BOOK["recovery"] - 0.1}, {}),
        ("correlations +10 points", {"correlation": BOOK["correlation"] + 0.1}, {}),
        ("correlations all 1", {"correlation": 1}, {}),
        ("correlations all 0", {"correlation": 0}, {}),
        ("ratings down one grade", {"rating": BOOK["rating"].map(down)}, {}),
        ("constant positions", {"liquidity_horizon": 12}, {}),
        ("both", {"recovery": BOOK["recovery"] - 0.1, "correlation": BOOK["correlation"] * 1.1}, {}),
    ):
        assert table[name] == pytest.approx(irc_sim.run(BOOK.assign(**columns), **options | change).irc, rel=1e-12)
    corporate = BOOK.assign(sector="corporate")
    bumped = irc_sim.stress(corporate, **options).variants.set_index("name")["irc"]["PDs +1 bp"]
    assert bumped == pytest.approx(
        irc_sim.run(corporate, **options | {"pd": (pds + 1e-4).rename("pd").to_frame()}).irc, rel=1e-12
    )
    assert table["spreads +50%"] != table["spreads -50%"]


@pytest.mark.parametrize("options", [{"sampling": "plain"}, {"random_recovery": True, "copula": "t", "dof": 6}])
def test_a_what_if_is_the_difference_of_two_full_runs_on_the_same_draws(options):
    trades = pd.concat(
        [BOOK.head(2).assign(notional=3e6, liquidity_horizon=4), BOOK.head(1).assign(issuer="Newcomer", notional=2e6)]
    )
    base = irc_sim.run(BOOK, paths=20_000, **options)
    full = irc_sim.run(pd.concat([BOOK, trades]), paths=20_000, sampler=base.sampler, **options)
    for result in (irc_sim.what_if(base, trades), irc_sim.what_if(BOOK, trades, paths=20_000, **options)):
        assert result.change == pytest.approx(full.irc - base.irc, rel=1e-9)
        assert result.change_ci95[0] < result.change < result.change_ci95[1]
        assert result.expected_loss_change == pytest.approx(full.expected_loss - base.expected_loss)
    closed = irc_sim.what_if(base, close={"desk": "PROP"})
    assert closed.irc == pytest.approx(
        irc_sim.run(BOOK[BOOK["desk"] == "flow"], paths=20_000, sampler=base.sampler, **options).irc
    )


def test_trades_take_their_issuers_traits_from_the_book_and_cannot_contradict_it():
    base, trade = irc_sim.run(BOOK, paths=5000), BOOK.head(1)
    assert (
        irc_sim.what_if(base, trade.drop(columns=["rating", "sector", "correlation"])).change
        == irc_sim.what_if(base, trade).change
    )
    with pytest.raises(InputError, match="Give one issuer one rating"):
        irc_sim.what_if(base, trade.assign(rating="BB-"))
    with pytest.raises(InputError, match="a legal_group that the book does not"):
        irc_sim.what_if(base, trade.assign(legal_group="Parent"))
    with pytest.raises(InputError, match="a correlation that the book does not"):
        irc_sim.what_if(BOOK.drop(columns="correlation"), trade)
    with pytest.raises(InputError, match="mix the currencies EUR, JPY"):
        irc_sim.what_if(BOOK.assign(currency="EUR"), trade.assign(currency="JPY"))
    with pytest.raises(InputError, match="already fixed --seed"):
        irc_sim.what_if(base, trade, seed=3)


def whale(loss):
    """A name apart from the book, whose PD is six tenths of the tail."""
    return books.pool([loss], correlation=0).assign(issuer="Whale", rating="A", pnl_A=0.0)


SMALL_NAMES = books.pool([1.0] * 200, correlation=0.2).assign(pnl_A=0.0)
TWO_PDS = books.matrix([[1 - 6e-4, 0, 6e-4], [0, 0.98, 0.02]], ["A", "B", "D"])


def charge_with_a_whale(loss):
    small = reference.default_counts(200, 0.02, 0.2)
    chances = np.append(small, np.zeros(loss)) * (1 - 6e-4) + np.append(np.zeros(loss), small) * 6e-4
    return reference.quantile(np.arange(len(chances)), chances)


@pytest.mark.parametrize("seed", range(3))
def test_a_what_if_on_a_large_new_name_is_right_and_narrow(seed):
    base = irc_sim.run(SMALL_NAMES, matrix=TWO_PDS, precision="1%", seed=seed)
    result, exact = irc_sim.what_if(base, whale(100)), charge_with_a_whale(100) - charge_with_a_whale(0)
    assert exact >= 2
    assert abs(result.change - exact) <= 1  # losses are whole numbers
    assert np.ptp(result.change_ci95) <= 2
    assert any("extended" in text for text in result.assumptions)
    assert not any("extended" in text for text in irc_sim.what_if(base, whale(0.5)).assumptions)


@pytest.mark.parametrize("seed", range(6))
def test_a_stress_that_makes_a_safe_name_matter_is_right(seed):
    matrix = books.matrix([[1 - 1e-8, 0, 0, 1e-8], [0, 1 - 6e-4, 0, 6e-4], [0, 0, 0.98, 0.02]], ["AA", "A", "B", "D"])
    book = pd.concat([SMALL_NAMES, whale(100).assign(rating="AA")]).assign(pnl_AA=0.0)
    stresses = [{"name": "one grade down", "downgrade": 1}]
    row = irc_sim.stress(book, matrix=matrix, stresses=stresses, only_own=True, precision="1%", seed=seed).variants
    assert abs(row["irc"].item() - charge_with_a_whale(100)) <= 1


@pytest.fixture
def records(tmp_path):
    """Store a run whose charge is known, for each date."""

    def store(charges):
        for date, charge in charges.items():
            result = irc_sim.run(
                books.pool([charge]), matrix=books.default_only(0.5), as_of=date, paths=100, sampling="plain"
            )
            (tmp_path / str(date)).mkdir()
            (tmp_path / str(date) / "result.json").write_text(json.dumps(result._call.stored(result.to_dict())[0]))
        return tmp_path

    return store


def test_capital_is_the_higher_of_the_latest_and_the_average(records):
    fridays = [dt.date(2026, 1, 2) + dt.timedelta(7 * week) for week in range(14)]
    charges = {day: 100.0 + week for week, day in enumerate(fridays) if week != 5} | {
        fridays[-1]: 50.0,
        fridays[-1] - dt.timedelta(2): 999.0,
    }
    folder = records(charges)
    result = irc_sim.capital(folder)
    assert (result.latest, result.capital) == (50, pytest.approx((sum(range(102, 113)) - 105 + 50) / 11))
    assert result.to_dict()["missing_weeks"] == ["2026-02-02"]
    assert "2026-02-02" in result.warnings[0]
    assert irc_sim.capital(folder, as_of=fridays[12]).capital == 112
    assert (result.maximum, result.minimum, result.period_end) == (999, 50, 50)
    assert (result.mean, result.risk_weighted_amount) == pytest.approx(
        (np.mean([*charges.values()]), 12.5 * result.capital)
    )
    quarter = irc_sim.capital(folder, start=fridays[2], as_of=fridays[4])
    assert [quarter.to_dict()[key] for key in ("maximum", "mean", "minimum", "period_end")] == [104, 103, 102, 104]


def test_capital_needs_dates(records):
    with pytest.raises(InputError, match="--as-of"):
        irc_sim.capital(records({None: 1.0}))
