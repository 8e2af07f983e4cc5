"""Whether a history's years spread more widely than a model allows: a likelihood ratio test of its correlation.

Under the model, each year's measure is a rising function of a standard normal score, seen through the
noise of a finite pool. The test sets the likelihood with a wider score against that with the model's own.
The score's mean is fitted under both, so a wrong PD does not count. For defaults after one jump this is exactly
the one-factor likelihood at two correlations. The ratio's distribution is simulated, so the test keeps
its size on short histories and rare defaults.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.backtesting.pool_law import PoolLaw

SIZE = 0.05
"""The chance of rejecting a true model, at which the power is stated."""
HISTORIES = 4000
"""Simulated for the ratio's distribution. A p-value near `SIZE` then has a standard error of 0.003."""
_SCORES = np.linspace(-12, 12, 241)
"""The grid on which a year's score is integrated out."""
_SHIFTS = np.linspace(-8, 8, 161)
"""The grid on which the score's mean is fitted."""
_KNOWN = 3.0
"""Beyond this score a simulated law is thin, and is extended in a straight line on the probit scale."""
_LARGE_POOL = 10**6
"""The size that stands for an infinite pool."""
_FINE_POOL = 5000
"""A larger pool's counts are finer than `_SCORES` resolve. They are rounded to about 1%, so that fewer are distinct."""
_WORKING = (0.05, 0.9)
"""The correlations whose laws have a shape to work with. Any other is one of those, narrowed or widened."""


def higher(correlation: float) -> float:
    """The correlation that a model is tested against: twice its own, within reason."""
    return min(max(2 * correlation, correlation + 0.03), (1 + correlation) / 2)


class _Curve(NamedTuple):
    """A pool's measure at each of `_SCORES`, with its sign turned so that high is bad."""

    badness: Floats
    moved: Floats | None

    @classmethod
    def of(cls, law: PoolLaw) -> "_Curve":
        """The curve of a law, which is extended beyond `_KNOWN`."""

        def at(scores: Floats, values: Floats) -> Floats:
            return np.asarray(np.interp(special.ndtr(scores), law.midpoints, values))

        inner = _SCORES.clip(-_KNOWN, _KNOWN)
        offset = 0 if law.moved is None else 1  # TMD runs from -1 to 1, and is mapped onto 0 to 1 and back
        probits = special.ndtri(((law.badness + offset) / (1 + offset)).clip(1e-15, 1 - 1e-15))
        edge = np.sign(inner) * _KNOWN
        slope = np.abs(at(edge, probits) - at(edge - np.sign(inner), probits))
        share = special.ndtr(at(inner, probits) + slope * (_SCORES - inner)).clip(1e-12, 1 - 1e-12)
        badness = share * (1 + offset) - offset
        return cls(badness, None if law.moved is None else np.maximum(at(inner, law.moved), np.abs(badness)))

    def draw(self, scores: Floats, sizes: Ints, random: np.random.Generator) -> Ints:
        """Net counts of bad moves, for scores [history, year]."""
        badness = np.interp(scores, _SCORES, self.badness)
        if self.moved is None:
            return np.asarray(random.binomial(sizes, badness))
        moved = np.interp(scores, _SCORES, self.moved).clip(1e-12, 1)
        movers = random.binomial(sizes, moved)
        return np.asarray(2 * random.binomial(movers, ((1 + badness / moved) / 2).clip(0, 1)) - movers)

    def likelihoods(self, counts: Floats, size: float) -> Floats:
        """[count, score], each row up to a factor. A net count is taken as normal."""
        counts = counts[:, None]
        if self.moved is None:
            logs = counts * np.log(self.badness) + (size - counts) * np.log1p(-self.badness)
        else:
            variance = size * (self.moved - self.badness**2) + 0.25
            logs = -((counts - size * self.badness) ** 2 / variance + np.log(variance)) / 2
        return np.asarray(np.exp(logs - logs.max(axis=1, keepdims=True)))


def _mixtures(width: float, shifts: Floats = _SHIFTS) -> Floats:
    """[score, shift]: the chances of a normal score of some width about each shift."""
    gaps = (_SCORES[:, None] - shifts) / max(width, 0.05)
    density = np.exp(-np.minimum(gaps**2 / 2, 300))
    return np.asarray(density / density.sum(axis=0))


