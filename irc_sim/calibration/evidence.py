"""What a supervisor asks to see of a factor model: its pairs beside the market's, and the stress in its history."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import Dates, Floats, Ints
from irc_sim.calibration.bootstrap import mean_correlation, scores
from irc_sim.calibration.fit import FactorModel
from irc_sim.calibration.pairs import PairMatrix, strips
from irc_sim.calibration.returns import Returns

CLASSES = ("neither", "same region only", "same industry only", "same region and industry")
EDGES = np.linspace(-1, 1, 81)
WINDOW = 36
"""Months."""


class Agreement(NamedTuple):
    """The model's pair correlations against the market's."""

    table: pd.DataFrame
    """Their means and the root mean square error, for all pairs and by what the two share."""
    explained: float
    """The share of the variance between the market's pairs that the model explains."""
    counts: Floats
    """[market, model]: the pairs between `EDGES`."""


def agreement(market: PairMatrix, model: FactorModel, region: Ints, industry: Ints) -> Agreement:
    """Over the pairs that the market has."""
    table, bins = model.dense(), len(EDGES) - 1
    turned, sums, counts = table @ model.correlation, np.zeros((5, len(CLASSES))), np.zeros(bins * bins)
    for rows in strips(len(market)):
        known = ~np.isnan(market[rows]) & (np.arange(len(market)) > np.arange(rows.start, rows.stop)[:, None])
        theirs, ours = market[rows][known].astype(float), (turned[rows] @ table.T)[known]
        shared = ((region[rows, None] == region) + 2 * (industry[rows, None] == industry))[known]
        sums += [
            np.bincount(shared, one, len(CLASSES)) for one in (None, theirs, ours, (ours - theirs) ** 2, theirs**2)
        ]
        across, up = (((one + 1) * bins / 2).astype(int).clip(0, bins - 1) for one in (theirs, ours))
        counts += np.bincount(across * bins + up, minlength=len(counts))
    pairs, *totals = np.column_stack([sums.sum(axis=1), sums[:, ::-1]])
    theirs, ours, error, square = np.array(totals) / np.maximum(pairs, 1)
    means = pd.DataFrame(
        {"count": pairs.astype(int), "market": theirs, "model": ours, "rms_error": np.sqrt(error)},
        pd.Index(["all", *CLASSES[::-1]], name="pairs"),
    )
    variance = square[0] - theirs[0] ** 2
    explained = 1 - error[0] / variance if variance > 1e-9 else np.nan
    return Agreement(means[pairs > 0], float(explained), counts.reshape(bins, bins))


def windows(monthly: Returns, months: Dates) -> pd.DataFrame:
    """The mean correlation of monthly returns in every run of `WINDOW` months."""
    rows = []
    for start in range(max(len(monthly.values) - WINDOW, 0) + 1):
        own = monthly._replace(values=monthly.values[start : start + WINDOW], sample=monthly.sample[:WINDOW])
        own = own.of(own.usable())
        if own.values.shape[1] > 1:
            correlation = mean_correlation(scores(own, np.ones(len(own.values))))
            rows.append((str(months[start + 1]), str(months[start + len(own.values)]), correlation))
    return pd.DataFrame(rows, columns=["from", "to", "mean_correlation"])
