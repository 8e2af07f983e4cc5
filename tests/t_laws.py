"""The ECB's two t laws for the DRC, in plain NumPy, and a small book with every feature that they must work with.

Nothing here imports the package. Thresholds come from quadrature, and recoveries from SciPy's beta law.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, optimize, special, stats

DOF = 8
FACTORS = "t law on the factors alone, 8 degrees of freedom"
RECOVERIES = "t copula on returns and recoveries, 8 degrees of freedom"
MEAN, DEVIATION = 0.45, 0.25
_CONCENTRATION = MEAN * (1 - MEAN) / DEVIATION**2 - 1
RECOVERY = stats.beta(MEAN * _CONCENTRATION, (1 - MEAN) * _CONCENTRATION)
_RECOVERIES = np.linspace(0, 1, 4001)
RECOVERY_TABLE = pd.DataFrame({"seniority": ["senior"], "mean": MEAN, "sd": DEVIATION})
RECOVERY_CORRELATION = 0.25
"""The product's default, which a row that switches random recovery on takes."""
FACTOR_NAMES = ["North", "South", "Mining"]
FACTOR_CORRELATIONS = np.array([[1, 0.3, 0.5], [0.3, 1, 0.1], [0.5, 0.1, 1]])
PD_OF_RATING = {"A": 0.002, "BB": 0.01, "B": 0.04}


def over_the_scale(function):
    """The mean of a function of the factors' standard deviation, given the chi-squared that scales them."""

    def integrand(log_square):
        density = np.exp(DOF / 2 * (log_square - np.log(2)) - np.exp(log_square) / 2) / special.gamma(DOF / 2)
        return density * function(np.sqrt((DOF - 2) / np.exp(log_square)))

    return integrate.quad(integrand, -20, 6, points=[-8, -4, 0], epsabs=0, epsrel=1e-9, limit=200)[0]


def chance_below(x, share):
    """Of a return with a t factor of variance 1 and a normal part of its own."""
    return over_the_scale(lambda deviation: special.ndtr(x / np.sqrt(share * deviation**2 + 1 - share)))


@cache
def threshold(law, chance, share):
    if law == RECOVERIES:
        return stats.t.ppf(chance, DOF)
    return optimize.brentq(lambda x: chance_below(x, share) - chance, -60, 10)


class Case(NamedTuple):
    steps: int = 1
    own_pds: bool = True
    random_recovery: bool = True
    joined: bool = False
    default_time: str = "independent"
    base_dof: int | None = None


def issuers(case):
    """Ten names, of which two form a group and the last is in default. Names of one rating differ in their shares."""
    table = pd.DataFrame(
        {
            "issuer": list("abcdefghij"),
            "rating": ["B", "B", "B", "BB", "BB", "BB", "BB", "A", "A", "D"],
            "correlation": [0.6, 0.15, 0.4, 0.7, 0.05, 0.5, 0.3, 0.8, 0.25, 0.3],
            "loading_North": [1.0, 0.0, 0.5, 1.0, 0.0, 0.2, 1.0, 0.3, 0.0, 1.0],
            "loading_South": [0.0, 1.0, 0.0, 0.0, 0.4, 0.0, 0.5, 1.0, 1.0, 0.0],
            "loading_Mining": [0.5, 0.2, 1.0, 0.3, 1.0, 1.0, 0.0, 0.2, 0.7, 1.0],
            "legal_group": ["a", "a", *[""] * 8],
            "notional": [11.0, 13.0, 9.0, 23.0, 17.0, 29.0, 19.0, 41.0, 37.0, 15.0],
            "hedged_until": [0.45, 0.0, 0.0, 0.8, 0.0, 0.25, 0.0, 0.0, 0.0, 0.0],
        }
    )
    own_part = np.linspace(0.6, 1.5, len(table)) if case.own_pds else 1.0
    return table.assign(pd=table["rating"].map(PD_OF_RATING) * own_part)


