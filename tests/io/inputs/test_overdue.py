"""Debt that an issuer in default has not repaid is held past its maturity. Nothing else is."""

import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests.books import AS_OF

PAST = "2025-12-01"
UNPAID = {"issuer": "Cedar", "notional": 1e7, "maturity": PAST, "price": 60, "coupon": "6%", "seniority": "senior"}
JUMP = 0.75 * 1e7 - 4e6
"""LGD x notional + P&L. An issuer in default has a weight of 100%."""
SHORT_RUN = {"as_of": AS_OF, "random_recovery": True, "paths": 2000, "sampling": "plain"}


def table(*rows):
    return pd.DataFrame(rows, dtype=object).fillna("")


NOTHING_HELD = {"issuer": "Cedar", "notional": 0, "maturity": 3, "seniority": "senior"}
IN_DEFAULT = {
    "its own row": (table(UNPAID | {"rating": "D"}), {}),
    "in years": (table(UNPAID | {"rating": "D", "maturity": -0.3}), {}),
    "today": (table(UNPAID | {"rating": "D", "maturity": AS_OF}), {}),
    "a floater": (table(UNPAID | {"rating": "D", "instrument": "frn"}), {}),
    "an agency": (table(UNPAID | {"S&P": "SD"}), {}),
    "another row": (table(UNPAID, NOTHING_HELD | {"rating": "D"}), {}),
    "a row left out": (table(UNPAID | {"desk": "a"}, NOTHING_HELD | {"rating": "D"}), {"where": {"desk": "a"}}),
    "the issuers": (table(UNPAID), {"issuers": table({"issuer": "Cedar", "rating": "D"})}),
    "a grade": (table(UNPAID | {"rating": "G9"}), {"rating_map": table({"grade": "G9", "rating": "D"})}),
}


@pytest.mark.parametrize(("book", "options"), IN_DEFAULT.values(), ids=IN_DEFAULT)
def test_it_counts_for_the_whole_year_wherever_the_default_is_stated(book, options):
    result = irc_sim.standardised(book, as_of=AS_OF, **options)
    assert result.charge == pytest.approx(JUMP)
    assert any("held as an unpaid claim" in text for text in result.assumptions)
    not_yet_due = book.assign(maturity=3)
    for charge in ("irc", "drc"):
        modelled = irc_sim.run(book, charge=charge, **SHORT_RUN, **options).irc
        assert modelled == irc_sim.run(not_yet_due, charge=charge, **SHORT_RUN, **options).irc > 0


def test_so_does_a_trade_on_an_issuer_that_the_book_has_in_default():
    book = table(UNPAID | {"rating": "D"})
    result = irc_sim.what_if(book, table(UNPAID), charge="drc", **SHORT_RUN)
    assert result.irc == pytest.approx(2 * irc_sim.run(book, charge="drc", **SHORT_RUN).irc)


def test_so_do_a_stated_jump_and_a_crif_row():
    stated = table({"issuer": "Cedar", "rating": "D", "maturity": PAST, "jtd": JUMP, "seniority": "senior"})
    crif = {"RiskType": "DRC_NS", "Qualifier": "Cedar", "Bucket": "Corporates", "Label2": "senior", "Label3": 1e7}
    crif |= {"Amount": 6e6, "EndDate": PAST, "CreditQuality": "Defaulted"}
    for book in (stated, table(crif)):
        result = irc_sim.standardised(book, as_of=AS_OF)
        assert result.charge == pytest.approx(JUMP)
        assert any("If it is a derivative that has expired" in text for text in result.warnings)


@pytest.mark.parametrize("command", [irc_sim.check, irc_sim.standardised])
@pytest.mark.parametrize(
    ("row", "remedy"),
    [
        ({"rating": "CCC"}, "If it is unpaid debt, rate its issuer D"),
        ({"rating": "D", "instrument": "cds", "price": ""}, "only debt stays open"),
        ({"rating": "D", "instrument": "equity", "price": "", "coupon": ""}, "only debt stays open"),
    ],
)
def test_anything_else_that_has_matured_is_refused(command, row, remedy):
    book = table(UNPAID | {"issuer": "Dogwood", "rating": "D"}, UNPAID | row)
    with pytest.raises(InputError, match=f"line 3.*has already matured.*{remedy}") as refusal:
        command(book, as_of=AS_OF)
    assert "line 2" not in str(refusal.value)


def test_so_is_a_swap_that_the_user_valued_and_an_index_with_a_live_member():
    swap = table({"issuer": "Cedar", "rating": "D", "instrument": "cds", "maturity": PAST, "jtd": -JUMP})
    with pytest.raises(InputError, match="only debt stays open"):
        irc_sim.standardised(swap, as_of=AS_OF)
    members = pd.DataFrame({"index": "Fund", "issuer": ["Cedar", "Alder"], "rating": ["D", "BB"], "weight": 0.5})
    with pytest.raises(InputError, match="has already matured"):
        irc_sim.check(table(UNPAID | {"issuer": "Fund"}), constituents=members, as_of=AS_OF)


def test_a_rating_that_is_only_folded_into_default_has_repaid():
    with pytest.raises(InputError, match="has already matured"):
        irc_sim.check(table(UNPAID | {"rating": "CCC"}), fold="CCC", as_of=AS_OF)
