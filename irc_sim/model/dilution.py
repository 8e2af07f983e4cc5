"""Correlation dilution: independent steps give fewer joint defaults in a year than one jump does.

The *effective annual correlation* of a rating is the one at which a single jump, under the same
copula, gives two such issuers the joint default rate that the steps give them.
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from irc_sim.arrays import Floats, Ints
from irc_sim.model.chains import chi_scale, thresholds

_GRID = np.sin(np.linspace(0, np.pi / 2, 41)) ** 2
_AT_ONCE = 7
_MANY_STATES = 24
_NEGLIGIBLE = 1e-19
_HIGHEST = 0.9995
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(96)


def _normal_grid(spacing: float) -> tuple[Floats, Floats]:
    nodes = np.linspace(-8.5, 8.5, int(17 / spacing) + 2)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def joint_default_by_steps(step: Floats, steps: int, correlation: float, dof: float | None) -> Floats:
    """For each rating, the chance that two issuers both default, from their exact joint chain.

    Given a step's factor and scale the two move independently, by one matrix M. So the chances V
    that both default from each pair of states go back a step as the mean of ``M V M'``.
    """
    size, sigma = len(step), np.sqrt(1 - correlation)
    factor, odds = _normal_grid(0.6 * sigma)
    scores, score_odds = (np.zeros(1), np.ones(1)) if dof is None else _normal_grid(0.5)
    scale = np.ones(1) if dof is None else chi_scale(scores, dof, dof)
    of_scale, of_factor = np.nonzero(np.outer(score_odds, odds) > _NEGLIGIBLE)
    cuts = thresholds(step, dof)[:, None, :] * scale[of_scale, None]
    below = special.ndtr((cuts - np.sqrt(correlation) * factor[of_factor, None]) / sigma)
    moves = -np.diff(below) * np.sqrt(score_odds[of_scale] * odds[of_factor])[:, None]  # [from, node, to]
    both = np.zeros((size, size))
    both[-1, -1] = 1.0
    for _ in range(steps):
        both = (moves.reshape(-1, size) @ both).reshape(size, -1) @ moves.reshape(size, -1).T
    return np.diag(both)[:-1]


def joint_default_by_jump(pd: Floats, correlation: Floats, dof: float | None) -> Floats:
    """The bivariate normal or t distribution function at each PD's quantile, by Plackett's integral."""
    threshold = special.ndtri(pd) if dof is None else special.stdtrit(dof, pd)
    span = np.arccos(correlation) / 2
    radius = (threshold[:, None] / np.cos(span[:, None] * (_NODES + 1) / 2)) ** 2
    density = np.exp(-radius / 2) if dof is None else (1 + radius / dof) ** (-dof / 2)
    return np.asarray(pd - span / 2 * (density * _NODE_WEIGHTS).sum(axis=1) / np.pi)


def _implied(pd: Floats, joint: Floats, dof: float | None) -> Floats:
    """The one-jump correlations that give joint default rates, by bisection; NaN where there is none."""
    possible = (pd > 0) & (pd < 1)
    pd, low, width = np.where(possible, pd, 0.5), np.full(len(pd), -0.9), 1.9
    possible &= joint_default_by_jump(pd, low, dof) <= joint
    for _ in range(34):
        width /= 2
        low += width * (joint_default_by_jump(pd, low + width, dof) < joint)
    return np.where(possible, low + width, np.nan)


def _step_pds(pd: Floats, steps: int) -> tuple[Floats, Floats]:
    """Annual PDs kept inside (0, 1), and those of a step at a constant rate."""
    pd = np.clip(pd, 1e-12, 1 - 1e-12)
    return pd, -np.expm1(np.log1p(-pd) / steps)


def _rescaled(pd: Floats, other: Floats, correlation: Floats, power: float, dof: float | None) -> Floats:
    """With no migration, two issuers both survive a year if they both survive each step."""
    result = np.empty(len(pd))
    for part in (slice(start, start + 4096) for start in range(0, len(pd), 4096)):
        either = 2 * pd[part] - joint_default_by_jump(pd[part], correlation[part], dof)
        joint = 2 * other[part] + np.expm1(power * np.log1p(-np.minimum(either, 1 - 1e-16)))
        result[part] = _implied(other[part], joint, dof)
    return np.where((correlation >= 1) | ((correlation == 0) & (dof is None)), correlation, result)


def annual_of_step(pd: Floats, steps: int, dof: float | None, correlation: Floats) -> Floats:
    """`effective_correlation`, for issuers that have these annual PDs and never migrate."""
    annual, step = _step_pds(pd, steps)
    return _rescaled(step, annual, correlation, steps, dof)


def step_of_annual(pd: Floats, steps: int, dof: float | None, correlation: Floats) -> Floats:
    """`calibrate`, for the same."""
    annual, step = _step_pds(pd, steps)
    return np.clip(np.round(np.nan_to_num(_rescaled(annual, step, correlation, 1 / steps, dof)), 8), 0.0, 1.0)


def effective_correlation(step: Floats, steps: int, dof: float | None, rating: Ints, correlation: Floats) -> Floats:
    """The effective annual correlation of each rating at its step correlation; NaN for one that cannot default."""
    diluted = (correlation <= _HIGHEST) & ((correlation > 0) | (dof is not None)) & (steps > 1)
    joint = {one: joint_default_by_steps(step, steps, one, dof) for one in np.unique(correlation[diluted])}
    pairs = np.array([joint[one][own] for own, one in zip(rating[diluted], correlation[diluted], strict=True)])
    result = correlation.copy()
    result[diluted] = _implied(np.linalg.matrix_power(step, steps)[rating[diluted], -1], pairs, dof)
    return result


def effective_for_table(step: Floats, steps: int, dof: float | None, rating: Ints, correlation: Floats) -> Floats:
    """`effective_correlation`.

    Each correlation costs the cube of the states, so a large scale interpolates among a few.
    """
    inside = (correlation > 0) & (correlation <= _HIGHEST)
    if len(step) <= _MANY_STATES or len(np.unique(correlation[inside])) <= _AT_ONCE:
        return effective_correlation(step, steps, dof, rating, correlation)
    angle, result = np.arcsin(np.sqrt(correlation[inside])), np.empty(len(rating))
    place = 2 * (angle - angle.min()) / np.ptp(angle) - 1
    nodes = chebyshev.chebpts1(_AT_ONCE)
    at_nodes = np.repeat(np.sin(angle.min() + np.ptp(angle) * (nodes + 1) / 2) ** 2, len(angle))
    values = effective_correlation(step, steps, dof, np.tile(rating[inside], _AT_ONCE), at_nodes).reshape(_AT_ONCE, -1)
    weights = np.linalg.solve(chebyshev.chebvander(nodes, _AT_ONCE - 1).T, chebyshev.chebvander(place, _AT_ONCE - 1).T)
    result[inside] = (weights * values).sum(axis=0)
    result[~inside] = effective_correlation(step, steps, dof, rating[~inside], correlation[~inside])
    return result


@lru_cache(maxsize=512)
def _grid_part(matrix: bytes, size: int, steps: int, dof: float | None, first: int) -> Floats:
    """[node, rating]: effective correlations at a few nodes of `_GRID`. Variants and trades ask for the same ones."""
    nodes = _GRID[first : first + _AT_ONCE]
    rating, correlation = np.tile(np.arange(size - 1), len(nodes)), np.repeat(nodes, size - 1)
    step = np.frombuffer(matrix).reshape(size, size)
    return effective_correlation(step, steps, dof, rating, correlation).reshape(len(nodes), -1)


def calibrate(step: Floats, steps: int, dof: float | None, rating: Ints, annual: Floats) -> Floats:
    """The step correlation that gives each issuer a stated effective annual one."""
    from scipy.interpolate import PchipInterpolator

    effective = np.zeros((0, len(step) - 1))
    # The high nodes cost most. The interpolant is local, so stopping two past the last one needed changes nothing.
    while len(effective) < len(_GRID) and (not len(effective) or (effective[-2, rating] <= annual).any()):
        effective = np.vstack([effective, _grid_part(step.tobytes(), len(step), steps, dof, len(effective))])
    result = annual.copy()
    for own in np.unique(rating):
        curve = effective[:, own]
        rising = np.flatnonzero(curve > np.append(-np.inf, np.fmax.accumulate(curve)[:-1]))
        if len(rising) > 2:
            result[rating == own] = PchipInterpolator(curve[rising], _GRID[rising])(annual[rating == own])
    # Rounding keeps the result's bits free of the linear algebra library's threading.
    return np.clip(np.round(result, 8), 0.0, 1.0)
