"""Closed forms of the one-factor model for an infinite pool."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.errors import InputError

_ZERO_ANGLE = 1e-12
"""An angle this near zero, on either side, is a correlation of zero but for rounding."""
_LARGEST_ANGLE = np.pi / 2 - 1e-9
"""Just short of a correlation of 1, at which the formula divides by zero."""


def default_rate(pd: ArrayLike, correlation: ArrayLike, quantile: ArrayLike) -> Floats:
    """A quantile of the default rate: ``Phi((Phi^-1(pd) + beta Phi^-1(q)) / sqrt(1 - beta^2))``."""
    rho = np.asarray(correlation, float)
    shifted = special.ndtri(np.asarray(pd, float)) + np.sqrt(rho) * special.ndtri(np.asarray(quantile, float))
    return np.asarray(special.ndtr(shifted / np.sqrt(np.maximum(1 - rho, 1e-24))))


@dataclass(frozen=True, eq=False)
class Roots:
    """The correlations at which an observed default rate is a given quantile. NaN where there is none."""

    correlation: Floats
    """The smaller root."""
    other: Floats
    """The larger, where there are two."""
    highest_reachable: Floats
    """The most that the quantile can be, at any correlation."""


def implied_correlations(pd: ArrayLike, observed: ArrayLike, quantile: ArrayLike = 0.98) -> Roots:
    """Solve the large-pool formula for the correlation, element by element.

    With ``beta = sin(theta)`` the equation is ``a cos(theta) - z sin(theta) = c`` in the normal
    quantiles of the observation, the level and the PD, so every root has a closed form.
    """
    chance, rate, level = np.broadcast_arrays(*(np.asarray(given, float) for given in (pd, observed, quantile)))
    if not np.all((chance >= 0) & (chance <= 1) & (rate >= 0) & (rate <= 1) & (level > 0) & (level < 1)):
        raise InputError("the PD and the observed rate must be from 0 to 1, and the quantile between 0 and 1.")
    c = special.ndtri(chance)
    a = special.ndtri(rate)
    z = special.ndtri(level)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = np.arccos(np.where(np.isfinite(a), c / np.hypot(a, z), np.nan))
        second = np.where(spread % np.pi > 0, spread, np.nan)  # a double root counts once
        angles = np.array([-spread, second]) - np.arctan2(z, a)
        angles = (angles + _ZERO_ANGLE) % (2 * np.pi) - _ZERO_ANGLE
        correlations = np.sin(np.where(angles > _ZERO_ANGLE, angles, 0.0)) ** 2
        roots = np.sort(np.where(angles < _LARGEST_ANGLE, correlations, np.nan), axis=0)
        peak = np.where(z > 0, special.ndtr(-np.sqrt(c * c - z * z)), chance)
        highest = np.where(c + z > 0, 1.0, peak)
    return Roots(roots[0], roots[1], highest)
