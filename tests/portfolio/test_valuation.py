"""Bonds and swaps against QuantLib, and the rest against hand calculation."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import irc_sim
from tests import books

TODAY, COUNT = ql.Date(15, 1, 2026), ql.Thirty360(ql.Thirty360.European)
TENORS = [1, 3, 5, 10, 40]
CURVES = pd.DataFrame(
    {
        "risk-free": [0.02, 0.025, 0.03, 0.033, 0.04],
        "A": [0.025, 0.033, 0.04, 0.046, 0.05],
        "B": [0.07, 0.075, 0.082, 0.086, 0.095],
    }
)
MATRIX = books.matrix([[0.9, 0.09, 0.01], [0.05, 0.9, 0.05]], ["A", "B", "D"])


@pytest.fixture(autouse=True)
def _today():
    ql.Settings.instance().evaluationDate = TODAY


def pnl(**terms):
    book = pd.DataFrame([{"issuer": "x", "rating": "A", "notional": 100, "recovery": 0.35, **terms}])
    return irc_sim.check(book, matrix=MATRIX, curves=CURVES.assign(tenor=TENORS), as_of="2026-01-15").book.iloc[0]


def curve(name):
    dates, rates = [TODAY + ql.Period(years, ql.Years) for years in [0, *TENORS]], np.log1p(CURVES[name]).tolist()
    return ql.ZeroCurve(dates, [rates[0], *rates], COUNT)


def schedule(start, maturity, frequency):
    end = ql.DateParser.parseISO(maturity)
    return ql.Schedule(
        start,
        end,
        ql.Period(12 // frequency, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        False,
    )


@pytest.mark.parametrize("price", [None, 87.5, 104.0])
@pytest.mark.parametrize(
    ("maturity", "coupon", "frequency"),
    [("2026-04-02", 0.03, 2), ("2031-01-15", 0.05, 2), ("2033-08-27", 0.0725, 1), ("2055-11-03", 0.0, 4)],
)
def test_bond_against_quantlib(maturity, coupon, frequency, price):
    bond = ql.FixedRateBond(0, 100, schedule(ql.Date(1, 1, 2020), maturity, frequency), [coupon], COUNT, ql.Unadjusted)
    spread = 0.0
    if price is not None:
        spread = ql.BondFunctions.zSpread(
            bond, ql.BondPrice(price, ql.BondPrice.Clean), curve("A"), COUNT, ql.Continuous, ql.Annual, TODAY, 1e-13
        )
    values = {}
    for rating in "AB":
        shifted = ql.ZeroSpreadedTermStructure(
            ql.YieldTermStructureHandle(curve(rating)), ql.QuoteHandle(ql.SimpleQuote(spread))
        )
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(shifted)))
        values[rating] = bond.dirtyPrice()
    ours = pnl(maturity=maturity, coupon=coupon, frequency=frequency, price=price)
    assert [ours["pnl_A"], ours["pnl_B"], ours["pnl_D"]] == pytest.approx(
        [0, values["B"] - values["A"], 35 - values["A"]], abs=1e-7
    )


@pytest.mark.parametrize(
    ("maturity", "premium", "notional"),
    [("2026-09-20", 0.01, 100), ("2031-01-15", 0.05, 100), ("2035-12-20", 0.01, -100)],
)
def test_cds_against_quantlib(maturity, premium, notional):
    dates, values = schedule(TODAY, maturity, 4), {}
    for rating in "AB":
        survival = [(curve(rating).discount(date) / curve("risk-free").discount(date)) ** (1 / 0.65) for date in dates]
        hazard = ql.DefaultProbabilityTermStructureHandle(ql.SurvivalProbabilityCurve(list(dates), survival, COUNT))
        swap = ql.CreditDefaultSwap(
            ql.Protection.Buyer if notional > 0 else ql.Protection.Seller, 100, premium, dates, ql.Unadjusted, COUNT
        )
        swap.setPricingEngine(ql.MidPointCdsEngine(hazard, 0.35, ql.YieldTermStructureHandle(curve("risk-free"))))
        values[rating] = swap.NPV()
    ours = pnl(instrument="cds", maturity=maturity, coupon=premium, notional=notional)
    # QuantLib puts a period's middle on a calendar day, up to two days from ours: 2/360 of 4% of 30.
    assert [ours["pnl_B"], ours["pnl_D"]] == pytest.approx(
        [values["B"] - values["A"], 0.65 * notional - values["A"]], abs=0.007
    )


def test_a_missing_coupon_is_at_par():
    assert pnl(maturity=7)["pnl_D"] == pytest.approx(35 - 100)
    assert pnl(maturity=7, instrument="cds")["pnl_D"] == pytest.approx(65)


def test_no_payments_and_no_coupon_is_a_zero_coupon_bond():
    assert pnl(maturity=10, frequency=0)["pnl_D"] == pytest.approx(35 - 100 / 1.046**10)


def test_a_bond_priced_under_its_recovery_gets_a_warning():
    assert (
        "gains in default"
        in irc_sim.check(books.bonds(1, 1, instrument="bond", price=15), matrix=books.CORPORATE).warnings[0]
    )


def test_equity_loses_everything_in_default_and_nothing_on_migration():
    assert list(pnl(instrument="equity", notional=-40).filter(like="pnl_")) == [0, 0, 40]


def test_spreads_give_what_the_same_yields_give():
    spreads = CURVES.sub(CURVES["risk-free"], axis=0).assign(**{"risk-free": CURVES["risk-free"], "tenor": TENORS})
    book = books.bonds(5, 10, rating="B")
    tables = [
        irc_sim.check(book, matrix=MATRIX, **options).book
        for options in ({"curves": CURVES.assign(tenor=TENORS)}, {"curves": spreads, "curve_kind": "spreads"})
    ]
    pd.testing.assert_frame_equal(*tables)
    with pytest.raises(irc_sim.InputError, match="--curve-kind"):
        irc_sim.check(book, matrix=MATRIX, curves=spreads)


def test_notches_lie_between_the_letters_curves():
    states = ["A", "A-", "BBB+", "BBB", "D"]
    book = books.bonds(1, 1, rating="A", instrument="bond", notional=100, maturity=5)
    row = irc_sim.check(book, matrix=books.matrix(np.eye(5), states)).book.iloc[0]
    assert np.diff([row[f"pnl_{state}"] for state in states[:-1]]) == pytest.approx(row["pnl_BBB"] / 3, rel=0.02)


def test_recovery_by_seniority_from_the_users_own_table():
    book = books.bonds(2, 2, recovery=None, seniority=["Sr Unsecured", "subordinated"])
    assert list(irc_sim.check(book).book["recovery"]) == [0.5113, 0.3274]
    table = pd.DataFrame({"seniority": ["senior unsecured", "subordinated"], "mean": ["45%", "25%"]})
    assert list(irc_sim.check(book, recovery_table=table).book["recovery"]) == [0.45, 0.25]


def test_currencies_are_converted_and_never_mixed_silently():
    book = books.bonds(2, 2, instrument="equity", notional=100, currency=["EUR", "usd"])
    rates = pd.DataFrame({"currency": ["USD", "EUR"], "rate": [1.0, 1.25]})
    assert list(irc_sim.check(book, fx=rates, currency="USD").book["pnl_D"]) == [-125, -100]
    assert list(irc_sim.check(book, fx=rates, currency="EUR").book["pnl_D"]) == [-100, -80]
    with pytest.raises(irc_sim.InputError, match="mixes the currencies EUR, USD"):
        irc_sim.check(book)
    with pytest.raises(irc_sim.InputError, match="'EUR': has no rate to USD"):
        irc_sim.check(book, currency="USD")


def test_real_bonds_at_their_yield_have_their_theoretical_price(real_data):
    folder = real_data / "portfolios" / "bond-cds-2016"
    rows = pd.read_csv(folder / "portfolio_for_project.csv", dtype=str)
    rows = rows[rows.iloc[:, 1].str.lower() == "bond"]
    assert len(rows) == 32
    for _, row in rows.iterrows():
        maturity = pd.Timestamp(row["Maturity Date"])
        book = pd.DataFrame(
            [
                {
                    "issuer": "x",
                    "rating": "B",
                    "notional": 100,
                    "maturity": maturity,
                    "coupon": row["Coupon"],
                    "recovery": 0,
                }
            ]
        )
        flat = pd.DataFrame([{"tenor": 1, "risk-free": "0%", "B": row["Yield"]}])
        read = irc_sim.check(
            book, matrix=books.default_only(0.01), curves=flat, compounding="semiannual", as_of="2016-01-25"
        ).book.iloc[0]
        accrued = 100 * read["coupon"] * (-read["maturity"] % 0.5)
        assert -read["pnl_D"] - accrued == pytest.approx(float(row["Theoretical Clean Price"].strip(" $")), abs=0.1)
