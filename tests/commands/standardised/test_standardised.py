"""The standardised DRC's non-securitisations, against the rules' own cases."""

import subprocess
import sys

import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests import books


def book(*rows, **columns):
    table = pd.DataFrame(rows, columns=["issuer", "notional", "seniority", "maturity"])
    return table.assign(**{"rating": "BBB", **columns})


def test_the_worked_case():
    result = irc_sim.standardised(book(("A", 100, "senior", 1), ("A", -40, "senior", 2), ("B", -20, "senior", 5)))
    found = result.to_dict()
    assert found["charge"] == pytest.approx(2.025)
    assert [found["buckets"]["corporate"][key] for key in ("net_long", "net_short", "hedge_benefit_ratio")] == [
        45,
        -15,
        0.75,
    ]
    assert found["buckets"]["sovereign"]["charge"] == 0
    assert result.contributions()["charge"].to_dict() == pytest.approx({"A": 2.7, "B": -0.675})


@pytest.mark.parametrize(
    ("rows", "long", "short"),
    [
        ([("A", -10, "senior", 1 / 12), ("A", 10, "senior", 0.25)], 0, 0),
        ([("A", 100, "senior", 1), ("A", -75, "equity", 1)], 0, 0),
        ([("A", -100, "senior", 1), ("A", 75, "equity", 1)], 75, -75),
        ([("A", 100, "covered", 0.5)], 12.5, 0),
    ],
)
def test_scaling_and_netting(rows, long, short):
    assert list(irc_sim.standardised(book(*rows)).buckets.loc["corporate", ["net_long", "net_short"]]) == [long, short]


def test_gross_jumps_follow_market_values():
    table = pd.DataFrame(
        [
            {"instrument": "bond", "notional": 100, "price": 90},
            {"instrument": "bond", "notional": -100, "market_value": -110},
            {"instrument": "bond", "notional": 100, "price": 20},
            {"instrument": "bond", "notional": 100, "price": 100, "coupon": "8%", "maturity": 4.25},
            {"instrument": "cds", "notional": 100, "market_value": 5},
            {"instrument": "cds", "notional": -100, "market_value": -5},
            {"instrument": "equity", "notional": 30},
            {"jtd": -7},
        ]
    ).fillna({"maturity": 5})
    found = irc_sim.standardised(table.assign(issuer="A", rating="NR", seniority="senior")).book["gross"]
    assert list(found) == pytest.approx([65, -85, 0, 77, -70, 70, 30, -7])


def test_an_index_is_looked_through_and_the_banks_own_debt_left_out():
    members = pd.DataFrame(
        {"index": "IX", "issuer": ["A", "G"], "weight": 0.5, "rating": ["BBB", "A"], "sector": ["Banks", "Sovereign"]}
    )
    table = book(
        ("A", 100, "senior", 5), ("IX", 80, "senior", 5), ("Us", 900, "senior", 5), instrument=["bond", "cds", "bond"]
    )
    found = irc_sim.standardised(table, constituents=members, own_issuer="us").buckets
    assert found[["net_long", "net_short"]].to_numpy().tolist() == [[45, 0], [0, -30], [0, 0]]


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("bucket", ["corporate", "banks"], "line 3, bucket 'banks': not a bucket"),
        ("bucket", ["corporate", "local"], "line 3, bucket 'local': differs"),
        ("seniority", ["senior", "mezz"], "line 3, seniority 'mezz': cannot be placed"),
        ("zero_weight", ["no", "maybe"], "line 3, zero_weight 'maybe'"),
    ],
)
def test_bad_input_is_refused_by_line_and_only_keeps_the_figure_from_a_run(column, values, message):
    table = book(*[("A", 1, "senior", 5)] * 2, recovery=0.4).assign(**{column: values})
    with pytest.raises(InputError, match=message):
        irc_sim.standardised(table)
    run = irc_sim.run(table, charge="drc", paths=1000, sampling="plain")
    assert run.to_dict()["standardised"] is None
    assert any(message in text for text in run.assumptions)


def test_a_modelled_drc_shows_the_same_figure_beside_its_own():
    inputs = {
        "portfolio": books.ROOT / "examples/full_book.csv",
        "config": books.ROOT / "examples/irc-sim.toml",
        "rules": "eu",
    }
    run, alone = irc_sim.run(**inputs, charge="drc", paths=2000), irc_sim.standardised(**inputs)
    assert run.to_dict()["standardised"]["charge"] == alone.charge > 0
    assert f"{alone.charge:,.0f}" in run.summary()


def test_the_command_does_not_import_numba_and_its_record_reruns(tmp_path):
    arguments = ["standardised", str(books.EXAMPLE), "--as-of", books.AS_OF, "--out", str(tmp_path)]
    code = f"import sys; from irc_sim.cli.main import main; main({arguments}, standalone_mode=False)"
    code += "; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    assert irc_sim.rerun(tmp_path).rerun.matches


