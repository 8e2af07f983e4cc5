"""Zero curves by rating and tenor."""

from dataclasses import dataclass

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.errors import InputError, Notes, some
from irc_sim.ratings import NOTCHES, Scale, identity, letter, notch


def continuous(rates: Floats, compounding: str) -> Floats:
    """Zero rates restated with continuous compounding."""
    if compounding == "continuous":
        return rates
    times = 2 if compounding == "semiannual" else 1
    return np.asarray(times * np.log1p(rates / times))


@dataclass(frozen=True, eq=False)
class Curves:
    """Continuously compounded zero rates, linear between tenors and flat beyond them."""

    source: str
    tenors: Floats
    risk_free: Floats
    ratings: tuple[str, ...]
    spreads: Floats
    """[rating, tenor]"""

    def on(self, scale: Scale, notes: Notes) -> "Curves":
        """One curve for each non-default state. A notch between two curves is interpolated."""
        named = {identity(rating): row for row, rating in enumerate(self.ratings)}
        known = sorted((place, row) for row, rating in enumerate(self.ratings) if (place := notch(rating)) is not None)
        places, rows = [place for place, _ in known], [row for _, row in known]
        spreads, filled, missing = [], [], []
        for state, place in zip(scale.states, scale.notches, strict=False):
            if identity(state) in named:
                spreads.append(self.spreads[named[identity(state)]])
            elif place is not None and letter(place) in map(letter, places):
                # The last state of a scale that stops at a bare C holds all of CCC and below.
                place = (
                    NOTCHES.index("CCC") if state == scale.states[-2] and scale.find("CCC") == len(spreads) else place
                )
                spreads.append(np.array([np.interp(place, places, column) for column in self.spreads[rows].T]))
                filled += [] if place in places else [state]
            else:
                missing.append(state)
        if missing:
            raise InputError(
                f"{self.source} has no curve for {some(missing)}. Give --curves with a column for each, or pnl_"
                " columns."
            )
        if filled:
            notes.assume(
                f"Curves for {some(filled, 30)} are interpolated by notch from those of {self.source}, and flat beyond"
                " them."
            )
        return Curves(self.source, self.tenors, self.risk_free, scale.states[:-1], np.array(spreads))
