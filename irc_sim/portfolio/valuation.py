"""Each position's P&L in every end state: an instant revaluation on today's curves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irc_sim import limits
from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.curves import Curves
from irc_sim.portfolio.holdings import BONDS, Kind, Portfolio, Positions
from irc_sim.portfolio.instruments.pricing import Pricer
from irc_sim.ratings import Scale, identity, notch

_AGREED = 0.0025
"""A price and a market value agree within this share of the notional."""


@dataclass(frozen=True, eq=False)
class Valuation:
    """In the reporting currency. A position already in default has zeros, but for its exposure to recovery."""

    pnl: Floats
    """[position, state]"""
    value: Floats
    """Today's, accrued interest included; NaN where the user supplied the P&L."""
    curves: Texts
    """The name of the table that valued it, if one did."""
    recovery: Floats
    recovery_exposure: Floats
    """The P&L in default for each unit of recovery: a bond's claim, or minus the face of bought protection."""


def supplied_columns(labels: list[str], scale: Scale) -> list[str]:
    """The label of the ``pnl_`` column for each state."""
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


def _claims(positions: Positions, rows: Ints, worth: Floats, options: BookOptions, notes: Notes) -> Floats:
    """What the recovery of some bonds is a share of, for a face of 1."""
    if options.recovery_of == "value":
        return worth
    zero = (positions.kind[rows] == Kind.BOND) & (positions.coupon[rows] == 0)
    if zero.any():
        notes.assume(f"{counted(zero.sum(), 'zero-coupon bond')}: the claim in default is today's value, as accreted.")
    return np.where(zero, np.minimum(worth, 1.0), 1.0)


def check_market_values(portfolio: Portfolio, live: Mask, worth: Floats, notes: Notes) -> None:
    """Where a line has a price or a spread too, that decided its value."""
    positions = portfolio.positions
    rows = np.flatnonzero(live & ~np.isnan(positions.unit_value))
    line = np.unique(positions.line[rows], return_inverse=True)[1]
    gap = np.abs(np.bincount(line, (positions.weight * worth)[rows])[line] - positions.unit_value[rows])
    if (gap > _AGREED).any():
        notes.warn(
            f"{portfolio.lines(rows[gap > _AGREED])}: the market_value disagrees with the price, the spread or an"
            f" equity's notional, by up to {np.nanmax(gap):.2%} of the notional, and is not used. It must be signed,"
            " in the position's own currency, and include accrued interest."
        )


def value(
    portfolio: Portfolio,
    scale: Scale,
    issuer_state: Ints,
    recovery: Floats,
    curves: Sequence[Curves],
    options: BookOptions,
    notes: Notes,
) -> Valuation:
    """Revalue every position in every state."""
    positions, default = portfolio.positions, len(scale.states) - 1
    state, each = issuer_state[positions.issuer], np.arange(len(positions))
    live = state < default
    pricer = Pricer(portfolio, live, state, scale, curves, options.as_of, notes)
    bond, swap, equity, supplied = (
        np.flatnonzero(live & np.isin(positions.kind, kinds)) for kinds in (BONDS, Kind.CDS, Kind.EQUITY, Kind.SUPPLIED)
    )
    values, claim = np.zeros((len(positions), default + 1)), np.zeros(len(positions))  # for a face of 1
    with np.errstate(all="ignore"):  # terms out of all reason overflow, and are refused below
        pricer.fill_bonds(bond, values)
        pricer.fill_swaps(swap, recovery, values)
        values[equity, :default] = 1.0
        worth = values[each, state]
        claim[bond], claim[swap] = _claims(positions, bond, worth[bond], options, notes), -1.0
        values[bond, default] = claim[bond] * recovery[bond]
        face = np.where(live, positions.notional * positions.exchange_rate, 0.0)
        values -= worth[:, None]
        if (gains := values[bond, default] > 0).any():
            notes.warn(
                f"{portfolio.lines(bond[gains], 10)}: the bond is worth less than its recovery, so holding it gains in"
                " default. Check its recovery, or give --recovery-of value."
            )
        values *= face[:, None]
    if supplied.size:
        own = np.column_stack(
            [positions.supplied[label][supplied] for label in supplied_columns(list(positions.supplied), scale)]
        )
        values[supplied] = (own - own[np.arange(len(own)), state[supplied]][:, None]) * positions.exchange_rate[
            supplied, None
        ]
        face[supplied], worth[supplied] = 0.0, np.nan
    if (broken := np.flatnonzero(~(np.abs(values) < limits.AMOUNT * 1e6).all(axis=1))).size:
        raise InputError(f"{portfolio.lines(broken)}: cannot be valued. Check the price, coupon and maturity.")
    check_market_values(portfolio, live, worth, notes)
    unsettled = ~live & positions.outlive_default()
    owed = np.where(positions.kind == Kind.CDS, -1.0, 1.0) * positions.notional * positions.exchange_rate
    return Valuation(values, worth * face, pricer.table_names(), recovery, np.where(unsettled, owed, claim * face))
