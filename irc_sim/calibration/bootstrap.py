"""Errors by the circular block bootstrap, which keeps the dependence between nearby returns."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.calibration.fit import FactorModel, Fitter, Product
from irc_sim.calibration.returns import Returns, standardised

RESAMPLES, REFITS = 300, 50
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
    """A 95% interval for the market's mean correlation, and standard errors for the model."""

    mean: tuple[float, float]
    loading: Floats
    explained: Floats
    correlation: Floats


def bootstrap(returns: Returns, mean: float, fitter: Fitter, model: FactorModel, seed: int) -> Errors:
    """The mean on every resample, and the whole model on the first few."""
    resamples, means, fits = Resamples.of(len(returns.values), returns.span, seed), [], list[FactorModel]()
    steps = max(_ISSUER_STEPS // len(model.factor), 20)
    for counts in resamples.counts:
        table = scores(returns, counts)
        means.append(mean_correlation(table))
        if len(fits) < REFITS:
            fits.append(fitter.fit(_product(table), model, _ROUGHLY * min((15 / fitter.evidence) ** 0.5, 1), steps))
    figures = zip(*((fit.loading, fit.explained(), fit.correlation) for fit in fits), strict=True)
    interval = resamples.interval(mean, np.array(means)[~np.isnan(means)])
    return Errors(interval, *(resamples.error(np.array(one)) for one in figures))
