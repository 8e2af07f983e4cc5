"""The table of instruments. A position's *kind* is its row in the table.

Nothing outside this package asks which kind a position is. It asks what the position's instrument is like, through
the functions here, so that a new row needs no change elsewhere.
"""

from collections.abc import Callable, Iterator

import numpy as np

from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.portfolio.holdings import Positions
from irc_sim.portfolio.instruments.base import Instrument
from irc_sim.portfolio.instruments.bond_options import BOND_OPTION
from irc_sim.portfolio.instruments.bonds import BOND, FLOATER
from irc_sim.portfolio.instruments.cds import CDS
from irc_sim.portfolio.instruments.cds_options import CDS_OPTION
from irc_sim.portfolio.instruments.convertibles import CONVERTIBLE
from irc_sim.portfolio.instruments.equity import EQUITY
from irc_sim.portfolio.instruments.equity_options import EQUITY_OPTION
from irc_sim.portfolio.instruments.futures import BOND_FUTURE, EQUITY_FUTURE
from irc_sim.portfolio.instruments.loans import LOAN
from irc_sim.portfolio.instruments.supplied import SUPPLIED

INSTRUMENTS = [
    BOND,
    FLOATER,
    CDS,
    EQUITY,
    SUPPLIED,
    EQUITY_OPTION,
    EQUITY_FUTURE,
    BOND_FUTURE,
    BOND_OPTION,
    CDS_OPTION,
    LOAN,
    CONVERTIBLE,
]
UNKNOWN = -1
"""The kind of a cell that names no instrument, until the reader refuses it. Every question about it gets a no."""
WHEN_BLANK = INSTRUMENTS.index(BOND)
WHEN_SUPPLIED = INSTRUMENTS.index(SUPPLIED)
BESIDE_OWN_PNL = (BOND, FLOATER, CDS, EQUITY)
"""Those whose names say something of a row that the user has valued. Any other name there is only a label."""


def by_instrument(kind: Ints, chosen: Mask) -> Iterator[tuple[Instrument, Ints]]:
    """Each instrument among some positions, with its rows."""
    if (lost := chosen & ((kind < 0) | (kind >= len(INSTRUMENTS)))).any():
        raise LookupError(f"the table of instruments has no row {kind[lost][0]}")
    for place, instrument in enumerate(INSTRUMENTS):
        if (rows := np.flatnonzero(chosen & (kind == place))).size:
            yield instrument, rows


def settlements(positions: Positions, chosen: Mask) -> tuple[Floats, Floats, Floats]:
    """The three parts of the `Settlement` of some positions in default. The other positions have zeros."""
    certain = np.zeros(len(positions))
    claim = np.zeros(len(positions))
    bounds = np.zeros((len(positions), 2))
    for instrument, rows in by_instrument(positions.kind, chosen):
        if instrument.settlement is not None:
            certain[rows], claim[rows], bounds[rows] = instrument.settlement(positions, rows)
            instrument.check_claim(claim[rows])
    return certain, claim, bounds


def _where(kind: Ints, holds: Callable[[Instrument], bool]) -> Mask:
    return np.asarray(np.array([*map(holds, INSTRUMENTS), False])[kind])


def names(kind: Ints) -> Texts:
    """Each position's instrument, by name."""
    return np.asarray(np.array([instrument.name for instrument in INSTRUMENTS], dtype=object)[kind])


def requires(kind: Ints, column: str) -> Mask:
    """The positions that cannot be valued without a column."""
    return _where(kind, lambda instrument: column in instrument.required)


def reads(kind: Ints, column: str) -> Mask:
    """The positions that take something from a column."""
    return _where(kind, lambda instrument: column in instrument.columns)


def pays_margin(kind: Ints) -> Mask:
    """The positions whose coupon is a margin over a floating rate."""
    return _where(kind, lambda instrument: instrument.lowest_coupon < 0)


def required_columns(kind: Ints) -> list[str]:
    """The columns that a book of these positions must have."""
    held = [instrument for instrument, _ in by_instrument(kind, kind != UNKNOWN)]
    return list(dict.fromkeys(column for instrument in held for column in instrument.required))


def allows_coupon(kind: Ints, coupon: Floats) -> Mask:
    """Where a coupon is not below its instrument's lowest. A blank one is allowed."""
    lowest = np.array([*(instrument.lowest_coupon for instrument in INSTRUMENTS), 0.0])
    return np.asarray(~(coupon < lowest[kind]))


def on_curves(kind: Ints) -> Mask:
    """The positions that are valued on their rating's curve."""
    return _where(kind, lambda instrument: instrument.on_curves)


def is_debt(kind: Ints) -> Mask:
    """The positions that are claims on their issuer."""
    return _where(kind, lambda instrument: instrument.debt)


def is_protection(kind: Ints) -> Mask:
    """The positions in which a positive notional pays in default."""
    return _where(kind, lambda instrument: instrument.protection)


def is_equity(kind: Ints) -> Mask:
    """The positions that rank as equity."""
    return _where(kind, lambda instrument: instrument.equity)


def is_option(kind: Ints) -> Mask:
    """The positions that have a strike."""
    return _where(kind, lambda instrument: instrument.option is not None)


def usual_volatilities(kind: Ints) -> Floats:
    """[2, position]: each option's `OptionTerms.usual_volatility`."""
    bounds = [
        instrument.option.usual_volatility if instrument.option else (np.nan, np.nan) for instrument in INSTRUMENTS
    ]
    return np.asarray(np.array(bounds)[kind].T)


def may_be_on_index(kind: Ints) -> Mask:
    """The positions whose issuer may be an index: all but some options."""
    return ~_where(kind, lambda instrument: instrument.option is not None and instrument.exchange is None)


def in_index_option(positions: Positions) -> Mask:
    """The members of options on indices."""
    members = is_option(positions.kind)
    members[members] = positions.index[members] != ""
    return members


def is_option_on_debt(kind: Ints) -> Mask:
    """The options that outlive a default, as their underlying does."""
    return _where(kind, lambda instrument: instrument.option is not None and instrument.settlement is not None)


def is_unfunded(kind: Ints) -> Mask:
    """The positions that take on the changes in an underlying's value, and not the value itself."""
    return _where(kind, lambda instrument: instrument.unfunded)


def is_derivative(kind: Ints) -> Mask:
    """The options, and the positions that are unfunded."""
    return _where(kind, lambda instrument: instrument.derivative)


def is_cash(kind: Ints) -> Mask:
    """The debt and the shares that are held outright, or sold short."""
    return _where(kind, lambda instrument: (instrument.debt or instrument.equity) and not instrument.derivative)


def settles_on_rating(kind: Ints) -> Mask:
    """The derivatives on credit. Each keeps the P&L of the rating that its issuer has when it expires."""
    return _where(kind, lambda instrument: instrument.derivative and instrument.on_curves)


def is_supplied(kind: Ints) -> Mask:
    """The positions that the user has valued, and that have no terms."""
    return _where(kind, lambda instrument: instrument.supplied)
