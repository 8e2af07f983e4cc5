"""An issuer's blanks are filled from --issuers, and from the rows that --where leaves out."""

import pandas as pd
import pytest

import irc_sim

FACTORS = pd.DataFrame([[1, 0.5], [0.5, 1]], index=["Europe", "Banks"], columns=["Europe", "Banks"])
KEPT = {"where": {"desk": "kept"}}


def book(kept, *left_out):
    """One issuer, with a row that is kept and some that are not."""
    rows = [{"desk": "kept", **kept}, *({"desk": "other", **row} for row in left_out)]
    terms = {"issuer": "Italy", "notional": 1e6, "maturity": 3, "coupon": "5%", "seniority": "senior"}
    return pd.DataFrame([terms | row for row in rows], dtype=object).fillna("")


def traits(portfolio, **options):
    return irc_sim.check(portfolio, **options)._model.portfolio.issuers.traits(0)


@pytest.mark.parametrize(
    ("stated", "options"),
    [
        ({"rating": "BBB", "sector": "Sovereign", "correlation": 0.4, "correlation_basis": "annual"}, {}),
        ({"Moody's": "Baa2", "legal_group": "Rome"}, {}),
        ({"rating": "BBB", "pd": "1%", "pd_floor": "0.01%"}, {"charge": "drc"}),
        ({"rating": "BBB", "region": "Europe", "industry": "Banks"}, {"factors": FACTORS}),
        ({"rating": "BBB", "loading_Europe": 0.3, "loading_Banks": 0.4}, {"factors": FACTORS}),
    ],
    ids=["plain", "agency", "pd", "factors", "loadings"],
)
def test_a_trait_may_stand_on_a_row_that_is_left_out(stated, options):
    assert traits(book({}, stated), **KEPT, **options) == traits(book(stated), **options)


def test_the_result_says_so_and_the_former_release_did_not_look():
    portfolio = book({"rating": "BBB"}, {"sector": "Sovereign"}, {"sector": "government"})
    assert "Rows that --where leaves out give the sector of Italy." in irc_sim.check(portfolio, **KEPT).assumptions
    assert traits(portfolio, **KEPT, as_release="0.2")["sector"] == ""


def test_a_joined_name_gives_its_traits_and_a_trade_takes_them():
    portfolio = book({"issuer": "Italy 4.5% 2031"}, {"rating": "BBB", "sector": "Sovereign"})
    assert traits(portfolio, **KEPT, similar_names="join")["sector"] == "government"
    options = {"paths": 2000, "sampling": "plain"}
    stated = {"rating": "BBB", "sector": "Sovereign"}
    filtered = irc_sim.what_if(book({}, stated), book({}), **KEPT, **options)
    assert filtered.expected_loss_change == irc_sim.what_if(book(stated), book({}), **options).expected_loss_change


@pytest.mark.parametrize(
    "left_out",
    [
        [{"correlation": 0.4}, {"correlation": 0.5}],
        [{"correlation": "high", "correlation_basis": "weekly", "industry": "Mining", "loading_Banks": "x"}],
        [{"correlation": "140%"}],
        [{"loading_Banks": 2}],
        [{"loading_Europe": "x", "loading_Banks": 0.1}],
        [{"rating": "A", "pd": "0.05%", "sector": "Sovereign"}],
        [{"rating": "nonsense", "sector": "Sovereign"}],
        [{"instrument": "CLO tranche", "sector": "Sovereign"}],
        [{"region": "Banks"}],
    ],
    ids=[
        "conflict",
        "unreadable",
        "out of range",
        "variance",
        "half read",
        "another rating",
        "no rating",
        "not valued",
        "no blank",
    ],
)
def test_rows_that_are_unreadable_or_disagree_change_nothing(left_out):
    kept = {"rating": "BBB", "region": "Europe"}
    options = {"charge": "drc", "factors": FACTORS}
    assert traits(book(kept, *left_out), **KEPT, **options) == traits(book(kept), **options)


def test_a_bad_cell_does_not_hide_a_good_one_and_a_conflict_gets_a_warning():
    portfolio = book({"rating": "BBB"}, {"correlation": "x", "sector": "Banks"}, {"correlation": 0.4, "sector": "Oil"})
    assert traits(portfolio, **KEPT)["correlation"] == 0.4
    assert any("The sector of Italy stays blank" in text for text in irc_sim.check(portfolio, **KEPT).warnings)


def test_a_withdrawn_rating_is_no_blank():
    portfolio = book({"rating": "NR"}, {"rating": "AAA"})
    assert irc_sim.check(portfolio, unrated="B", **KEPT).book["rating"].tolist() == ["B"]


def test_a_left_out_row_makes_no_chain_of_legal_groups():
    portfolio = book({}, {"legal_group": "Rome"}, {"issuer": "Rome", "desk": "kept", "legal_group": "Lazio"})
    assert traits(portfolio.assign(rating="BBB"), **KEPT)["legal_group"] == ""


def weighted_by_bucket(portfolio, **options):
    """The buckets' charges for a jump of 100 at BB's weight of 15%."""
    charges = irc_sim.standardised(portfolio.assign(rating="BB", jtd=100), **options).contributions("bucket")["charge"]
    return charges[charges > 0].round(9).to_dict()


@pytest.mark.parametrize("blank", ["", "-"])
def test_a_blank_bucket_or_zero_weight_is_that_of_the_issuer_table(blank):
    portfolio = book({"bucket": blank, "zero_weight": blank})
    local = pd.DataFrame({"issuer": ["Italy"], "DRC Bucket": "local", "Zero Risk Weight": "no"})
    assert weighted_by_bucket(portfolio, issuers=local) == {"local": 15}
    assert weighted_by_bucket(portfolio, issuers=local.replace("no", "yes")) == {}
    assert weighted_by_bucket(portfolio, issuers=local.replace("no", "yes"), as_release="0.2") == {"corporate": 15}
    assert weighted_by_bucket(book({"bucket": blank}, {"bucket": "sovereign"}), issuers=local) == {"sovereign": 30}


def test_a_bucket_comes_from_another_row_and_a_zero_weight_does_not():
    portfolio = book({}, {"bucket": "sovereign", "zero_weight": "yes"})
    assert weighted_by_bucket(portfolio) == {"sovereign": 15}
    assert weighted_by_bucket(portfolio, **KEPT) == {"sovereign": 15}
    assert weighted_by_bucket(book({}, {"bucket": "RMBS"}), **KEPT) == {"corporate": 15}
