"""The standardised DRC of a book in two currencies, against figures worked by hand."""

import pytest

import irc_sim

BOOK = """\
issuer,rating,currency,instrument,seniority,maturity,notional,price,market_value,jtd,pnl_D
Alpha,BBB,USD,bond,senior,5,200,100,,,
Alpha,BBB,EUR,cds,senior,5,80,,4,,
Beta,BB,EUR,bond,senior,5,100,92,,,
Gamma,A,EUR,equity,equity,1,40,,,,
Delta,B,EUR,,senior,5,,,,-24,
Epsilon,BBB,EUR,,senior,0.5,,,,,-32
Zeta,A,USD,,senior,5,,,,20,
"""
RATES = """\
currency,rate
USD,1
EUR,1.25
"""

GROSS_JUMPS_IN_DOLLARS = [
    150.0,  # a bond at par: 75% of 200
    -70.0,  # bought protection: (75% of -80, plus its value of 4) at 1.25
    83.75,  # a bond at 92: (75% of 100, less the 8 already lost) at 1.25
    50.0,  # equity: 40 at 1.25
    -30.0,  # a stated jump: -24 at 1.25
    40.0,  # a stated P&L in default: a loss of 32 at 1.25
    20.0,  # a stated jump in dollars
]

# Alpha's protection offsets its bond, and Epsilon has half a year to run.
NET_LONG = 80 + 83.75 + 50 + 20 + 20
NET_SHORT = 30
WEIGHTED_LONG = 0.06 * 80 + 0.15 * 83.75 + 0.03 * 50 + 0.06 * 20 + 0.03 * 20
WEIGHTED_SHORT = 0.30 * 30
HEDGE_BENEFIT_RATIO = NET_LONG / (NET_LONG + NET_SHORT)
CHARGE_IN_DOLLARS = WEIGHTED_LONG - HEDGE_BENEFIT_RATIO * WEIGHTED_SHORT

in_each_currency = pytest.mark.parametrize(("currency", "dollars_per_unit"), [("USD", 1.0), ("EUR", 1.25)])


@pytest.fixture
def standardised_in(write):
    def compute(currency):
        return irc_sim.standardised(write(BOOK, "book.csv"), fx=write(RATES, "rates.csv"), currency=currency)

    return compute


@in_each_currency
def test_each_gross_jump_is_in_the_reporting_currency(standardised_in, currency, dollars_per_unit):
    expected = [jump / dollars_per_unit for jump in GROSS_JUMPS_IN_DOLLARS]
    assert list(standardised_in(currency).book["gross"]) == pytest.approx(expected)


@in_each_currency
def test_positions_net_and_add_up_across_currencies(standardised_in, currency, dollars_per_unit):
    result = standardised_in(currency)
    bucket = result.buckets.loc["corporate"]
    assert bucket["net_long"] == pytest.approx(NET_LONG / dollars_per_unit)
    assert bucket["net_short"] == pytest.approx(-NET_SHORT / dollars_per_unit)
    assert bucket["hedge_benefit_ratio"] == pytest.approx(HEDGE_BENEFIT_RATIO)
    assert result.charge == pytest.approx(CHARGE_IN_DOLLARS / dollars_per_unit)
