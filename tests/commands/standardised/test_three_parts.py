"""Securitisations and correlation trading: cases worked by hand, random books against a reference, and bad input."""

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests.standardised_reference import SIZES, random_book, reference

POOL = {
    "issuer": "Alder 2024",
    "instrument": "securitisation",
    "tranche": "A",
    "asset_class": "RMBS",
    "region": "Europe",
    "market_value": 1000,
    "maturity": 5,
    "risk_weight": "20%",
}
TRANCHE = {
    "issuer": "Main",
    "instrument": "index tranche",
    "series": "42",
    "tranche": "0-3",
    "market_value": 100,
    "maturity": 5,
    "risk_weight": "1250%",
}
HEDGE = {"issuer": "Birch", "instrument": "cds", "rating": "BB", "maturity": 5, "ctp": "yes", "ctp_index": "Main"}
BOND = {"issuer": "Birch", "instrument": "bond", "rating": "BB", "maturity": 5, "notional": 100, "seniority": "senior"}


def parts(*rows, **options):
    result = irc_sim.standardised(pd.DataFrame(rows), **options)
    figures = [part["charge"] for part in result.to_dict()["parts"].values()]
    assert sum(figures) == pytest.approx(result.charge)
    return pytest.approx(figures)


@pytest.mark.parametrize(
    ("other", "charge"),
    [
        ({"market_value": 0}, 16),
        ({"market_value": -400}, 0.016 * 600),
        ({"market_value": -400, "maturity": 0.5}, 0.016 * 800),
        ({"market_value": 400, "side": "short"}, 0.016 * 600),
        ({"market_value": None, "jtd": -400}, 0.016 * 600),
        ({"market_value": 400, "side": "sell protection", "instrument": "Auto ABS"}, 0.016 * 1400),
        # Another tranche or pool does not net, but hedges within the bucket at the ratio 1000/1250.
        ({"market_value": -250, "tranche": "B", "risk_weight": "50%"}, 16 - 0.8 * 0.04 * 250),
        ({"market_value": -250, "series": "2023-2"}, 16 - 0.8 * 0.016 * 250),
        ({"market_value": -250, "issuer": "Cedar 2023"}, 16 - 0.8 * 0.016 * 250),
        ({"market_value": -250, "tranche": "B", "risk_weight": "1250%"}, 0),
        # Another bucket does neither.
        ({"market_value": -250, "issuer": "Cedar 2023", "region": "Asia"}, 16),
        ({"market_value": -250, "issuer": "Cedar 2023", "asset_class": "CMBS"}, 16),
    ],
    ids=str,
)
def test_securitisations(other, charge):
    assert parts(POOL, POOL | other) == [0, charge, 0]


def test_corporates_share_one_bucket_across_regions():
    corporate = POOL | {"asset_class": "Corporates"}
    short = corporate | {"issuer": "Cedar 2023", "region": "", "market_value": -250}
    assert parts(corporate, short) == [0, 16 - 0.8 * 4, 0]


def test_buckets_of_plus_and_minus_a_hundred_give_fifty():
    """The hedge benefit ratio is a half, so weights of 10% and 20% give those buckets."""
    long = TRANCHE | {"market_value": 1000, "risk_weight": "125%"}
    short = TRANCHE | {"issuer": "Crossover", "market_value": -1000, "risk_weight": "250%"}
    result = irc_sim.standardised(pd.DataFrame([long, short])).to_dict()
    buckets = result["parts"]["correlation_trading"]["buckets"]
    assert {name: bucket["charge"] for name, bucket in buckets.items()} == pytest.approx(
        {"Main": 100, "Crossover": -100}
    )
    assert result["charge"] == pytest.approx(50)


@pytest.mark.parametrize(
    ("other", "charge"),
    [
        (TRANCHE | {"market_value": -25, "series": "S42", "tranche": "0% - 3%"}, 75),
        (TRANCHE | {"market_value": 25, "side": "buy protection"}, 75),
        (TRANCHE | {"market_value": -25, "series": 41}, 100 - 0.8 * 25),
        (TRANCHE | {"market_value": -25, "tranche": "3-6", "risk_weight": "500%"}, 100 - 0.8 * 10),
        (TRANCHE | {"market_value": -25, "issuer": "Crossover"}, 100 - 0.5 * 0.8 * 25),
        (TRANCHE | {"market_value": -25, "instrument": "bespoke tranche"}, 100 - 0.8 * 25),
        (HEDGE | {"jtd": -100}, 100 - 0.5 * 15),
        (HEDGE | {"market_value": -100}, 100 - 0.5 * 15),
        (HEDGE | {"notional": 100, "market_value": -100}, 100 - 0.5 * 15),
        (HEDGE | {"notional": 104, "market_value": 4}, 100 - 0.5 * 15),
        (HEDGE | {"notional": 100, "side": "sell"}, 115),
        (HEDGE | {"instrument": "bond", "notional": -125, "price": 80}, 100 - 0.5 * 15),
        (HEDGE | {"issuer": "main", "instrument": "index cds", "ctp_index": "", "rating": "A", "jtd": -100}, 98.5),
    ],
    ids=str,
)
def test_correlation_trading(other, charge):
    assert parts(TRANCHE, other) == [0, 0, charge]


