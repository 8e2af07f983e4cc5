"""Credit default swaps against QuantLib's ISDA engine, for a face of 100."""

import itertools

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import irc_sim
from tests import books

MATRIX = books.matrix([[0.9, 0.09, 0.01], [0.05, 0.9, 0.05]], ["A", "B", "D"])
POINTS = 0.1
ACT_360, ACT_365, WEEKENDS = ql.Actual360(), ql.Actual365Fixed(), ql.WeekendsOnly()


class Isda:
    def __init__(self, today, rate, recovery):
        self.today = ql.Settings.instance().evaluationDate = ql.DateParser.parseISO(today)
        self.discount, self.recovery = ql.YieldTermStructureHandle(ql.FlatForward(self.today, rate, ACT_365)), recovery

    def swap(self, maturity, premium):
        dates = ql.Schedule(
            self.today,
            maturity,
            ql.Period(ql.Quarterly),
            WEEKENDS,
            ql.Following,
            ql.Unadjusted,
            ql.DateGeneration.CDS,
            False,
        )
        terms = (
            ql.Following,
            ACT_360,
            True,
            True,
            self.today + 1,
            ql.FaceValueClaim(),
            ql.Actual360(True),
            True,
            self.today,
        )
        return ql.CreditDefaultSwap(ql.Protection.Buyer, 100, premium, dates, *terms)

    def upfront(self, maturity, premium, hazard):
        swap = self.swap(maturity, premium)
        swap.setPricingEngine(
            ql.IsdaCdsEngine(ql.DefaultProbabilityTermStructureHandle(hazard), self.recovery, self.discount)
        )
        return swap.NPV()

    def quoted(self, maturity, premium, spread):
        rate = self.swap(maturity, spread).impliedHazardRate(
            0, self.discount, ACT_365, self.recovery, 1e-10, ql.CreditDefaultSwap.ISDA
        )
        return self.upfront(
            maturity, premium, ql.FlatHazardRate(self.today, ql.QuoteHandle(ql.SimpleQuote(rate)), ACT_365)
        )


def check(book, curves, **options):
    book = pd.DataFrame(book).assign(issuer="x", rating="A", instrument="cds", notional=100)
    return irc_sim.check(
        book, matrix=MATRIX, curves=pd.DataFrame(curves), compounding="continuous", curve_kind="spreads", **options
    ).book


@pytest.mark.parametrize("today", ["2026-03-31", "2026-06-17", "2026-09-18"])
@pytest.mark.parametrize(("rate", "recovery"), [(0.04, 0.4), (0.005, 0.25), (0.07, 0.5113)])
def test_quoted_swaps_from_1_to_10_years_and_20_to_2000_bp(today, rate, recovery):
    """The basis is kept: on the other rating's flat curve, 300 bp wider, the swap is worth a quote 300 bp wider."""
    isda = Isda(today, rate, recovery)
    cases = list(itertools.product((1, 2, 3, 5, 7, 10), (0.002, 0.01, 0.05, 0.1, 0.2), (0.01, 0.05)))
    cases = [(ql.Date(20, 6 + 6 * (years % 2), 2026 + years), *rest) for years, *rest in cases]
    book = [
        {"maturity": end.ISO(), "spread": spread, "coupon": premium, "recovery": recovery}
        for end, spread, premium in cases
    ]
    ours = check(book, [{"tenor": 5, "risk-free": rate, "A": 0.01, "B": 0.04}], as_of=today)
    now, wider = (
        np.array([isda.quoted(end, premium, spread + more) for end, spread, premium in cases]) for more in (0, 0.03)
    )
    np.testing.assert_allclose(ours["pnl_D"], 100 * (1 - recovery) - now, atol=POINTS)
    np.testing.assert_allclose(ours["pnl_B"], wider - now, atol=POINTS)


