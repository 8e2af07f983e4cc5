"""The level of the correlations: bringing a pattern of loadings to it, and how far it may lie from the truth.

Ten years hold 120 monthly returns, which tell one issuer's loadings from another's. They hold only about fifteen annual
ones, which can settle two figures and no more: the mean correlation of all pairs, and that of the pairs in a group.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from irc_sim.arrays import Floats, Ints
from irc_sim.calibration.bootstrap import widening
from irc_sim.calibration.fit import FactorModel
from irc_sim.calibration.returns import YEAR, PairMatrix, Returns, returns_for, strips

_HISTORIES = 500
"""Resampled histories behind the level's errors. Their 5th percentile is good to a tenth of a standard error."""
_EXCESS_DOUBT = 0.5
"""Before annual returns are seen, the groups' excess is taken to be the pattern's to within this share of itself.
It is a judgement: wide enough for a large market's annual returns to overrule the pattern, and no small one's."""
_LOG_SCALE_LIMITS = np.array([12.0, 2.5])
"""On the multiplier of the global factor's variance, and on the groups' multiplier over it. The first is out of any
market's reach. The second keeps both kinds of factor alive where a few series give an excess that is only noise."""
_MEAN_FIRST = 30.0
"""The weight on the mean of all pairs, where the mean within groups cannot be met as well."""
_EDGE = 1e-6
"""Keeps a mean correlation inside the range in which its logarithms exist."""


class Level(NamedTuple):
    """Two mean correlations, on scales on which their errors hardly depend on their size."""

    overall: float
    """Fisher's z for the mean ``r`` of all pairs of ``n`` series, doubled: log[(1 + (n - 1) r) / (1 - r)]. It is the
    logarithm of a ratio of two variances, that of the series' mean and that about it."""
    excess: float
    """log[(1 - r) / (1 - the mean of the pairs that share a group)]; zero if there are no groups."""


@dataclass(frozen=True, eq=False)
class PairMeans:
    """Measures the `Level` of some series, from their correlations or from anything whose products are those."""

    members: Floats
    """[series, factor]: 1 where the series is tied to the factor. All are tied to the first."""

    @classmethod
    def of(cls, factor: Ints) -> "PairMeans":
        """For series with the factors [series, kind]."""
        return cls(FactorModel(factor, np.ones(factor.shape), np.eye(factor.max() + 1)).dense())

    def _level(self, sums: Floats, pairs: Floats) -> Level:
        """From the sum of the correlations among each factor's members, and the number of them."""
        others = len(self.members) - 1
        mean = np.clip(sums[0] / pairs[0], _EDGE - 1 / others, 1 - _EDGE)
        in_groups = min(sums[1:].sum() / pairs[1:].sum(), 1 - _EDGE) if pairs[1:].any() else mean
        return Level(float(np.log((1 + others * mean) / (1 - mean))), float(np.log((1 - mean) / (1 - in_groups))))

    def of_market(self, market: PairMatrix) -> Level:
        """Over the pairs that the market has."""
        sums = np.zeros(self.members.shape[1])
        pairs = np.zeros(self.members.shape[1])
        for rows in strips(len(market)):
            sums += (np.nan_to_num(market[rows]) @ self.members * self.members[rows]).sum(axis=0)
            pairs += (~np.isnan(market[rows]) @ self.members * self.members[rows]).sum(axis=0)
        return self._level(sums, pairs)

    def of_scores(self, scores: Floats) -> Level:
        """Of a table [anything, series] whose columns' products are the correlations."""
        sizes = self.members.sum(axis=0)
        with_themselves = np.einsum("ts,ts->s", scores, scores) @ self.members
        return self._level(((scores @ self.members) ** 2).sum(axis=0) - with_themselves, sizes * (sizes - 1))


class _Pattern:
    """A model whose global and group factors can each be made to vary more or less, beside the issuers' own risk."""

    def __init__(self, model: FactorModel, means: PairMeans) -> None:
        self._model = model
        self._means = means
        values, vectors = np.linalg.eigh(model.correlation)
        self._scores = (vectors * np.sqrt(values.clip(0))) @ vectors.T @ model.dense().T
        self._of_global = model.loading[:, 0] ** 2
        self._of_groups = model.explained() - self._of_global

    def _stretch(self, logs: Floats) -> tuple[Floats, Floats]:
        """What each issuer's global loading, and its others, are multiplied by. Its whole variance stays 1."""
        on_global = np.exp(logs[0])
        on_groups = np.exp(logs[0] + logs[1])
        variance = 1 + (on_global - 1) * self._of_global + (on_groups - 1) * self._of_groups
        return np.sqrt(on_global / variance), np.sqrt(on_groups / variance)

    def level(self, logs: Floats) -> Level:
        """With the logarithms of the global factor's multiplier, and of the groups' over it."""
        of_global, of_groups = self._stretch(logs)
        return self._means.of_scores(np.vstack([self._scores[:1] * of_global, self._scores[1:] * of_groups]))

    def solved(self, target: Level, *, alike: bool = False) -> Floats:
        """The logarithms that come nearest to a level. With ``alike``, one multiplier meets its mean alone."""

        def misses(logs: Floats) -> list[float]:
            level = self.level(logs)
            return [_MEAN_FIRST * (level.overall - target.overall), logs[1] if alike else level.excess - target.excess]

        bounds = (-_LOG_SCALE_LIMITS, _LOG_SCALE_LIMITS)
        return np.asarray(optimize.least_squares(misses, np.zeros(2), bounds=bounds, method="dogbox").x)

    def at(self, target: Level) -> FactorModel:
        """The model at a level."""
        of_global, of_groups = self._stretch(self.solved(target))
        stretch = np.column_stack([of_global, of_groups, of_groups])
        return self._model._replace(loading=self._model.loading * stretch).capped()


