"""Which position of one portfolio is which of another, with or without ids."""

from typing import Any

import numpy as np
import pandas as pd

from irc_sim.arrays import Ints, Texts
from irc_sim.portfolio.exposures import Exposures
from irc_sim.portfolio.holdings import Portfolio

_IDS = ("id", "position_id", "position id", "trade_id", "trade id", "isin", "cusip")
_TERMS = [
    "issuer",
    "index",
    "members",
    "kind",
    "currency",
    "seniority",
    "coupon",
    "frequency",
    "right",
    "strike",
    "class",
]
"""What two positions must share to be the same one."""
_ROUNDING_YEARS = 0.02
"""A maturity may move by about a week more than the time between the runs, since it may have been rounded."""
_SAME_ID_YEARS = 1.0
"""It may move by this much more where the ids agree."""


def match(old: Portfolio, new: Portfolio, seniorities: tuple[tuple[str, ...], ...], elapsed: float) -> Ints:
    """For each new position its old one, or -1. They have the same terms, but for a maturity in years that has aged.

    Among those, the same id decides, then the same size, and then their order by maturity and size.
    ``seniorities`` are those of the old run's and the new run's recovery table, and ``elapsed`` is in years.
    """
    old_seniorities, new_seniorities = seniorities
    unmatched_old = _described(old, old_seniorities)
    unmatched_new = _described(new, new_seniorities)
    rounds: list[list[str]] = [["maturity", "size"], ["maturity"], ["size"], []]
    if unmatched_old["id"].any() and unmatched_new["id"].any():
        rounds.insert(0, ["id"])
    predecessor = np.full(len(unmatched_new), -1)
    for keys in rounds:
        pairs = _paired_in_order(unmatched_old, unmatched_new, [*_TERMS, *keys])
        if "maturity" not in keys:
            allowed = abs(elapsed) + _ROUNDING_YEARS
            if keys == ["id"]:
                allowed += _SAME_ID_YEARS
            aged = (pairs["years_old"] - pairs["years_new"]).abs().fillna(0.0)
            pairs = pairs[aged <= allowed]
        predecessor[pairs["row_new"]] = pairs["row_old"]
        unmatched_old = unmatched_old[~unmatched_old["row"].isin(pairs["row_old"])]
        unmatched_new = unmatched_new[~unmatched_new["row"].isin(pairs["row_new"])]
    return predecessor


def _paired_in_order(old: pd.DataFrame, new: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Pairs of rows that agree on some columns: the first such old row with the first such new one, and so on."""
    old = old.assign(turn=old.groupby(keys, sort=False).cumcount())
    new = new.assign(turn=new.groupby(keys, sort=False).cumcount())
    return old.merge(new, on=[*keys, "turn"], suffixes=("_old", "_new"))


def _described(portfolio: Portfolio, seniorities: tuple[str, ...]) -> pd.DataFrame:
    """A row for each position with all that it is matched on, in order of maturity, class, size and horizon."""
    positions = portfolio.positions
    issuer = _folded(portfolio.issuers.name)[positions.issuer]
    line = np.unique(positions.line, return_inverse=True)[1]
    members = np.zeros(line.max() + 1, np.uint64)  # an index with other members is another position
    np.add.at(members, line, pd.util.hash_array(issuer))
    dated = ~np.isnat(positions.maturity_date)
    columns: dict[str, Any] = {
        "row": np.arange(len(positions)),
        "id": position_ids(portfolio),
        "issuer": issuer,
        "index": _folded(positions.index),
        "members": members[line],
        "kind": positions.kind,
        "currency": np.where(positions.currency == "", portfolio.currency, positions.currency),
        "seniority": _folded(np.array([*seniorities, ""], dtype=object))[positions.seniority],
        "coupon": np.nan_to_num(positions.coupon, nan=-1.0),
        "frequency": np.nan_to_num(positions.frequency, nan=-1.0),
        "right": positions.right,
        # A strike that is a share of today's price moves with that price, and so does not say which option it is.
        "strike": np.where(positions.underlying_price == 1, 0.0, np.nan_to_num(positions.strike)),
        "maturity": np.where(dated, positions.maturity_date.astype(np.int64), positions.maturity),
        "years": positions.maturity,
        "equity": positions.equity,
        "size": np.nan_to_num(positions.notional) + sum(map(np.nan_to_num, positions.supplied.values())),
        "horizon": positions.horizon,
    }
    columns["class"] = 0
    if isinstance(positions, Exposures):
        place = pd.DataFrame({name: getattr(positions, name) for name in ("part", "rank", "series", "tranche")})
        columns["class"] = pd.util.hash_pandas_object(place, index=False).to_numpy()
        columns["size"] = np.where(np.isnan(positions.notional), np.nan_to_num(positions.jtd), 0.0) + columns["size"]
    return pd.DataFrame(columns).sort_values(["years", "equity", "size", "horizon"], kind="stable")


def position_ids(portfolio: Portfolio) -> Texts | str:
    """The first of the `_IDS` columns that a portfolio has, or a blank for every position."""
    for column in _IDS:
        ids = portfolio.label(column)
        if ids is not None:
            return ids
    return ""


def _folded(texts: Texts) -> Texts:
    """Some texts in lower case."""
    codes, distinct = pd.factorize(texts)
    return np.asarray(np.array([text.casefold() for text in distinct], dtype=object)[codes])
