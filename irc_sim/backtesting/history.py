"""A history of default rates, and of whole matrices where they are known."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints
from irc_sim.backtesting.pool import measures, outcome_shares
from irc_sim.errors import InputError


@dataclass(frozen=True, eq=False)
class History:
    """Default rates [year, rating], NaN in the gaps."""

    source: str
    ratings: tuple[str, ...]
    years: Ints
    rates: Floats
    obligors: Floats | None = None
    matrices: Floats | None = None
    """[year, rating, state], where whole matrices are known."""

    @classmethod
    def of_matrices(
        cls, source: str, states: tuple[str, ...], years: Ints, rows: Floats, obligors: Floats | None
    ) -> "History":
        """A history from each year's rows, as counts or shares. A row of zeros is a gap."""
        totals = rows.sum(axis=2, keepdims=True)
        shares = rows / np.where(totals > 0, totals, np.nan)
        return cls(
            source=source, ratings=states[:-1], years=years, rates=shares[..., -1], obligors=obligors, matrices=shares
        )

    def within(self, span: tuple[int, int] | None) -> "History":
        """The years of a span that have any data."""
        wanted = ~np.isnan(self.rates).all(axis=1)
        if span is not None:
            wanted &= (self.years >= span[0]) & (self.years <= span[1])
        if not wanted.any():
            raise InputError(
                f"{self.source} has no data in the years asked for: it runs from {self.years.min()} to"
                f" {self.years.max()}. Check --years."
            )
        return replace(
            self,
            years=self.years[wanted],
            rates=self.rates[wanted],
            obligors=None if self.obligors is None else self.obligors[wanted],
            matrices=None if self.matrices is None else self.matrices[wanted],
        )

    def series(self) -> pd.DataFrame | None:
        """Every measure through time: columns (measure, rating), one row a year. None without whole matrices."""
        if self.matrices is None:
            return None
        index = pd.Index(self.years, name="year")
        by_measure = {
            name: pd.DataFrame(np.where(np.isnan(self.rates), np.nan, values), index, list(self.ratings))
            for name, values in measures(outcome_shares(self.matrices)).items()
        }
        return pd.concat(by_measure, axis=1, names=["measure", "rating"])

    def mean_matrix(self) -> Floats:
        """[rating, state]: the plain mean of the years. A rating that none has never moves."""
        rows = np.nansum(np.asarray(self.matrices), axis=0)
        rows += np.eye(*rows.shape) * (rows.sum(axis=1, keepdims=True) == 0)
        return np.asarray(rows / rows.sum(axis=1, keepdims=True))


def series_correlations(series: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each measure's correlations between ratings, and with the same rating's default frequency."""
    names = series.columns.unique("measure")
    between = pd.concat({name: series[name].corr(min_periods=3) for name in names}, names=["measure", "rating"])
    every_pair = series.corr(min_periods=3)
    ratings = series.columns.unique("rating")
    with_df = pd.DataFrame(
        [[every_pair.loc[(name, rating), ("DF", rating)] for rating in ratings] for name in names[1:]],
        names[1:],
        ratings,
    )
    return between, with_df
