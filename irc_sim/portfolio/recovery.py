"""Recovery by seniority, and the beta laws that make it random."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from irc_sim.arrays import Floats

DEFAULT_RECOVERY = 0.40
_SCORES = 361


@dataclass(frozen=True, eq=False)
class RecoveryTable:
    """Seniorities, most senior first, with the mean and standard deviation of each one's recovery."""

    source: str
    seniorities: tuple[str, ...]
    mean: Floats
    sd: Floats
    """NaN if the table gives none."""


@dataclass(frozen=True, eq=False)
class RecoveryLaws:
    """Recovery as a function of a standard normal score, for any mean.

    Each mean has a beta law whose concentration is interpolated from the table. Beta quantile
    functions can cross, so the family is sorted at each score: a claim with a higher mean then
    never recovers less. A claim is placed between two curves by their means as sorted, which keeps
    its own mean exact.
    """

    table: RecoveryTable
    limit: float
    """The scores run from -limit to limit."""

    @cached_property
    def curves(self) -> Floats:
        """Recovery [curve, score], rising along both axes."""
        table = self.table
        means = np.unique(np.concatenate([np.arange(1, 100) / 100, table.mean[(table.mean > 0) & (table.mean < 1)]]))
        concentration = np.maximum(table.mean * (1 - table.mean) / np.maximum(table.sd, 1e-4) ** 2 - 1, 1e-3)
        size = np.interp(means, table.mean[::-1], concentration[::-1])[:, None]
        levels = special.ndtr(np.linspace(-self.limit, self.limit, _SCORES))
        inner = special.betaincinv(size * means[:, None], size * (1 - means[:, None]), levels)
        return np.vstack([np.zeros(_SCORES), np.sort(np.nan_to_num(inner), axis=0), np.ones(_SCORES)])

    def place(self, mean: Floats) -> Floats:
        """The fractional row of `curves` that has each mean."""
        scores = np.linspace(-self.limit, self.limit, _SCORES)
        # E[(Z - s)+] at each node gives the exact mean of a piecewise linear function of Z.
        excess = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi) - scores * special.ndtr(-scores)
        means = self.curves[:, 0] + (np.diff(self.curves) / np.diff(scores) * -np.diff(excess)).sum(axis=1)
        return np.asarray(np.interp(mean, means, np.arange(len(means))))
