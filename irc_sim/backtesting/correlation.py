"""Estimating asset correlation from a history of default rates, by moments and by maximum likelihood.

Given the year's factor z, the default rate is ``Phi(a - b z)``, and the correlation is ``b^2 / (1 + b^2)``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from irc_sim import limits
from irc_sim.arrays import Floats

Likelihood = Callable[[Floats, float], tuple[float, Floats, float]]
"""The log-likelihood at (a, b), and its derivatives in each."""

_CHI2_95 = 3.841458820694124
_STEEPEST = 10.0  # a correlation of 99%
_SIMULATIONS = 600


@dataclass(frozen=True)
class Estimate:
    """A correlation with its 95% interval. All NaN where the history cannot tell."""

    correlation: float = np.nan
    low: float = np.nan
    high: float = np.nan
    pd: float = np.nan


def _correlation(slope: float) -> float:
    return slope * slope / (1 + slope * slope)


def _hazard(x: Floats) -> Floats:
    """phi(x) / Phi(x)"""
    return np.asarray(np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2)))


def _binomial(defaults: Floats, obligors: Floats) -> Likelihood:
    """For counts [year, rating] under one factor a year, by quadrature centred on each year's likeliest factor."""
    hit, miss = defaults[..., None], (obligors - defaults)[..., None]
    nodes = np.linspace(-1, 1, 81)

    def likelihood(a: Floats, b: float) -> tuple[float, Floats, float]:
        mode = np.zeros((len(defaults), 1))
        for _ in range(60):
            x = a[:, None] - b * mode[:, None]
            low, high = _hazard(x), _hazard(-x)
            curve = 1 + b * b * (hit * low * (x + low) + miss * high * (high - x)).sum(axis=1)
            move = (-mode - b * (hit * low - miss * high).sum(axis=1)) / curve
            mode += np.clip(move, -2, 2)
            if np.abs(move * np.sqrt(curve)).max() < 1e-3:
                break
        reach = np.arcsinh(8 * np.sqrt(curve))
        z = mode + np.sinh(reach * nodes) / np.sqrt(curve)
        x = a[:, None] - b * z[:, None]
        logs = (hit * special.log_ndtr(x) + miss * special.log_ndtr(-x)).sum(axis=1) - z * z / 2
        logs += np.log(np.cosh(reach * nodes) * reach / np.sqrt(curve))
        top = logs.max(axis=1, keepdims=True)
        weights = np.exp(logs - top)
        total = weights.sum(axis=1, keepdims=True)
        score = (hit * _hazard(x) - miss * _hazard(-x)) * (weights / total)[:, None]
        return float((top + np.log(total)).sum()), score.sum(axis=(0, 2)), -float((score * z[:, None]).sum())

    return likelihood


def _large_pool(rates: Floats) -> Likelihood:
    """For rates alone. An infinite pool never shows 0 or 100%, so those count as beyond every other rate seen."""
    inside = special.ndtri(rates[(rates > 0) & (rates < 1)])
    ends = ((rates == 0).sum(), inside.min(), 1.0), ((rates == 1).sum(), inside.max(), -1.0)

    def likelihood(a: Floats, b: float) -> tuple[float, Floats, float]:
        b = max(b, 1e-6)
        z = (inside - a[0]) / b
        value, by_a, by_b = -(z * z / 2 + np.log(b)).sum(), z.sum() / b, (z * z - 1).sum() / b
        for count, edge, side in ends:
            x = side * (edge - a[0]) / b
            value += count * special.log_ndtr(x)
            by_a -= count * _hazard(x) * side / b
            by_b -= count * _hazard(x) * x / b
        return float(value), np.array([by_a]), float(by_b)

    return likelihood


def _maximise(likelihood: Likelihood, mean: Floats, *, interval: bool) -> Estimate:
    def profile(slope: float) -> float:
        def loss(a: Floats) -> tuple[float, Floats]:
            value, by_a, _ = likelihood(a, slope)
            return -value, -by_a

        return -float(
            optimize.minimize(
                loss, special.ndtri(mean) * np.hypot(1, slope), jac=True, method="L-BFGS-B", tol=1e-12
            ).fun
        )

    def loss(point: Floats) -> tuple[float, Floats]:
        value, by_a, by_b = likelihood(point[:-1], float(np.exp(point[-1])))
        return -value, -np.append(by_a, by_b * np.exp(point[-1]))

    bounds = [(-90.0, 90.0)] * len(mean) + [(np.log(1e-4), np.log(_STEEPEST))]
    best = optimize.minimize(
        loss, np.append(special.ndtri(mean), np.log(0.25)), jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-13
    )
    slope, top, flat = float(np.exp(best.x[-1])), -float(best.fun), profile(0.0)
    pd = float(special.ndtr(best.x[0] / np.hypot(1, slope)))
    if flat > top - 1e-7:
        slope, top = 0.0, flat
    if not interval:
        return Estimate(_correlation(slope), pd=pd)

    def margin(other: float) -> float:
        return profile(other) - top + _CHI2_95 / 2

    low = 0.0 if margin(0.0) > 0 else _correlation(optimize.brentq(margin, 0.0, slope, xtol=1e-4))
    wide = next(
        (
            other
            for other in (1.5 * slope + 0.2, 3 * slope + 0.6, _STEEPEST)
            if other <= _STEEPEST and margin(other) < 0
        ),
        None,
    )
    high = 1.0 if wide is None else _correlation(optimize.brentq(margin, slope, wide, xtol=1e-4))
    return Estimate(_correlation(slope), low, high, pd)