def inputs(case):
    """The same model as the product's arguments. Each name has a bond at par, and some a short one that matures."""
    names = issuers(case)
    bonds = names.assign(maturity=5.0)
    hedges = names.assign(maturity=names["hedged_until"], notional=-0.7 * names["notional"]).query("maturity > 0")
    book = pd.concat([bonds, hedges]).drop(columns=["hedged_until", *([] if case.own_pds else ["pd"])])
    book["market_value"] = book["notional"] * np.where(book["rating"] == "D", MEAN, 1.0)
    pds = np.array(list(PD_OF_RATING.values()))
    arguments = {
        "portfolio": book.assign(seniority="senior", coupon=0.05),
        "charge": "drc",
        "matrix": pd.DataFrame(np.column_stack([np.diag(1 - pds), pds]), list(PD_OF_RATING), [*PD_OF_RATING, "D"]),
        "factors": pd.DataFrame(FACTOR_CORRELATIONS, FACTOR_NAMES, FACTOR_NAMES),
        "recovery_table": RECOVERY_TABLE,
        "join_groups": case.joined,
        "default_time": case.default_time,
    }
    if case.random_recovery:
        arguments |= {"random_recovery": True}
    if case.steps > 1:
        arguments |= {"step_months": 12 // case.steps, "correlation_basis": "step"}
    if case.base_dof:
        arguments |= {"copula": "t", "dof": case.base_dof}
    return arguments


def recovery_at(level):
    return np.interp(level, RECOVERY.cdf(_RECOVERIES), _RECOVERIES)


def _recoveries(law, surprise, luck, square, x):
    """Given the factor's part that the default does not reveal, its own draw, the chi-squared and the return."""
    score = np.sqrt(RECOVERY_CORRELATION) * surprise + np.sqrt(1 - RECOVERY_CORRELATION) * luck
    if law == FACTORS:
        return recovery_at(special.ndtr(score))
    # The second of two uncorrelated t variables, given the first.
    given_return = stats.t(DOF + 1, scale=np.sqrt((DOF + x**2) / (DOF + 1)))
    return recovery_at(given_return.cdf(score / np.sqrt(square / DOF)))


def losses(law, case, paths, seed):
    """The book's loss in each of some years."""
    random = np.random.default_rng(seed)
    names = issuers(case)
    shape = (paths, case.steps)
    factors = random.normal(size=(*shape, 3)) @ np.linalg.cholesky(FACTOR_CORRELATIONS).T
    square = random.chisquare(DOF, shape)
    stretch = np.sqrt((DOF - 2) / square) if law == FACTORS else np.ones(shape)
    scale = np.ones(shape) if law == FACTORS else np.sqrt(square / DOF)
    of_group = random.normal(size=(2, *shape))
    total = np.zeros(paths)
    for name in names.itertuples():
        tied = next(names.itertuples()) if case.joined and name.legal_group else name
        weights = np.array([tied.loading_North, tied.loading_South, tied.loading_Mining])
        factor = factors @ weights / np.sqrt(weights @ FACTOR_CORRELATIONS @ weights)
        own, luck = of_group if name.legal_group else random.normal(size=(2, *shape))
        if name.rating == "D":
            if case.random_recovery:
                year = factor.sum(axis=1) / np.sqrt(case.steps)
                total += name.notional * (MEAN - _recoveries(law, year, luck[:, 0], square[:, 0], (own / scale)[:, 0]))
            continue
        on_factor = np.sqrt(tied.correlation) * stretch
        on_own = np.sqrt(1 - tied.correlation)
        x = (on_factor * factor + on_own * own) / scale
        in_step = 1 - (1 - name.pd) ** (1 / case.steps)
        below = x < threshold(law, in_step, tied.correlation)
        path = np.flatnonzero(below.any(axis=1))
        step = below[path].argmax(axis=1)
        cell = path, step
        if case.default_time == "return" and name.hedged_until:
            hedged = x[cell] < threshold(law, 1 - (1 - name.pd) ** name.hedged_until, tied.correlation)
        else:
            clock = random.random(len(path))
            hedged = (step + np.log1p(-clock * in_step) / np.log1p(-in_step)) / case.steps < name.hedged_until
        recovery = MEAN
        if case.random_recovery:
            surprise = (on_own * factor[cell] - on_factor[cell] * own[cell]) / np.hypot(on_own, on_factor[cell])
            recovery = _recoveries(law, surprise, luck[cell], square[cell], x[cell])
        total[path] += name.notional * (1 - 0.7 * hedged) * (1 - recovery)
    return total
