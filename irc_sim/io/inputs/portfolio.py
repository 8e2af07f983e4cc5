"""A portfolio from its tables."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from irc_sim.arrays import Texts
from irc_sim.errors import InputError, some
from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.ignored import warn_of_ignored
from irc_sim.io.inputs.issuers import ISSUER_COLUMNS, IssuerRows, prefixed, read_issuers, refuse_chains
from irc_sim.io.inputs.market import read_exchange_rates, read_market
from irc_sim.io.inputs.pds import read_rating_map
from irc_sim.io.inputs.positions import PNL, POSITION_COLUMNS, read_positions
from irc_sim.options.base import EVERY_SECTOR
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.holdings import Kind, Portfolio
from irc_sim.portfolio.valuation import supplied_columns
from irc_sim.ratings import Scale, identity
from irc_sim.simulation.inputs import Market
from irc_sim.tpm.pd_table import sector_key

PORTFOLIO = Schema("portfolio", ISSUER_COLUMNS | POSITION_COLUMNS, ("issuer",))
ISSUERS = Schema("issuer table", ISSUER_COLUMNS, ("issuer",))


@dataclass(frozen=True, eq=False)
class Inputs:
    """All of a run's inputs, and what reading a list of trades against them needs."""

    market: Market
    portfolio: Portfolio
    rates: dict[str, float]
    grades: dict[str, str]
    tables: list[Table]


def _check_supplied(table: Table, portfolio: Portfolio, scale: Scale, fold: str | None) -> None:
    """A position's own P&L must be a change from today, so zero at today's rating."""
    positions = portfolio.positions
    if not (positions.kind == Kind.SUPPLIED).any():
        return
    kept = (scale.find(fold) if fold else None) or len(scale.states) - 1
    labels = supplied_columns(list(positions.supplied), Scale([*scale.states[:kept], scale.states[-1]]))
    places = prefixed(table, PNL)
    found = {rating: scale.find(rating) for rating in set(portfolio.issuers.rating)}
    state = np.array([found[rating] for rating in portfolio.issuers.rating], dtype=float)[positions.issuer]
    size = np.abs(np.nan_to_num([positions.supplied[label] for label in labels])).max(axis=0)
    for own, label in enumerate(labels[:-1]):
        moved = (state == own) & (np.abs(positions.supplied[label]) > 1e-9 * size)
        table.reject(moved, places[label], "must be 0, since it is today's rating. Give changes in value, not values")
    if "side" in table:
        table.notes.warn(
            f"{table.source}: '{table.header('side')}' does not apply to pnl_ columns, which must carry their own sign."
        )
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
    refuse_chains(issuers)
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
        warn_of_ignored(table, PORTFOLIO, tables)
        for prefix, meaning in ((PNL, "P&L in"), ("loading", "loading on")):
            reader.mark(table, {place: f"{meaning} {name}" for name, place in prefixed(table, prefix).items()})
    portfolio = _assemble(reader, tables, market, rates, grades, options)
    if options.issuers is not None:
        listed = set(tables[1].mapped("issuer", str.casefold))
        if unlisted := sorted(name for name in portfolio.issuers.name if name.casefold() not in listed):
            reader.notes.warn(
                f"{tables[1].source} has no row for {some(unlisted)}. Check that the names match the portfolio's."
            )
    held = {sector_key(sector) or "corporate" for sector in set(portfolio.issuers.sector)}
    for option, sectors in (("--matrix", options.matrix), ("--pd-floor", options.pd_floor)):
        if unused := sorted(set(map(sector_key, sectors)) - held - {EVERY_SECTOR, "corporate"}):
            reader.notes.warn(f"{option} names sectors that no issuer has: {some(unused)}. Check the spelling.")
    return Inputs(market, portfolio, rates, grades, tables)


def read_trades(reader: Reader, source: Any, base: Inputs, options: BookOptions) -> Portfolio:
    """Read trades, whose issuers take the rating and other traits that the base book gives them."""
    trades = reader.table(source, PORTFOLIO)
    warn_of_ignored(trades, PORTFOLIO, [trades, *base.tables[1:]])
    named = {identity(name) for name in trades.text("issuer")}
    touched = np.array([name.casefold() in named for name in base.portfolio.issuers.name])
    known = [base.tables[0].rows(touched[base.portfolio.positions.issuer]), *base.tables[1:]]
    tables = [trades, *(replace(table, problems=reader.problems, notes=reader.notes) for table in known)]
    portfolio = _assemble(reader, tables, base.market, base.rates, base.grades, options)
    refuse_chains(portfolio.issuers, base.portfolio.issuers)
    held = {
        name.casefold(): base.portfolio.issuers.traits(i)
        for i, name in zip(np.flatnonzero(touched).tolist(), base.portfolio.issuers.name[touched], strict=True)
    }
    for i, name in enumerate(portfolio.issuers.name):
        traits = portfolio.issuers.traits(i)
        if changed := [trait for trait, value in held.get(name.casefold(), traits).items() if traits[trait] != value]:
            raise InputError(
                f"{trades.source} gives {name} a {changed[0]} that the book does not. Leave it out of the trades, or"
                " put it in the book."
            )
    currencies = {code for table in (trades, base.tables[0]) for code in table.mapped("currency", str.upper) if code}
    if options.currency is None and len(currencies) > 1:
        raise InputError(
            f"the book and the trades mix the currencies {some(sorted(currencies))}. Give --fx with their rates, and"
            " --currency to report in."
        )
    return portfolio
