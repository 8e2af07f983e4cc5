"""The loadings and factor correlations that best reproduce the correlations between different issuers.

It is least squares on the pairs alone (Harman's minimum residual method). No factor is built from the
issuers' returns, so none can explain itself through a small group. The global factor is independent of the
others. Two weak penalties, which fade as the history grows, settle what the pairs leave open: a loading on a
group leans to that group's mean, and a correlation between factors leans to zero. A small group
has too few pairs to tell either, so its members share one loading, on a factor that is independent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints, Mask

MOST_EXPLAINED = 0.99
SMALL_GROUP = 6
"""Fewer series than this."""
_TO_GROUP, _TO_ZERO = 1.5, 4.0
"""The penalties' weights for each pair, in a history worth one return. The second fades faster: in a short
history it must keep the groups' factors from merging into more global ones, which would only fit noise."""
Product = Callable[[Floats], Floats]
"""Multiplies by the market's pair correlations, with zeros on their diagonal."""


class FactorModel(NamedTuple):
    """Each issuer loads on up to three factors: the global one, which comes first, its region's and its industry's."""

    factor: Ints
    """[issuer, kind]; -1 for none."""
    loading: Floats
    correlation: Floats

    def dense(self) -> Floats:
        """[issuer, factor]"""
        table = np.zeros((len(self.factor), len(self.correlation) + 1))
        np.put_along_axis(table, self.factor, self.loading, axis=1)
        return table[:, :-1]

    def explained(self) -> Floats:
        """The share of each issuer's variance that is systematic."""
        table = self.dense()
        return np.asarray(((table @ self.correlation) * table).sum(axis=1))

    def of(self, issuers: Ints | Mask) -> "FactorModel":
        """Some of the issuers."""
        return self._replace(factor=self.factor[issuers], loading=self.loading[issuers])

    def capped(self) -> "FactorModel":
        """With some variance left to each issuer alone."""
        excess = np.maximum(self.explained() / MOST_EXPLAINED, 1.0)
        return self._replace(loading=self.loading / np.sqrt(excess)[:, None])

    def group_means(self, values: Floats) -> Floats:
        """[factor]: the mean of values [issuer, kind] over its members."""
        tied, count = self.factor >= 0, len(self.correlation)
        sizes = np.bincount(self.factor[tied], minlength=count)
        return np.asarray(np.bincount(self.factor[tied], values[tied], count) / np.maximum(sizes, 1))

    def upright(self) -> "FactorModel":
        """The same model, with each factor turned so that its members load on it positively."""
        sign = np.where(self.group_means(self.loading) < 0, -1.0, 1.0)
        return FactorModel(self.factor, self.loading * sign[self.factor], self.correlation * np.outer(sign, sign))


