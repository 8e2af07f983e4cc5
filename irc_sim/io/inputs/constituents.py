"""Indices, baskets and funds, and splitting a position in one among its members."""

import graphlib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.errors import SHOWN, InputError, printable, some
from irc_sim.io.cells.columns import naming
from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.issuers import ISSUER_COLUMNS
from irc_sim.io.inputs.parts import securitised
from irc_sim.io.inputs.positions import has_own_pnl
from irc_sim.io.inputs.vocabulary import names_an_index
from irc_sim.options.base import as_list, names_a_file
from irc_sim.ratings import tidy

CONSTITUENTS = Schema(
    "table of constituents",
    {
        "index": "indexname indexid fund fundname basket basketname",
        "weight": "weights weighting indexweight",
        **ISSUER_COLUMNS,
        "issuer": "constituent member " + ISSUER_COLUMNS["issuer"],
    },
    ("index", "issuer", "weight"),
)
HOLDINGS = replace(
    CONSTITUENTS,
    columns={
        **CONSTITUENTS.columns,
        "weight": CONSTITUENTS.columns["weight"] + " netassets nav fundweight portfolioweight marketvalueweight",
        "issuer": CONSTITUENTS.columns["issuer"] + " holding holdings holdingname securityname",
        "asset_class": "assettype securitytype",
    },
    required=("issuer", "weight"),
)
"""A fund's own list, which does not repeat the fund's name."""
_CASH = re.compile(r"cash( (collateral|and|&) .*| equivalents?)?|currency|money market", re.IGNORECASE)
_ROUNDING = 0.0025
"""Weights may miss 100% by this much. One name left out of 125 misses it by more."""
_LIKE_AN_INDEX = re.compile(r"\b(cdx|itraxx|index|ucits|etf)\b", re.IGNORECASE)
_NO_WORD = re.compile(r"[\W_]+")
_SHARE_INDEX = re.compile(
    r"(spx|spxw|xsp|ndx|rut|rty|djia?|indu|sx5e|sxxp|ukx|nky|n225|tpx|hsi|hscei|[mst]?dax|smi|aex|cac|ibex|ftse|topix"
    r"|kospi|nifty|sensex|nikkei|ibovespa|bovespa|hang seng|spy|qqq|iwm|(dj )?(euro ?)?stoxx( europe| banks)?"
    r"|(s p|sp|s and p|s p asx|s p tsx|asx|tsx|nasdaq|russell|csi|omxs?|bel|dow) ?[0-9]{2,4}|(nasdaq|s p tsx) composite"
    r"|dow jones( industrial( average)?)?|ftse (mib|all share|all world)"
    r"|msci (world|acwi|eafe|em|emerging markets|europe|emu|usa|japan|china))"
    r"( ?[0-9]{2,4})?( (tr|total return|futures?|options?|e ?mini|mini))*"
)
"""The whole name of a well-known one, in words, so that a company such as S&P Global or Hang Seng Bank is none."""


@dataclass(frozen=True, eq=False)
class Split:
    """A table's positions, with each one in an index replaced by its members."""

    row: Ints
    issuer: Texts
    index: Texts
    weight: Floats


