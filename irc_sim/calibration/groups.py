"""Regions and industries: which get a factor, the loadings of issuers with no series, and a model on them alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.calibration.fit import FactorModel
from irc_sim.errors import InputError, Notes, some
from irc_sim.options.models import FACTOR_TYPES

GLOBAL = FACTOR_TYPES[0]
KINDS = FACTOR_TYPES[1:]
_SERIES_FOR_A_FACTOR = 2
"""A factor shows only in the correlation of two of its members."""
_COLLINEAR = 0.01
"""Two factors correlated by over 98% count as one in a regression, which would otherwise set one against the other."""


def _less_global(factor: Ints) -> Ints:
    """The factors [issuer, kind], numbered without the global one."""
    return np.maximum(factor - 1, -1)


@dataclass(frozen=True, eq=False)
class Groups:
    """The factors, with those that can be fitted first."""

    names: list[str]
    fitted: int
    factor: Ints
    """[issuer, kind]; -1 for none."""

    def for_fit(self, has_series: Mask) -> Ints:
        """The factors of the issuers that have a series, without those that cannot be fitted."""
        return np.where(self.factor < self.fitted, self.factor, -1)[has_series]

    def without_global(self) -> "Groups":
        """The same groups, with no global factor."""
        return Groups(self.names[1:], self.fitted - 1, _less_global(self.factor))


def _refuse_lacking(kind: str, sizes: pd.DataFrame) -> None:
    """For a type of factor that was asked for by name, and of which no group can be fitted."""
    fullest = sizes["sum"].idxmax()
    cause = f"every series is in the {fullest}" if sizes["sum"].max() > 1 else f"no {kind} has two series"
    raise InputError(
        f"--factor-types asks for {kind} factors, but {cause}. Leave that type out, or change the issuers' groups."
    )


def choose_groups(issuers: pd.DataFrame, has_series: Mask, asked: Sequence[str] | None, notes: Notes) -> Groups:
    """The global factor, and those of the types asked for; by default, of every type that the series allow.

    A factor needs two series. A group with fewer borrows the loading of its kind, if it has several issuers or there
    is to be no global factor for it to fall back on.
    """
    types = asked or FACTOR_TYPES
    fitted = [GLOBAL]
    borrowed: list[str] = []
    alone: list[str] = []
    labels = {kind: kind + " " + issuers[kind] for kind in KINDS if kind in types}
    for kind, label in labels.items():
        sizes = pd.Series(has_series, label.to_numpy()).groupby(level=0).agg(["sum", "size"])
        own = sizes.index[sizes["sum"].between(_SERIES_FOR_A_FACTOR, has_series.sum() - 1)]
        if asked and not len(own):
            _refuse_lacking(kind, sizes)
        whole = sizes.index[sizes["sum"] == has_series.sum()]
        if len(whole):
            notes.assume(f"Every series is in the {whole[0]}, so the global factor stands for that {kind}.")
        rest = sizes[sizes["sum"] < _SERIES_FOR_A_FACTOR]
        lent = ((rest["size"] > 1) | (GLOBAL not in types)) & bool(len(own))
        fitted.extend(own)
        borrowed.extend(rest.index[lent])
        alone.extend(rest.index[~lent])
    if alone:
        notes.warn(
            f"A group with fewer than two series gets no factor, and its issuers load on the others alone:"
            f" {some(alone, 20)}. Merge it with another group."
        )
    if borrowed:
        notes.warn(
            f"These groups have fewer than two series: {some(borrowed, 20)}. Each gets an independent factor, with the"
            " mean loading of its kind. That is a stand-in, and no estimate. Give them series."
        )
    names = [*fitted, *borrowed]
    if len(names) > limits.FACTORS:
        raise InputError(f"the groups make {len(names)} factors, over the limit of {limits.FACTORS}. Merge some.")
    factor = np.full((len(issuers), len(FACTOR_TYPES)), -1)
    factor[:, 0] = 0
    for kind, label in labels.items():
        factor[:, FACTOR_TYPES.index(kind)] = pd.Index(names).get_indexer(label)
    return Groups(names, len(fitted), factor)


def _means(values: Floats, keys: Ints, known: Mask) -> Floats:
    """[row, column]: for each row, the mean of the known rows with its key; NaN if they are too few for a factor."""
    codes = np.unique(keys, return_inverse=True)[1]
    counts = np.bincount(codes, known)
    sums = np.column_stack([np.bincount(codes, column * known) for column in values.T])
    return np.asarray((sums / np.where(counts >= _SERIES_FOR_A_FACTOR, counts, np.nan)[:, None])[codes])


def with_proxies(model: FactorModel, has_series: Mask) -> FactorModel:
    """An issuer with no series takes the mean loadings of its region and industry together, or else of each.

    On a factor with fewer than two series, every issuer takes the mean loading of that kind.
    """
    factor = model.factor
    slots = len(model.correlation) + 1
    series = np.bincount(factor[has_series].ravel() + 1, minlength=slots)[factor + 1]
    fitted = (factor >= 0) & (series >= _SERIES_FOR_A_FACTOR)
    loading = np.where(fitted, model.loading, 0.0)
    measured = fitted & has_series[:, None]
    typical = (loading * measured).sum(axis=0) / np.maximum(measured.sum(axis=0), 1)
    by_region = _means(loading, factor[:, 1], has_series)
    by_industry = _means(loading, factor[:, 2], has_series)
    on_global = np.array([by_region[:, 0], by_industry[:, 0]])
    known = (~np.isnan(on_global)).sum(axis=0)
    to_global = np.where(known > 0, np.nansum(on_global, axis=0) / np.maximum(known, 1), typical[0])
    of_cell = _means(loading, factor[:, 1] * slots + factor[:, 2], has_series)
    of_each = np.nan_to_num(np.column_stack([to_global, by_region[:, 1], by_industry[:, 2]]))
    loading = np.where(has_series[:, None], loading, np.where(np.isnan(of_cell), of_each, of_cell))
    return model._replace(loading=np.where(fitted, loading, typical) * (factor >= 0)).capped()


def lacks_a_group(model: FactorModel, factor: Ints) -> Mask:
    """Which of some new issuers, with the factors [issuer, kind], have none of a type that the model has."""
    return np.asarray(((factor < 0) & (model.factor >= 0).any(axis=0)).any(axis=1))


def _as_peers_on_average(model: FactorModel, has_series: Mask, factor: Ints) -> Floats:
    """[factor]: the loadings of a new issuer of whose factors [kind] some are unknown.

    Its peers are the issuers that share the known ones. It points as their mean does, which spreads it over the groups
    that it may belong to. That alone would lose most of the unknown group's variance, so it is scaled up to their mean
    systematic share. Its correlations are then higher, on average, than those of a peer.
    """
    peers = ((model.factor == factor) | (factor < 0)).all(axis=1)
    if (peers & has_series).any():
        peers &= has_series
    mean = model.of(peers).dense().mean(axis=0)
    return np.asarray(mean * np.sqrt(model.of(peers).explained().mean() / (mean @ model.correlation @ mean)))


def proxy_loadings(model: FactorModel, has_series: Mask, factor: Ints) -> Floats:
    """[issuer, factor]: the loadings of issuers that the model lacks, from their factors [issuer, kind].

    One that has all its groups gets what it would have got as an issuer with no series.
    """
    distinct, place = np.unique(factor, axis=0, return_inverse=True)
    together = model._replace(
        factor=np.vstack([model.factor, distinct]), loading=np.vstack([model.loading, np.zeros(distinct.shape)])
    )
    proxied = with_proxies(together, np.append(has_series, np.zeros(len(distinct), bool)))
    loadings = proxied.dense()[len(has_series) :]
    for row in np.flatnonzero(lacks_a_group(model, distinct)):
        loadings[row] = _as_peers_on_average(model, has_series, distinct[row])
    return np.asarray(loadings[place])


def extended(model: FactorModel, groups: Groups, has_series: Mask) -> FactorModel:
    """The model of the series, for every issuer and every factor. Those that were not fitted are independent."""
    loading = np.zeros(groups.factor.shape)
    loading[has_series] = model.loading
    correlation = np.eye(len(groups.names))
    correlation[: groups.fitted, : groups.fitted] = model.correlation
    return with_proxies(FactorModel(groups.factor, loading, correlation), has_series)


def without_global(model: FactorModel) -> FactorModel:
    """The nearest model on the groups' factors alone, which then carry the global one in their correlations.

    Each group's factor takes in its share of its members' mean global loading. An issuer's new loadings are the
    regression of its systematic return on its own groups' new factors.
    """
    factor = _less_global(model.factor)
    tied = factor >= 0
    to_global = model.group_means(model.loading[:, :1] * tied / tied.sum(axis=1, keepdims=True))
    mixtures = np.column_stack([to_global[1:], np.diag(model.group_means(model.loading)[1:])])
    mixtures /= np.sqrt(((mixtures @ model.correlation) * mixtures).sum(axis=1))[:, None]
    correlation = mixtures @ model.correlation @ mixtures.T
    with_issuer = np.take_along_axis(model.dense() @ model.correlation @ mixtures.T, factor, axis=1) * tied
    among_own = correlation[factor[:, :, None], factor[:, None, :]] * tied[:, :, None] * tied[:, None, :]
    loading = np.einsum("ikl,il->ik", np.linalg.pinv(among_own, _COLLINEAR, hermitian=True), with_issuer)
    return FactorModel(factor, loading * tied, correlation)