def _unit_columns(values: Floats) -> Floats:
    """Columns of mean 0 and length 1; or of zeros, where they do not move."""
    centred = values - values.mean(axis=0)
    length = np.sqrt(np.einsum("ts,ts->s", centred, centred))
    centred /= np.where(length > 1e-9, length, np.inf)
    return np.asarray(centred)


def _scores(returns: Returns, samples: list[Ints]) -> Floats:
    """For returns with no gaps, a table whose columns' products are the estimator's correlations."""
    return np.asarray(np.vstack([_unit_columns(returns.values[rows]) for rows in samples]) / np.sqrt(len(samples)))


def _monthly_changes(logs: Floats) -> Floats:
    """[month, series], less their means. A change over a gap is spread over its months, and other gaps are zeros."""
    changes = np.diff(pd.DataFrame(logs).interpolate(limit_area="inside").to_numpy(), axis=0)
    return np.ascontiguousarray(np.nan_to_num(changes - np.nanmean(changes, axis=0)))


def _endless_scores(changes: Floats, span: int, block: int) -> Floats:
    """A table whose columns' products are the correlations of an endless history made of blocks of the changes.

    Two months ``h`` apart lie in one block with a chance of ``1 - h / block``, and a return of ``span`` months holds
    ``span - h`` such pairs. So the returns' covariance is the changes' circular autocovariances under those weights.
    """
    months = len(changes)
    apart = np.minimum(np.arange(months), months - np.arange(months))
    weights = (span - apart).clip(0) * (1 - apart / block).clip(0)
    gain = np.sqrt(np.fft.rfft(weights).real.clip(0))
    return _unit_columns(np.fft.irfft(np.fft.rfft(changes, axis=0) * gain[:, None], months, axis=0))


def level_errors(logs: Floats, estimator: str, means: PairMeans, count: int, seed: int) -> Floats:
    """[error, 2]: equally likely errors of an estimator's `Level`, at evenly spaced quantiles of the first.

    Each history is made of blocks of a year of monthly changes, and its annual returns are then worked out afresh. So
    they overlap as the real ones do. Its error is its level less that of an endless such history, which holds the
    estimator's bias too. With so few blocks the errors' spread is itself too low and uncertain. `widening` corrects it.
    """
    changes = _monthly_changes(logs)
    months = len(changes)
    block = min(YEAR, months // 3)
    observed = returns_for(estimator, logs)
    samples = observed.samples()
    truth = means.of_scores(_endless_scores(changes, observed.span, block))
    random = np.random.default_rng([seed, 1])
    errors = np.zeros((_HISTORIES, 2))
    history = np.zeros(logs.shape)
    for error in errors:
        starts = random.integers(0, months, (months // block + 2, 1))
        drawn = (starts + np.arange(block)).ravel()[random.integers(block) :][:months] % months
        np.cumsum(changes[drawn], axis=0, out=history[1:])
        error[:] = np.subtract(means.of_scores(_scores(returns_for(estimator, history), samples)), truth)
    chances = (np.arange(count) + 0.5) / count
    chosen = errors[np.argsort(errors[:, 0], kind="stable")[(chances * _HISTORIES).astype(int)]]
    centre = np.median(errors, axis=0)
    return np.asarray(centre + (chosen - centre) * widening(chances, months / block)[:, None])


def levelled(
    pattern: FactorModel, refits: list[FactorModel], market: Level, errors: Floats, means: PairMeans
) -> tuple[FactorModel, list[FactorModel]]:
    """A pattern at the market's level; and each of its refits at a level that one of the errors would have hidden.

    The mean of all pairs is met exactly. The groups' excess is a weighted mean of the market's and the pattern's own,
    by their precisions, since a few series hardly measure it.
    """
    scalable = _Pattern(pattern, means)
    own_excess = scalable.level(scalable.solved(market, alike=True)).excess
    doubt = (_EXCESS_DOUBT * own_excess) ** 2
    trust = doubt / (doubt + errors[:, 1].var()) if doubt else 0.0
    excess = own_excess + trust * (market.excess - own_excess)
    targets = [Level(market.overall - overall, excess - np.sqrt(trust) * of_groups) for overall, of_groups in errors]
    resampled = [_Pattern(refit, means).at(target) for refit, target in zip(refits, targets, strict=True)]
    return scalable.at(Level(market.overall, excess)), resampled
