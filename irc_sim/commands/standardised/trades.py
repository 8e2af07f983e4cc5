"""The standardised charge before and after some trades. It is no sum over positions, so it is worked out twice."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Mask
from irc_sim.commands.standardised import StandardisedBook
from irc_sim.commands.standardised.charge import Standardised, charge_of
from irc_sim.errors import InputError, Notes
from irc_sim.io.inputs.exposures import conflicts
from irc_sim.io.inputs.portfolio import Inputs
from irc_sim.portfolio.exposures import exposures_of
from irc_sim.portfolio.holdings import Portfolio, joined, take


class Traded(NamedTuple):
    """A book's charge on either side of some trades."""

    before: Standardised
    after: Standardised


def _refuse_conflicts(both: Portfolio, trades: Portfolio) -> None:
    for conflict in conflicts(exposures_of(both)):
        if conflict.rows.any():
            names = both.issuers_among(conflict.rows)
            raise InputError(
                f"{trades.source} and the book disagree on {names}: the {conflict.column} {conflict.remedy}."
            )


def try_trades(
    inputs: Inputs, trades: Portfolio | None, closed: Mask, options: StandardisedBook, notes: Notes, of_trades: Notes
) -> Traded:
    """With the ``closed`` positions removed, and the trades added."""
    book = inputs.portfolio
    before = charge_of(book, inputs.market, options, notes)
    after = replace(book, positions=take(book.positions, np.flatnonzero(~closed)))
    if trades is not None:
        charge_of(trades, inputs.market, options, of_trades)  # so that a fault is named by the trades' own line
        after = joined(trades, after)  # the trades come first, since their issuers were read from both files
        _refuse_conflicts(after, trades)
    return Traded(before, charge_of(after, inputs.market, options, Notes()))
