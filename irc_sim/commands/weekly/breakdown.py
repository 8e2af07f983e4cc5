"""Whose the week's charges are: desks, their ratings, their issuers and their positions, small enough for a page."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import each
from irc_sim.commands.attribution.causes import texts_in
from irc_sim.commands.attribution.matching import position_ids
from irc_sim.commands.weekly.calls import DESK
from irc_sim.commands.weekly.week import WeekCharge
from irc_sim.errors import counted
from irc_sim.portfolio.exposures import Exposures, Part
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.ratings import identity, letter, notch
from irc_sim.simulation.engine import OUTSIDE

BY_HOLDING = "position,issuer"
"""A *holding* is a position, or one member of a position in an index."""
MOST_SHOWN = {"desk": 200, "issuer": 8_000, "position": 12_000}
"""The rest are summed. With the longest names, the page then stays well under 10 MB."""
_LONGEST_NAME = 80
_LEVELS = ("desk", "rating", "issuer", "position")
_WHOLE_BOOK = "The whole book"


class Node(NamedTuple):
    """A row of the breakdown."""

    name: str
    holdings: int
    amounts: list[float | None]
    """Its contribution to each charge; None to one that leaves it out."""
    children: list["Node"]
    is_rest: bool
    """Whether it is the sum of those that are not shown."""
    terms: tuple[str, float, float] | None = None
    """A position's instrument, notional and years to maturity."""


class Breakdown(NamedTuple):
    """The desks with all below them, and what was left out of the detail."""

    desks: list[Node]
    summarised: str


def _grade(rating: str) -> str:
    place = notch(rating)
    return (rating or "unrated") if place is None else letter(place)


def _described(portfolio: Portfolio) -> pd.DataFrame:
    """Each holding's place in the breakdown, and its terms."""
    positions = portfolio.positions
    rating = each(texts_in(portfolio, "rating"), _grade)
    if isinstance(positions, Exposures):
        rating[(positions.part == Part.SECURITISATIONS) | (positions.tranche != "")] = "tranches"
    instrument = texts_in(portfolio, "instrument")
    in_index = positions.index != ""
    instrument = np.where(in_index, "", instrument)
    instrument[in_index] = "through " + positions.index[in_index]
    key = each(portfolio.labels("issuer"), identity)
    columns = {
        "line": positions.line,
        "member": np.where(in_index, key, ""),
        "key": key,
        "desk": texts_in(portfolio, DESK),
        "rating": rating,
        "issuer": portfolio.labels("issuer"),
        "id": position_ids(portfolio),
        "instrument": instrument,
        "notional": positions.notional * positions.exchange_rate,
        "maturity": positions.maturity,
    }
    return pd.DataFrame(columns).drop_duplicates(["line", "member"]).set_index(["line", "member"])


def _are_alike(one: Portfolio, other: Portfolio) -> bool:
    """Whether two portfolios have the same holdings."""
    same_lines = np.array_equal(one.positions.line, other.positions.line)
    return same_lines and np.array_equal(one.labels("issuer"), other.labels("issuer"))


def holdings(charges: Sequence[WeekCharge]) -> pd.DataFrame:
    """A row for each holding of any charge, with its contribution to each. It is NaN to one that leaves it out.

    The charges' options may name issuers differently. A position then has the name that the first charge gives it.
    """
    table = _described(charges[0].portfolio)
    for one in charges[1:]:
        if not _are_alike(one.portfolio, charges[0].portfolio):
            more = _described(one.portfolio)
            table = pd.concat([table, more[~more.index.isin(table.index)]])
    outside = {}
    for one in charges:
        shares = one.contributions(BY_HOLDING)
        is_outside = shares.index.get_level_values(0) == OUTSIDE
        if is_outside.any():
            outside[one.charge.name] = shares[is_outside].iloc[0]
        shares = shares[~is_outside]
        lines, names = (shares.index.get_level_values(level).to_numpy() for level in (0, 1))
        lines = lines.astype(np.int64)
        positions = one.portfolio.positions
        in_index = np.isin(lines, positions.line[positions.index != ""])
        index = pd.MultiIndex.from_arrays([lines, np.where(in_index, each(names, identity), "")])
        table[one.charge.name] = shares.set_axis(index).reindex(table.index).to_numpy()
    table = table.reset_index()
    spelling = {identity(desk): desk for desk in sorted(table["desk"].unique(), reverse=True)}
    blank = "(blank)" if any(spelling) else _WHOLE_BOOK
    table["desk"] = each(table["desk"].to_numpy(object), lambda desk: spelling[identity(desk)] or blank)
    if outside:
        labels = dict.fromkeys(("desk", "rating", "issuer", "key", "id"), OUTSIDE)
        table = pd.concat([table, pd.DataFrame([labels | outside | {"line": 0, "instrument": ""}])], ignore_index=True)
    return table


