"""Step matrices as the thresholds and lookup tables that the kernels read."""

import numpy as np
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import MONTHS, NO_THRESHOLD, Chains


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


def pack_chains(matrices: Floats, steps: int, dof: float | None) -> Chains:
    """The kernels' tables for step probabilities, indexed [matrix, rating, end state]."""
    return chains_of(thresholds(matrices.reshape(-1, matrices.shape[2]), dof), matrices.shape[1], steps)


def chains_of(cuts: Floats, ratings: int, steps: int) -> Chains:
    """The kernels' tables, from the `thresholds` of stacked matrices."""
    row = np.arange(len(cuts))
    states = cuts.shape[1] - 1
    stay = np.column_stack([cuts[row, row % ratings + 1], cuts[row, row % ratings]])
    bisection = 1 << ((states - 1).bit_length() - 1)  # the largest power of two below the number of states
    padded = cuts[:, np.minimum(np.arange(max(2 * bisection, 32)), states)]
    return Chains(
        ratings=ratings,
        steps=steps,
        thresholds=np.ascontiguousarray(cuts),
        stay=np.clip(stay, -NO_THRESHOLD, NO_THRESHOLD).astype(np.float32),
        rough=np.clip(padded, -NO_THRESHOLD, NO_THRESHOLD).astype(np.float32, order="C"),
        bisection=bisection,
    )


def chi_scale(scores: Floats, dof: float, divisor: float) -> Floats:
    """``sqrt(chi2 / divisor)`` at normal scores, for a chi-squared with ``dof`` degrees of freedom."""
    tail = special.ndtr(-np.abs(scores))
    half = np.where(scores < 0, special.gammaincinv(dof / 2, tail), special.gammainccinv(dof / 2, tail))
    return np.asarray(np.sqrt(2 * half / divisor))


def column_odds(chains: Floats, chain: Ints, steps: int, rating: Ints, period: int) -> Floats:
    """[leg, column]: the expected number of each leg's periods that end in each column of `Legs.loss`."""
    _, ratings, states = chains.shape
    rows = chains[chain]
    odds = np.zeros((len(chain), 2 * ratings + MONTHS))
    alive = np.zeros((len(chain), ratings))
    for step in range(steps):
        if step % period == 0:
            alive = np.eye(ratings)[rating]
        moved = (alive[:, :, None] * rows).sum(axis=1)
        alive = moved[:, :ratings]
        odds[:, 2 * ratings + step :][:, : states - ratings] += moved[:, : ratings - 1 : -1]
        if (step + 1) % period == 0:
            odds[:, :ratings] += alive
        elif step + 1 == steps:
            odds[:, ratings : 2 * ratings] += alive
    return odds
