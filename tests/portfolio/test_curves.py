"""Which curves value what."""

import re

import pandas as pd
import pytest

import irc_sim
from tests import books

FX = {"fx": pd.DataFrame({"currency": ["USD", "EUR", "JPY"], "rate": 1}), "currency": "USD"}
OPTIONS = {"matrix": books.default_only(0.1), "correlation_basis": "step"}
CURVES = """sector,ccy,tenor,risk-free,B
,USD,1,3%,5%
,USD,10,3%,6%
Sovereign,USD,5,3%,4%
all,eur,2,1%,2%
,EUR,20,1%,2%
"""


def zeros(**columns):
    return pd.DataFrame({"rating": "B", "notional": 1, "maturity": 10, "frequency": 0, **columns}).rename_axis("issuer")


def test_each_position_takes_the_table_of_its_sector_and_currency(write):
    book = zeros(sector=["government", "Banks", "government", "corporate"], currency=["USD", "USD", "EUR", ""])
    result = irc_sim.check(book, curves=write(CURVES), **OPTIONS, **FX)
    assert list(result.book["market_value"]) == pytest.approx([1.04**-10, 1.06**-10, 1.02**-10, 1.06**-10])
    assert [name.split(".csv ")[1] for name in result.book["curves"]] == ["(government USD)", "(USD)", "(EUR)", "(USD)"]
    assert any("(USD) for 2 positions" in text for text in result.assumptions)
    assert not result.warnings


@pytest.mark.parametrize("curves", [None, CURVES, "tenor,risk-free,B\n1,3%,5%", "currency,tenor,B spread\nJPY,1,2%"])
def test_a_currency_with_no_curve_gets_a_warning_unless_there_is_a_price(write, curves):
    book, options = zeros(currency=["JPY"]), OPTIONS | FX | ({"curves": write(curves)} if curves else {})
    result = irc_sim.check(book, **options)
    assert "no risk-free curve in JPY" in result.warnings[0]
    assert "another currency's curves" in " ".join(result.cautions)
    assert not irc_sim.check(book.assign(price=90), **options).warnings


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("corporate,,1,1%,2%\ngovernment,EUR,1,1%,2%", "valued on .*government EUR"),
        (",EUR,1,1%,2%\ncorporat,EUR,1,1%,3%", "Check the spelling"),
    ],
)
def test_a_sector_on_anothers_curves_gets_a_warning(write, rows, message):
    result = irc_sim.check(zeros(currency=["EUR"]), curves=write("sector,ccy,tenor,risk-free,B\n" + rows), **OPTIONS)
    assert re.search(message, result.warnings[0])


def test_a_market_value_that_is_already_converted_is_refused():
    with pytest.raises(irc_sim.InputError, match="in USD, by its header"):
        irc_sim.check(zeros(currency=["EUR"], **{"Market Value (base ccy)": 0.9}), **OPTIONS, **FX)


def test_a_book_in_one_currency_owns_the_users_curves_but_not_the_bundled_ones(write):
    book = zeros(currency=["JPY"])
    assert not irc_sim.check(book, curves=write("tenor,risk-free,B\n1,1%,2%"), **OPTIONS).warnings
    assert "JPY" in irc_sim.check(book, **OPTIONS).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sector,tenor,risk-free,B\ngovernment,1,1%,2%\nfinancial,1,1%,3%", "no curves for the sector 'corporate'"),
        (CURVES + ",EUR,2,1%,3%", "line 7, tenor '2': given twice"),
        (CURVES.replace(",USD,10", ",USD.,10"), "line 3, ccy 'USD.': not a currency"),
        ("sector,tenor,risk-free,B\nCorporate,1,1%,2%\n,5,1%,3%", "line 3, sector blank: may continue the row above"),
        (CURVES + ",EUR,3,1%,", "line 7, B blank: missing"),
    ],
)
def test_bad_curves(write, text, message):
    with pytest.raises(irc_sim.InputError, match=message):
        irc_sim.check(zeros(currency=["EUR"]), curves=write(text), **OPTIONS)


@pytest.mark.parametrize(
    ("header", "best", "kind", "doubted"),
    [
        ("AAA", 0.037, None, True),
        ("AAA", -0.002, None, True),
        ("AAA", 0.004, None, False),
        ("AAA", 0.037, "spreads", False),
        ("AAA spread", 0.037, None, False),
    ],
)
def test_yields_with_no_risk_free_column_do_not_pass_for_spreads_in_silence(write, header, best, kind, doubted):
    curves = write(f"Year,{header},B\n1,{best},0.064\n5,{best},0.091")
    result = irc_sim.check(zeros(currency=[""]), curves=curves, curve_kind=kind, **OPTIONS)
    assert any("If these are yields" in text for text in result.warnings) == doubted