def test_unquoted_swaps_on_a_bootstrapped_curve():
    isda, tenors = Isda("2026-06-22", 0.03, 0.4), [1, 3, 5, 10]
    spreads, ends = (
        {"A": [0.002, 0.006, 0.011, 0.016], "B": [0.2, 0.16, 0.14, 0.125]},
        [ql.Date(20, 12, year) for year in range(2026, 2036)],
    )
    terms = 1, WEEKENDS, ql.Quarterly, ql.Following, ql.DateGeneration.CDS2015, ACT_360, 0.4, isda.discount, True, True
    values = {}
    for rating, row in spreads.items():
        helpers = [
            ql.SpreadCdsHelper(
                spread,
                ql.Period(12 * years - 3, ql.Months),
                *terms[:4],
                ql.DateGeneration.CDS,
                *terms[5:],
                ql.Date(),
                ql.Actual360(True),
                True,
                ql.CreditDefaultSwap.ISDA,
            )
            for years, spread in zip(tenors, row, strict=True)
        ]
        hazard = ql.PiecewiseFlatHazardRate(isda.today, helpers, ACT_365)
        hazard.enableExtrapolation()
        values[rating] = np.array([isda.upfront(end, 0.05, hazard) for end in ends])
    book = [{"maturity": end.ISO(), "coupon": 0.05, "recovery": 0.4} for end in ends]
    ours = check(book, {"tenor": tenors, "risk-free": 0.03, **spreads}, as_of="2026-06-22")
    np.testing.assert_allclose(ours["pnl_D"], 60 - values["A"], atol=POINTS)
    np.testing.assert_allclose(ours["pnl_B"], values["B"] - values["A"], atol=POINTS)


def test_a_swap_that_pays_its_curves_spread_is_worth_nothing_at_each_tenor():
    curves = {"tenor": [0.5, 2, 5], "risk-free": 0.03, "A": [0.01, 0.03, 0.025], "B": 0.1}
    ours = check({"maturity": curves["tenor"], "coupon": curves["A"], "recovery": 0.37}, curves)
    np.testing.assert_allclose(ours["market_value"], 0, atol=1e-8)


def test_a_market_value_marks_a_swap_as_its_spread_does_and_default_settles_the_accrued_premium():
    curves, terms = [{"tenor": 5, "risk-free": 0.03, "A": 0.01, "B": 0.04}], {"maturity": "2031-06-20", "coupon": 0.05}
    quoted = check([terms | {"spread": 0.02}], curves, as_of="2026-05-19").iloc[0]
    marked = check([terms | {"market_value": quoted["market_value"]}], curves, as_of="2026-05-19").iloc[0]
    assert list(marked.filter(like="pnl_")) == pytest.approx(list(quoted.filter(like="pnl_")))
    assert marked["pnl_D"] == pytest.approx(60 - 5 * 61 / 360 - marked["market_value"])


def test_a_quote_on_the_bundled_curves(write):
    book = write("issuer,rating,instrument,notional,maturity,coupon,spread\nAlder Works,BBB,cds,10000000,5,1%,500bp")
    assert irc_sim.check(book).book["pnl_D"].iloc[0] == pytest.approx(4_479_000, abs=POINTS * 1e5)
    assert irc_sim.check(book, column="spread=").book["pnl_D"].iloc[0] > 5_800_000


def test_survival_never_rises_on_an_inverted_curve(write):
    rows = (f"{tenor},1%,1.2%,1.4%,1.6%,2%,4%,6%,{ccc}%" for tenor, ccc in ((1, 46), (2, 21), (3, 13), (5, 7)))
    curves = write("\n".join(["tenor,risk-free,AAA,AA,A,BBB,BB,B,CCC", *rows]), "inverted.csv")
    book = books.bonds(
        1, 20, rating="CCC", instrument="cds", notional=1, coupon=0, recovery=0.4, maturity=np.arange(1, 21) / 4
    )
    result = irc_sim.check(book, curves=curves, correlation_basis="step")
    assert np.diff(result.book["market_value"]).min() > -1e-12  # free protection is worth the chance of default
    assert "inverted.csv: the curve of CCC" in result.warnings[0]
