"""What a good quant writes first: a Numba loop over paths, issuers and months.

One ziggurat normal for each draw, a threshold scan, and plain sampling. Each model is compiled
with only the features that it uses, so that none pays for another's.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from scipy import stats

from benchmarks.books import RECOVERY

RECOVERY_CORRELATION = 0.25


@cache
def _compiled(student: bool, random_recovery: bool) -> Any:
    @numba.njit(nogil=True, error_model="numpy")
    def simulate(random, paths, rating, beta, group, loadings, thresholds, loss, dof, recoveries):
        losses, default = np.zeros(paths), thresholds.shape[1] - 1
        sigma, scale = np.sqrt(1 - beta * beta), np.ones(12)
        for path in range(paths):
            systematic = loadings @ random.standard_normal((loadings.shape[1], 12))
            if student:
                scale = np.sqrt(dof / random.chisquare(dof, 12))
            total = 0.0
            for issuer in range(len(rating)):
                state, own, weight, factor = rating[issuer], sigma[issuer], beta[issuer], group[issuer]
                for month in range(12):
                    x = weight * systematic[factor, month] + own * random.standard_normal()
                    if student:
                        x *= scale[month]
                    if thresholds[state, state] <= x and (state == 0 or x < thresholds[state, state - 1]):
                        continue
                    row, state = state, 0
                    while x < thresholds[row, state]:
                        state += 1
                    if state == default:
                        break
                total += loss[issuer, state]
                if random_recovery and state == default:
                    score = math.sqrt(RECOVERY_CORRELATION) * systematic[factor, month]
                    score += math.sqrt(1 - RECOVERY_CORRELATION) * random.standard_normal()
                    drawn = recoveries[int(0.5 * math.erfc(-score / math.sqrt(2)) * (len(recoveries) - 1))]
                    total += loss[issuer, state] * (RECOVERY - drawn) / (1 - RECOVERY)
            losses[path] = total
        return losses

    return simulate


class Baseline:
    """The baseline, set up for the same book and model as a run of the product."""

    def __init__(self, model: Any) -> None:
        legs, ratings, dof = model.book.legs, model.book.chains.ratings, model.book.dof
        below = np.cumsum(model.law.rows[0][:, :0:-1], axis=1)[:, ::-1].clip(max=1)
        thresholds = np.column_stack([(stats.t(dof) if dof else stats.norm).ppf(below), np.full(ratings, -np.inf)])
        loss = legs.loss[:, [*range(ratings), 2 * ratings]] * model.book.tick
        recoveries = stats.beta(1.2, 1.8).ppf(np.linspace(0, 1, 1001))
        self._simulate = _compiled(dof is not None, bool(model.book.claims.start.size))
        self._inputs = (
            legs.rating,
            legs.beta,
            legs.band_direction[legs.band],
            legs.directions,
            thresholds,
            loss,
            dof or 0.0,
            recoveries,
        )
        self.random = np.random.default_rng(0)
        self(1)

    def __call__(self, paths: int) -> np.ndarray:
        """The loss on each of so many new paths."""
        return self._simulate(self.random, paths, *self._inputs)


@numba.njit(nogil=True, error_model="numpy")
def pool_by_name(random: np.random.Generator, paths: int, size: int, beta: float, thresholds: np.ndarray) -> np.ndarray:
    """Counts [path, first rating, last state] of a pool of each rating, simulated name by name."""
    ratings, sigma = len(thresholds), math.sqrt(1 - beta * beta)
    counts = np.zeros((paths, ratings, ratings + 1), np.int64)
    for path in range(paths):
        shift = beta * random.standard_normal(12)
        for first in range(ratings):
            for _ in range(size):
                state = first
                for month in range(12):
                    x = shift[month] + sigma * random.standard_normal()
                    if thresholds[state, state + 1] <= x < thresholds[state, state]:
                        continue
                    row, state = state, 0
                    while x < thresholds[row, state + 1]:
                        state += 1
                    if state == ratings:
                        break
                counts[path, first, state] += 1
    return counts
