"""A spread stress, against a run on curves that are scaled by hand."""

import numpy as np
import pandas as pd
import pytest

import irc_sim
from tests import books

ROUNDING = 1e-9
CLEAR_MOVE = 0.02
TENORS = [1, 3, 5, 10]
RISK_FREE = np.array([0.030, 0.032, 0.035, 0.040])
ONE_YEAR_SPREADS = {"AAA": 0.002, "AA": 0.003, "A": 0.005, "BBB": 0.009, "BB": 0.02, "B": 0.04, "CCC": 0.08}
TERM_STRUCTURE = np.array([1.0, 1.1, 1.2, 1.25])

# A bond's spread is scaled as a continuously compounded rate, so only such curves can be scaled by hand exactly.
OPTIONS = {
    "matrix": books.CORPORATE,
    "compounding": "continuous",
    "correlation_basis": "step",
    "sampling": "plain",
    "paths": 4000,
    "threads": 1,
}


def sector_curves(sector, scale):
    yields = {rating: RISK_FREE + scale * spread * TERM_STRUCTURE for rating, spread in ONE_YEAR_SPREADS.items()}
    return pd.DataFrame({"sector": sector, "tenor": TENORS, "risk-free": RISK_FREE, **yields})


def curves(financial_scale=1.0, corporate_scale=1.0):
    tables = [sector_curves("financial", financial_scale), sector_curves("corporate", corporate_scale)]
    return pd.concat(tables, ignore_index=True)


def book_of(instrument):
    """Long, strong credit in two sectors, so that migration drives the charge.

    In turn, a position has a coupon alone, a coupon and a mark, or neither.
    """
    count = 60
    number = np.arange(count)
    is_marked = number % 3 == 1
    is_at_par = number % 3 == 2
    book = books.bonds(count, count, instrument=instrument, rating="A", maturity=10)
    book["sector"] = np.where(number % 2 == 0, "financial", "corporate")
    book["coupon"] = book["coupon"].mask(is_at_par)
    if instrument == "bond":
        book["notional"] = 1e6
        book["price"] = np.where(is_marked, 97.0, np.nan)
    else:
        book["notional"] = -1e6
        book["spread"] = np.where(is_marked, 0.01, np.nan)
    return book


def charge_on(book, curve_table, options=OPTIONS):
    return irc_sim.run(book, curves=curve_table, **options).irc


def study_of(book, stress, options=OPTIONS):
    return irc_sim.stress(book, curves=curves(), stresses=[{"name": "spreads", **stress}], only_own=True, **options)


@pytest.mark.parametrize("scale", [0.5, 1.5])
@pytest.mark.parametrize("instrument", ["bond", "cds"])
def test_a_stress_of_the_whole_book_scales_every_curve(instrument, scale):
    book = book_of(instrument)
    study = study_of(book, {"spread_scale": scale})
    expected = charge_on(book, curves(financial_scale=scale, corporate_scale=scale))
    assert study.variants["irc"].item() == pytest.approx(expected, rel=ROUNDING)
    assert expected != pytest.approx(study.irc, rel=CLEAR_MOVE)


@pytest.mark.parametrize("instrument", ["bond", "cds"])
def test_a_stress_with_a_where_scales_the_curves_of_its_issuers_alone(instrument):
    book = book_of(instrument)
    study = study_of(book, {"spread_scale": 1.5, "where": {"sector": "financial"}})
    expected = charge_on(book, curves(financial_scale=1.5))
    with_both_sectors_scaled = charge_on(book, curves(financial_scale=1.5, corporate_scale=1.5))
    assert study.variants["irc"].item() == pytest.approx(expected, rel=ROUNDING)
    assert expected != pytest.approx(study.irc, rel=CLEAR_MOVE)
    assert expected != pytest.approx(with_both_sectors_scaled, rel=CLEAR_MOVE)


def test_a_cds_takes_the_scaled_spreads_as_quoted_on_annually_compounded_curves():
    book = book_of("cds")
    options = OPTIONS | {"compounding": "annual"}
    study = study_of(book, {"spread_scale": 1.5}, options)
    expected = charge_on(book, curves(financial_scale=1.5, corporate_scale=1.5), options)
    assert study.variants["irc"].item() == pytest.approx(expected, rel=ROUNDING)
    assert expected != pytest.approx(study.irc, rel=CLEAR_MOVE)
