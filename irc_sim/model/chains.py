"""Step matrices as the thresholds and lookup tables that the kernels read."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels.layout import MONTHS, NO_THRESHOLD, SCORE_LIMIT, Chains, Singles

_ANGLES = np.linspace(0, np.pi / 2, 129)
_TAIL_SCORES = np.linspace(-8.0, 0.0, 161)
"""The nodes of `_t_factor_table`. At 8 degrees of freedom its chances are right to a relative 1e-5 above 1e-6.

The error grows for rarer ones at small correlations: to 1e-4 above 1e-8, and to 20% near 1e-15, which no run can see.
"""
_STRETCH_SCORES = np.linspace(-SCORE_LIMIT, SCORE_LIMIT, 2**12 + 1)
"""The nodes of `_log_stretches`. At 8 degrees of freedom a stretch is right to a relative 1e-6 between them."""


@lru_cache(maxsize=2)
def _log_stretches(dof: float) -> Floats:
    return -np.log(chi_scale(_STRETCH_SCORES, dof, dof - 2))


def t_stretch(scores: Floats, dof: float) -> Floats:
    """``sqrt((dof - 2) / chi2)`` at normal scores. It turns a standard normal into a Student t of variance 1."""
    return np.asarray(np.exp(np.interp(scores, _STRETCH_SCORES, _log_stretches(dof))))


@lru_cache(maxsize=2)
def _t_factor_table(dof: float) -> Any:
    """A spline: asinh of the return, at the arcsine of beta and at the normal score of the chance below that return.

    Given the scale S the return is normal, so its law is a sum over a grid of the scale's scores.
    """
    from scipy.interpolate import CubicSpline, RectBivariateSpline

    scores = np.linspace(-11, 8, 77)
    mass = np.exp(-(scores**2) / 2)
    factor_variance = chi_scale(scores, dof, dof - 2) ** -2
    stretched = np.linspace(-7, 0, 281)
    table = []
    for angle in _ANGLES:
        deviation = np.sqrt(np.sin(angle) ** 2 * factor_variance + np.cos(angle) ** 2)
        score = special.ndtri((special.ndtr(np.sinh(stretched)[:, None] / deviation) * mass).sum(axis=1) / mass.sum())
        reached = score > _TAIL_SCORES[0] - 1
        table.append(CubicSpline(score[reached], stretched[reached])(_TAIL_SCORES))
    return RectBivariateSpline(_ANGLES, _TAIL_SCORES, np.array(table))


def _t_factor_quantile(chances: Floats, correlation: Floats, dof: float) -> Floats:
    """Of a return whose factor has Student's law, scaled to a variance of 1, and whose own part is normal."""
    score = special.ndtri(chances)
    angle, depth = np.broadcast_arrays(np.arcsin(np.sqrt(correlation)), np.maximum(-np.abs(score), _TAIL_SCORES[0]))
    size = -np.sinh(_t_factor_table(dof).ev(angle, depth))
    return np.asarray(np.where(np.isinf(score), score, np.sign(score) * size))


def quantile(chances: Floats, dof: float | None, t_share: Floats | None = None) -> Floats:
    """Of a return that is normal, or Student's t, or that has a t law for the share ``t_share`` of its variance."""
    if dof is None:
        return np.asarray(special.ndtri(chances))
    return np.asarray(special.stdtrit(dof, chances)) if t_share is None else _t_factor_quantile(chances, t_share, dof)


def thresholds(rows: Floats, dof: float | None = None, t_share: Floats | None = None) -> Floats:
    """The values of `quantile` that cut a return's law into the probabilities of each row.

    They fall from +inf to -inf, default last. Each is summed from its nearer end, so a tiny
    probability keeps its precision, and one of zero gets an empty interval however the row rounds.
    """
    edge = np.zeros((len(rows), 1))
    above = np.hstack([edge, np.cumsum(rows, axis=1)])
    below = np.hstack([np.cumsum(rows[:, ::-1], axis=1)[:, ::-1], edge])
    tail = np.minimum(above, below)
    cuts = np.where(tail > 0, quantile(tail, dof, t_share), -np.inf)
    return np.minimum.accumulate(np.where(below <= above, cuts, -cuts), axis=1)


def pack_chains(matrices: Floats, steps: int, dof: float | None, t_share: Floats | None) -> Chains:
    """The kernels' tables for step probabilities, indexed [matrix, rating, end state]."""
    return chains_of(thresholds(matrices.reshape(-1, matrices.shape[2]), dof, t_share), matrices.shape[1], steps)


def chains_of(cuts: Floats, ratings: int, steps: int) -> Chains:
    """The kernels' tables, from the `thresholds` of stacked matrices."""
    row = np.arange(len(cuts))
    own_cuts = np.column_stack([cuts[row, row % ratings + 1], cuts[row, row % ratings]])
    stay = np.clip(own_cuts, -NO_THRESHOLD, NO_THRESHOLD).astype(np.float32, order="C")
    rough = _rough(cuts[:, :-1])
    return Chains(
        ratings=ratings,
        steps=steps,
        thresholds=np.ascontiguousarray(cuts),
        stay=stay,
        stay_pairs=np.pad(stay.view(np.int64).ravel(), (0, max(64 - len(stay), 0))),
        rough=rough,
        rough_undated=_rough(cuts[:, : ratings + 1]) if cuts.shape[1] > ratings + 2 else rough,
    )


def _rough(upper_cuts: Floats) -> Singles:
    """`Chains.rough`, from the threshold above each state."""
    rows, states = upper_cuts.shape
    rough = np.full((rows, 32 * math.ceil(states / 32)), -NO_THRESHOLD, np.float32)
    rough[:, :states] = np.clip(upper_cuts, -NO_THRESHOLD, NO_THRESHOLD)
    return rough


def chi_scale(scores: Floats, dof: float, divisor: float) -> Floats:
    """``sqrt(chi2 / divisor)`` at normal scores, for a chi-squared with ``dof`` degrees of freedom."""
    tail = special.ndtr(-np.abs(scores))
    half = np.where(scores < 0, special.gammaincinv(dof / 2, tail), special.gammainccinv(dof / 2, tail))
    return np.asarray(np.sqrt(2 * half / divisor))


def column_odds(chains: Floats, chain: Ints, steps: int, rating: Ints, period: int, settles: int) -> Floats:
    """[leg, column]: the expected number of each leg's periods that end, or settle, in each column of `Legs.loss`."""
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
        elapsed = step % period + 1
        cut_short = step + 1 == steps and elapsed < settles
        if elapsed == settles or (cut_short and settles < period):
            odds[:, :ratings] += alive
        elif cut_short:
            odds[:, ratings : 2 * ratings] += alive
    return odds
