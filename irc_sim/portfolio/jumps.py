"""Each position's gross jump-to-default, for the standardised charge (MAR22.11-14; CRR article 325w).

That charge needs only today's values, so only what the marks leave open is priced.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Mask
from irc_sim.errors import Notes, counted
from irc_sim.options.models import BookOptions
from irc_sim.portfolio import instruments
from irc_sim.portfolio.curves import Curves
from irc_sim.portfolio.exposures import LGD, exposures_of, seniority_class, valuing_ratings
from irc_sim.portfolio.holdings import Portfolio, Positions, states_of
from irc_sim.portfolio.index_options import IndexOptions
from irc_sim.portfolio.instruments.pricing import Pricer
from irc_sim.portfolio.recovery import RecoveryTable, mean_recoveries, recoveries
from irc_sim.portfolio.valuation import check_market_values, outlive_default, refuse_unvalued, unit_values
from irc_sim.ratings import Scale


class GrossJumps(NamedTuple):
    """For each position."""

    amount: Floats
    """In the reporting currency, and positive where default is a loss."""
    from_curves: Mask
    """Whether it rests on a value that the curve of its rating set."""


def _marks(positions: Positions) -> Floats:
    """The clean price for a face of 1, or else the market value. NaN if there is neither, or a spread to be priced."""
    without_price = np.where(np.isnan(positions.spread), positions.unit_value, np.nan)
    return np.where(np.isnan(positions.price), without_price, positions.price / 100)


def _settled_members(portfolio: Portfolio, in_default: Mask, notes: Notes) -> Mask:
    """The members in default of an index CDS, which has already paid for them."""
    positions = portfolio.positions
    settled = in_default & (positions.index != "") & instruments.is_protection(positions.kind)
    settled &= ~outlive_default(positions)
    if settled.any():
        names = portfolio.issuers_among(settled)
        notes.assume(f"These members of an index are in default, and taken as settled, with no jump left: {names}.")
    return np.asarray(settled)


def gross_jumps(
    portfolio: Portfolio,
    scale: Scale,
    curves: Sequence[Curves],
    table: RecoveryTable,
    options: BookOptions,
    notes: Notes,
) -> GrossJumps:
    """By each instrument's own formula, unless the position's ``jtd`` is given.

    An option on an index is taken name by name: a member's jump is the option's loss when it alone defaults.
    """
    positions = exposures_of(portfolio)
    lgd = LGD[seniority_class(positions.rank)]
    state = states_of(valuing_ratings(portfolio), scale)
    live = state != len(scale.states) - 1
    settled = np.zeros(len(positions), bool) if options.as_release else _settled_members(portfolio, ~live, notes)
    by_formula = np.isnan(positions.jtd) & ~settled
    on_curves = by_formula & instruments.on_curves(positions.kind)
    on_hazards = by_formula & instruments.reads(positions.kind, "spread")

    option = instruments.is_option(positions.kind)
    worth = np.where(option, positions.premium, _marks(positions))
    accrues = ~np.isnan(positions.price) & (np.nan_to_num(positions.coupon) != 0)
    priced = live & on_curves & (option | (~np.isnan(positions.coupon) & (np.isnan(worth) | accrues)))
    at_recovery = ~live & on_curves & ~option & np.isnan(worth)
    recovery_matters = (at_recovery | (priced & on_hazards)).any()
    recovery = recoveries(portfolio, table, notes) if recovery_matters else mean_recoveries(positions, table)
    pricer = Pricer(
        portfolio=portfolio,
        state=np.where(state < 0, scale.find("BBB") or 0, state),  # one that is marked is worth its mark on any curve
        recovery=np.where(instruments.reads(positions.kind, "recovery"), recovery, np.nan),
        scale=scale,
        curves=curves,
        today=options.as_of,
        recovery_of="value",  # the values in default go unused
        notes=notes,
    )
    if priced.any():
        by_state = unit_values(pricer, priced).by_state
        worth = np.where(priced, by_state[np.arange(len(worth)), pricer.state], worth)
        refuse_unvalued(portfolio, priced & ~np.isfinite(worth))
    if at_recovery.any():
        notes.assume(f"{counted(at_recovery.sum(), 'position')} in default with no price: valued at the recovery.")
        certain, claim, _ = instruments.settlements(positions, at_recovery)
        worth = np.where(at_recovery, certain + claim * recovery, worth)
    if (at_par := on_curves & ~option & np.isnan(worth)).any():
        notes.assume(f"{counted(at_par.sum(), 'position')} with no coupon, price or market value: at par.")
    shares = instruments.is_equity(positions.kind) & ~instruments.reads(positions.kind, "market_value")
    check_market_values(portfolio, live & by_formula, np.where(shares, 1.0, worth), notes)

    amount = positions.jtd * positions.exchange_rate
    in_index_option = by_formula & instruments.in_index_option(positions)
    for instrument, rows in instruments.by_instrument(positions.kind, by_formula & ~in_index_option):
        amount[rows] = instrument.jump(pricer, rows, worth[rows], lgd[rows])
    amount[in_index_option | settled] = 0.0
    if (on_indices := IndexOptions.of(pricer, in_index_option & live)) is not None:
        members = on_indices.rows
        amount[members] -= on_indices.pnl_alone(on_indices.changes_to(-1, (1 - lgd - recovery)[members]))
    refuse_unvalued(portfolio, ~np.isfinite(amount))
    return GrossJumps(amount, priced & ~positions.marked())
