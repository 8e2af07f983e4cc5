"""Each position's P&L in every end state: an instant revaluation on today's curves."""

from dataclasses import dataclass

import numpy as np

from irc_sim import limits
from irc_sim.arrays import Floats, Ints
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.portfolio.curves import Curves
from irc_sim.portfolio.holdings import Kind, Portfolio, Positions
from irc_sim.portfolio.pricing import Schedule, bond_values, cds_values
from irc_sim.portfolio.recovery import DEFAULT_RECOVERY, RecoveryTable
from irc_sim.ratings import Scale, identity, notch

_FLOWS_AT_ONCE = 100_000
_FREQUENCY = {Kind.BOND: 2, Kind.CDS: 4}


@dataclass(frozen=True, eq=False)
class Valuation:
    """In the reporting currency. A position already in default has zeros."""

    pnl: Floats
    """[position, state]"""
    recovery: Floats
    recovery_exposure: Floats
    """The P&L in default for each unit of recovery: the face of a bond, minus that of bought protection."""


def recoveries(portfolio: Portfolio, table: RecoveryTable, notes: Notes) -> Floats:
    """Each position's own recovery, or that of its seniority, or the market's convention."""
    positions = portfolio.positions
    priced = np.isin(positions.kind, list(_FREQUENCY))
    absent = priced & np.isnan(positions.recovery)
    ranked = absent & (positions.seniority >= 0)
    if ranked.any():
        notes.assume(
            f"Recovery of {counted(ranked.sum(), 'position')} is the mean for its seniority, from {table.source}."
        )
    if (absent & ~ranked).any():
        notes.assume(
            f"Recovery is {DEFAULT_RECOVERY:.0%} for {counted((absent & ~ranked).sum(), 'position')} with no recovery"
            " or seniority."
        )
    recovery = np.where(priced, positions.recovery, 0.0)
    recovery = np.where(absent, np.append(table.mean, DEFAULT_RECOVERY)[positions.seniority], recovery)
    _check_recoveries(portfolio, recovery, priced, notes)
    return recovery


def _check_recoveries(portfolio: Portfolio, recovery: Floats, priced: np.ndarray, notes: Notes) -> None:
    positions, names = portfolio.positions, portfolio.issuers.name
    bond, cds = positions.kind == Kind.BOND, positions.kind == Kind.CDS
    pairs = positions.issuer * 10**7 + np.rint(recovery * 1e6).astype(np.int64)
    odd = cds & np.isin(positions.issuer, positions.issuer[bond]) & ~np.isin(pairs, pairs[bond])
    if odd.any():
        notes.warn(
            f"CDS and bond recoveries differ for {some(sorted(set(names[positions.issuer[odd]])), 20)}, so they do not"
            " hedge in default. Check that the CDS rows give recovery and not loss given default."
        )
    rows = np.flatnonzero(priced & (positions.seniority >= 0))
    rows = rows[np.lexsort((-recovery[rows], positions.seniority[rows], positions.issuer[rows]))]
    upset = rows[1:][(np.diff(positions.issuer[rows]) == 0) & (np.diff(recovery[rows]) > 0)]
    if upset.size:
        notes.warn(
            f"A junior claim recovers more than a senior one for {some(sorted(set(names[positions.issuer[upset]])))}."
            " Check the recoveries."
        )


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


def _values(
    positions: Positions, rows: Ints, kind: Kind, state: Ints, recovery: Floats, curves: Curves, notes: Notes
) -> Floats:
    """Values [row, rating] for a face of 1, a few thousand positions at a time to stay in cache."""
    name = "bond" if kind == Kind.BOND else "CDS position"
    given = positions.frequency[rows]
    frequency = np.where(np.isnan(given), _FREQUENCY[kind], np.maximum(given, 1))
    if absent := int(np.isnan(given).sum()):
        notes.assume(f"{counted(absent, name)} with no frequency: {_FREQUENCY[kind]} payments a year.")
    if absent := int(np.isnan(positions.coupon[rows]).sum()):
        notes.assume(f"{counted(absent, name)} with no coupon: the one that is at par on today's rating.")
    if kind == Kind.BOND and (absent := int(np.isnan(positions.price[rows]).sum())):
        notes.assume(f"{counted(absent, name)} with no price: valued on the curve of today's rating.")
    values = np.empty((len(rows), len(curves.ratings)))
    batch = np.cumsum(positions.maturity[rows] * frequency + 1) // _FLOWS_AT_ONCE
    for part in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(batch)) + 1):
        chosen = rows[part]
        schedule = Schedule.of(positions.maturity[chosen], frequency[part])
        price, terms = (bond_values, positions.price) if kind == Kind.BOND else (cds_values, recovery)
        values[part] = price(curves, schedule, state[chosen], positions.coupon[chosen], terms[chosen])
    return values


def value(
    portfolio: Portfolio, scale: Scale, issuer_state: Ints, recovery: Floats, curves: Curves, notes: Notes
) -> Valuation:
    """Revalue every position in every state."""
    positions = portfolio.positions
    state = issuer_state[positions.issuer]
    live = state < len(scale.states) - 1
    pnl, exposure = np.zeros((len(positions), len(scale.states))), np.zeros(len(positions))
    for kind in Kind:
        rows = np.flatnonzero(live & (positions.kind == kind))
        if not rows.size:
            continue
        notional = positions.notional[rows]
        if kind == Kind.SUPPLIED:
            labels = supplied_columns(list(positions.supplied), scale)
            values = np.column_stack([positions.supplied[label][rows] for label in labels])
        elif kind == Kind.EQUITY:
            values = np.outer(notional, np.arange(len(scale.states)) < len(scale.states) - 1)
        else:
            with np.errstate(all="ignore"):  # a price out of all reason overflows, and is refused below
                alive = _values(positions, rows, kind, state, recovery, curves.on(scale, notes), notes)
            in_default = recovery[rows] if kind == Kind.BOND else 1 - recovery[rows]
            values = np.column_stack([alive, in_default]) * notional[:, None]
            if kind == Kind.BOND and (gains := in_default > alive[np.arange(len(rows)), state[rows]]).any():
                notes.warn(
                    f"{portfolio.source}, line {some(positions.line[rows[gains]])}: the bond is worth less than its"
                    " recovery, so holding it gains in default. Check its recovery."
                )
            exposure[rows] = notional if kind == Kind.BOND else -notional
        pnl[rows] = values - values[np.arange(len(rows)), state[rows]][:, None]
    pnl *= positions.exchange_rate[:, None]
    broken = ~(np.abs(pnl) < limits.AMOUNT * 1e6).all(axis=1)
    if broken.any():
        raise InputError(
            f"{portfolio.source}, line {some(positions.line[broken], 20)}: cannot be valued. Check the price, coupon"
            " and maturity."
        )
    return Valuation(pnl, recovery, exposure * positions.exchange_rate)
