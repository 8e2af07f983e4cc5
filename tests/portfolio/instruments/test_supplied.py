"""A row that the user has valued is still equity, if it says so."""

import pandas as pd
import pytest

import irc_sim

OPTIONS = {"charge": "drc", "paths": 2000, "sampling": "plain"}


def hedged_shares(**hedge):
    """A bond that loses 30m in default, shares that lose 50m, and a hedge of the shares whose P&L is given."""
    rows = [
        {"instrument": "bond", "notional": 5e7, "maturity": 5, "price": 100, "recovery": 0.4, "seniority": "senior"},
        {"instrument": "equity", "notional": 5e7},
        {"pnl_D": 5e7, **hedge},
    ]
    return pd.DataFrame(rows).assign(issuer="Alder", rating="BB", pd=0.02)


@pytest.mark.parametrize(
    "hedge", [{"instrument": "equity"}, {"instrument": "Common Stock"}, {"instrument": "put", "seniority": "equity"}]
)
def test_it_ranks_as_equity_in_the_standardised_charge_and_in_the_largest_defaults(hedge):
    book = hedged_shares(**hedge | {"pnl_D": -2e7}).assign(notional=[-4e7, 0, None])
    # A short in senior debt cannot offset a long in equity. The hedge benefit ratio is 20 / (20 + 30).
    assert irc_sim.standardised(book).charge == pytest.approx(0.15 * (2e7 - 0.4 * 3e7))
    stresses = [{"name": "none"}]
    cases = irc_sim.stress(book, stresses=stresses, only_own=True, **OPTIONS).to_dict()["deterministic"]
    assert cases[1]["loss"] == pytest.approx(2e7)