@dataclass(frozen=True, eq=False)
class Fitter:
    """What stays the same from one set of pair correlations to another."""

    factor: Ints
    weight: Floats
    """A pair counts for the product of its issuers' weights."""
    evidence: float

    @cached_property
    def _sizes(self) -> Floats:
        tied = self.factor >= 0
        return np.asarray(np.bincount(self.factor[tied], (self.weight[:, None] * tied)[tied]), float)

    @cached_property
    def _free(self) -> Mask:
        """The factors of groups that are not small, and the global one."""
        return np.append(True, np.bincount(self.factor[self.factor >= 0])[1:] >= SMALL_GROUP)

    @cached_property
    def _pull(self) -> Floats:
        """[issuer, kind]: the weight on a loading's distance from its group's mean."""
        return np.asarray(_TO_GROUP * (self._sizes[self.factor] + 15) * (self.factor > 0) / self.evidence)

    def _tied(self, values: Floats) -> Floats:
        """Values [issuer, kind], with a small group's at their mean, and zero where there is no factor."""
        means = FactorModel(self.factor, values, np.eye(len(self._sizes))).group_means(values)
        return np.asarray(np.where(self._free[self.factor], values, means[self.factor]) * (self.factor >= 0))

    @cached_property
    def _scales(self) -> Floats:
        """Roughly the root of the loss's curvature in each parameter, so that the search sees them alike."""
        curvature = self.weight[:, None] * self._sizes[self.factor] * [0.35, 0.12, 0.12]
        groups = self._sizes[1:]
        of_root = np.outer(groups, groups) * (0.01 + _TO_ZERO / self.evidence**1.5)
        return np.sqrt(np.append(curvature + self._pull, of_root))

    def _unpacked(self, point: Floats) -> tuple[FactorModel, Floats]:
        """The groups' correlations are products of unit rows, so they are always valid."""
        loading, root = np.split(point / self._scales, [self.factor.size])
        root, correlation = root.reshape(2 * (len(self._sizes) - 1,)), np.eye(len(self._sizes))
        unit = root / np.linalg.norm(root, axis=1, keepdims=True)
        correlation[1:, 1:] = np.where(np.outer(self._free, self._free)[1:, 1:], unit @ unit.T, correlation[1:, 1:])
        return FactorModel(self.factor, self._tied(loading.reshape(-1, 3)), correlation), root

    def _loss(self, point: Floats, times: Product) -> tuple[float, Floats]:
        """The weighted squared error, less a constant, and its gradient. No [issuer, issuer] table is made."""
        model, root = self._unpacked(point)
        table, between, weight = model.dense(), model.correlation, self.weight[:, None]
        weighted, turned = weight * table, table @ between
        market, gram, own = times(weighted), weighted.T @ table, weight * (turned * table).sum(axis=1, keepdims=True)
        cross = weighted.T @ market
        loss = ((gram @ between @ gram - 2 * cross) * between).sum() - (own**2).sum()
        by_table = 4 * weight * ((turned @ gram - market) @ between - own * turned)
        by_between = 2 * (gram @ between @ gram - (cross + cross.T) / 2 - (own * weighted).T @ table)
        apart = model.loading - model.group_means(model.loading)[self.factor]
        linked = np.outer(self._sizes, self._sizes) * (between - np.eye(len(between)))
        loss += 2 * (self._pull * apart**2).sum() + _TO_ZERO * (linked * between).sum() / self.evidence**1.5
        by_loading = np.take_along_axis(by_table, self.factor, axis=1) + 4 * self._pull * apart
        length = np.linalg.norm(root, axis=1, keepdims=True)
        by_between = (by_between + 2 * _TO_ZERO / self.evidence**1.5 * linked) * np.outer(self._free, self._free)
        by_unit = 2 * by_between[1:, 1:] @ (root / length)
        by_root = (by_unit - root * (by_unit * root).sum(axis=1, keepdims=True) / length**2) / length
        return float(loss), np.append(self._tied(by_loading), by_root) / self._scales

    def _first_guess(self, times: Product) -> FactorModel:
        mean = times(self.weight[:, None])[:, 0] / (self.weight.sum() - self.weight)
        loading = np.full(self.factor.shape, 0.25)
        loading[:, 0] = 0.9 * mean / np.sqrt(max(mean.mean(), 0.01))
        return FactorModel(self.factor, loading, np.eye(len(self._sizes)))

    def fit(
        self, times: Product, start: FactorModel | None = None, within: float = 1e-5, steps: int = 300
    ) -> FactorModel:
        """By quasi-Newton steps, until a loading is settled to about ``within``."""
        from scipy import optimize  # slow to import, and a run needs only `FactorModel`

        start = start or self._first_guess(times)
        values, vectors = np.linalg.eigh(start.correlation[1:, 1:])
        point = np.append(start.loading, (vectors * np.sqrt(values.clip(1e-6))) @ vectors.T) * self._scales
        rules = {"maxiter": steps, "ftol": 1e-14, "gtol": 4 * within * np.median(self._scales[: self.factor.size])}
        found = optimize.minimize(self._loss, point, (times,), "L-BFGS-B", jac=True, options=rules)
        return self._unpacked(found.x)[0].upright().capped()
