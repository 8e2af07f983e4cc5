"""The market's correlations: each pair's, over the returns that the two series share."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from irc_sim.arrays import Floats
from irc_sim.calibration.returns import Returns, standardised

PairMatrix = NDArray[np.float32]
"""[series, series]. Single precision halves the largest array of a calibration."""
_CELLS_AT_ONCE = 1 << 17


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
