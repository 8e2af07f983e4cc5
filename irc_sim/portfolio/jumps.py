"""A position's gross jump-to-default, for the standardised charge (MAR22.11-14; CRR article 325w)."""

import datetime as dt
from collections.abc import Sequence

import numpy as np

from irc_sim.arrays import Floats, Mask
from irc_sim.errors import InputError, Notes, counted
from irc_sim.portfolio.curves import Curves
from irc_sim.portfolio.holdings import BONDS, ON_CURVES, Kind, Portfolio, Rank
from irc_sim.portfolio.instruments.pricing import Pricer
from irc_sim.portfolio.recovery import RecoveryTable, recoveries
from irc_sim.portfolio.valuation import check_market_values
from irc_sim.ratings import Scale

SENIORITIES = ("covered", "senior", "non-senior", "equity")
LGD = np.array([0.25, 0.75, 1.0, 1.0])


def seniority_class(rank: Rank | None) -> int:
    """Its place among `SENIORITIES`, or -1."""
    return -1 if rank is None else int(np.searchsorted([Rank.COVERED, Rank.SENIOR, Rank.JUNIOR], rank))


def gross_jump(face: Floats, pnl: Floats, lgd: Floats) -> Floats:
    """``LGD x notional + P&L``, which is never a gain for a long nor a loss for a short."""
    jump = lgd * face + pnl
    return np.asarray(np.where(face >= 0, np.maximum(jump, 0.0), np.minimum(jump, 0.0)))


def over_par(
    portfolio: Portfolio,
    scale: Scale,
    curves: Sequence[Curves],
    table: RecoveryTable,
    today: dt.date | None,
    notes: Notes,
) -> tuple[Floats, Mask]:
    """For a face of 1: a bond's value less its face, and a CDS's value. And which were valued on a rating's curve."""
    positions = portfolio.positions
    state, default = portfolio.issuers.states(scale)[positions.issuer], len(scale.states) - 1
    bond, swap = np.isin(positions.kind, BONDS), positions.kind == Kind.CDS
    worth = np.where(
        np.isnan(positions.price),
        np.where(np.isnan(positions.spread), positions.unit_value, np.nan),
        positions.price / 100,
    )
    accrues = ~np.isnan(positions.price) & (np.nan_to_num(positions.coupon) != 0)
    priced = (
        (state != default)
        & np.isin(positions.kind, ON_CURVES)
        & ~np.isnan(positions.coupon)
        & (np.isnan(worth) | accrues)
    )
    fallen = (state == default) & (bond | swap) & np.isnan(worth)
    recovery = (
        recoveries(portfolio, table, notes if (fallen | (priced & swap)).any() else Notes())
        if (fallen | swap).any()
        else np.zeros(len(worth))
    )
    if priced.any():
        # A marked position is worth its mark on any rating's curve.
        state, values = np.where(state < 0, scale.find("BBB") or 0, state), np.zeros((len(worth), default + 1))
        pricer = Pricer(portfolio, priced, state, scale, curves, today, notes)
        with np.errstate(all="ignore"):
            pricer.fill_bonds(np.flatnonzero(priced & bond), values)
            pricer.fill_swaps(np.flatnonzero(priced & swap), recovery, values)
        worth = np.where(priced, values[np.arange(len(worth)), state], worth)
        if (broken := priced & ~np.isfinite(worth)).any():
            raise InputError(f"{portfolio.lines(broken)}: cannot be valued. Check the price, coupon and maturity.")
    if fallen.any():
        notes.assume(f"{counted(fallen.sum(), 'position')} in default with no price: valued at the recovery.")
        worth = np.where(fallen, np.where(bond, recovery, 1 - recovery), worth)
    if (at_par := (bond | swap) & np.isnan(worth)).any():
        notes.assume(f"{counted(at_par.sum(), 'position')} with no coupon, price or market value: at par.")
    is_equity = positions.kind == Kind.EQUITY
    check_market_values(
        portfolio, (state != default) & (bond | swap | is_equity), np.where(is_equity, 1.0, worth), notes
    )
    return np.where(bond | swap, np.nan_to_num(worth - bond), 0.0), priced & ~positions.marked()
