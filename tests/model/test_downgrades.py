"""A downgrade gives the charge of a book that was written with the lower ratings."""

import pandas as pd
import pytest

import irc_sim

MATRIX = pd.DataFrame(
    [[0.9, 0.09, 0.008, 0.002], [0.05, 0.85, 0.09, 0.01], [0.01, 0.1, 0.85, 0.04]],
    index=["BBB", "BB", "B"],
    columns=["BBB", "BB", "B", "D"],
)
OPTIONS = {"charge": "drc", "matrix": MATRIX, "sampling": "plain", "paths": 20_000}
BOOK = pd.DataFrame({"issuer": [f"Name {i}" for i in range(60)], "notional": range(1000, 1060)}).assign(
    rating="BB", maturity=5, price=100, coupon="5%", recovery=0.0
)


def downgraded(book):
    stresses = [{"name": "one state down", "downgrade": 1}]
    return irc_sim.stress(book, stresses=stresses, only_own=True, **OPTIONS).variants["irc"][0]


def test_the_basel_correlation_follows_the_rating():
    """The formula gives 19.3% at BB's PD of 1%, and 13.6% at B's of 4%."""
    lower = BOOK.assign(rating="B")
    assert downgraded(BOOK) == pytest.approx(irc_sim.run(lower, **OPTIONS).irc)
    assert downgraded(BOOK) < 0.9 * irc_sim.run(lower.assign(correlation=0.193), **OPTIONS).irc


def test_an_issuers_own_pd_is_scaled_as_its_ratings_is():
    """B's PD is four times BB's."""
    book = BOOK.assign(pd="2%", correlation=0.2)
    assert downgraded(book) == pytest.approx(irc_sim.run(book.assign(rating="B", pd="8%"), **OPTIONS).irc)
