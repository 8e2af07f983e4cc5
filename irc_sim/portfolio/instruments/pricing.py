"""Handing a book's bonds and swaps to their pricers, in batches, with the curves and defaults that they need."""

import datetime as dt
import difflib
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.portfolio.curves import CurveGrid, Curves
from irc_sim.portfolio.holdings import ON_CURVES, Kind, Portfolio
from irc_sim.portfolio.instruments.bonds import Bonds, bond_values
from irc_sim.portfolio.instruments.cds import Hazards, Swaps, swap_values
from irc_sim.portfolio.instruments.quotes import Quotes
from irc_sim.portfolio.instruments.schedules import PERPETUAL_YEARS, Schedule, Term
from irc_sim.ratings import Scale
from irc_sim.tpm.pd_table import sector_key

_PAYMENTS_AT_ONCE = 30_000
"""Few enough to stay in cache."""
_INSTRUMENTS = {Kind.BOND: ("bond", 2), Kind.FRN: ("floater", 4), Kind.CDS: ("CDS position", 4)}
"""What each is called, and its usual payments a year."""


def _find(tables: Sequence[Curves], sector: str, currency: str, reporting: str) -> int:
    """The currency chooses first, and then the sector. Each falls back on the tables that leave it blank."""
    currencies = {table.currency for table in tables}
    chosen = next((one for one in (currency, "", reporting) if one in currencies), None)
    within = {table.sector: i for i, table in enumerate(tables) if table.currency == chosen or len(currencies) == 1}
    found = next((within[one] for one in (sector, "", "corporate") if one in within), None)
    if found is None and len(within) != 1:
        raise InputError(
            f"{tables[0].source} has no curves for the sector '{sector}' in {currency or 'no stated currency'}. Add"
            " them, or add rows with that column blank to serve all others."
        )
    return min(within.values()) if found is None else found