@dataclass(frozen=True, eq=False)
class Indices:
    """Each index's members and their weights, with the indices within it looked through. Keys are in lower case."""

    members: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)
    """How the table spells each index and member."""

    def split(self, table: Table) -> Split:
        """Look through a table's positions. An index in the correlation trading portfolio stays whole."""
        code, names = pd.factorize(table.text("issuer"))
        code, keys = pd.factorize(2 * code + securitised(table))
        distinct = names[keys // 2]
        whole = keys % 2 == 1
        held = [
            None if stays else self.members.get(name.casefold()) for name, stays in zip(distinct, whole, strict=True)
        ]
        single = np.array([one is None for one in held], bool) & ~whole
        _doubt_single_names(table, distinct[single], single[code])
        sizes = np.array([len(one) if one else 1 for one in held])
        if sizes[code].sum() > limits.ROWS:
            raise InputError(
                f"{table.source} has more than {limits.ROWS:,} positions once its indices are looked through, the"
                " limit. Net the trades in each index that have the same terms."
            )
        parts = [
            part
            for name, members in zip(distinct, held, strict=True)
            for part in (
                [(name, "", 1.0)]
                if members is None
                else [(self.names[key], self.names[name.casefold()], weight) for key, weight in members.items()]
            )
        ]
        row = np.repeat(np.arange(len(table)), sizes[code])
        place = np.arange(len(row)) + ((np.cumsum(sizes) - sizes)[code] - (np.cumsum(sizes[code]) - sizes[code]))[row]
        issuer, index, weight = np.array(parts, dtype=object).T
        return Split(row, issuer[place], index[place], weight.astype(float)[place])


def _sounds_like_an_index(name: str) -> bool:
    return bool(_LIKE_AN_INDEX.search(name) or _SHARE_INDEX.fullmatch(_NO_WORD.sub(" ", name.lower()).strip()))


def _doubt_single_names(table: Table, names: Texts, single: Mask) -> None:
    """An index taken for one issuer hedges nothing, and defaults all at once."""
    remedy = "List its members in the file given with --constituents, under this name"
    declared = table.mapped("instrument", names_an_index, bool)
    table.reject(single & declared & ~has_own_pnl(table), "issuer", f"an index or a fund, by its instrument. {remedy}")
    etfs = table.rows(single & table.mapped("instrument", lambda text: "etf" in text.lower(), bool)).text("issuer")
    if alike := sorted({*filter(_sounds_like_an_index, names), *etfs}):
        table.notes.warn(f"{table.source}: taken as one issuer, though it may be an index: {some(alike)}. {remedy}.")


def _weights(table: Table, index: Ints, names: Texts, cash: Mask) -> Floats:
    """As shares that add up to 1 in each index. Bare numbers are fractions or percentages, by their sum."""
    weight, _, signed, _ = table.parsed("weight")
    table.require("weight")
    table.reject((weight < 0) & ~cash, "weight", "must be 0 or more. Hold a short leg as a position of its own")
    table.problems.raise_if_any()
    order = np.argsort(weight)  # so that the sums owe nothing to the order of rows

    def totals(values: Floats) -> Floats:
        return np.asarray(np.bincount(index[order], values[order]), float)

    weight = weight / np.where(~signed & (totals(weight * ~signed) > 10)[index], 100, 1)
    sums, first = totals(weight), np.unique(index, return_index=True)[1]
    for one in np.flatnonzero(np.abs(sums - 1) > _ROUNDING)[:SHOWN]:
        remedy = (
            f"its weights add up to {sums[one]:.2%}, not 100%. Correct them, and list a member that has defaulted with"
            " its first weight and the rating D"
        )
        table.reject(np.arange(len(table)) == first[one], "index", remedy)
    table.problems.raise_if_any()
    if (rounded := np.abs(sums - 1) > 1e-9).any():
        table.notes.assume(
            f"{table.source}: weights are scaled to add up to exactly 100% in {some(names[first[rounded]])}."
        )
    return np.asarray(weight / sums[index])


def _named_sources(reader: Reader, given: Any) -> list[tuple[str | None, Any]]:
    """Each source, with the index whose own list it is, if the user gave it as ``NAME=FILE``."""
    if isinstance(given, Mapping):
        return list(given.items())
    named: list[tuple[str | None, Any]] = []
    for source in as_list(given):
        name, mark, path = source.partition("=") if isinstance(source, str) else ("", "", "")
        is_path = not mark or names_a_file(source) or bool({source, source.rpartition("#")[0]} & set(reader.files))
        named.append((None, source) if is_path else (name, path))
    return named


def _refuse_without_index(table: Table) -> None:
    """A column can name the indices only if the weights add up within each of its values."""
    weights = pd.Series(np.nan_to_num(table.peek("weight").values))

    def names_indices(place: int) -> bool:
        totals = weights.groupby(table.text(place)).sum()
        return any(np.allclose(totals, whole, rtol=_ROUNDING) for whole in (1, 100))

    unread = [place for place in range(len(table.headers)) if place not in table.columns.values()]
    likely = [place for place in unread if table.cells.filled(place).all() and names_indices(place)]
    raise InputError(
        f"{table.source} has no column for index. Its headers are {some(map(repr, filter(None, table.headers)), 30)}."
        " Name it with --column index=HEADER. If it is one fund's own list, write --constituents NAME=FILE, with the"
        " fund's name in the book.",
        flags=[naming(table, "index", place) for place in likely[:1]],
    )


def _members_table(reader: Reader, name: str | None, source: Any) -> Table:
    """A table of members, with a column for their index."""
    schema = CONSTITUENTS if name is None else HOLDINGS
    table = reader.locate(source, schema.kind, lambda row: max(reader.score(schema, row), reader.score(HOLDINGS, row)))
    if name is None:
        table = reader.name_columns(table, replace(schema, required=HOLDINGS.required))
        if "index" not in table:
            _refuse_without_index(table)
        return table
    table = reader.name_columns(table, schema)
    if len(listed := set(table.mapped("index", str.casefold)) - {""}) > 1:
        raise InputError(
            f"{table.source} lists the members of {len(listed):,} indices, in '{table.header('index')}'. Give it to"
            f" --constituents without '{printable(name)}='."
        )
    return table.with_column("index", np.full(len(table), tidy(name), dtype=object))


def _cash(table: Table) -> Mask:
    """The rows of a fund's own list that are its cash, which has a weight and cannot default."""
    cash = table.mapped("asset_class", lambda text: bool(_CASH.fullmatch(text)), bool)
    if cash.any():
        table.notes.assume(f"{table.source}: taken as cash, which cannot default: {some(table.text('issuer')[cash])}.")
    return cash


def _direct_members(table: Table) -> tuple[dict[str, list[tuple[str, float]]], Table]:
    """Each index's own members with their weights, and the rows that are not cash."""
    index = table.mapped("index", str.casefold)
    member = table.mapped("issuer", str.casefold)
    for column, keys in (("index", index), ("issuer", member)):
        table.reject(keys == "", column, "missing. Name it on every row")
    cash = _cash(table)
    weights = _weights(table, pd.factorize(index)[0], table.text("index"), cash)
    if cash.all():
        raise InputError(f"{table.source} holds only cash. Give the position the instrument cash.")
    direct: dict[str, list[tuple[str, float]]] = {key: [] for key in index}
    for key, name, weight in sorted(zip(index[~cash], member[~cash], weights[~cash], strict=True)):
        direct[key].append((name, weight))
    return direct, table.rows(~cash)


def read_constituents(reader: Reader, given: Any) -> tuple[Indices, list[Table]]:
    """The indices of one or several sources, and each source's rows that describe issuers."""
    direct: dict[str, list[tuple[str, float]]] = {}
    tables = []
    for index, source in _named_sources(reader, given):
        listed, table = _direct_members(_members_table(reader, index, source))
        if twice := sorted(set(listed) & set(direct)):
            raise InputError(f"{table.source} lists {some(twice)}, as another file of --constituents does. Keep one.")
        direct |= listed
        tables.append(table)
    sources = some(table.source for table in tables)
    texts = {text for table in tables for column in ("index", "issuer") for text in table.text(column)}
    names = {text.casefold(): text for text in sorted(texts, reverse=True)}
    try:
        within = {key: [name for name, _ in entries if name in direct] for key, entries in direct.items()}
        inner_first = list(graphlib.TopologicalSorter(within).static_order())
    except graphlib.CycleError as error:
        cycle = " is in ".join(names[key] for key in error.args[1][:20])
        raise InputError(
            printable(f"{sources}: an index is within itself: {cycle}. Remove one of those rows.")
        ) from None
    members: dict[str, dict[str, float]] = {}
    room = limits.ROWS
    for key in inner_first:
        own = members[key] = {}
        for name, weight in direct[key]:
            for issuer, share in members.get(name, {name: 1.0}).items():
                own[issuer], room = own.get(issuer, 0.0) + weight * share, room - 1
        if room < 0:
            raise InputError(f"{sources} has more than {limits.ROWS:,} members once looked through, the limit.")
    of_issuers = [
        table.rows(table.mapped("issuer", lambda text: text.casefold() not in direct, bool)) for table in tables
    ]
    return Indices(members, names), of_issuers
