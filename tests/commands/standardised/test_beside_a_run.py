"""The standardised charge beside a modelled DRC is the one that its own command gives."""

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from tests import books

DRC = {"charge": "drc", "paths": 2000, "sampling": "plain"}
BOOK = pd.DataFrame(
    {"issuer": ["Alder", "Cedar"], "rating": ["BB", "B"], "notional": 1e6, "maturity": 5, "seniority": "senior"}
)


def beside(book, **options):
    return irc_sim.run(book, **DRC, **options).to_dict()["standardised"]


@pytest.mark.parametrize(
    ("columns", "charge"),
    [
        ({}, 0.15 * 750_000 + 0.3 * 750_000),
        ({"jtd": [300_000, 200_000]}, 105_000),
        ({"Jump to Default": [300_000, ""]}, 0.15 * 300_000 + 0.3 * 750_000),
        ({"Zero Risk Weight": ["yes", "no"]}, 0.3 * 750_000),
        ({"DRC Bucket": ["sovereign", "corporate"], "notional": [-1e6, 1e6]}, 0.3 * 750_000),
    ],
    ids=str,
)
def test_both_read_the_same_columns(columns, charge):
    book = BOOK.assign(**columns)
    alone = irc_sim.standardised(book).to_dict()
    assert alone["charge"] == pytest.approx(charge)
    assert beside(book) == {name: alone[name] for name in ("charge", "rules", "buckets", "parts")}
    assert not any("are not read" in text for text in irc_sim.check(book, charge="drc").assumptions)


def test_both_take_those_columns_from_an_issuer_table_or_by_name():
    options = {"issuers": BOOK[["issuer"]].assign(ZeroRW=["yes", "no"]), "column": {"jtd": "Loss"}}
    book = BOOK.assign(Loss=[300_000, 200_000])
    assert beside(book, **options)["charge"] == irc_sim.standardised(book, **options).charge == pytest.approx(60_000)


def test_the_matrix_of_the_modelled_charge_does_not_move_the_standardised_one():
    states = ["BB", "BB-", "B+", "B", "D"]
    notched = books.matrix(np.hstack([0.98 * np.eye(4), np.full((4, 1), 0.02)]), states)
    book = BOOK.assign(rating=["BB-", "B+"], coupon=0.06)
    assert beside(book, matrix=notched)["charge"] == irc_sim.standardised(book).charge
    assert beside(book, matrix=notched, as_release="0.2")["charge"] != irc_sim.standardised(book).charge


def test_the_modelled_charge_does_not_take_jtd_and_says_so():
    result = irc_sim.run(BOOK.assign(jtd=1.0), **DRC)
    assert books.figures(result) == books.figures(irc_sim.run(BOOK, **DRC))
    assert any("jtd column counts in the standardised charge alone" in text for text in result.assumptions)


@pytest.mark.parametrize(
    "columns",
    [{"jtd": "large"}, {"DRC Bucket": "1-3y"}, {"jtd": "#REF!"}, {"Gross JTD": 1.0, "gross_jtd": 2.0}],
    ids=str,
)
def test_a_fault_in_those_columns_costs_only_the_standardised_figure(columns):
    book = BOOK.assign(**columns)
    with pytest.raises(InputError):
        irc_sim.standardised(book)
    result = irc_sim.run(book, **DRC)
    assert result.to_dict()["standardised"] is None
    assert any(text.startswith("The standardised charge is not shown") for text in result.assumptions)
    assert result.irc == irc_sim.run(BOOK, **DRC).irc
