"""Zero curves by rating and tenor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.errors import InputError, Notes, some
from irc_sim.ratings import NOTCHES, Scale, identity, letter, notch

_FARTHEST = 1000.0


def continuous(rates: Floats, compounding: str) -> Floats:
    """Zero rates restated with continuous compounding."""
    if compounding == "continuous":
        return rates
    times = 2 if compounding == "semiannual" else 1
    return np.asarray(times * np.log1p(rates / times))


@dataclass(frozen=True, eq=False)
class Curves:
    """One table of continuously compounded zero rates, linear between tenors and flat beyond them."""

    source: str
    tenors: Floats
    risk_free: Floats
    ratings: tuple[str, ...]
    spreads: Floats
    """[rating, tenor]"""
    par_spreads: Floats
    """The same as the user quoted them, before compounding was restated. They are what a CDS pays."""
    sector: str = ""
    currency: str = ""
    """Each is blank if the table serves any."""
    rates_in: str = ""
    """The currency of the risk-free curve; blank for the reporting one."""

    @property
    def name(self) -> str:
        """The file, with the table's sector and currency."""
        scope = " ".join(filter(None, (self.sector, self.currency)))
        return f"{self.source} ({scope})" if scope else self.source

    def scaled(self, factor: float) -> "Curves":
        """With every spread multiplied."""
        return replace(self, spreads=self.spreads * factor, par_spreads=self.par_spreads * factor)

    def on(self, scale: Scale, notes: Notes) -> "Curves":
        """One curve for each non-default state. A notch between two curves is interpolated."""
        named = {identity(rating): row for row, rating in enumerate(self.ratings)}
        known = sorted((place, row) for row, rating in enumerate(self.ratings) if (place := notch(rating)) is not None)
        places, rows = [place for place, _ in known], [row for _, row in known]
        both, spreads, filled, missing = np.hstack([self.spreads, self.par_spreads]), [], [], []
        for state, place in zip(scale.states, scale.notches, strict=False):
            if identity(state) in named:
                spreads.append(both[named[identity(state)]])
            elif place is not None and letter(place) in map(letter, places):
                # The last state of a scale that stops at a bare C holds all of CCC and below.
                place = (
                    NOTCHES.index("CCC") if state == scale.states[-2] and scale.find("CCC") == len(spreads) else place
                )
                spreads.append(np.array([np.interp(place, places, column) for column in both[rows].T]))
                filled += [] if place in places else [state]
            else:
                missing.append(state)
        if missing:
            raise InputError(
                f"{self.name} has no curve for {some(missing)}. Give --curves with a column for each, or pnl_ columns."
            )
        if filled:
            notes.assume(
                f"Curves for {some(filled, 30)} are interpolated by notch from those of {self.name}, and flat beyond"
                " them."
            )
        zero, par = np.hsplit(np.array(spreads), 2)
        return replace(self, ratings=scale.states[:-1], spreads=zero, par_spreads=par)


@dataclass(frozen=True, eq=False)
class CurveGrid:
    """Several tables on one scale and one set of knots, so that a batch of positions can mix them."""

    tables: Sequence[Curves]
    knots: Floats
    risk_free: Floats
    """[table, knot]"""
    yields: Floats
    """[rating, table, knot]"""

    @classmethod
    def of(cls, tables: Sequence[Curves]) -> "CurveGrid":
        """From tables that are already on the scale."""
        knots = np.unique(np.concatenate([[0.0, 1.0, _FARTHEST], *(table.tenors for table in tables)]))
        risk_free = np.array([np.interp(knots, table.tenors, table.risk_free) for table in tables])
        spreads = np.array([[np.interp(knots, table.tenors, row) for row in table.spreads] for table in tables])
        return cls(tables, knots, risk_free, np.ascontiguousarray(spreads.swapaxes(0, 1) + risk_free))

    @property
    def ratings(self) -> int:
        """How many curves a table has."""
        return len(self.yields)


class Interpolator:
    """Reads curves, each linear between shared knots, at the times [payment, instrument] of some instruments."""

    def __init__(self, knots: Floats, curve: Ints, time: Floats) -> None:
        knot = np.searchsorted(knots, time, side="right") - 1
        self._place, self._share = knot + curve * len(knots), (time - knots[knot]) / np.diff(knots)[knot]

    def __call__(self, values: Floats, layer: Ints | None = None) -> Floats:
        """``values`` is [curve, knot], or [layer, curve, knot] with each instrument's layer."""
        flat, place = values.ravel(), self._place if layer is None else self._place + layer * values[0].size
        result: Floats = (flat[1:] - flat[:-1]).take(place)
        result *= self._share
        result += flat.take(place)
        return result