def _log_likelihoods(curve: _Curve, counts: Ints, sizes: Ints, mixtures: Floats) -> NDArray[np.float32]:
    """[history, mixture], for counts [history, year]. Each distinct count in a pool of one size is worked out once."""
    total = np.zeros((len(counts), mixtures.shape[1]), np.float32)
    for size in np.unique(sizes):
        by_year = counts[:, sizes == size].T.astype(float)
        if size > _FINE_POOL:
            rounded_log = np.rint(100 * np.log(np.abs(by_year) + 1e-9)) / 100
            by_year = np.sign(by_year) * np.exp(rounded_log).round().clip(0, size)
        rows, distinct = pd.factorize(by_year.ravel())
        table = np.log(curve.likelihoods(distinct, float(size)) @ mixtures + 1e-300).astype(np.float32)
        for year in rows.reshape(by_year.shape):
            total += table[year]
    return total


@dataclass(frozen=True, eq=False)
class Evidence:
    """A log likelihood ratio; and the same on histories simulated from the model, and at the `higher` correlation."""

    ratio: float
    if_right: Floats
    if_wrong: Floats

    @classmethod
    def pooled(cls, parts: Sequence["Evidence"]) -> "Evidence":
        """The ratings' mean. Their simulated histories share each year's score, as one factor makes them."""
        return cls(
            ratio=np.mean([part.ratio for part in parts], axis=0),
            if_right=np.mean([part.if_right for part in parts], axis=0),
            if_wrong=np.mean([part.if_wrong for part in parts], axis=0),
        )

    @property
    def p_value(self) -> float:
        """The chance of so high a ratio under the model. Beyond every simulated one, Markov's inequality bounds it."""
        beyond = int((self.if_right >= self.ratio - 1e-6).sum())
        simulated = (beyond + 1) / (HISTORIES + 1)
        bound = 1.0 if beyond else float(np.exp(-max(self.ratio, 0.0)))
        return min(simulated, bound)

    @property
    def power(self) -> float:
        """The chance of a p-value under `SIZE`, if the truth is the higher correlation."""
        return float(np.mean(self.if_wrong > np.quantile(self.if_right, 1 - SIZE) + 1e-6))


def _width(correlation: float, working: float) -> float:
    """The score's standard deviation at which the law at the ``working`` correlation stands for that at another."""
    return min(float(np.sqrt(correlation * (1 - working) / (working * max(1 - correlation, 1e-9)))), 4.0)


def weigh(
    law_at: Callable[[float], PoolLaw], correlation: float, badness: Floats, sizes: Floats, scores: Floats, seed: int
) -> tuple[Evidence, float]:
    """The evidence against a correlation in one rating's years, and the p-value of their mean under the model's.

    ``scores`` are standard normals [history, year]. A size may be infinite.
    """
    working = float(np.clip(correlation, *_WORKING))
    curve = _Curve.of(law_at(working))
    pools = np.rint(sizes.clip(1, _LARGE_POOL)).astype(np.int64)
    observed = np.rint(badness * pools).astype(np.int64)[None]
    random = np.random.default_rng(seed)

    # The model's score, with its mean fitted to the history; and a wider one, shifted to give the same PD.
    width = _width(correlation, working)
    wider = _width(higher(correlation), working)
    shift = _SHIFTS[_log_likelihoods(curve, observed, pools, _mixtures(width))[0].argmax()]
    mean_by_shift = curve.badness @ _mixtures(width)
    wider_mean_by_shift = curve.badness @ _mixtures(wider)
    wider_shift = np.interp(np.interp(shift, _SHIFTS, mean_by_shift), wider_mean_by_shift, _SHIFTS)

    # Each history's mean is fitted again under both, on a finer grid near those shifts.
    near = np.linspace(-1, 1, 41) * np.clip(14 / np.sqrt(len(pools)), 0.5, 4)
    model_mixtures = _mixtures(width, shift + near * max(width, 0.6))
    wider_mixtures = _mixtures(wider, wider_shift + near * max(wider, 0.6))
    mixtures = np.hstack([model_mixtures, wider_mixtures])

    def ratios(counts: Ints) -> Floats:
        best = _log_likelihoods(curve, counts, pools, mixtures).reshape(len(counts), 2, -1).max(axis=2)
        return np.asarray(best[:, 1] - best[:, 0], float)

    if_right = curve.draw(shift + width * scores, pools, random)
    if_wrong = curve.draw(wider_shift + wider * scores, pools, random)
    evidence = Evidence(float(ratios(observed)[0]), ratios(if_right), ratios(if_wrong))

    # The test of the mean: histories at the model's own mean, and not at the fitted one.
    stated_mean = curve.badness @ _mixtures(1.0, np.zeros(1))[:, 0]
    stated_shift = np.interp(stated_mean, mean_by_shift, _SHIFTS)
    simulated_means = (curve.draw(stated_shift + width * scores, pools, random) / pools).mean(axis=1)
    as_high = np.count_nonzero(simulated_means >= (observed / pools).mean() - 1e-12)
    return evidence, float((1 + as_high) / (HISTORIES + 1))
