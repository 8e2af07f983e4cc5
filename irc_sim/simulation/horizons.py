"""Liquidity horizons in steps, and what a position that matures within one still books."""

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.errors import InputError, Notes
from irc_sim.kernels.layout import MONTHS
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.holdings import Portfolio

_SLACK = 1e-9  # months: a maturity of 0.25 years is three months, however it rounds


def periods(portfolio: Portfolio, steps: int, options: BookOptions, notes: Notes) -> Ints:
    """Each position's liquidity horizon in steps."""
    horizon, months = portfolio.positions.horizon, MONTHS // steps
    if steps == 1 or options.charge == "drc":
        if (horizon < MONTHS).any():
            notes.assume(
                "Positions are constant for the year: liquidity horizons do not apply to a direct jump or to the DRC."
            )
        return np.full(len(horizon), steps)
    if (uneven := horizon % months != 0).any():
        raise InputError(
            f"{portfolio.lines(uneven)}: the liquidity horizon is"
            f" not a whole number of {months}-month steps. Use --step-months 1, or round the horizon up."
        )
    return horizon // months


def migration_bits(maturity: Floats, period: Ints, steps: int) -> Ints:
    """`Terms.migrates`: whether a position outlives a full period, and a short last one."""
    life, full, short = maturity * MONTHS, period * (MONTHS // steps), steps % period * (MONTHS // steps)
    return (life > full - _SLACK) + 2 * ((life > short - _SLACK) & (short > 0))


def default_bits(maturity: Floats, period: Ints, steps: int, columns: int) -> Ints:
    """`Terms.months`: the times of default that begin before a position matures, counted from its period's start."""
    months = np.zeros(len(maturity), np.int64)
    for column in range(columns):
        begins = column * (MONTHS // columns) % (period * (MONTHS // steps))
        months |= ((begins == 0) | (begins < maturity * MONTHS - _SLACK)).astype(np.int64) << column
    return months