def choose_tables(tables: Sequence[Curves], portfolio: Portfolio, rows: Ints, quoted: Mask, notes: Notes) -> Ints:
    """The table of each of some positions. It says which valued what, and warns where none is a position's own."""
    positions, reporting = portfolio.positions, portfolio.currency
    of_issuer, sectors = pd.factorize(portfolio.issuers.sector)
    of_row, currencies = pd.factorize(positions.currency[rows])
    kinds, kind = np.unique(of_issuer[positions.issuer[rows]] * len(currencies) + of_row, return_inverse=True)
    chosen, foreign, lost = np.zeros(len(kinds), np.int64), np.zeros(len(kinds), bool), set()
    for i, (label, code) in enumerate(
        zip(sectors[kinds // len(currencies)], currencies[kinds % len(currencies)], strict=True)
    ):
        sector, currency = sector_key(label) or "corporate", code or reporting
        chosen[i] = _find(tables, sector, currency, reporting)
        table = tables[chosen[i]]
        foreign[i] = currency not in ("", table.rates_in or reporting)
        if table.sector not in ("", sector, "corporate"):
            notes.warn(
                f"The sector '{label or sector}' is valued on {table.name}, the only table that its currency has. Add"
                " curves for it, or rows with a blank sector."
            )
        elif table.sector not in ("", sector):
            lost.add(f"{label or sector} takes {table.name}")
    if len(tables) > 1:
        used = Counter(chosen[kind].tolist())
        uses = (f"{tables[i].name} for {counted(used[i], 'position')}" for i in sorted(used))
        notes.assume(f"Curves: {some(uses, 40)}.")
    held = {sector_key(label) or "corporate" for label in sectors}
    for one in sorted({table.sector for table in tables} - held - {""}):
        if near := difflib.get_close_matches(one, held - {table.sector for table in tables}, 1, 0.8):
            notes.warn(f"{tables[0].source} has curves for '{one}', and none for '{near[0]}'. Check the spelling.")
    if lost:
        notes.assume(f"Sectors with no curves of their own: {some(sorted(lost))}.")
    _note_foreign(portfolio, rows[foreign[kind] & ~quoted], rows[foreign[kind] & quoted], notes)
    return np.asarray(chosen[kind])


def _note_foreign(portfolio: Portfolio, unquoted: Ints, quoted: Ints, notes: Notes) -> None:
    def currencies(rows: Ints) -> str:
        return some(sorted({code or portfolio.currency for code in set(portfolio.positions.currency[rows])}))

    if unquoted.size:
        notes.warn(
            f"{portfolio.lines(unquoted)}: there is no price, and no risk-free curve in {currencies(unquoted)}, so"
            " another currency's rates set the value. Give a price, spread or market_value, or --curves with a"
            " currency column and a risk-free one.",
            caution="some positions are valued on another currency's curves (--curves)",
        )
    if quoted.size:
        notes.assume(
            f"There is no risk-free curve in {currencies(quoted)}: {counted(quoted.size, 'position')} with a price"
            " keep it, and migrate on another currency's curves."
        )


class Pricer:
    """Values the live bonds and swaps of a portfolio, for a face of 1."""

    def __init__(
        self,
        portfolio: Portfolio,
        live: Mask,
        state: Ints,
        scale: Scale,
        curves: Sequence[Curves],
        today: dt.date | None,
        notes: Notes,
    ) -> None:
        self.portfolio, self.state, self.today, self.notes = portfolio, state, today, notes
        self.positions = positions = portfolio.positions
        self.quote = np.where(positions.kind == Kind.CDS, positions.spread, positions.price / 100)
        self.table, self.frequency = np.full(len(positions), -1), np.maximum(positions.frequency, 1)
        self.tables: list[Curves] = []
        rows = np.flatnonzero(live & np.isin(positions.kind, ON_CURVES))
        if rows.size:
            quoted = ~np.isnan(self.quote) | ~np.isnan(positions.unit_value)
            used, self.table[rows] = np.unique(
                choose_tables(curves, portfolio, rows, quoted[rows], notes), return_inverse=True
            )
            self.tables = [curves[one].on(scale, notes) for one in used]
            self._take_defaults(live, quoted)

    def _take_defaults(self, live: Mask, quoted: Mask) -> None:
        positions = self.positions
        for kind, (noun, frequency) in _INSTRUMENTS.items():
            own = live & (positions.kind == kind)
            self.frequency[own & np.isnan(positions.frequency)] = frequency
            at_spread = np.isnan(positions.coupon) & ~np.isnan(positions.spread)
            for absent, text in (
                (np.isnan(positions.frequency), f"frequency: {frequency} payments a year"),
                (np.isnan(positions.coupon) & ~at_spread, "coupon: the one that is at par on today's rating"),
                (at_spread, "coupon: the quoted spread"),
                (~quoted, f"{'spread' if kind == Kind.CDS else 'price'}: valued on the curve of today's rating"),
            ):
                if (own & absent).any():
                    count = int(np.count_nonzero(np.diff(positions.line[own & absent], prepend=-1)))
                    self.notes.assume(f"{counted(count, noun)} with no {text}.")
        if (count := int((live & ~np.isnan(positions.call)).sum())) > 0:
            self.notes.assume(
                f"{counted(count, 'callable bond')}: valued to the worse of call and maturity on each curve. That is an"
                " approximation, which leaves out the option's time value."
            )

    @cached_property
    def grid(self) -> CurveGrid:
        """The tables in use."""
        return CurveGrid.of(self.tables)

    def table_names(self) -> Texts:
        """The table that values each position; blank if none does."""
        return np.asarray(np.array([*(table.name for table in self.tables), ""], dtype=object)[self.table])

    def _term(self, rows: Ints) -> Term:
        years, date = self.positions.maturity[rows], self.positions.maturity_date[rows]
        if (perpetual := np.isinf(years)).any():
            years[perpetual] = np.nan_to_num(self.positions.call[rows[perpetual]]) + PERPETUAL_YEARS
            month = date[perpetual].astype("datetime64[M]")
            date[perpetual] = (month + 12 * PERPETUAL_YEARS).astype("datetime64[D]") + (date[perpetual] - month)
        return Term(years, date, self.frequency[rows])

    def _batches(self, rows: Ints) -> Iterator[tuple[Ints, Quotes]]:
        """Positions in order of their payments, and their quotes. An index's members stay together."""
        positions, term = self.positions, self._term(rows)
        payments = np.ceil(term.years * term.frequency) + 2
        order = np.argsort(term.years * term.frequency, kind="stable")
        rows, opens = rows[order], np.diff(positions.line[rows[order]], prepend=-1) != 0
        batch = np.maximum.accumulate(np.cumsum(payments[order]) // _PAYMENTS_AT_ONCE * opens)
        cuts = np.flatnonzero(np.diff(batch) + np.diff(np.log2(payments[order]) // 2)) + 1
        for part, first in zip(np.split(rows, cuts), np.split(opens, cuts), strict=True):
            if part.size:
                yield (
                    part,
                    Quotes(np.cumsum(first) - 1, positions.weight[part], self.quote[part], positions.unit_value[part]),
                )

    def fill_bonds(self, rows: Ints, values: Floats) -> None:
        """Write the values of some bonds in each rating into ``values[position, state]``."""
        positions = self.positions
        unmatched, above_call = np.zeros((2, len(positions)), bool)
        floating, plain = positions.kind == Kind.FRN, np.isnan(positions.call) & (positions.kind == Kind.BOND)
        for part, quotes in itertools.chain(self._batches(rows[plain[rows]]), self._batches(rows[~plain[rows]])):
            bonds = Bonds(
                self.table[part], self.state[part], positions.coupon[part], floating[part], positions.call[part]
            )
            found = bond_values(self.grid, Schedule.of_bonds(self._term(part), self.today), bonds, quotes)
            values[part, :-1], unmatched[part], above_call[part] = found.by_rating.T, found.unmatched, found.above_call
        if unmatched.any():
            raise InputError(
                f"{self.portfolio.lines(unmatched)}: cannot be valued, since no spread gives this price or"
                " market_value. Check it, the coupon and the maturity."
            )
        if above_call.any():
            self.notes.warn(
                f"{self.portfolio.lines(above_call)}: the price is too high for a bond that can be called at par, and"
                " matching it understates the loss in a downgrade. If the call is at a premium, leave call_date blank."
            )

    def fill_swaps(self, rows: Ints, recovery: Floats, values: Floats) -> None:
        """Write the values of some swaps in each state into ``values[position, state]``."""
        if not rows.size:
            return
        positions, unmatched = self.positions, np.zeros(len(self.positions), bool)
        hazards = Hazards.of(self.grid, self.table[rows], recovery[rows], positions.maturity[rows], self.notes)
        for part, quotes in self._batches(rows):
            swaps = Swaps(self.table[part], self.state[part], positions.coupon[part], recovery[part])
            found = swap_values(hazards, Schedule.of_swaps(self._term(part), self.today), swaps, quotes)
            values[part, :-1], values[part, -1], unmatched[part] = found.by_rating.T, found.in_default, found.unmatched
        if unmatched.any():
            raise InputError(
                f"{self.portfolio.lines(unmatched)}: no hazard rate matches this CDS's spread or market_value. Bought"
                " protection is worth less than its payment in default, and more than minus all its premiums. Check the"
                " sign, the unit, the coupon and the recovery."
            )