def _sizes(sums: pd.DataFrame, totals: pd.Series) -> pd.Series:
    """Each row's largest share of any charge, long or short."""
    return (sums.abs() / totals.where(totals > 0, 1.0)).max(axis=1)


def largest_names(table: pd.DataFrame, totals: pd.Series, count: int) -> pd.DataFrame:
    """The issuers with the largest shares of any charge, each with its rating. ``totals`` are the charges by name."""
    by_issuer = table.groupby("key", sort=False)
    sums = by_issuer[list(totals.index)].sum(min_count=1)
    chosen = _sizes(sums.clip(lower=0), totals).nlargest(count).index
    held = table[table["key"].isin(chosen)].groupby("key")
    names = held.agg(issuer=("issuer", "first"), rating=("rating", lambda own: ", ".join(own.unique())))
    largest = pd.concat([names.loc[chosen], sums.loc[chosen]], axis=1).set_index("issuer")
    return largest.sort_values(list(totals.index), ascending=False, kind="stable")


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def breakdown(table: pd.DataFrame, totals: pd.Series) -> Breakdown:
    """The tree of `holdings`. At each level the largest rows are kept, and the others under one parent are summed."""
    amounts = list(totals.index)
    desks: list[Node] = []
    children = {0: desks}
    parent = np.zeros(len(table), np.int64)
    summed = []
    for level in _LEVELS:
        is_leaf = level == _LEVELS[-1]
        own = np.arange(len(table)) if is_leaf else pd.factorize(table["key" if level == "issuer" else level])[0]
        group = pd.factorize(parent * (own.max() + 1) + own)[0]
        grouped = table[amounts].groupby(group)
        sums = grouped.sum(min_count=1)
        counts = np.bincount(group)
        first = np.unique(group, return_index=True)[1]
        order = np.argsort(-_sizes(sums, totals).to_numpy(), kind="stable")
        shown, rest = np.split(order, [MOST_SHOWN.get(level, len(order))])
        siblings = children
        children = {}
        for number, row, values in zip(
            shown, table.iloc[first[shown]].itertuples(), sums.to_numpy()[shown].tolist(), strict=True
        ):
            name = (row.id or f"line {row.line}") if is_leaf else getattr(row, level)
            terms = (_short(row.instrument), row.notional, row.maturity) if is_leaf else None
            node = Node(_short(name), int(counts[number]), _blanks(values), [], is_rest=False, terms=terms)
            siblings[parent[first[number]]].append(node)
            children[number] = node.children
        if rest.size:
            summed.append(f"the {len(shown):,} largest {level}s")
            others = sums.iloc[rest].assign(holdings=counts[rest], rows=1).groupby(parent[first[rest]]).sum(min_count=1)
            for above, *values, held, rows in others.itertuples():
                siblings[above].append(Node(counted(rows, f"other {level}"), held, _blanks(values), [], is_rest=True))
        kept = np.isin(group, shown)
        table = table[kept]
        parent = group[kept]
    held = sum(desk.holdings for desk in desks)
    summary = f"This page summarises the book's {held:,} positions. It shows {', and under those '.join(summed)}."
    return Breakdown(desks, f"{summary} The others are summed in one row where they belong." if summed else "")


def _blanks(values: list[float]) -> list[float | None]:
    return [None if np.isnan(value) else value for value in values]
