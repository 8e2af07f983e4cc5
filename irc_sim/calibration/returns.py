"""Prices or spreads, as the returns that each estimator correlates, and the correlations of their pairs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irc_sim.arrays import Dates, Floats, Ints, Mask, Texts

ESTIMATORS = ("overlapping", "annual", "monthly")
YEAR = 12
PairMatrix = NDArray[np.float32]
"""[series, series]. Single precision halves the largest array of a calibration."""
_CELLS_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class Levels:
    """Positive prices or spreads."""

    source: str
    names: Texts
    days: Dates
    """Rising."""
    values: Floats
    """[day, series], NaN in the gaps."""


class Returns(NamedTuple):
    """Log returns. An estimator correlates each sample of periods on its own, and averages over the samples."""

    values: Floats
    """[period, series], NaN in the gaps."""
    sample: Ints
    least: int
    """The returns that two series must share in a sample."""
    span: int
    """The months in a return."""

    def of(self, series: Ints | Mask) -> "Returns":
        """Some of the series."""
        return self._replace(values=self.values[:, series])

    def samples(self) -> list[Ints]:
        """The periods of each sample."""
        return [np.flatnonzero(self.sample == one) for one in np.unique(self.sample)]

    def usable(self) -> Mask:
        """The series that are long enough, and that move."""
        found = np.zeros(self.values.shape[1], bool)
        for periods in self.samples():
            own = self.values[periods]
            moves = np.fmax.reduce(own) - np.fmin.reduce(own) > 1e-9
            found |= moves & ((~np.isnan(own)).sum(axis=0) >= self.least)
        return found

    def has_a_pair(self) -> bool:
        """Whether any two series share `least` returns."""
        present = ~np.isnan(self.values)
        return any((present[column].sum(axis=0) >= self.least).sum() > 1 for column in present.T)

    @property
    def evidence(self) -> float:
        """About how many independent returns these are worth. Overlapping ones are worth half as many again."""
        periods = int((~np.isnan(self.values)).any(axis=1).sum())
        return periods if self.span == 1 else 1.5 * periods / self.span


def month_ends(levels: Levels) -> tuple[Dates, Floats]:
    """Every month from the first with a value to the last, and the logarithm of each series' last value in it."""
    month = levels.days.astype("datetime64[M]")
    held = month[~np.isnan(levels.values).all(axis=1)]
    months = np.arange(held[0], held[-1] + 1) if len(held) else month[:0]
    logs = np.full((len(months), len(levels.names)), np.nan)
    for row, values in zip(np.searchsorted(months, month), levels.values, strict=True):
        if (given := ~np.isnan(values)).any():
            logs[row, given] = values[given]
    return months, np.log(logs)


def returns_for(estimator: str, logs: Floats) -> Returns:
    """One-year returns to every month's end, as one sample or as one for each start month; or monthly returns."""
    span = 1 if estimator == "monthly" else YEAR
    values = logs[span:] - logs[: max(len(logs) - span, 0)]
    if estimator == "annual":
        return Returns(values, np.arange(len(values)) % YEAR, 3, span)
    return Returns(values, np.zeros(len(values), np.int64), 2 * YEAR, span)


def standardised(values: Floats, weights: Floats) -> Floats:
    """Columns of mean 0 and length 1 when each row counts so many times, with zeros in the gaps."""
    counts = ~np.isnan(values) * weights[:, None]
    filled = np.nan_to_num(values)
    centred = (filled - (counts * filled).sum(axis=0) / np.maximum(counts.sum(axis=0), 1e-300)) * np.sqrt(counts)
    length = np.sqrt((centred**2).sum(axis=0))
    return np.asarray(centred / np.where(length > 1e-9, length, np.inf))


class Pairs(NamedTuple):
    """Correlations between different series."""

    matrix: PairMatrix
    """NaN on the diagonal, and for a pair with too little in common."""
    mean: float
    sample_means: Floats


def strips(count: int) -> Iterator[slice]:
    """Runs of the rows of a square matrix, small enough to stay in the processor's cache."""
    rows = max(_CELLS_AT_ONCE // count, 16)
    return (slice(start, min(start + rows, count)) for start in range(0, count, rows))


def _strip(scores: Floats, present: Floats, rows: slice, least: int) -> Floats:
    """Of some series with themselves and all later ones."""
    x, y, has_x, has_y = scores[:, rows].T, scores[:, rows.start :], present[:, rows].T, present[:, rows.start :]
    shared, sum_x, sum_y = has_x @ has_y, x @ has_y, has_x @ y
    spread = (shared * ((x * x) @ has_y) - sum_x**2) * (shared * (has_x @ (y * y)) - sum_y**2)
    spread[(shared < least) | (spread < 1e-12)] = np.nan
    return np.asarray((shared * (x @ y) - sum_x * sum_y) / np.sqrt(spread))


def pair_correlations(returns: Returns) -> Pairs:
    """Pearson's, averaged over the samples."""
    count, parts = returns.values.shape[1], [returns.values[periods] for periods in returns.samples()]
    samples = [(standardised(own, np.ones(len(own))), 1.0 * ~np.isnan(own)) for own in parts]
    matrix = np.full((count, count), np.nan, np.float32)
    sums, counts = np.zeros((2, len(samples) + 1))
    for rows in strips(count):
        later = np.arange(rows.start, count) > np.arange(rows.start, rows.stop)[:, None]
        total, seen = np.zeros((2, *later.shape))
        for i, sample in enumerate(samples):
            own = _strip(*sample, rows, returns.least)
            known = later & ~np.isnan(own)
            own[~known] = 0.0
            total, seen, sums[i], counts[i] = total + own, seen + known, sums[i] + own.sum(), counts[i] + known.sum()
        mean = total / np.where(seen > 0, seen, np.nan)
        sums[-1], counts[-1] = sums[-1] + np.nansum(mean), counts[-1] + np.count_nonzero(seen)
        matrix[rows, rows.start :] = mean
        matrix[rows.start :, rows] = np.fmax(matrix[rows.start :, rows], mean.T)
    means = sums / np.where(counts > 0, counts, np.nan)
    return Pairs(matrix, float(means[-1]), means[:-1])
