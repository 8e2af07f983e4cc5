"""Regions and industries: which get a factor, and the loadings of issuers that have no series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.calibration.fit import FactorModel
from irc_sim.errors import InputError, Notes, some

KINDS = ("region", "industry")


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


def choose_groups(issuers: pd.DataFrame, has_series: Mask, notes: Notes) -> Groups:
    """A factor needs two series. One with fewer but with several issuers borrows the loading of its kind."""
    fitted, borrowed, alone = ["global"], list[str](), list[str]()
    labels = {kind: kind + " " + issuers[kind] for kind in KINDS}
    for kind, label in labels.items():
        sizes = pd.Series(has_series, label.to_numpy()).groupby(level=0).agg(["sum", "size"])
        own = sizes.index[sizes["sum"].between(2, has_series.sum() - 1)]
        whole, rest = sizes.index[sizes["sum"] == has_series.sum()], sizes[sizes["sum"] < 2]
        if len(whole):
            notes.assume(f"Every series is in the {whole[0]}, so the global factor stands for that {kind}.")
        lent = (rest["size"] > 1) & bool(len(own))
        fitted, borrowed, alone = [*fitted, *own], [*borrowed, *rest.index[lent]], [*alone, *rest.index[~lent]]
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
    places = [pd.Index(names).get_indexer(label) for label in labels.values()]
    return Groups(names, len(fitted), np.column_stack([np.zeros(len(issuers), np.int64), *places]))


def _means(values: Floats, keys: Ints, known: Mask, least: int) -> Floats:
    """For each row, the mean of the known rows with its key; NaN if there are too few."""
    grouped = pd.DataFrame(np.where(known[:, None], values, np.nan)).groupby(keys)
    return np.asarray(grouped.transform("mean").where(grouped.transform("count") >= least), float)


def extended(model: FactorModel, groups: Groups, has_series: Mask) -> FactorModel:
    """For every issuer. One with no series takes the mean of its region and industry together, or else of each."""
    factor, loading = groups.factor, np.zeros(groups.factor.shape)
    loading[has_series] = model.loading
    by_region, by_industry = (_means(loading, factor[:, kind], has_series, 2) for kind in (1, 2))
    overall = [model.loading[model.factor[:, kind] >= 0, kind].sum() for kind in range(3)]
    typical = np.array(overall) / np.maximum((model.factor >= 0).sum(axis=0), 1)
    to_global = pd.DataFrame([by_region[:, 0], by_industry[:, 0]]).mean().fillna(typical[0])
    of_cell = _means(loading, np.unique(factor, axis=0, return_inverse=True)[1], has_series, 2)
    of_each = np.nan_to_num(np.column_stack([to_global, by_region[:, 1], by_industry[:, 2]]))
    loading = np.where(has_series[:, None], loading, np.where(np.isnan(of_cell), of_each, of_cell))
    correlation = np.eye(len(groups.names))
    correlation[: groups.fitted, : groups.fitted] = model.correlation
    return FactorModel(
        factor, np.where(factor >= groups.fitted, typical, loading) * (factor >= 0), correlation
    ).capped()
