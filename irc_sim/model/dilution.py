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
"""The step correlations between which `calibrate` interpolates. They lie closest near 0 and 1."""
_GRID_PART = 7
"""`_GRID` is worked out this many nodes at a time, and only as far as it is needed."""
_CHEBYSHEV_NODES = 7
"""The correlations between which `effective_for_table` interpolates."""
_MANY_STATES = 24
"""Up to this many states, which covers a scale with notches, `effective_for_table` does not interpolate."""
_NEGLIGIBLE = 1e-19
"""A node of the quadrature with less chance than this is left out."""
_HIGHEST = 0.9995
"""A higher correlation counts as undiluted: the quadrature's nodes grow without bound as it nears 1."""
_ISSUERS_AT_ONCE = 4096
"""This bounds the memory of Plackett's integral, which is [issuer, node]."""
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(96)


def _normal_grid(spacing: float) -> tuple[Floats, Floats]:
    """Values of a standard normal, at most so far apart, and their probabilities."""
    nodes = np.linspace(-8.5, 8.5, int(17 / spacing) + 2)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def joint_default_by_steps(step: Floats, steps: int, correlation: float, dof: float | None) -> Floats:
    """For each rating, the chance that two issuers both default, from their exact joint chain.

    Given a step's factor and scale the two move independently, by one matrix M. So the chances V
    that both default from each pair of states go back a step as the mean of ``M V M'``.
    """
    size = len(step)
    sigma = np.sqrt(1 - correlation)
    factor, odds = _normal_grid(0.6 * sigma)
    if dof is None:
        scale = np.ones(1)
        scale_odds = np.ones(1)
    else:
        scores, scale_odds = _normal_grid(0.5)
        scale = chi_scale(scores, dof, dof)
    of_scale, of_factor = np.nonzero(np.outer(scale_odds, odds) > _NEGLIGIBLE)
    cuts = thresholds(step, dof)[:, None, :] * scale[of_scale, None]
    below = special.ndtr((cuts - np.sqrt(correlation) * factor[of_factor, None]) / sigma)
    moves = -np.diff(below) * np.sqrt(scale_odds[of_scale] * odds[of_factor])[:, None]  # [from, node, to]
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
    pd = np.where(possible, pd, 0.5)
    low = np.full(len(pd), -0.9)
    width = 1.9  # up to a correlation of 1
    possible &= joint_default_by_jump(pd, low, dof) <= joint
    for _ in range(34):
        width /= 2
        low += width * (joint_default_by_jump(pd, low + width, dof) < joint)
    return np.where(possible, low + width, np.nan)


def _step_pds(pd: Floats, steps: int) -> tuple[Floats, Floats]:
    """Annual PDs kept inside (0, 1), and those of a step at a constant rate."""
    pd = np.clip(pd, 1e-12, 1 - 1e-12)
    return pd, -np.expm1(np.log1p(-pd) / steps)


def _rescaled(pd: Floats, other_pd: Floats, correlation: Floats, periods: float, dof: float | None) -> Floats:
    """The one-jump correlation over a span of so many ``periods``, in which the PD is ``other_pd``.

    ``pd`` and ``correlation`` are for one period. With no migration, two issuers both survive a span if they both
    survive each of its periods.
    """
    result = np.empty(len(pd))
    for start in range(0, len(pd), _ISSUERS_AT_ONCE):
        part = slice(start, start + _ISSUERS_AT_ONCE)
        either = 2 * pd[part] - joint_default_by_jump(pd[part], correlation[part], dof)
        joint = 2 * other_pd[part] + np.expm1(periods * np.log1p(-np.minimum(either, 1 - 1e-16)))
        result[part] = _implied(other_pd[part], joint, dof)
    return np.where((correlation >= 1) | ((correlation == 0) & (dof is None)), correlation, result)


def annual_of_step(pd: Floats, steps: int, dof: float | None, correlation: Floats) -> Floats:
    """The effective annual correlation of a step correlation, for issuers with these annual PDs that never migrate."""
    annual, step = _step_pds(pd, steps)
    return _rescaled(step, annual, correlation, steps, dof)


def step_of_annual(pd: Floats, steps: int, dof: float | None, correlation: Floats) -> Floats:
    """The step correlation of an effective annual one, for issuers with these annual PDs that never migrate."""
    annual, step = _step_pds(pd, steps)
    return np.clip(np.round(np.nan_to_num(_rescaled(annual, step, correlation, 1 / steps, dof)), 8), 0.0, 1.0)


def effective_correlation(step: Floats, steps: int, dof: float | None, rating: Ints, correlation: Floats) -> Floats:
    """The effective annual correlation of each rating at its step correlation; NaN for one that cannot default."""
    diluted = (correlation <= _HIGHEST) & ((correlation > 0) | (dof is not None)) & (steps > 1)
    by_rating = {value: joint_default_by_steps(step, steps, value, dof) for value in np.unique(correlation[diluted])}
    joint = np.array([by_rating[value][row] for row, value in zip(rating[diluted], correlation[diluted], strict=True)])
    result = correlation.copy()
    result[diluted] = _implied(np.linalg.matrix_power(step, steps)[rating[diluted], -1], joint, dof)
    return result


def effective_for_table(step: Floats, steps: int, dof: float | None, rating: Ints, correlation: Floats) -> Floats:
    """The `effective_correlation`, closely enough for a report's table.

    Each correlation costs the cube of the states, so a large scale interpolates among a few.
    """
    inside = (correlation > 0) & (correlation <= _HIGHEST)
    if len(step) <= _MANY_STATES or len(np.unique(correlation[inside])) <= _CHEBYSHEV_NODES:
        return effective_correlation(step, steps, dof, rating, correlation)
    angle = np.arcsin(np.sqrt(correlation[inside]))
    place = 2 * (angle - angle.min()) / np.ptp(angle) - 1
    nodes = chebyshev.chebpts1(_CHEBYSHEV_NODES)
    at_nodes = np.repeat(np.sin(angle.min() + np.ptp(angle) * (nodes + 1) / 2) ** 2, len(angle))
    values = effective_correlation(step, steps, dof, np.tile(rating[inside], len(nodes)), at_nodes)
    degree = len(nodes) - 1
    weights = np.linalg.solve(chebyshev.chebvander(nodes, degree).T, chebyshev.chebvander(place, degree).T)
    result = np.empty(len(rating))
    result[inside] = (weights * values.reshape(len(nodes), -1)).sum(axis=0)
    result[~inside] = effective_correlation(step, steps, dof, rating[~inside], correlation[~inside])
    return result


@lru_cache(maxsize=512)
def _grid_part(matrix: bytes, size: int, steps: int, dof: float | None, first: int) -> Floats:
    """[node, rating]: effective correlations at a few nodes of `_GRID`. Variants and trades ask for the same ones."""
    nodes = _GRID[first : first + _GRID_PART]
    rating = np.tile(np.arange(size - 1), len(nodes))
    correlation = np.repeat(nodes, size - 1)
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
    for row in np.unique(rating):
        curve = effective[:, row]
        rising = np.flatnonzero(curve > np.append(-np.inf, np.fmax.accumulate(curve)[:-1]))
        if len(rising) > 2:
            result[rating == row] = PchipInterpolator(curve[rising], _GRID[rising])(annual[rating == row])
    # Rounding keeps the result's bits free of the linear algebra library's threading.
    return np.clip(np.round(result, 8), 0.0, 1.0)
