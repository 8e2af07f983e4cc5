"""Which position of one book is which of another, with or without ids."""

import numpy as np
import pandas as pd

from irc_sim.arrays import Ints
from irc_sim.portfolio.holdings import Portfolio

_IDS = ("id", "position_id", "position id", "trade_id", "trade id", "isin", "cusip")
_TERMS = ["issuer", "index", "members", "kind", "currency", "seniority", "coupon", "frequency"]
_SLACK = 0.02
"""Years, for maturities that were rounded."""


def _folded(texts: np.ndarray) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    return np.asarray(np.array([text.casefold() for text in distinct], dtype=object)[codes])


def _described(book: Portfolio, seniorities: tuple[str, ...]) -> pd.DataFrame:
    own, ids = book.positions, next((found for name in _IDS if (found := book.label(name)) is not None), "")
    issuer, line = _folded(book.issuers.name)[own.issuer], np.unique(own.line, return_inverse=True)[1]
    members = np.zeros(line.max() + 1, np.uint64)  # an index with other members is another position
    np.add.at(members, line, pd.util.hash_array(issuer))
    dated = ~np.isnat(own.maturity_date)
    columns = {
        "row": np.arange(len(own)),
        "id": ids,
        "issuer": issuer,
        "index": _folded(own.index),
        "members": members[line],
        "kind": own.kind,
        "currency": np.where(own.currency == "", book.currency, own.currency),
        "seniority": _folded(np.array([*seniorities, ""], dtype=object))[own.seniority],
        "coupon": np.nan_to_num(own.coupon, nan=-1.0),
        "frequency": np.nan_to_num(own.frequency, nan=-1.0),
        "maturity": np.where(dated, own.maturity_date.astype(np.int64), own.maturity),
        "years": own.maturity,
        "size": np.nan_to_num(own.notional) + sum(map(np.nan_to_num, own.supplied.values())),
        "horizon": own.horizon,
    }
    return pd.DataFrame(columns).sort_values(["years", "size", "horizon"], kind="stable")


def match(old: Portfolio, new: Portfolio, seniorities: tuple[tuple[str, ...], ...], elapsed: float) -> Ints:
    """For each new position its old one, or -1. They have the same terms, but for a maturity in years that has aged.

    Among those, the same id decides, then the same size, and then their order by maturity and size.
    """
    left, right = (_described(*one) for one in zip((old, new), seniorities, strict=True))
    found, with_ids = np.full(len(right), -1), [["id"]] * bool(left["id"].any() and right["id"].any())
    for keys in (*with_ids, ["maturity", "size"], ["maturity"], ["size"], []):
        before, after = (one.assign(turn=one.groupby([*_TERMS, *keys], sort=False).cumcount()) for one in (left, right))
        pairs = before.merge(after, on=[*_TERMS, *keys, "turn"])
        if "maturity" not in keys:
            gap = (pairs["years_x"] - pairs["years_y"]).abs().fillna(0.0)
            pairs = pairs[gap <= abs(elapsed) + _SLACK + (keys == ["id"]) * 1.0]
        found[pairs["row_y"]] = pairs["row_x"]
        left, right = left[~left["row"].isin(pairs["row_x"])], right[~right["row"].isin(pairs["row_y"])]
    return found
