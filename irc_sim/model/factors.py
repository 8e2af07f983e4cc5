"""Systematic factors, and how strongly and in which direction each issuer feels them."""

from dataclasses import dataclass, replace

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.kernels.layout import Loadings
from irc_sim.portfolio.holdings import Issuers
from irc_sim.ratings import identity

ONE_FACTOR = ("systematic",)
"""The name of the only factor, where the user gave none."""
_T_SCALE = "(t scale)"
"""The name of the draw that scales the factors, where they alone have a t law."""


@dataclass(frozen=True, eq=False)
class Factors:
    """Named factors, in alphabetical order, and their correlation matrix."""

    names: tuple[str, ...]
    correlation: Floats


@dataclass(frozen=True, eq=False)
class FactorLoadings:
    """Issuers' ties to the factors."""

    factors: tuple[str, ...]
    loadings: Loadings
    direction: Ints
    """Each issuer's direction in `loadings`. Issuers with the same weights share one."""
    variance: Floats
    """The systematic variance that an issuer's own loadings imply; NaN if it has none."""
    kinds: int
    """How many types of factor the least connected issuer feels."""

    def with_t_scale(self) -> "FactorLoadings":
        """With one more factor, last, on which nobody loads. Its draw is the score of the others' scale."""
        root = np.pad(self.loadings.root, (0, 1))
        root[-1, -1] = 1.0
        return replace(self, factors=(*self.factors, _T_SCALE), loadings=self.loadings._replace(root=root))

    def variance_under(self, correlation: Floats) -> Floats:
        """[issuer]: the variance of its factor, which is now 1, if the factors had these correlations instead."""
        weights = dense(self.loadings, np.arange(len(self.loadings.start) - 1))
        return np.asarray(np.einsum("df,fg,dg->d", weights, correlation, weights)[self.direction])


def sparse(weights: Floats, root: Floats) -> Loadings:
    """Weights [direction, factor] without their zeros."""
    direction, factor = np.nonzero(weights)
    start = np.searchsorted(direction, np.arange(len(weights) + 1))
    return Loadings(root, start, np.ascontiguousarray(factor), weights[direction, factor])


def dense(loadings: Loadings, directions: Ints) -> Floats:
    """[direction, factor]: the weights of some directions."""
    counts = np.diff(loadings.start)[directions]
    row = np.repeat(np.arange(len(directions)), counts)
    terms = np.arange(len(row)) + (loadings.start[directions] - np.cumsum(counts) + counts)[row]
    weights = np.zeros((len(directions), len(loadings.root)))
    weights[row, loadings.factor[terms]] = loadings.weight[terms]
    return weights


def basel_correlation(pd: Floats) -> Floats:
    """The IRB asset correlation of a corporate exposure (CRR article 153)."""
    weight = np.expm1(-50 * pd) / np.expm1(-50)
    return np.asarray(0.12 * weight + 0.24 * (1 - weight))


def nearest_correlation(matrix: Floats) -> Floats:
    """The nearest correlation matrix in the Frobenius norm, by alternating projections (Higham 2002)."""
    unit = matrix.copy()
    correction = np.zeros_like(matrix)
    for _ in range(2000):
        values, vectors = np.linalg.eigh(unit - correction)
        definite = (vectors * np.maximum(values, 0.0)) @ vectors.T
        correction += definite - unit
        unit = definite.copy()
        np.fill_diagonal(unit, 1.0)
        if np.abs(unit - definite).max() < 1e-12:
            break
    scale = np.sqrt(np.diag(definite))
    return np.asarray(definite / np.outer(scale, scale))


def _weights(issuers: Issuers, factors: Factors) -> tuple[Floats, np.ndarray]:
    """Weights [issuer, factor], and which issuers have loadings of their own."""
    place = {identity(name): i for i, name in enumerate(factors.names)}
    weights = np.zeros((len(issuers), len(place)))
    for name, loading in issuers.loadings.items():
        weights[:, place[identity(name)]] = np.nan_to_num(loading)
    loaded = np.count_nonzero(weights, axis=1) > 0
    for labels in (issuers.region, issuers.industry):
        rows = np.flatnonzero(~loaded & (labels != ""))
        weights[rows, [place[identity(label)] for label in labels[rows]]] = 1.0
    return weights, loaded


def expose(issuers: Issuers, factors: Factors | None, notes: Notes) -> FactorLoadings:
    """The issuers' ties to the factors: by their loadings, or else equally to their region and industry."""
    if factors is None:
        return FactorLoadings(
            factors=ONE_FACTOR,
            loadings=sparse(np.ones((1, 1)), np.ones((1, 1))),
            direction=np.zeros(len(issuers), np.int64),
            variance=np.full(len(issuers), np.nan),
            kinds=1,
        )
    weights, loaded = _weights(issuers, factors)
    if not loaded.all():
        notes.assume(
            f"{counted((~loaded).sum(), 'issuer')} with no loadings: equal weights on their region and industry"
            " factors."
        )
    distinct, direction = np.unique(weights, axis=0, return_inverse=True)
    values, vectors = np.linalg.eigh(factors.correlation)
    # The symmetric root ties each independent draw most closely to the factor that names it.
    # Rounding keeps the result's bits free of the linear algebra library's threading.
    root = np.round((vectors * np.sqrt(np.where(values > 1e-10, values, 0.0))) @ vectors.T, 12)
    loadings = np.einsum("df,fg->dg", distinct, root)
    variance = (loadings**2).sum(axis=1)
    cancelled = (variance < 1e-12 * (distinct**2).sum(axis=1) + 1e-300)[direction]
    if cancelled.any():
        raise InputError(
            f"the factors of {some(issuers.name[cancelled])} cancel each other. Change their loadings, and use"
            " correlation 0 for no factor."
        )
    return FactorLoadings(
        factors=factors.names,
        loadings=sparse(distinct / np.sqrt(variance)[:, None], root),
        direction=direction,
        variance=np.where(loaded, variance[direction], np.nan),
        kinds=int(np.count_nonzero(distinct, axis=1).min()),
    )