def maximum_likelihood(rates: Floats, obligors: Floats | None, *, interval: bool = True) -> Estimate:
    """For one rating's years, with a profile-likelihood interval. Binomial if there are counts."""
    if len(rates) < 2 or not 0 < rates.mean() < 1:
        return Estimate(pd=float(rates.mean()))
    if obligors is not None:
        return common_factor(rates[:, None], obligors[:, None], interval=interval)
    inside = rates[(rates > 0) & (rates < 1)]
    if len(np.unique(inside)) < 2 or 2 * len(inside) <= len(rates):  # mostly zeros: the pool's size is the story
        return Estimate(0.0 if np.ptp(rates) == 0 else np.nan, pd=float(rates.mean()))
    return _maximise(_large_pool(rates), rates.mean(keepdims=True), interval=interval)


def least_size(rates: Floats) -> float:
    """The smallest pool that could show these rates: one in which the lowest above zero is a single default."""
    return float(min(max(round(1 / rates[rates > 0].min()), 2), limits.POOL_SIZE)) if rates.any() else np.inf


def from_rates_alone(rates: Floats) -> Estimate:
    """For pools of unknown size. The interval holds those of the smallest and the largest pool that the rates allow.

    A year with no defaults shows that the pool is near its smallest. Without one, it could be of any size.
    """
    if not rates.any() or len(rates) < 2:
        return Estimate(pd=float(rates.mean()))
    least, zeros = np.full(len(rates), least_size(rates)), (rates == 0).any()
    small, large = (maximum_likelihood(rates, sizes) for sizes in (least, 3 * least if zeros else None))
    fit = small if zeros else large
    return replace(fit, low=float(np.fmin(small.low, large.low)), high=float(np.fmax(small.high, large.high)))


def common_factor(rates: Floats, obligors: Floats, *, interval: bool = True) -> Estimate:
    """One correlation and one factor for all ratings, from [year, rating] with NaN in the gaps."""
    obligors = np.where(np.isnan(rates), 0.0, obligors)
    defaults = np.nan_to_num(rates) * obligors
    mean = defaults.sum(axis=0) / np.maximum(obligors.sum(axis=0), 1e-300)
    telling = (mean > 0) & (mean < 1)
    if not telling.any() or len(rates) < 2 or obligors[:, telling].sum(axis=1).max() < 2:
        return Estimate(pd=float(mean[0]))
    return _maximise(_binomial(defaults[:, telling], obligors[:, telling]), mean[telling], interval=interval)


def _by_moments(rates: Floats, obligors: Floats | None) -> Floats:
    """The correlation, negative if need be, that matches how often two names default together. Years run last."""
    pairs = (
        rates**2
        if obligors is None
        else (rates * (rates * obligors - 1) / np.maximum(obligors - 1, 1))[..., obligors > 1]
    )
    pd, joint = rates.mean(axis=-1), pairs.mean(axis=-1)
    low, high = np.full(pd.shape, -0.5), np.ones(pd.shape)
    for _ in range(32):
        middle = (low + high) / 2
        short = pd - 2 * special.owens_t(special.ndtri(pd), np.sqrt((1 - middle) / (1 + middle))) < joint
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return low


def moments(rates: Floats, obligors: Floats | None, seed: int) -> Estimate:
    """The moment estimate. Its interval is the correlations under which, by simulation, it would be no surprise."""
    pd = float(rates.mean())
    if len(rates) < 2 or not 0 < pd < 1 or (obligors is not None and obligors.max() < 2):
        return Estimate(pd=pd)
    estimate = float(_by_moments(rates, obligors))
    random = np.random.default_rng(seed)
    factor = random.standard_normal((_SIMULATIONS, len(rates)))
    grid = np.linspace(0, 0.99, 18) ** 2
    simulated = special.ndtr(
        (special.ndtri(pd) - np.sqrt(grid)[:, None, None] * factor) / np.sqrt(1 - grid)[:, None, None]
    )
    if obligors is not None:
        sizes = np.maximum(np.rint(obligors), 1).astype(np.int64)
        simulated = random.binomial(sizes, simulated) / sizes
    estimates = np.where(simulated.any(axis=-1), _by_moments(simulated, obligors), np.nan)
    estimates[np.isnan(estimates).all(axis=1)] = 1.0
    lower, upper = np.maximum.accumulate(np.nanquantile(estimates, [0.025, 0.975], axis=1), axis=1)
    point = max(estimate, 0.0)
    low = 0.0 if estimate <= upper[0] else float(np.interp(estimate, upper, grid))
    return Estimate(point, min(low, point), max(float(np.interp(estimate, lower, grid, right=1.0)), point), pd)
