"""A new instrument needs its module and one row, and one that is half added is refused."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import irc_sim
from irc_sim import InputError
from irc_sim.portfolio import instruments
from irc_sim.portfolio.instruments.base import Instrument

PLAIN = {"paths": 20_000, "sampling": "plain", "matrix": "moodys-corporate"}
BOOK = pd.DataFrame({"issuer": ["Alder"], "rating": "B", "instrument": "digital", "notional": 1e6, "maturity": 2})


def value_digital(pricer, rows, values):
    """It pays its notional in default, whatever the recovery, and has been paid for."""
    values.by_state[rows, :-1] = 0.0
    values.by_state[rows, -1] = 1.0
    values.claim[rows] = 0.0


DIGITAL = Instrument(
    name="digital",
    noun="digital swap",
    spellings="digital",
    required=("notional", "maturity"),
    value=value_digital,
    jump=lambda pricer, rows, worth, lgd: -pricer.face(rows),
)


@pytest.fixture
def add_row():
    rows = len(instruments.INSTRUMENTS)
    yield instruments.INSTRUMENTS.append
    del instruments.INSTRUMENTS[rows:]


def test_a_new_row_is_read_and_valued_under_all_three_charges(add_row):
    with pytest.raises(InputError, match="Use bond, frn, cds, equity or cash"):
        irc_sim.check(BOOK)
    add_row(DIGITAL)
    sold = BOOK.assign(notional=-1e6, seniority="senior")
    assert irc_sim.check(sold).book[["instrument", "pnl_D"]].to_numpy().tolist() == [["digital", -1e6]]
    assert irc_sim.run(sold, **PLAIN).irc == 1e6
    assert irc_sim.run(sold, charge="drc", **PLAIN).irc == 1e6
    assert irc_sim.standardised(sold).charge == pytest.approx(0.3 * 1e6)
    with pytest.raises(InputError, match="maturity"):
        irc_sim.check(BOOK.drop(columns="maturity"))


def without_default(pricer, rows, values):
    values.by_state[rows, :-1] = 0.0
    values.claim[rows] = 0.0


def without_claim(pricer, rows, values):
    values.by_state[rows] = 0.0


@pytest.mark.parametrize("value", [without_default, without_claim])
def test_a_value_that_is_left_unfilled_is_refused(add_row, value):
    add_row(replace(DIGITAL, value=value))
    with pytest.raises(InputError, match="line 2: cannot be valued"):
        irc_sim.check(BOOK)


def test_a_jump_that_is_no_number_is_refused(add_row):
    add_row(replace(DIGITAL, jump=lambda pricer, rows, worth, lgd: worth))
    with pytest.raises(InputError, match="line 2: cannot be valued"):
        irc_sim.standardised(BOOK)


def test_a_kind_with_no_row_raises():
    kind = np.array([0, len(instruments.INSTRUMENTS)])
    with pytest.raises(LookupError, match="no row"):
        list(instruments.by_instrument(kind, np.ones(2, bool)))


def test_no_two_instruments_share_a_spelling():
    spellings = [spelling for instrument in instruments.INSTRUMENTS for spelling in instrument.spellings.split()]
    assert len(spellings) == len(set(spellings))
