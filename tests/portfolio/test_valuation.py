"""Bonds against QuantLib, and the rest against hand calculation."""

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


def pnl(options=None, **terms):
    book = pd.DataFrame([{"issuer": "x", "rating": "A", "notional": 100, "recovery": 0.35, **terms}])
    return irc_sim.check(
        book, matrix=MATRIX, curves=CURVES.assign(tenor=TENORS), as_of="2026-01-15", **options or {}
    ).book.iloc[0]


def curve(name):
    dates, rates = [TODAY + ql.Period(years, ql.Years) for years in [0, *TENORS]], np.log1p(CURVES[name]).tolist()
    return ql.ZeroCurve(dates, [rates[0], *rates], COUNT)


def schedule(start, maturity, frequency, month_end=False):
    end = ql.DateParser.parseISO(maturity)
    return ql.Schedule(
        start,
        end,
        ql.Period(12 // frequency, ql.Months),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        month_end,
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
        [0, values["B"] - values["A"], 0.35 * (100 if coupon else min(values["A"], 100)) - values["A"]], abs=1e-7
    )


@pytest.mark.parametrize("frequency", [1, 2, 4, 12])
def test_accrual_for_every_pairing_of_month_ends_against_quantlib(frequency):
    """Maturities on each month's end and the day before, in a leap year and in another; and the same for today."""
    ends = pd.date_range("2031-01-31", "2032-12-31", freq="ME")
    maturities = [f"{day:%Y-%m-%d}" for day in (*ends, *(ends - pd.Timedelta(days=1)))]
    book = pd.DataFrame({"issuer": "x", "rating": "A", "notional": 100, "maturity": maturities, "coupon": 0.08})
    book = book.assign(frequency=frequency, price=100, recovery=0.4)
    start = ql.Date(1, 1, 2020)
    bonds = [
        ql.FixedRateBond(0, 100, schedule(start, one, frequency, True), [0.08], COUNT, ql.Unadjusted)
        for one in maturities
    ]
    todays = pd.date_range("2027-03-31", "2028-03-31", freq="ME").append(pd.DatetimeIndex(["2027-02-28"]))
    for today in (*todays, *(todays - pd.Timedelta(days=1))):
        ours = irc_sim.check(book, matrix=MATRIX, correlation_basis="step", as_of=today.date()).book
        theirs = [bond.accruedAmount(ql.Date.from_date(today)) for bond in bonds]
        np.testing.assert_allclose(-ours["pnl_D"] - 60, theirs, atol=1e-8, err_msg=str(today))


@pytest.mark.parametrize(
    ("maturity", "today", "loss"),
    [
        ("2030-08-31", "2026-02-28", 600_000),
        ("2030-03-31", "2026-03-30", 640_000),
        ("2026-03-31", "2026-03-30", 640_000),
    ],
)
def test_default_on_a_coupon_day_and_on_the_day_before_one(write, maturity, today, loss):
    path = write(f"issuer,rating,notional,maturity,coupon,price\nAlder Works,BBB,1000000,{maturity},8%,100")
    assert irc_sim.check(path, as_of=today).book["pnl_D"].iloc[0] == pytest.approx(-loss)


@pytest.mark.parametrize("price", [None, 96.0])
@pytest.mark.parametrize(("maturity", "margin"), [("2031-01-15", 0.012), ("2029-06-03", 0.03), ("2026-03-01", -0.001)])
def test_floater_against_quantlib(maturity, margin, price):
    free = ql.YieldTermStructureHandle(curve("risk-free"))
    index = ql.IborIndex(
        f"x{maturity}",
        ql.Period(3, ql.Months),
        0,
        ql.USDCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        COUNT,
        free,
    )
    dates = schedule(ql.Date(1, 1, 2025), maturity, 4)
    fixed_on, ends = max(day for day in dates if day <= TODAY), min(day for day in dates if day > TODAY)
    index.addFixing(fixed_on, free.forwardRate(TODAY, ends, COUNT, ql.Simple).rate(), True)
    bond = ql.FloatingRateBond(0, 100, dates, index, COUNT, ql.Unadjusted, 0, spreads=[margin])
    spread, values = 0.0, {}
    if price is not None:
        spread = ql.BondFunctions.zSpread(
            bond, ql.BondPrice(price, ql.BondPrice.Clean), curve("A"), COUNT, ql.Continuous, ql.Annual, TODAY, 1e-13
        )
    for rating in "AB":
        shifted = ql.ZeroSpreadedTermStructure(
            ql.YieldTermStructureHandle(curve(rating)), ql.QuoteHandle(ql.SimpleQuote(spread))
        )
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(shifted)))
        values[rating] = bond.dirtyPrice()
    ours = pnl(instrument="FRN", maturity=maturity, coupon=margin, price=price)
    assert [ours["pnl_B"], ours["pnl_D"]] == pytest.approx([values["B"] - values["A"], 35 - values["A"]], abs=1e-7)