def test_the_correlation_portfolio_is_floored_as_a_whole():
    short = TRANCHE | {"issuer": "Crossover", "market_value": -100}
    assert parts(TRANCHE | {"risk_weight": "20%"}, short) == [0, 0, 0]


def test_a_hedge_marked_ctp_leaves_the_non_securitisations_and_an_index_there_stays_whole():
    hedge = HEDGE | {"notional": 100, "seniority": "senior"}
    assert parts(BOND, TRANCHE, hedge | {"ctp": "no"}) == [0, 0, 100]
    assert parts(BOND, TRANCHE, hedge) == [11.25, 0, 92.5]
    members = pd.DataFrame({"index": ["Main"], "issuer": "Birch", "weight": 1})
    assert parts(BOND, TRANCHE, hedge | {"issuer": "Main", "rating": "A"}, constituents=members) == [11.25, 0, 98.5]


@pytest.mark.parametrize("seeds", [range(start, start + 50) for start in range(0, 200, 50)], ids=str)
def test_random_books_against_the_reference_reordered_split_and_doubled(seeds):
    charged = np.zeros(3)
    for seed in seeds:
        book = random_book(seed)
        rules = ("basel", "eu")[seed % 2]
        result = irc_sim.standardised(book, rules=rules)
        assert list(result.parts["charge"]) == pytest.approx(reference(book, rules), rel=1e-10, abs=1e-10)
        charged += result.parts["charge"].to_numpy() > 0
        assert result.book.groupby("part")["contribution"].sum()[result.parts.index].tolist() == pytest.approx(
            list(result.parts["charge"]), abs=1e-10
        )
        if seed % 3 == 0:
            assert irc_sim.standardised(book.sample(frac=1, random_state=seed), rules=rules).charge == result.charge
        elif seed % 3 == 1:
            split = pd.concat([book.assign(**share * book[SIZES]) for share in (0.3, 0.7)])
            assert irc_sim.standardised(split, rules=rules).charge == pytest.approx(result.charge, rel=1e-12)
        else:
            assert irc_sim.standardised(book.assign(**2 * book[SIZES]), rules=rules).charge == 2 * result.charge
    assert (charged > len(seeds) / 2).all()


