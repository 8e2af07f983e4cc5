"""Positions that the user has valued: their ``pnl_`` columns give the P&L in each state."""

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.errors import InputError, some
from irc_sim.portfolio.instruments.base import Instrument, Values
from irc_sim.portfolio.instruments.pricing import Pricer
from irc_sim.ratings import Scale, identity, notch


def supplied_columns(labels: list[str], scale: Scale) -> list[str]:
    """The label of the ``pnl_`` column for each state: the one of that name, or else the one of that notch."""
    chosen = []
    for state in scale.states:
        fits = [label for label in labels if identity(label) == identity(state)]
        chosen.append(fits or [label for label in labels if notch(label) is not None and notch(label) == notch(state)])
    wrong = [f"pnl_{state}" for state, fits in zip(scale.states, chosen, strict=True) if len(fits) != 1]
    if wrong:
        raise InputError(
            f"the portfolio needs one pnl_ column for each state of the matrix. Missing or repeated: {some(wrong, 30)}."
        )
    return [fits[0] for fits in chosen]


def _value(pricer: Pricer, rows: Ints, values: Values) -> None:
    """They have no notional, so these are amounts of money."""
    supplied = pricer.positions.supplied
    labels = supplied_columns(list(supplied), pricer.scale)
    values.by_state[rows] = np.column_stack([supplied[label][rows] for label in labels])
    values.claim[rows] = 0.0


def _jump(pricer: Pricer, rows: Ints, worth: Floats, lgd: Floats) -> Floats:
    """The loss in default stands in place of the rule's formula."""
    positions = pricer.positions
    (label,) = supplied_columns(list(positions.supplied), Scale(pricer.scale.states[-1:]))
    return -positions.supplied[label][rows] * positions.exchange_rate[rows]


SUPPLIED = Instrument(
    name="supplied", noun="position with pnl_ columns", required=(), value=_value, jump=_jump, supplied=True
)
