"""A portfolio from its tables."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irc_sim.errors import some
from irc_sim.io.headers import Schema
from irc_sim.io.issuers import ISSUER_COLUMNS, IssuerRows, prefixed, read_issuers
from irc_sim.io.market import read_exchange_rates, read_market
from irc_sim.io.pds import read_rating_map
from irc_sim.io.positions import PNL, POSITION_COLUMNS, read_positions
from irc_sim.io.reader import Reader
from irc_sim.io.table import Table
from irc_sim.options.base import EVERY_SECTOR
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.holdings import Kind, Portfolio, Texts
from irc_sim.portfolio.valuation import supplied_columns
from irc_sim.ratings import Scale, identity
from irc_sim.simulation.inputs import Market
from irc_sim.tpm.pd_table import sector_key

PORTFOLIO = Schema("portfolio", ISSUER_COLUMNS | POSITION_COLUMNS, ("issuer",))
ISSUERS = Schema("issuer table", ISSUER_COLUMNS, ("issuer",))
_CHANGES_THE_FIGURE = (
    "sector",
    "correlation",
    "legal_group",
    "instrument",
    "side",
    "coupon",
    "frequency",
    "price",
    "recovery",
    "seniority",
    "currency",
    "liquidity_horizon",
)


@dataclass(frozen=True, eq=False)
class Inputs:
    """All of a run's inputs, and what reading a list of trades against them needs."""

    market: Market
    portfolio: Portfolio
    rates: dict[str, float]
    grades: dict[str, str]
    tables: list[Table]


def _warn_of_near_misses(table: Table, tables: list[Table]) -> None:
    absent = [name for name in _CHANGES_THE_FIGURE if not any(name in one for one in tables)]
    for place, header in enumerate(table.headers):
        if (
            header == ""
            or place in table.columns.values()
            or re.match(rf"({PNL}|loading)[ _:.-]", str(header), re.IGNORECASE)
        ):
            continue
        if name := PORTFOLIO.resembles(header, absent):
            meaning = "the correlation between two issuers, and not with an index," if name == "correlation" else "that"
            table.notes.warn(
                f"{table.source}: the column '{header}' is ignored, but resembles '{name}'. If {meaning} is what it"
                f" holds, give --column '{name}={header}'."
            )


def _check_supplied(table: Table, portfolio: Portfolio, scale: Scale, fold: str | None) -> None:
    """A position's own P&L must be a change from today, so zero at today's rating."""
    positions = portfolio.positions
    if not (positions.kind == Kind.SUPPLIED).any():
        return
    kept = (scale.find(fold) if fold else None) or len(scale.states) - 1
    labels = supplied_columns(list(positions.supplied), Scale([*scale.states[:kept], scale.states[-1]]))
    places = prefixed(table, PNL)
    state = np.array([-1 if (found := scale.find(rating)) is None else found for rating in portfolio.issuers.rating])[
        positions.issuer
    ]
    size = np.abs(np.nan_to_num([positions.supplied[label] for label in labels])).max(axis=0)
    for own, label in enumerate(labels[:-1]):
        moved = (state == own) & (np.abs(positions.supplied[label]) > 1e-9 * size)
        table.reject(moved, places[label], "must be 0, since it is today's rating. Give changes in value, not values")
    if unused := set(positions.supplied) - set(labels):
        table.notes.warn(
            f"{table.source}: the matrix has no state for pnl_{', pnl_'.join(sorted(unused))}, which is ignored."
        )


def _assemble(
    reader: Reader,
    tables: list[Table],
    market: Market,
    rates: dict[str, float],
    grades: dict[str, str],
    options: BookOptions,
) -> Portfolio:
    """The positions of the first table. The others only say more about their issuers."""
    rows = IssuerRows(tables)
    sector = next(
        (sector_key(table.text("sector")[0]) for table in rows.tables if "sector" in table and len(table)), ""
    )
    scale = market.matrices[market.sector_matrix(sector)].scale
    issuers = read_issuers(rows, scale, grades, market.factors, options)
    positions = read_positions(tables[0], rows.issuers[0], market.recoveries, rates, options)

    def label(column: str) -> Texts | None:
        for table, issuer in zip(rows.tables, rows.issuers, strict=True):
            place = table.columns.get(
                column,
                next((i for i, header in enumerate(table.headers) if identity(header) == identity(column)), None),
            )
            if place is not None and table is tables[0]:
                return table.text(place)
            if place is not None:
                texts = np.full(rows.count, "", dtype=object)
                texts[issuer] = table.text(place)
                return texts[positions.issuer]
        return None

    portfolio = Portfolio(tables[0].source, issuers, positions, label)
    _check_supplied(tables[0], portfolio, scale, options.fold)
    reader.finish()
    return portfolio


def read_inputs(reader: Reader, source: Any, options: BookOptions) -> Inputs:
    """Read a portfolio and everything that its options name."""
    market, rates = read_market(reader, options), read_exchange_rates(reader, options)
    grades = read_rating_map(reader, options.rating_map)
    tables = [reader.table(source, PORTFOLIO)]
    if options.issuers is not None:
        tables.append(reader.table(options.issuers, ISSUERS))
    reader.check_named_columns()
    for table in tables:
        _warn_of_near_misses(table, tables)
        for prefix, meaning in ((PNL, "P&L in"), ("loading", "loading on")):
            reader.mark(table, {place: f"{meaning} {name}" for name, place in prefixed(table, prefix).items()})
    portfolio = _assemble(reader, tables, market, rates, grades, options)
    held = {sector_key(sector) or "corporate" for sector in set(portfolio.issuers.sector)}
    for option, sectors in (("--matrix", options.matrix), ("--pd-floor", options.pd_floor)):
        if unused := sorted(set(map(sector_key, sectors)) - held - {EVERY_SECTOR, "corporate"}):
            reader.notes.warn(f"{option} names sectors that no issuer has: {some(unused)}. Check the spelling.")
    return Inputs(market, portfolio, rates, grades, tables)


def read_trades(reader: Reader, source: Any, base: Inputs, options: BookOptions) -> Portfolio:
    """Read trades, whose issuers take the rating and other traits that the base book gives them."""
    trades = reader.table(source, PORTFOLIO)
    _warn_of_near_misses(trades, [trades])
    named = {identity(name) for name in trades.text("issuer")}
    touched = np.array([name.casefold() in named for name in base.portfolio.issuers.name])
    known = [base.tables[0].rows(touched[base.portfolio.positions.issuer]), *base.tables[1:]]
    tables = [trades, *(replace(table, problems=reader.problems, notes=reader.notes) for table in known)]
    return _assemble(reader, tables, base.market, base.rates, base.grades, options)
