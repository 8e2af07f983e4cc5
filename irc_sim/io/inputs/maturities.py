"""When positions end: maturities, calls and perpetuals."""

import datetime as dt
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irc_sim import limits
from irc_sim.arrays import Dates, Floats, Ints, Mask
from irc_sim.errors import counted, some
from irc_sim.io.cells import dates
from irc_sim.io.cells.headers import words
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.vocabulary import instrument_kind
from irc_sim.portfolio import instruments
from irc_sim.portfolio.holdings import Issuers, Positions
from irc_sim.ratings import Scale

DEFAULT_MATURITY = 5
_PERPETUAL = {"perp", "perpetual", "perpetuity", "undated", "perpetualbond"}


class Lives(NamedTuple):
    """The fields of `Positions` that say when each ends."""

    maturity: Floats
    date: Dates
    call: Floats


def _times(table: Table, column: str, as_of: dt.date | None) -> tuple[Floats, Dates, Mask]:
    """A column of dates or lengths of time: the years from today (-1 for a date past), the dates, and the blanks."""
    years, in_years = table.years(column)
    in_years &= np.abs(years) <= limits.MATURITY_YEARS
    blank, date = np.zeros(len(table), bool), np.full(len(table), "NaT", "datetime64[D]")
    rest = table.rows(~in_years)
    blank[~in_years] = rest.blank(column)
    codes, days = rest.dates(column, (as_of or dt.date.today()).year + 79)
    if as_of is None and any(days):
        plural = "maturities" if column == "maturity" else "calls"
        table.refuse(
            column, f"{table.source}: {plural} are dates, so a valuation date is needed. Give --as-of YYYY-MM-DD."
        )
        as_of = min(filter(None, days))
    # The 30-day months would put the 31st at no distance from the 30th.
    spans = [max(dates.years_between(as_of, day), 1 / 360) if day > as_of else -1.0 for day in days if day and as_of]
    distinct = np.full(len(days), np.nan)
    distinct[[day is not None for day in days]] = spans
    years[~in_years], date[~in_years] = distinct[codes], np.array(days, "datetime64[D]")[codes]
    return years, date, blank


def _calls(table: Table, bond: Mask, as_of: dt.date | None) -> tuple[Floats, Dates]:
    call, date = np.full(len(table), np.nan), np.full(len(table), "NaT", "datetime64[D]")
    if "call_date" in table:
        own = table.rows(bond)
        call[bond], date[bond], blank = _times(own, "call_date", as_of)
        own.reject(
            ~blank & ~(call[bond] <= limits.MATURITY_YEARS),
            "call_date",
            "not a date or a number of years. Write it as 2030-06-15 or 4.5",
        )
    return np.maximum(call, 0.0), date


def read_lives(table: Table, kind: Ints, as_of: dt.date | None) -> Lives:
    """Each position's maturity, and each bond's first call. One that has passed is left to `hold_overdue`."""
    bond = instruments.is_debt(kind)
    needed = instruments.requires(kind, "maturity")
    years, date, blank = _times(table, "maturity", as_of)
    call, call_date = _calls(table, instruments.reads(kind, "call_date"), as_of)
    perpetual = np.isnan(years)
    perpetual[perpetual] = table.rows(perpetual).mapped(
        "maturity", lambda text: "".join(words(text)) in _PERPETUAL, bool
    )
    table.reject(perpetual & needed & ~bond, "maturity", "only debt can be perpetual. Give this position's maturity")
    named = table.mapped("instrument", lambda text: "".join(words(text)) in _PERPETUAL, bool)
    if (undated := blank & bond & (named | ~np.isnan(call))).any():
        table.notes.assume(f"{table.source}, line {some(table.lines[undated])}: no maturity, so valued as perpetual.")
    perpetual |= undated
    if (guessed := blank & needed & ~perpetual).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[guessed], 20)}: no maturity, so valued with {DEFAULT_MATURITY}"
            " years to run. Give a date, or the years.",
            caution="some maturities are guessed",
        )
        table.notes.assume(
            f"The maturity is {DEFAULT_MATURITY} years for {counted(guessed.sum(), 'position')} with none."
        )
    table.reject(
        ~blank & ~perpetual & np.isnan(years),
        "maturity",
        "not a date or a number of years. Write it as 2030-06-15, 4.5 or perpetual",
    )
    table.reject(
        years > limits.MATURITY_YEARS,
        "maturity",
        f"more than {limits.MATURITY_YEARS} years away. For a perpetual, write perpetual",
    )
    table.reject((call > years + 1e-9) & (years > 0), "call_date", "after the maturity. Correct it, or leave it blank")
    years = np.where(guessed, DEFAULT_MATURITY, np.where(blank | perpetual, np.inf, years))
    return Lives(years, np.where(perpetual, call_date, date), call)


def hold_overdue(table: Table, positions: Positions, issuers: Issuers, scale: Scale) -> Positions:
    """With no end to the debt that an issuer in default has failed to repay. Any other past maturity is refused.

    A row that the user has valued is taken for debt, unless it is known to be another instrument.
    """
    past = positions.maturity <= 0
    if not past.any():
        return positions

    def on_lines(chosen: Mask) -> Mask:
        return np.isin(table.lines, positions.line[chosen])

    in_default = [rating for rating in set(issuers.rating) if rating and scale.find(rating) == len(scale.states) - 1]
    defaulted = np.isin(issuers.rating, in_default)[positions.issuer]
    named = table.mapped("instrument", instrument_kind, np.int64)
    named_otherwise = np.isin(positions.line, table.lines[(named != instruments.UNKNOWN) & ~instruments.is_debt(named)])
    debt = ~named_otherwise & ~positions.equity
    table.reject(
        on_lines(past & ~defaulted),
        "maturity",
        "has already matured. Remove the position, or check --as-of. If it is unpaid debt, rate its issuer D",
    )
    table.reject(
        on_lines(past & ~debt) & ~on_lines(past & ~defaulted),
        "maturity",
        "has already matured, and only debt stays open after that. Remove the position, or if it is still to be"
        " settled, give that day as its maturity",
    )
    if (overdue := past & defaulted & debt).any():
        table.notes.assume(
            f"{table.source}, line {some(table.lines[on_lines(overdue)], 20)}: past its maturity, with its issuer in"
            " default. It is held as an unpaid claim, for the whole year."
        )
    unnamed = instruments.is_supplied(positions.kind) & np.isin(
        positions.line, table.lines[named == instruments.UNKNOWN]
    )
    if (overdue & unnamed).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[on_lines(overdue & unnamed)], 20)}: has matured, and is taken for"
            " unpaid debt. If it is a derivative that has expired, remove it: as a hedge it lowers the charge."
        )
    return replace(positions, maturity=np.where(past, np.inf, positions.maturity))
