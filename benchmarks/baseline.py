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
from irc_sim.model.factors import dense

RECOVERY_CORRELATION = 0.25


@numba.njit(inline="always")
def _recovery_gap(random: np.random.Generator, factor: float, recoveries: np.ndarray) -> float:
    """The share by which a drawn recovery raises the loss in default."""
    score = math.sqrt(RECOVERY_CORRELATION) * factor + math.sqrt(1 - RECOVERY_CORRELATION) * random.standard_normal()
    drawn = recoveries[int(0.5 * math.erfc(-score / math.sqrt(2)) * (len(recoveries) - 1))]
    return (RECOVERY - drawn) / (1 - RECOVERY)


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
                    total += loss[issuer, state] * _recovery_gap(random, systematic[factor, month], recoveries)
            losses[path] = total
        return losses

    return simulate


@cache
def _compiled_for_a_bank(steps: int, student: bool, random_recovery: bool) -> Any:
    """With three loadings for each issuer and a walk for each leg. One step is the DRC's one comparison."""

    @numba.njit(nogil=True, error_model="numpy")
    def simulate(random, paths, issuers, root, cuts, legs, dof, recoveries):
        (rating, beta, factor, weight, first_leg), (period, loss) = issuers, legs
        losses, default = np.zeros(paths), cuts.shape[1] - 2
        sigma, scale, y, x = np.sqrt(1 - beta * beta), np.ones(steps), np.zeros(steps), np.zeros(steps)
        for path in range(paths):
            factors, total = root @ random.standard_normal((len(root), steps)), 0.0
            if student:
                scale = np.sqrt(dof / random.chisquare(dof, steps))
            for i in range(len(rating)):
                for t in range(steps):
                    y[t] = weight[i, 0] * factors[factor[i, 0], t] + weight[i, 1] * factors[factor[i, 1], t]
                    y[t] += weight[i, 2] * factors[factor[i, 2], t]
                    x[t] = beta[i] * y[t] + sigma[i] * random.standard_normal()
                    if student:
                        x[t] *= scale[t]
                if steps == 1:
                    if x[0] < cuts[rating[i], default]:
                        total += loss[i, default]
                    continue
                for leg in range(first_leg[i], first_leg[i + 1]):
                    for start in range(0, steps, period[leg]):
                        state = rating[i]
                        for t in range(start, start + period[leg]):
                            row = state
                            while x[t] < cuts[row, state + 1]:
                                state += 1
                            while x[t] >= cuts[row, state]:
                                state -= 1
                            if state == default:
                                break
                        total += loss[leg, state]
                        if random_recovery and state == default:
                            total += loss[leg, state] * _recovery_gap(random, y[t], recoveries)
            losses[path] = total
        return losses

    return simulate


class Baseline:
    """The baseline, set up for the same book and model as a run of the product."""

    def __init__(self, model: Any) -> None:
        book, rows = model.book, model.law.rows[0]
        names, ratings, features = book.names, book.chains.ratings, (book.dof is not None, bool(book.claims.start.size))
        below = np.cumsum(rows[:, :0:-1], axis=1)[:, ::-1].clip(max=1)[:, :ratings]
        cuts = np.column_stack([(stats.t(book.dof) if book.dof else stats.norm).ppf(below), np.full(ratings, -np.inf)])
        loss = book.legs.loss[:, [*range(ratings), 2 * ratings]] * book.tick
        last = book.dof or 0.0, stats.beta(1.2, 1.8).ppf(np.linspace(0, 1, 1001))
        if (np.diff(book.loadings.start) == 3).all():
            terms = (one.reshape(-1, 3)[names.direction] for one in (book.loadings.factor, book.loadings.weight))
            issuers, cuts = (names.rating, names.beta, *terms, names.first_leg), np.insert(cuts, 0, np.inf, axis=1)
            self._simulate = _compiled_for_a_bank(book.chains.steps, *features)
            self._inputs = (issuers, book.loadings.root, cuts, (book.legs.period, loss), *last)
        else:
            directions = dense(book.loadings, np.arange(len(book.loadings.start) - 1)) @ book.loadings.root
            self._simulate = _compiled(*features)
            self._inputs = (names.rating, names.beta, names.direction, directions, cuts, loss, *last)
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