def values(**terms):
    row = pnl(**terms)
    return row["market_value"] + np.array([row["pnl_A"], row["pnl_B"]])


@pytest.mark.parametrize(("instrument", "coupon"), [("bond", 0.06), ("frn", 0.025)])
def test_a_callable_bond_is_worth_the_worse_of_call_and_maturity_on_each_curve(instrument, coupon):
    terms = {"instrument": instrument, "coupon": coupon}
    to_call, to_end = values(maturity="2028-07-31", **terms), values(maturity="2036-07-31", **terms)
    assert list(to_call < to_end) == [True, False]
    assert values(maturity="2036-07-31", call_date="2028-07-31", **terms) == pytest.approx(np.minimum(to_call, to_end))
    assert values(maturity=10, call_date=2, price=103, **terms)[0] == pytest.approx(103)
    assert values(maturity=10, call_date=2, instrument=instrument)[0] == pytest.approx(100)


def test_a_call_that_has_passed_falls_on_the_next_coupon_and_one_between_coupons_pays_the_accrued():
    terms = {"maturity": "2036-07-15", "coupon": 0.1}
    assert values(call_date="2025-07-15", **terms)[0] == pytest.approx(105 / 1.025**0.5)
    assert values(call_date="2026-04-15", **terms)[0] == pytest.approx(102.5 / 1.025**0.25)


def test_a_bond_that_is_callable_already_can_be_called_on_tomorrows_coupon():
    book = books.bonds(
        1, 1, rating="BBB", instrument="bond", notional=100, coupon=0.08, maturity="2030-03-31", call_date="2020-03-31"
    )
    assert irc_sim.check(book, as_of="2026-03-30").book["market_value"].iloc[0] == pytest.approx(104, abs=0.02)


def test_a_price_far_above_a_near_call_gets_a_warning():
    book = books.bonds(1, 1, rating="BB", instrument="bond", maturity=10, coupon=0.07, call_date=0.1)
    warned = [
        any("called at par" in text for text in irc_sim.check(book.assign(price=price)).warnings) for price in (99, 104)
    ]
    assert warned == [False, True]


@pytest.mark.parametrize("terms", [{"maturity": "Perpetual"}, {"maturity": None, "call_date": "2031-01-15"}])
def test_a_perpetual_is_worth_its_coupon_over_its_yield(terms):
    flat = pd.DataFrame([{"tenor": 1, "risk-free": "3%", "A": "7%", "B": "10%"}])
    book = pd.DataFrame([{"issuer": "x", "rating": "A", "notional": 100, "coupon": "6%", "frequency": 1, **terms}])
    row = irc_sim.check(book, matrix=MATRIX, curves=flat, as_of="2026-01-15").book.iloc[0]
    assert [row["market_value"], row["pnl_B"]] == pytest.approx([6 / 0.07, 6 / 0.1 - 6 / 0.07], abs=1e-4)


def test_a_market_value_marks_a_bond_as_its_price_does():
    terms = {"maturity": "2031-04-15", "coupon": 0.08, "notional": -200}
    by_price, by_value = pnl(price=93, **terms), pnl(market_value=-2 * (93 + 2), **terms)
    assert list(by_value.filter(like="pnl_")) == pytest.approx(list(by_price.filter(like="pnl_")))
    book = books.bonds(1, 1, instrument="bond", notional=100, maturity=5, price=93)
    warned = [
        any("disagrees" in text for text in irc_sim.check(book.assign(market_value=one)).warnings) for one in (93.1, 97)
    ]
    assert warned == [False, True]


