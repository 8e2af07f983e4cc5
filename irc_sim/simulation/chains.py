"""Step matrices as the thresholds and lookup tables that the kernels read."""

import numpy as np
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.kernels.layout import LOOKUP_CELLS, MONTHS, SQUASH, UNSURE, Bytes, Chains
from irc_sim.kernels.random import ROUGH_ERROR
from irc_sim.kernels.screen import NO_THRESHOLD


def thresholds(rows: Floats, dof: float | None = None) -> Floats:
    """The quantiles that cut a normal, or a Student t, into the probabilities of each row.

    They fall from +inf to -inf, default last. Each is summed from its nearer end, so a tiny
    probability keeps its precision, and one of zero gets an empty interval however the row rounds.
    """
    edge = np.zeros((len(rows), 1))
    above = np.hstack([edge, np.cumsum(rows, axis=1)])
    below = np.hstack([np.cumsum(rows[:, ::-1], axis=1)[:, ::-1], edge])
    tail = np.minimum(above, below)
    quantile = special.ndtri(tail) if dof is None else special.stdtrit(dof, tail)
    quantile = np.where(tail > 0, quantile, -np.inf)
    return np.minimum.accumulate(np.where(below <= above, quantile, -quantile), axis=1)


def _lookup(cuts: Floats) -> Bytes:
    inner = np.clip(cuts[-2:0:-1], -NO_THRESHOLD, NO_THRESHOLD)
    squashed = inner / (np.abs(inner) + SQUASH)
    edges = (np.arange(LOOKUP_CELLS + 1) - LOOKUP_CELLS / 2) / (LOOKUP_CELLS / 2 - 1)
    under_start = np.searchsorted(squashed, edges[:-1] - ROUGH_ERROR)
    under_end = np.searchsorted(squashed, edges[1:] + ROUGH_ERROR)
    table = np.where(under_start == under_end, len(inner) - under_start, UNSURE).astype(np.uint8)
    table[0] = UNSURE
    return table


def pack_chains(matrices: Floats, steps: int, dof: float | None) -> Chains:
    """Pack step probabilities, indexed [matrix, rating, end state]."""
    count, ratings, states = matrices.shape
    cuts = thresholds(matrices.reshape(-1, states), dof)
    row = np.arange(count * ratings)
    stay = np.column_stack([cuts[row, row % ratings + 1], cuts[row, row % ratings]])
    return Chains(
        ratings=ratings,
        steps=steps,
        thresholds=np.ascontiguousarray(cuts),
        stay=np.clip(stay, -NO_THRESHOLD, NO_THRESHOLD).astype(np.float32),
        lookup=np.concatenate([_lookup(one) for one in cuts]),
    )


def chi_scale(scores: Floats, dof: float, divisor: float) -> Floats:
    """``sqrt(chi2 / divisor)`` at normal scores, for a chi-squared with ``dof`` degrees of freedom."""
    tail = special.ndtr(-np.abs(scores))
    half = np.where(scores < 0, special.gammaincinv(dof / 2, tail), special.gammainccinv(dof / 2, tail))
    return np.asarray(np.sqrt(2 * half / divisor))


def column_odds(rows: Floats, steps: int, rating: int, period: int) -> Floats:
    """The expected number of a leg's periods that end in each column of `Legs.loss`."""
    ratings, states = rows.shape
    odds = np.zeros(2 * ratings + MONTHS)
    alive = np.zeros(ratings)
    for step in range(steps):
        if step % period == 0:
            alive = np.eye(ratings)[rating]
        moved = (alive[:, None] * rows).sum(axis=0)
        alive = moved[:ratings]
        odds[2 * ratings + step :][: states - ratings] += moved[: ratings - 1 : -1]
        if (step + 1) % period == 0:
            odds[:ratings] += alive
        elif step + 1 == steps:
            odds[ratings : 2 * ratings] += alive
    return odds
