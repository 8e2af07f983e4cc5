"""What-if, attribution and capital for the standardised charge."""

import datetime as dt
import json

import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests import books
from tests.standardised_reference import SIZES, random_book, reference


@pytest.fixture
def store(tmp_path):
    def save(book, **options):
        folder = tmp_path / "records" / str(len(list(tmp_path.glob("records/*"))))
        irc_sim.standardised(book, **options).write(folder)
        return folder

    return save


@pytest.mark.parametrize("seed", range(6))
def test_a_what_if_is_the_difference_of_two_runs(seed):
    whole = random_book(seed)
    trades = whole.sample(frac=0.3, random_state=seed)
    book = whole.drop(trades.index)
    after = pd.concat([book[book["desk"] != "x"], trades])
    result = irc_sim.what_if(book, trades, close="desk=x", charge="standardised", rules="eu")
    assert result.base_irc == irc_sim.standardised(book, rules="eu").charge
    assert result.irc == irc_sim.standardised(after, rules="eu").charge == pytest.approx(sum(reference(after, "eu")))
    assert result.change_ci95 == (result.irc - result.base_irc,) * 2
    assert irc_sim.what_if(irc_sim.standardised(book, rules="eu"), trades, close="desk=x").change == result.change


BOOK = pd.DataFrame(
    {
        "issuer": ["Alder", "Birch"],
        "rating": ["BBB", "B"],
        "notional": 100.0,
        "price": 100.0,
        "maturity": 5.0,
        "seniority": "senior",
    }
)


def test_trades_take_the_issuers_rating_and_bucket_but_not_another_rows_zero_weight(cli, write):
    book = write(BOOK.assign(bucket="sovereign", zero_weight=["yes", "no"]).to_csv(index=False), "book.csv")
    trades = BOOK[:1].drop(columns="rating")
    arguments = ["what-if", book, write(trades.to_csv(index=False)), "--charge", "standardised"]
    found = json.loads(cli(*arguments, "--json", "--out", "result").stdout)
    assert found["change"] == pytest.approx(4.5)
    assert set(found) > set(irc_sim.what_if(BOOK, trades, paths=2000, sampling="plain").to_dict())
    cli("rerun", "result", "--strict")
    with pytest.raises(InputError, match="disagree on Alder"):
        irc_sim.what_if(book, trades.assign(bucket="corporate"), charge="standardised")
    assert irc_sim.what_if(book, close="seniority=senior", charge="standardised").irc == 0


@pytest.mark.parametrize(
    ("changes", "options", "steps"),
    [
        ({"notional": [200.0, 100.0]}, {}, {"resized": 4.5}),
        ({"rating": ["BB", "B"]}, {}, {"ratings": 75 * 0.09}),
        ({"zero_weight": ["yes", "no"]}, {}, {"ratings": -4.5}),
        ({"price": [90.0, 100.0]}, {}, {"prices": -0.6}),
        ({"issuer": ["Alder", "Cedar"]}, {}, {"closed": -22.5, "new": 22.5}),
        ({"rating": ["AA", "B"]}, {"rules": "eu"}, {"ratings": -3, "options": -75 * 0.015}),
        (
            {"notional": [200.0, 100.0], "rating": ["BB", "B"], "price": [90.0, 100.0]},
            {},
            {"resized": 4.5, "ratings": 150 * 0.09, "prices": -3},
        ),
    ],
    ids=str,
)
def test_each_change_counts_under_its_own_cause(store, changes, options, steps):
    result = irc_sim.attribute(store(BOOK), store(BOOK.assign(**changes), **options))
    found = result.steps.set_index("step")
    assert found["change"].to_dict() == pytest.approx(steps | {"simulation noise": 0})
    assert (found["low"] == found["high"]).all()
    assert not result.material


@pytest.mark.parametrize("seed", range(3))
def test_the_causes_add_up_to_the_change(store, seed):
    old = random_book(seed)
    new = pd.concat([old.sample(frac=0.8, random_state=seed), old[:3].assign(issuer="new name", bucket="local")])
    new[SIZES] = new[SIZES].mul(1 + (new["desk"] == "x"), axis=0)
    new = new.replace({"rating": {"A": "BB"}, "risk_weight": {0.2: 0.5}})
    new["market_value"] *= 0.9
    result = irc_sim.attribute(store(old), store(new, rules="eu"))
    assert result.change == pytest.approx(sum(reference(new, "eu")) - sum(reference(old)))
    assert result.causes["change"].sum() == pytest.approx(result.change, rel=1e-13)
    assert list(result.causes["change"][["matrices", "correlations", "simulation"]]) == [0, 0, 0]
    assert (result.causes["change"][["trades", "ratings", "market"]] != 0).all()
    assert result.to_dict()["charge"] == "standardised"
    assert "Change in the Standardised DRC" in result.summary()


def test_capital_and_records_of_several_charges(store, tmp_path):
    for week in range(12):
        store(BOOK.assign(notional=100.0 * (12 - week)), as_of=dt.date(2026, 1, 2) + dt.timedelta(weeks=week))
    result = irc_sim.capital(tmp_path / "records")
    assert (result.latest, result.capital) == (pytest.approx(27), pytest.approx(27 * 6.5))
    assert result.to_dict()["charge"] == "standardised"
    run = irc_sim.run(BOOK, as_of=books.AS_OF, paths=2000, sampling="plain")
    run.write(tmp_path / "records" / "run")
    assert irc_sim.capital(tmp_path / "records").capital == run.irc
    assert irc_sim.capital(tmp_path / "records", charge="standardised").capital == result.capital
    with pytest.raises(InputError, match="the records mix the IRC"):
        irc_sim.attribute(tmp_path / "records" / "0", tmp_path / "records" / "run")


def test_a_record_of_the_second_release_can_be_attributed(tmp_path):
    old = books.ROOT / "tests/io/records/stored/0.2.0/standardised"
    irc_sim.rerun(old).write(tmp_path / "again")
    assert irc_sim.attribute(old, tmp_path / "again").causes["change"].abs().max() == 0