def test_recovery_of_value():
    assert pnl({"recovery_of": "value"}, maturity=5, coupon=0.03, price=60)["pnl_D"] == pytest.approx(-0.65 * 60)
    book = books.bonds(1, 1, rating="B", instrument="bond", notional=100, maturity=5, price=60)
    losses = irc_sim.run(
        book, matrix=books.default_only(0.3), recovery_of="value", random_recovery=True, paths=20_000
    )._run.losses
    assert 0 <= losses.min() < 59 < losses.max() <= 60 + 1e-9


def test_discount_bonds(write):
    result = irc_sim.check(
        write(
            "issuer,rating,notional,maturity,coupon,frequency,seniority\nAlder Works,A,10000000,15,,0,\n"
            "Birch Works,BBB,10000000,30,4%,2,senior unsecured\nCedar Works,BBB,10000000,2,4%,2,"
        )
    )
    zero, long, _ = (row for _, row in result.book.iterrows())
    assert (zero["market_value"], zero["pnl_D"]) == pytest.approx((4.77e6, -2.86e6), abs=5e3)
    excess = sum(row["pnl_D"] - row["pnl_CCC"] for row in (zero, long))
    assert f"more than default for 2 bonds, by {excess:,.0f}" in result.warnings[0]


def test_cash_carries_no_risk_and_needs_no_terms():
    book = books.bonds(5, 8)
    cash = pd.concat([book, pd.DataFrame([{"issuer": None, "instrument": "Cash", "notional": 5e6}])], ignore_index=True)
    result, checked = irc_sim.run(cash, paths=3000), irc_sim.check(cash)
    assert books.figures(result) == books.figures(irc_sim.run(book, paths=3000))
    assert (result.positions, result.issuers, "line 10: cash" in checked.summary()) == (9, 5, True)
    assert list(checked.book.loc[10, ["instrument", "notional", "pnl_D"]]) == ["cash", 5e6, 0]
    assert any("cash bond" in text for text in irc_sim.check(cash.fillna({"maturity": 5})).warnings)


def test_a_positions_bits_owe_nothing_to_its_neighbours():
    book = books.bonds(10, 60, price=np.linspace(80, 110, 60), spread="170bp")
    whole = irc_sim.check(book).book.filter(like="pnl_").to_numpy()
    for row in range(0, 60, 7):
        np.testing.assert_array_equal(irc_sim.check(book[row : row + 1]).book.filter(like="pnl_").iloc[0], whole[row])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"market_value": -95}, "sign is not the notional's"),
        ({"market_value": 0.095}, "out of all proportion"),
        ({"Market Value (USD)": 95, "currency": "EUR"}, "own currency"),
        ({"call_date": 7}, "after the maturity"),
        ({"call_date": "soon"}, "call_date 'soon'"),
        ({"instrument": "cds", "maturity": "perp"}, "only debt can be perpetual"),
        ({"instrument": "cds", "spread": 5}, "--unit spread"),
        ({"instrument": "cds", "spread": "-5bp"}, "above 0"),
        ({"instrument": "cds", "coupon": 0.01, "market_value": 66}, "line 2: no hazard"),
        ({"instrument": "cds", "coupon": 0.01, "market_value": -6}, "line 2: no hazard"),
        ({"instrument": "cds", "spread": "100bp", "recovery": 1}, "line 2: no hazard"),
        ({"instrument": "cash"}, "only cash"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(irc_sim.InputError, match=message):
        pnl(**{"maturity": 5, **terms})


def test_a_missing_coupon_is_at_par():
    assert pnl(maturity=7)["pnl_D"] == pytest.approx(35 - 100)
    assert pnl(maturity=7, instrument="cds")["pnl_D"] == pytest.approx(65)


def test_no_payments_and_no_coupon_is_a_zero_coupon_bond():
    assert pnl(maturity=10, frequency=0)["pnl_D"] == pytest.approx(-0.65 * 100 / 1.046**10)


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
