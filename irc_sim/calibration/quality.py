"""Faults of the data that lower a correlation: stale prices, and returns out of all proportion."""

from dataclasses import replace

import numpy as np
import pandas as pd

from irc_sim.arrays import Dates, Floats, Texts
from irc_sim.calibration.returns import Levels

OUTLIER = 6.0
"""In robust standard deviations."""
_MAD_TO_SD = 1.4826
_DEAD_DAYS = 180
"""A value that stands still this long is a vendor's padding, as after a delisting."""


def without_stale(levels: Levels) -> tuple[Levels, pd.DataFrame]:
    """The runs of ten equal days, four weeks or three month ends; and the levels, with gaps for the long ones."""
    spacing = np.median(np.diff(levels.days).astype(int)) if len(levels.days) > 1 else 1
    least, values, runs = 10 if spacing < 5 else 4 if spacing < 20 else 3, levels.values.copy(), []
    for name, column in zip(levels.names, values.T, strict=True):
        given = np.flatnonzero(~np.isnan(column))
        edges = np.flatnonzero(np.diff(column[given], prepend=0.0, append=0.0))
        long = np.diff(edges) >= least
        for start, end in zip(edges[:-1][long], edges[1:][long], strict=True):
            first, last = levels.days[given[[start, end - 1]]].tolist()
            runs.append((name, first, last, end - start, (last - first).days >= _DEAD_DAYS))
            if runs[-1][-1]:
                column[given[start + 1 : end]] = np.nan
    table = pd.DataFrame(runs, columns=["issuer", "from", "to", "observations", "left_out"])
    return replace(levels, values=values), table.sort_values("observations", ascending=False, kind="stable")


def outliers(names: Texts, months: Dates, logs: Floats) -> tuple[pd.DataFrame, Floats]:
    """Monthly log returns that are far out for their series, and the series with those cut back to the limit."""
    monthly = pd.DataFrame(np.diff(logs, axis=0))
    gap = monthly - monthly.median()
    spread = (_MAD_TO_SD * gap.abs().median()).replace(0, np.nan)
    size = (gap / spread).fillna(0.0).to_numpy()
    month, series = np.nonzero(np.abs(size) > OUTLIER)
    excess = np.zeros(logs.shape)
    excess[1:] = (size - size.clip(-OUTLIER, OUTLIER)) * spread.fillna(0.0).to_numpy()
    table = pd.DataFrame(
        {
            "issuer": names[series],
            "month": months[month + 1].astype(str),
            "change": np.expm1(monthly.to_numpy()[month, series]),
            "standard_deviations": np.abs(size[month, series]),
        }
    )
    return table.sort_values("standard_deviations", ascending=False, kind="stable"), logs - np.cumsum(excess, axis=0)
