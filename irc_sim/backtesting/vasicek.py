"""Closed forms of the one-factor model for an infinite pool."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from irc_sim.arrays import Floats
from irc_sim.errors import InputError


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
    chance, rate, level = np.broadcast_arrays(*(np.asarray(one, float) for one in (pd, observed, quantile)))
    if not np.all((chance >= 0) & (chance <= 1) & (rate >= 0) & (rate <= 1) & (level > 0) & (level < 1)):
        raise InputError("the PD and the observed rate must be from 0 to 1, and the quantile between 0 and 1.")
    c, a, z = special.ndtri(chance), special.ndtri(rate), special.ndtri(level)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = np.arccos(np.where(np.isfinite(a), c / np.hypot(a, z), np.nan))
        angles = (np.array([-spread, np.where(spread % np.pi > 0, spread, np.nan)]) - np.arctan2(z, a) + 1e-12) % (
            2 * np.pi
        ) - 1e-12
        roots = np.sort(
            np.where(angles < np.pi / 2 - 1e-9, np.sin(np.where(angles > 1e-12, angles, 0.0)) ** 2, np.nan), axis=0
        )
        highest = np.where(c + z > 0, 1.0, np.where(z > 0, special.ndtr(-np.sqrt(c * c - z * z)), chance))
    return Roots(roots[0], roots[1], highest)