def test_contributions_by_any_column_add_up_and_each_desk_stands_alone():
    book = random_book(7)
    result = irc_sim.standardised(book)
    for column in ("position", "part", *book.columns):
        assert result.contributions(column)["charge"].sum() == pytest.approx(result.charge, rel=1e-13)
    alone = {desk: sum(reference(own)) for desk, own in book.groupby("desk")}
    assert result.standalone["charge"].to_dict() == pytest.approx(alone)
    assert result.to_dict()["standalone"]["x"]["irc"] == pytest.approx(
        irc_sim.standardised(book, where="desk=x").charge
    )
    assert "Each desk alone" in result.summary()
    by_part = irc_sim.standardised(book, standalone="part").standalone
    assert list(by_part["diversification"]) == pytest.approx([0, 0, 0], abs=1e-10)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (POOL | {"tranche": "B", "risk_weight": 20}, "line 3, risk_weight '20': over 1250%"),
        (POOL | {"tranche": "B", "risk_weight": "1.6%"}, "line 3, risk_weight '1.6%': under 10%"),
        (POOL | {"tranche": "B", "risk_weight": ""}, "line 3, risk_weight blank: missing"),
        (POOL | {"risk_weight": "25%"}, "line 3, tranche 'A': has another risk weight"),
        (POOL | {"asset_class": "aircraft"}, "line 3, asset_class 'aircraft': not an asset class"),
        (POOL | {"asset_class": "CMBS"}, "line 3, asset_class 'CMBS, Europe': differs"),
        (POOL | {"region": "Mars"}, "line 3, region 'Mars': not a region"),
        (POOL | {"tranche": ""}, "line 3, tranche blank: missing"),
        (POOL | {"market_value": ""}, "line 3, market_value blank: missing"),
        (POOL | {"market_value": -5, "side": "long"}, "line 3, side 'long': contradicts"),
        (POOL | {"notional": -1000}, "line 3, market_value '1000': its sign"),
        (POOL | {"notional": 1000, "market_value": -9}, "line 3, market_value '-9': its sign"),
        (TRANCHE | HEDGE, "line 3, instrument 'cds': has a tranche"),
        (TRANCHE | {"issuer": ""}, "line 3, issuer blank: missing"),
        (TRANCHE | {"ctp": "no"}, "line 3, ctp 'no': contradicts"),
        (TRANCHE | {"ctp": "maybe"}, "line 3, ctp 'maybe'"),
        (TRANCHE | {"side": "long"}, "line 3, side 'long': could mean"),
        (HEDGE | {"jtd": -1, "ctp_index": ""}, "line 3, ctp_index blank: missing"),
        (HEDGE | {"instrument": "cds option", "notional": 5}, "line 3, instrument 'cds option'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_by_its_row(write, row, message):
    with pytest.raises(InputError, match=message):
        irc_sim.standardised(write(pd.DataFrame([POOL, row], dtype=object).to_csv(index=False)))


@pytest.mark.parametrize(
    ("row", "caution"),
    [
        (
            POOL | {"instrument": "note", "issuer": "Cedar", "rating": "BB", "seniority": "senior", "jtd": 5},
            "single names",
        ),
        (TRANCHE | {"notional": -1000, "market_value": -600}, "may not be their jumps"),
        (TRANCHE | {"notional": 1000, "market_value": 30, "side": "sell"}, "may not be their jumps"),
        (POOL | {"notional": 1e6, "market_value": 98.5}, "may not be their jumps"),
    ],
)
def test_what_may_understate_the_charge_is_cautioned(row, caution):
    assert [caution in text for text in irc_sim.standardised(pd.DataFrame([POOL, row])).cautions] == [True]


def test_a_pool_under_the_banks_name_is_not_its_own_debt():
    assert parts(POOL, BOND | {"issuer": POOL["issuer"]}, own_issuer=POOL["issuer"]) == [0, 16, 0]


def test_a_config_written_in_a_week_with_no_securitisation_serves_one_that_has_them(write, tmp_path):
    whole = pd.DataFrame([BOND | {"ctp": "no"}, POOL, TRANCHE, HEDGE | {"market_value": -100}])
    irc_sim.check(write(whole[:1].to_csv(index=False)), write_config=tmp_path / "week.toml")
    path = write(whole.to_csv(index=False))
    assert irc_sim.standardised(path, config=tmp_path / "week.toml").charge == pytest.approx(11.25 + 16 + 92.5)


def test_weights_in_percent_need_a_word_and_the_refusal_offers_it():
    with pytest.raises(InputError) as refusal:
        parts(POOL | {"risk_weight": 20})
    assert refusal.value.flags == ("--unit risk_weight=percent",)
    assert parts(POOL | {"risk_weight": 20}, unit="risk_weight=percent") == [0, 16, 0]
    headed = {name: value for name, value in POOL.items() if name != "risk_weight"} | {"Risk weight (%)": 20}
    assert parts(headed) == [0, 16, 0]


MIXED = pd.DataFrame([BOND, POOL, POOL | {"market_value": -300}, TRANCHE, HEDGE | {"jtd": -40, "rating": ""}])


@pytest.mark.parametrize("charge", ["irc", "drc"])
def test_the_modelled_charges_leave_these_positions_out_and_say_how_large_they_are(charge):
    options = {"charge": charge, "paths": 2000, "sampling": "plain"}
    result = irc_sim.run(MIXED, **options)
    assert result.expected_loss == irc_sim.run(pd.DataFrame([BOND]), **options).expected_loss
    assert result.to_dict()["securitised"] == {"positions": 4, "long": 1100, "short": -340}
    assert any("leaves out 4 positions" in text and "1,100 long and 340 short" in text for text in result.warnings)
    if charge == "drc":
        assert result.to_dict()["standardised"]["parts"] == irc_sim.standardised(MIXED).to_dict()["parts"]
    with pytest.raises(InputError, match="holds only securitisations"):
        irc_sim.run(MIXED[1:], **options)


def test_a_fault_in_their_terms_costs_a_drc_only_the_figure_beside_it():
    result = irc_sim.run(MIXED.replace("RMBS", "ships"), charge="drc", paths=2000, sampling="plain")
    assert result.to_dict()["standardised"] is None
    assert any("asset_class 'ships'" in text for text in result.assumptions)


def test_a_book_that_ran_before_keeps_its_figure_with_a_caution():
    plain = BOND | {"tranche": "B", "risk_weight": 100, "series": 7, "region": "Mars"}
    assert parts(plain) == [11.25, 0, 0]
    for row, charge in ((BOND | {"ctp": "yes"}, 11.25), (BOND | {"instrument": "CLO", "jtd": 100}, 15)):
        result = irc_sim.standardised(pd.DataFrame([row]))
        assert (result.charge, len(result.cautions)) == (pytest.approx(charge), 1)
    assert parts(BOND | {"ctp": "yes", "ctp_index": "Main"}, as_release="0.2") == [11.25, 0, 0]


@pytest.mark.charts
def test_the_report_shows_each_part_down_to_the_tranche_and_its_record_reruns(tmp_path):
    irc_sim.standardised(MIXED).write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert all(text in page for text in ("RMBS, Europe", "Alder 2024", "0-3", "Birch", "30E/360"))
    assert pd.read_csv(tmp_path / "securitisations.csv")["net_long"].tolist() == [700]
    assert irc_sim.rerun(tmp_path).rerun.matches
