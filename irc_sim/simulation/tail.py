"""Quantiles and expected shortfall of a weighted sample, with their intervals."""

import bisect
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from irc_sim.arrays import Floats

LEVEL = "0.999"
LEVELS = ("0.99", LEVEL, "0.9995")
"""As text, so that a rank is computed from the decimal and not from its nearest float."""
TAIL_CHANCE = 1 - float(LEVEL)
Z95 = 1.959963984540054
_POOLED_ROWS = 20_000
"""About how many rows a compacted sample keeps, besides those that it keeps exactly."""
_UNPOOLED_LARGEST = 2000
"""The largest losses lie far apart, and pooling them would hide their variance."""
_UNPOOLED_ERRORS = 12.0
"""Later paths cannot move a quantile by this many standard errors, so rows within them are not pooled."""


def _beyond(values: Floats) -> Floats:
    """For each place, the sum of all later values."""
    return np.append(np.cumsum(values[:0:-1])[::-1], 0.0)


@lru_cache(maxsize=256)
def _binomial_quantile(count: int, chance: float, level: float) -> int:
    return bisect.bisect_left(range(count), level, key=lambda k: float(special.betainc(count - k, k + 1, 1 - chance)))


@dataclass(frozen=True, eq=False)
class Tail:
    """Distinct losses in rising order, with the sums of their weights and squared weights."""

    loss: Floats
    mass: Floats
    square: Floats
    paths: int
    weighted: bool

    @classmethod
    def of(cls, losses: Floats, weights: Floats | None = None, earlier: "Tail | None" = None) -> "Tail":
        """A sample, added to an earlier one if there is one."""
        if weights is None and earlier is None:
            distinct, counts = np.unique(losses, return_counts=True)
            mass = counts.astype(float)
            return cls(loss=distinct + 0.0, mass=mass, square=mass.copy(), paths=len(losses), weighted=False)
        mass = np.ones(len(losses)) if weights is None else weights
        square = mass * mass
        paths = len(losses)
        if earlier is not None:
            losses = np.concatenate([earlier.loss, losses])
            mass = np.concatenate([earlier.mass, mass])
            square = np.concatenate([earlier.square, square])
            paths += earlier.paths
        # Sums run in the order of the paths, whatever the sort does with ties.
        distinct, row = np.unique(losses, return_inverse=True)
        return cls(
            loss=distinct + 0.0,
            mass=np.bincount(row, mass).astype(float, copy=False),
            square=np.bincount(row, square).astype(float, copy=False),
            paths=paths,
            weighted=weights is not None,
        )

    @cached_property
    def above(self) -> Floats:
        """The weight of the paths that lose more than each row."""
        return _beyond(self.mass)

    @cached_property
    def _above_error(self) -> Floats:
        return np.sqrt(np.maximum(_beyond(self.square) - self.above**2 / self.paths, 0.0))

    def allowed(self, level: str) -> float:
        """The weight that may lie beyond a quantile."""
        return float(self.paths * (1 - Fraction(level)))

    def _row(self, allowed: float) -> int:
        return len(self.loss) - max(int(np.searchsorted(self.above[::-1], allowed, side="right")), 1)

    def row(self, level: str = LEVEL) -> int:
        """The row of a quantile."""
        return self._row(self.allowed(level))

    def quantile(self, level: str = LEVEL) -> float:
        """The smallest loss L with P(loss <= L) >= level. It is never interpolated."""
        return float(self.loss[self.row(level)])

    def exceeded(self, chance: float) -> float:
        """The smallest loss that is exceeded with at most this chance."""
        return float(self.loss[self._row(chance * self.paths)])

    def window(self, level: str, errors: float) -> tuple[int, int]:
        """The rows that a test at this many standard errors does not rule out as the quantile."""
        row = self.row(level)
        allowed = self.allowed(level)
        too_low = np.flatnonzero(self.above[:row] - errors * self._above_error[:row] > allowed)
        high_enough = self.above[row:] + errors * self._above_error[row:] <= allowed
        low = int(too_low[-1]) + 1 if too_low.size else 0
        return low, row + int(np.argmax(high_enough))

    def interval(self, level: str = LEVEL) -> tuple[float, float]:
        """A 95% interval: order statistics at binomial ranks, or with weights the inverted normal test."""
        if self.weighted:
            low, high = self.window(level, Z95)
        else:
            chance = self.allowed(level) / self.paths
            low = self._row(_binomial_quantile(self.paths, chance, 0.975))
            high = self._row(_binomial_quantile(self.paths, chance, 0.025) - 1)
        return float(self.loss[low]), float(self.loss[high])

    def shortfall(self, level: str = LEVEL) -> tuple[float, float]:
        """The mean of the worst ``1 - level`` of probability, and its standard error."""
        row = self.row(level)
        excess = self.loss[row:] - self.loss[row]
        total = float((self.mass[row:] * excess).sum())
        variance = float((self.square[row:] * excess**2).sum()) - total**2 / self.paths
        return float(self.loss[row]) + total / self.allowed(level), math.sqrt(max(variance, 0.0)) / self.allowed(level)

    @property
    def effective_size(self) -> float:
        """Kish's effective sample size."""
        return float(self.mass.sum() ** 2 / self.square.sum())

    def effective_tail_size(self, level: str = LEVEL) -> float:
        """The effective number of paths at or beyond a quantile, counting an atom only for the part needed."""
        row = self.row(level)
        allowed = self.allowed(level)
        part = min((allowed - self.above[row]) / self.mass[row], 1.0)
        return float(allowed**2 / (self.square[row + 1 :].sum() + part * self.square[row]))

    def error_of_chance(self) -> float:
        """The relative standard error of the chance of exceeding the charge."""
        return math.sqrt(max(1 / self.effective_tail_size() - 1 / self.paths, 0.0))

    def compacted(self) -> "Tail":
        """The sample with rows far from every reported quantile pooled at their mean loss.

        The quantiles and the shortfall stay exact, because the rows either side of each quantile are not pooled.
        """
        opens = np.arange(len(self.loss)) % (len(self.loss) // _POOLED_ROWS + 1) == 0
        opens[-_UNPOOLED_LARGEST:] = True
        for level in LEVELS:
            low, high = self.window(level, _UNPOOLED_ERRORS)
            opens[max(low - 1, 0) : high + 3] = True
        first = np.flatnonzero(opens)
        mass = np.add.reduceat(self.mass, first)
        mean_loss = np.add.reduceat(self.mass * self.loss, first) / mass
        alone = np.diff(np.append(first, len(self.loss))) == 1
        return Tail(
            loss=np.where(alone, self.loss[first], mean_loss),
            mass=mass,
            square=np.add.reduceat(self.square, first),
            paths=self.paths,
            weighted=self.weighted,
        )
