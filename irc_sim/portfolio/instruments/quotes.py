"""Finding the spread or the hazard at which instruments are worth their quotes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints, Mask

_TOLERANCE = 1e-10


class Quotes(NamedTuple):
    """What some instruments are worth, for a face of 1. An index's members form a *group* with one quote."""

    group: Ints
    """Numbered from 0."""
    weight: Floats
    """Each instrument's share of its group's face."""
    quote: Floats
    """A bond's clean price, or a swap's spread. NaN if there is none."""
    value: Floats
    """The market value of the whole group, accrued interest included. It serves where there is no quote."""

    def total(self, values: Floats) -> Floats:
        """Each group's value, from its members'."""
        return np.asarray(np.bincount(self.group, self.weight * values), float)

    def target(self, at_quote: Floats) -> Floats:
        """What each group must be worth, given each member's value at the quote; NaN if nothing says."""
        quoted, value = self.total(at_quote), np.empty(self.group[-1] + 1)
        value[self.group] = self.value
        return np.where(np.isnan(quoted), value, quoted)


def solve(
    miss: Callable[[Floats], Floats], start: Floats, slope: Floats, least: Floats | float, most: float
) -> tuple[Floats, Mask]:
    """The roots of many rising functions, by secant steps kept within a bracket, and which have none in range.

    A function with no root ends at the nearer bound, and one that is NaN stays at its start. Each
    stops on its own, so that its root owes nothing to its neighbours.
    """
    x = np.clip(start, least, most)
    gap, below, above = miss(x), np.full(len(x), -np.inf), np.full(len(x), np.inf)
    for _ in range(100):
        active = (np.abs(gap) > _TOLERANCE) & np.where(gap > 0, x > least, x < most)
        if not active.any():
            break
        below, above = np.where(gap < 0, x, below), np.where(gap > 0, x, above)
        step = np.clip(x - gap / np.maximum(slope, 1e-12), least, most)
        middle = (np.maximum(below, least) + np.minimum(above, most)) / 2
        step = np.where(active, np.where((below < step) & (step < above), step, middle), x)
        new_gap = miss(step)
        slope = (new_gap - gap) / np.where(step == x, 1.0, step - x)
        x, gap = step, new_gap
    return x, np.abs(gap) > 1e-8
