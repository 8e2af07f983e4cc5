"""Errors by the circular block bootstrap, which keeps the dependence between nearby returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.calibration.fit import FactorModel, Fitter, Product
from irc_sim.calibration.returns import Returns, standardised

RESAMPLES = 300
REFITS = 50
"""At evenly spaced quantiles, the third of fifty is the 5th percentile."""
BAND = (0.05, 0.95)
"""The quantiles of the charge, over the resampled fits, that are reported."""
_BLOCK_MONTHS = {1: 6, 12: 24}
"""By the months in a return."""
_ISSUER_STEPS = 50_000
_ROUGHLY = 3e-3
"""A resample's loadings need be settled only well within their error."""


@dataclass(frozen=True, eq=False)
class Resamples:
    """Histories made of blocks of the one that there is."""

    counts: Floats
    """[resample, period]: how often each is drawn."""
    blocks: float

    @classmethod
    def of(cls, periods: int, span: int, seed: int) -> "Resamples":
        """A short history gets shorter blocks, so that it has three."""
        length = max(min(_BLOCK_MONTHS[span], periods // 3), 1)
        starts = np.random.default_rng(seed).integers(0, periods, (RESAMPLES, -(-periods // length), 1))
        drawn = (starts + np.arange(length)).reshape(RESAMPLES, -1)[:, :periods] % periods
        return cls(np.array([np.bincount(one, minlength=periods) for one in drawn], float), periods / length)

    def error(self, figures: Floats) -> Floats:
        """A standard error from figures [resample, ...], allowing for how few blocks there are."""
        return np.asarray(np.std(figures, axis=0, ddof=1) * np.sqrt(self.blocks / (self.blocks - 1)))

    def interval(self, estimate: float, figures: Floats) -> tuple[float, float]:
        """A 95% interval for a correlation: Student's, on Fisher's scale."""
        centre, spread = (np.arctanh(np.clip(one, -0.999, 0.999)) for one in (estimate, figures))
        reach = special.stdtrit(self.blocks - 1, 0.975) * self.error(spread)
        return float(np.tanh(centre - reach)), float(np.tanh(centre + reach))


def widening(chances: Floats | float, blocks: float) -> Floats:
    """What the quantiles of a spread from so few blocks are too narrow by. No chance may be a half.

    It is the correction for a variance from that many observations: the root of n / (n - 1), times Student's quantiles
    over the normal's.
    """
    return np.asarray(special.stdtrit(blocks - 1, chances) / special.ndtri(chances) * np.sqrt(blocks / (blocks - 1)))


def scores(returns: Returns, counts: Floats) -> Floats:
    """[period, series], whose columns' products are the pair correlations when each period counts so many times.

    That is exact without gaps. With them, each series is stretched by how little it shares with the others.
    """
    table, samples = np.zeros(returns.values.shape), returns.samples()
    for periods in samples:
        own = standardised(returns.values[periods], counts[periods])
        present = (own != 0) * np.sqrt(counts[periods, None])
        present /= np.maximum(np.linalg.norm(present, axis=0), 1e-300)
        moving = present.any(axis=0)
        overlap = np.maximum(present.sum(axis=1) @ present / max(moving.sum(), 1), 1e-300)
        table[periods] = own * np.sqrt(overlap.sum() / max(moving.sum(), 1)) / overlap
    return np.asarray(table / np.sqrt(max(sum(table[periods].any() for periods in samples), 1)))


def mean_correlation(table: Floats) -> float:
    """Over the pairs of some `scores`."""
    count = int(table.any(axis=0).sum())
    return float(((table.sum(axis=1) ** 2).sum() - (table**2).sum()) / (count * (count - 1))) if count > 1 else np.nan


def _product(table: Floats) -> Product:
    table = table[table.any(axis=1)]
    own = (table**2).sum(axis=0)[:, None]
    return lambda other: np.asarray(table.T @ (table @ other) - own * other)


@dataclass(frozen=True, eq=False)
class Errors:
    """A model's standard errors."""

    loading: Floats
    explained: Floats
    correlation: Floats

    @classmethod
    def of(cls, fits: list[FactorModel], spread: Callable[[Floats], Floats]) -> "Errors":
        """From resampled fits. ``spread`` turns figures [fit, ...] into their standard error."""
        return cls(
            loading=spread(np.array([fit.loading for fit in fits])),
            explained=spread(np.array([fit.explained() for fit in fits])),
            correlation=spread(np.array([fit.correlation for fit in fits])),
        )


def mean_interval(returns: Returns, mean: float, seed: int) -> tuple[float, float]:
    """A 95% interval for the market's mean correlation."""
    resamples = Resamples.of(len(returns.values), returns.span, seed)
    means = np.array([mean_correlation(scores(returns, counts)) for counts in resamples.counts])
    return resamples.interval(mean, means[~np.isnan(means)])


def refit(returns: Returns, resamples: Resamples, fitter: Fitter, model: FactorModel) -> list[FactorModel]:
    """The model fitted again on each of the first `REFITS` resamples."""
    steps = max(_ISSUER_STEPS // len(model.factor), 20)
    within = _ROUGHLY * min((15 / fitter.evidence) ** 0.5, 1)
    return [fitter.fit(_product(scores(returns, counts)), model, within, steps) for counts in resamples.counts[:REFITS]]


def widened(refits: list[FactorModel], resamples: Resamples) -> list[FactorModel]:
    """With their loadings as much further from their mean as the ends of `BAND` need."""
    mean = np.mean([fit.loading for fit in refits], axis=0)
    stretch = widening(BAND[1], resamples.blocks)
    return [fit._replace(loading=mean + stretch * (fit.loading - mean)).capped() for fit in refits]