def test_what_is_not_used_gets_a_warning():
    row = {"issuer": ["a"], "rating": "B", "seniority": "senior", "maturity": 3}
    for columns, text in (
        ({"instrument": "equity", "notional": 100, "market_value": 500}, "market_value disagrees"),
        ({"notional": 100, "price": 60, "coupon": 0.05, "market_value": 100}, "market_value disagrees"),
        ({"jtd": 50, "side": "short"}, "'side' does not apply"),
    ):
        assert text in " ".join(irc_sim.standardised(pd.DataFrame(row | columns)).warnings)


FAULTS = books.ROOT / "tests/commands/standardised/faults"


@pytest.mark.parametrize(
    ("name", "options", "charge", "former"),
    [
        ("issue-ratings", {}, 25e6 * 0.005 + 30e6 * 0.03 + 10e6 * 0.06, None),
        ("finer-ranks", {}, 3_000_000, 0),
        ("settled-member", {"constituents": FAULTS / "settled-member-constituents.csv"}, 22_500, 153_150),
        ("euro-sovereign", {"rules": "eu"}, 4_500_000, 4_500_000),
    ],
)
def test_each_fault_gives_its_right_figure_and_the_former_one_on_request(name, options, charge, former):
    assert irc_sim.standardised(FAULTS / f"{name}.csv", **options).charge == pytest.approx(charge, abs=1)
    if former is not None:
        found = irc_sim.standardised(FAULTS / f"{name}.csv", as_release="0.2", **options).charge
        assert found == pytest.approx(former, abs=1)


def test_a_public_issuer_gets_a_note_on_the_zero_weight_until_the_column_answers():
    italy = pd.read_csv(FAULTS / "euro-sovereign.csv")
    assert any("Italy" in text and "zero_weight" in text for text in irc_sim.standardised(italy).assumptions)
    for answer, charge in (("no", 4_500_000), ("yes", 0)):
        result = irc_sim.standardised(italy.assign(zero_weight=answer))
        assert result.charge == pytest.approx(charge)
        assert not any("zero_weight" in text for text in result.assumptions)


def test_a_member_in_default_stays_in_a_fund_and_in_an_index_that_has_not_settled():
    members = FAULTS / "settled-member-constituents.csv"
    index = {"issuer": "Demo Index", "notional": -100, "maturity": 5, "seniority": "senior", "instrument": "cds"}
    pending = index | {"issuer": "Cedar Retail", "notional": 0}
    for rows, gross in (
        ([index], 0),
        ([index, pending], 7.5),
        ([index | {"instrument": "bond", "notional": 100}], 7.5),
    ):
        book = irc_sim.standardised(pd.DataFrame(rows).assign(recovery=0.4), constituents=members).book
        assert book["gross"].iloc[1] == pytest.approx(gross)  # 50 x (75% - 60% already lost)


def rated(*rows):
    return pd.DataFrame(rows, columns=["rating", "seniority", "jtd"]).assign(issuer="A", maturity=5)


@pytest.mark.parametrize(
    ("rows", "charge"),
    [
        # A junior short offsets a senior long of another rating, and what is left keeps the long's.
        ([("A", "senior", 100), ("BBB", "tier 2", -40)], 60 * 0.03),
        # It takes the nearest rank first.
        ([("AAA", "covered", 50), ("A", "senior", 30), ("BBB", "tier 2", -40)], 40 * 0.005),
        # Within a rank, like offsets like, and then the rest in proportion.
        ([("A", "senior", 30), ("BBB", "senior", 30), ("BBB", "senior", -30)], 30 * 0.03),
        ([("A", "senior", 30), ("BBB", "senior", 10), ("BB", "tier 2", -20)], 15 * 0.03 + 5 * 0.06),
        # A senior short does not offset, and keeps its own weight.
        ([("BB", "AT1", 60), ("A", "senior", -20)], 60 * 0.15 - 0.75 * 20 * 0.03),
    ],
)
def test_an_obligors_exposures_of_several_ratings(rows, charge):
    assert irc_sim.standardised(rated(*rows)).charge == pytest.approx(charge)


