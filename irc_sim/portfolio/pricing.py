"""Handing a book's bonds and swaps to their pricers, in batches, with the curves and defaults that they need."""

import datetime as dt
import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.errors import InputError, Notes, counted
from irc_sim.portfolio.bonds import Bonds, bond_values
from irc_sim.portfolio.curve_choice import choose_tables
from irc_sim.portfolio.curves import CurveGrid, Curves
from irc_sim.portfolio.holdings import ON_CURVES, Kind, Portfolio
from irc_sim.portfolio.quotes import Quotes
from irc_sim.portfolio.schedules import PERPETUAL_YEARS, Schedule, Term
from irc_sim.portfolio.swaps import Hazards, Swaps, swap_values
from irc_sim.ratings import Scale

_PAYMENTS_AT_ONCE = 30_000
"""Few enough to stay in cache."""
_INSTRUMENTS = {Kind.BOND: ("bond", 2), Kind.FRN: ("floater", 4), Kind.CDS: ("CDS position", 4)}
"""What each is called, and its usual payments a year."""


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
