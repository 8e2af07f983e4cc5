"""Correlation dilution: independent steps give fewer joint defaults in a year than one jump does.

The *effective annual correlation* of a rating is the one at which a single jump, under the same
copula, gives two such issuers the joint default rate that the steps give them.
"""

import bisect

import numpy as np
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.simulation.chains import chi_scale, thresholds

_GRID = 2**34
_HIGHEST = 0.9995
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(96)


def _normal_grid(spacing: float) -> tuple[Floats, Floats]:
    nodes = np.linspace(-8.5, 8.5, int(17 / spacing) + 2)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def joint_default_by_steps(step: Floats, steps: int, correlation: float, dof: float | None) -> Floats:
    """For each rating, the chance that two issuers both default, from their exact joint chain."""
    size, sigma = len(step), np.sqrt(1 - correlation)
    factor, odds = _normal_grid(0.6 * sigma)
    scores, score_odds = (np.zeros(1), np.ones(1)) if dof is None else _normal_grid(0.5)
    cuts = thresholds(step, dof)
    pair = np.zeros((size * size, size * size))
    for scale, chance in zip([1.0] if dof is None else chi_scale(scores, dof, dof), score_odds, strict=True):
        below = special.ndtr((cuts * scale - np.sqrt(correlation) * factor[:, None, None]) / sigma)
        moves = -np.diff(below).reshape(len(factor), -1)
        pair += (moves.T * (odds * chance)) @ moves
    chain = pair.reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size * size, -1)
    both = np.eye(1, size * size, size * size - 1)[0]
    for _ in range(steps):
        both = chain @ both
    return np.diag(both.reshape(size, size))[:-1]


def joint_default_by_jump(pd: float, correlation: float, dof: float | None) -> float:
    """The bivariate normal or t distribution function at the PD's quantile, by Plackett's integral."""
    threshold = special.ndtri(pd) if dof is None else special.stdtrit(dof, pd)
    span = np.arccos(correlation) / 2
    radius = (threshold / np.cos(span * (_NODES + 1) / 2)) ** 2
    density = np.exp(-radius / 2) if dof is None else (1 + radius / dof) ** (-dof / 2)
    return float(pd - span / 2 * (density @ _NODE_WEIGHTS) / np.pi)


def _implied(pd: float, joint: float, dof: float | None) -> float:
    def gap(correlation: float) -> float:
        return joint_default_by_jump(pd, correlation, dof) - joint

    if not 0 < pd < 1 or gap(-0.9) > 0:
        return np.nan
    # Bisection on a fine grid, which spares every run the import of scipy.optimize.
    return bisect.bisect_left(range(_GRID), 0.0, key=lambda i: gap(1.9 * i / _GRID - 0.9)) * 1.9 / _GRID - 0.9


def effective_correlation(
    step: Floats, steps: int, correlation: float, dof: float | None, ratings: list[int]
) -> Floats:
    """The effective annual correlation of some ratings; NaN for one that cannot default."""
    if steps == 1 or correlation > _HIGHEST or (correlation == 0 and dof is None):
        return np.full(len(ratings), correlation)
    pds = np.linalg.matrix_power(step, steps)[:-1, -1]
    joint = joint_default_by_steps(step, steps, correlation, dof)
    return np.array([_implied(pds[rating], joint[rating], dof) for rating in ratings])


def calibrate(step: Floats, steps: int, dof: float | None, rating: np.ndarray, annual: Floats) -> Floats:
    """The step correlation that gives each issuer a stated effective annual one."""
    from scipy.interpolate import PchipInterpolator

    ratings = np.unique(rating).tolist()
    grid = np.sin(np.linspace(0, np.pi / 2, 41)) ** 2
    effective = np.array([effective_correlation(step, steps, one, dof, ratings) for one in grid])
    result = annual.copy()
    for own, curve in zip(ratings, effective.T, strict=True):
        rising = curve > np.append(-np.inf, np.fmax.accumulate(curve)[:-1])
        if rising.sum() > 2:
            result[rating == own] = PchipInterpolator(curve[rising], grid[rising])(annual[rating == own])
    # Rounding keeps the result's bits free of the linear algebra library's threading.
    return np.clip(np.round(result, 8), 0.0, 1.0)