def test_a_row_with_no_rating_takes_the_issuer_tables_or_else_the_worst_with_a_warning():
    table = rated(("AAA", "covered", 100), ("BBB", "senior", 100), ("", "equity", 100))
    guessed = irc_sim.standardised(table)
    assert guessed.charge == pytest.approx(0.5 + 6 + 6)
    assert "takes the worst" in guessed.warnings[0]
    listed = irc_sim.standardised(table, issuers=pd.DataFrame({"issuer": ["A"], "rating": "A"}))
    assert (listed.charge, listed.warnings) == (pytest.approx(0.5 + 6 + 3), [])
    assert listed.contributions("rating")["charge"].to_dict() == pytest.approx({"BBB": 6, "A": 3, "AAA": 0.5})


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ([("A", "senior", 1), ("B", "senior", 1)], "differs from that of other debt"),
        ([("A", "senior", 1), ("D", "tier 2", 1)], "or the issuer is in default"),
        ([("AAA", "covered", 1), ("", "tier 2", 1)], "that of its issuer's covered bond"),
        ([("AAA", "covered", 1), ("NR", "tier 2", 1)], "not rated, so it takes its issuer's"),
    ],
)
def test_ratings_that_may_be_wrong_get_a_warning(rows, warning):
    assert warning in " ".join(irc_sim.standardised(rated(*rows)).warnings)


def test_a_modelled_charge_still_needs_one_rating_for_an_issuer():
    with pytest.raises(InputError, match="Give one issuer one rating"):
        irc_sim.check(FAULTS / "issue-ratings.csv", charge="drc")


@pytest.mark.parametrize(("rules", "first"), [("eu", 0.5), ("basel", 2)])
def test_credit_quality_steps(rules, first):
    steps = ["CQS1", "cqs 2", "CQS3", "CQS4", "Credit quality step 5", "CQS6"]
    table = pd.DataFrame({"issuer": list("abcdef"), "rating": steps, "jtd": 100, "seniority": "senior"})
    assert list(irc_sim.standardised(table, rules=rules).book["contribution"]) == pytest.approx(
        [first, 3, 6, 15, 30, 50]
    )
    with pytest.raises(InputError, match="line 7, rating 'CQS7'"):
        irc_sim.standardised(table.replace("CQS6", "CQS7"))


HEDGED = pd.DataFrame(
    {"issuer": "A", "rating": "BBB", "instrument": ["equity", "equity future"], "maturity": [None, 0.25]}
)


@pytest.mark.parametrize(
    ("notional", "close_out", "long"),
    [
        ([100, -100], ["", ""], 75),
        ([100, -100], ["yes", "yes"], 0),
        ([100, -100], ["no", "no"], 75),
        ([100, -100], ["yes", "no"], 75),
        ([100, -60], ["yes", "yes"], 40),
        ([-60, 100], ["yes", "yes"], 10),
    ],
)
def test_a_derivative_and_its_cash_hedge_offset_in_full_only_if_they_can_be_closed_together(notional, close_out, long):
    result = irc_sim.standardised(HEDGED.assign(notional=notional, close_out=close_out))
    assert result.charge == pytest.approx(0.06 * long)
    assert result.contributions("position")["charge"].sum() == pytest.approx(result.charge)
    assert any("column close_out" in text for text in result.assumptions) == (close_out[0] in ("", "no"))
    assert any("no effect" in text for text in result.assumptions) == (close_out == ["yes", "no"])


def test_the_legs_of_a_close_out_may_be_in_the_book_and_in_the_trades_and_need_a_plain_yes():
    legs = HEDGED.assign(notional=[100, -100], close_out="yes")
    for held, traded in ((legs[:1], legs[1:]), (legs[1:], legs[:1])):
        assert irc_sim.what_if(held, traded, charge="standardised").irc == 0
    with pytest.raises(InputError, match="line 2, close_out 'pending'"):
        irc_sim.standardised(legs.assign(close_out="pending"))


def test_two_derivatives_are_no_such_pair_and_a_book_without_any_keeps_its_own_column():
    futures = HEDGED.assign(instrument="equity future", maturity=[1, 0.25], notional=[100, -100], close_out="yes")
    assert irc_sim.standardised(futures).charge == pytest.approx(4.5)
    swap = book(("A", 100, "senior", 1), ("A", 100, "senior", 0.25), instrument=["bond", "cds"], close_out="yes")
    assert irc_sim.standardised(swap).charge == pytest.approx(0.75 * 4.5)
    assert irc_sim.standardised(swap, column="close_out=close_out").charge == 0


def test_the_day_count_is_stated_and_is_the_one_used():
    table = book(("A", 100, "equity", "2026-08-31"))
    result = irc_sim.standardised(table, as_of="2026-02-28")
    assert result.book["scale"].iloc[0] == pytest.approx((6 * 30 + 2) / 360)
    assert "30E/360" in result.summary()


def test_a_government_that_only_its_industry_names_is_a_caution():
    book = pd.DataFrame({"issuer": ["Land", "Mill"], "rating": "A", "notional": 1e6, "maturity": 5})
    book["Industry"] = ["Sovereign", "Paper"]
    caution = "some governments count as corporates"
    assert caution in irc_sim.standardised(book).cautions
    assert caution in irc_sim.run(book, paths=2048, sampling="plain").cautions
    assert caution not in irc_sim.standardised(book, column="sector=Industry").cautions
    assert caution not in irc_sim.standardised(book.assign(Industry="Paper")).cautions
