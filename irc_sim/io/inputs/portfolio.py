"""A portfolio from its tables."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from irc_sim.arrays import Texts
from irc_sim.charges import CHARGES, STANDARDISED, Charge
from irc_sim.errors import InputError, Notes, Problems, some
from irc_sim.io.cells.columns import column_texts, reject_failed_cells, with_required
from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.constituents import Indices, Split, read_constituents
from irc_sim.io.inputs.crif import CRIF, crif_positions, is_crif
from irc_sim.io.inputs.ignored import warn_of_ignored
from irc_sim.io.inputs.issuers import (
    ISSUER_COLUMNS,
    IssuerRows,
    issuer_names,
    prefixed,
    read_issuers,
    read_ratings,
    refuse_chains,
)
from irc_sim.io.inputs.market import read_exchange_rates, read_market
from irc_sim.io.inputs.names import Renames, read_renames, warn_of_lookalikes
from irc_sim.io.inputs.pds import read_rating_map
from irc_sim.io.inputs.positions import PNL, POSITION_COLUMNS, has_own_pnl, read_positions, without_cash
from irc_sim.io.inputs.vocabulary import AGENCIES
from irc_sim.model.market import Market
from irc_sim.options.base import EVERY_SECTOR, as_list
from irc_sim.options.models import BookOptions
from irc_sim.portfolio import instruments
from irc_sim.portfolio.holdings import Portfolio, Positions, take
from irc_sim.portfolio.instruments.supplied import supplied_columns
from irc_sim.portfolio.selection import ColumnTexts, shared_by_rows
from irc_sim.portfolio.valuation import need_curves
from irc_sim.ratings import Scale, identity, notch, tidy
from irc_sim.tpm.pd_table import sector_key

_OF_ISSUERS = ISSUER_COLUMNS | {"bucket": "drcbucket", "zero_weight": "zeroriskweight zerorw"}
PORTFOLIO = Schema(
    "portfolio",
    ISSUER_COLUMNS | POSITION_COLUMNS | _OF_ISSUERS | {"jtd": "jumptodefault grossjtd"},
    ("issuer",),
    patient=True,
)
ISSUERS = Schema("issuer table", _OF_ISSUERS, ("issuer",))
_OF_SOME_CHARGE = {name for charge in CHARGES.values() for name in charge.columns}


@dataclass(frozen=True, eq=False)
class Context:
    """What a table of positions is read against."""

    market: Market
    rates: dict[str, float]
    grades: dict[str, str]
    indices: Indices
    issuer_tables: list[Table]
    """Those that only say more about issuers."""
    renames: Renames


@dataclass(frozen=True, eq=False)
class Inputs:
    """All of a run's inputs, and what reading a list of trades against them needs."""

    context: Context
    portfolio: Portfolio
    direct: Table
    """The portfolio's rows that hold one issuer each."""

    @property
    def market(self) -> Market:
        """The inputs other than the portfolio."""
        return self.context.market


class _PositionRows(NamedTuple):
    """A table of positions, without its cash and with its indices looked through."""

    table: Table
    cash: dict[int, float]
    split: Split
    direct: Table

    @classmethod
    def of(cls, table: Table, context: Context, options: BookOptions) -> "_PositionRows":
        table, cash = without_cash(table, context.rates, options)
        split = context.indices.split(table)
        in_index = np.zeros(len(table), bool)
        in_index[split.row[split.index != ""]] = True
        if not in_index.any():
            return cls(table, cash, split, table)
        own = table.rows(in_index)
        own.reject(
            has_own_pnl(own), "issuer", "an index, which pnl_ columns cannot be split among. Give its terms instead"
        )
        if unused := [own.header(name) for name in ISSUER_COLUMNS if name != "issuer" and not own.blank(name).all()]:
            table.notes.assume(
                f"{table.source}: an index's own {some(unused)} is not used, since each member has its own."
            )
        return cls(table, cash, split, table.rows(~in_index))


def _read_by(charge: Charge, schema: Schema) -> Schema:
    """A schema without the columns that only other charges know."""
    unknown = _OF_SOME_CHARGE - {*charge.columns, *charge.unused_columns}
    return replace(schema, columns={name: others for name, others in schema.columns.items() if name not in unknown})


def _schema(schema: Schema, options: BookOptions) -> Schema:
    """With the columns that the charge reads, and aside from them those of the charge that is reported beside it."""
    charge = options.chosen_charge
    if charge.beside is None or options.as_release is not None:
        return _read_by(charge, schema)
    return replace(_read_by(charge, schema), aside=_read_by(charge.beside, schema))


def _default_alone(positions: Positions, scale: Scale, options: BookOptions) -> Positions:
    """The DRC needs a position's own P&L only in default."""
    labels = list(positions.supplied)
    if options.chosen_charge.migrates or len(labels) != 1 or scale.find(labels[0]) != len(scale.states) - 1:
        return positions
    return replace(
        positions, supplied={**dict.fromkeys(scale.states[:-1], np.zeros(len(positions))), **positions.supplied}
    )


def _check_supplied(table: Table, portfolio: Portfolio, scale: Scale, fold: str | None) -> None:
    """A position's own P&L must be a change from today, so zero at today's rating."""
    positions = portfolio.positions
    if not instruments.is_supplied(positions.kind).any():
        return
    unfolded = (scale.find(fold) if fold else None) or len(scale.states) - 1
    labels = supplied_columns(list(positions.supplied), Scale([*scale.states[:unfolded], scale.states[-1]]))
    places = prefixed(table, PNL)
    found = {rating: scale.find(rating) for rating in set(portfolio.issuers.rating)}
    state = np.array([found[rating] for rating in portfolio.issuers.rating], dtype=float)[positions.issuer]
    size = np.abs(np.nan_to_num([positions.supplied[label] for label in labels])).max(axis=0)
    for own, label in enumerate(labels[:-1] if len(places) > 1 else ()):
        moved = (state == own) & (np.abs(positions.supplied[label]) > 1e-9 * size)
        table.reject(
            np.isin(table.lines, positions.line[moved]),
            places[label],
            "must be 0, since it is today's rating. Give changes in value, not values",
        )
    if unused := set(positions.supplied) - set(labels):
        table.notes.warn(
            f"{table.source}: the matrix has no state for pnl_{', pnl_'.join(sorted(unused))}, which is ignored."
        )


def _labeller(rows: _PositionRows, issuers: IssuerRows, options: BookOptions) -> Callable[[str], Texts | None]:
    """`Portfolio.label`. A column that describes issuers need be filled on only one of an issuer's rows."""
    member = rows.split.index != ""

    def label(column: str) -> Texts | None:
        place = rows.table.find(column)
        if place is None:
            of_issuers = issuers.labels(column)
            return None if of_issuers is None else of_issuers[issuers.held]
        texts = rows.table.text(place)[rows.split.row]
        describes_issuers = any(rows.table.columns.get(name) == place for name in ISSUER_COLUMNS)
        if describes_issuers and options.as_release is None:
            from_issuer = member | (texts == "")
        else:
            from_issuer = member & (describes_issuers or identity(column) in _OF_ISSUERS)
        if from_issuer.any() and (of_issuers := issuers.labels(column)) is not None:
            return np.where(from_issuer, of_issuers[issuers.held], texts)
        return texts

    return label


def _scale_of(described: IssuerRows, market: Market) -> Scale:
    """The scale that ratings are read on: that of the first sector's matrix, which the others must share."""
    sectors = (table.text("sector")[0] for table in described.tables if "sector" in table and len(table))
    return market.matrices[market.sector_matrix(sector_key(next(sectors, "")))].scale


def _meanings(table: Table, context: Context, options: BookOptions) -> Callable[[str], ColumnTexts]:
    """For ``--where``: what each row of a book stands for in a column, as a stress or ``--close`` would see it.

    A row may leave its issuer's rating or sector to another row, or to another table. Faults go unreported here,
    since they may lie in rows that are about to be left out.
    """

    def quiet(source: Table) -> Table:
        return replace(source, notes=Notes(), problems=Problems())

    def of_issuers(column: str, holds: str) -> Texts | None:
        """Each row's issuer's text. An index has one only if its members all agree."""
        split = context.indices.split(quiet(table))
        direct = quiet(table).rows(split.row[split.index == ""])
        described = IssuerRows(split.issuer, [direct, *map(quiet, context.issuer_tables)], context.renames)
        texts: Texts | None
        if holds == "rating":
            scale = _scale_of(described, context.market)
            texts = read_ratings(described, scale, context.grades, options, np.ones(described.count, bool))[0]
        else:
            texts = described.names if holds == "issuer" else described.labels(column)
        return None if texts is None else shared_by_rows(texts[described.held], split.row, holds)

    def meant(column: str) -> ColumnTexts:
        if identity(column) == "country" and table.find(column) is None:
            column = "region"
        place = table.find(identity(column))
        holds = next((name for name, own in table.columns.items() if own == place), identity(column))
        if place is not None and (holds not in ISSUER_COLUMNS or holds in AGENCIES):
            return "rating" if holds in AGENCIES else holds, [table.text(place)]
        resolved = of_issuers(column, holds)
        if resolved is None or place is None:
            return holds, [column_texts(table, column) if resolved is None else resolved]
        written = table.text(place)
        if holds == "rating":  # an internal grade, or NR, also stands for the rating that it is read as
            resolved = np.where(table.mapped(place, lambda text: notch(text) is not None, bool), written, resolved)
        texts = np.where(written == "", resolved, written)
        return holds, [texts, resolved] if holds in ("rating", "issuer") else [texts]

    return meant


def _looked_through(positions: Positions, split: Split) -> Positions:
    """With each position in an index replaced by its members' shares of it."""
    members = take(positions, split.row)
    return replace(
        members,
        notional=members.notional * split.weight,
        supplied={state: pnl * split.weight for state, pnl in members.supplied.items()},
        jtd=members.jtd * split.weight,
        index=split.index,
        weight=split.weight,
    )


def _assemble(reader: Reader, rows: _PositionRows, context: Context, options: BookOptions) -> Portfolio:
    market = context.market
    table = rows.table
    charge = options.chosen_charge
    described = IssuerRows(rows.split.issuer, [rows.direct, *context.issuer_tables], context.renames)
    scale = _scale_of(described, market)
    issuers = read_issuers(described, scale, context.grades, market.factors, options)
    positions = _default_alone(read_positions(table, market.recoveries, context.rates, options), scale, options)
    currency = tidy(options.currency or max(set(positions.currency))).upper()
    if rows.direct is not table:
        positions = _looked_through(positions, rows.split)
    positions = replace(positions, issuer=described.held)
    portfolio = Portfolio(
        source=table.source,
        issuers=issuers,
        positions=positions,
        label=_labeller(rows, described, options),
        currency=currency,
        cash=rows.cash,
    )
    if "side" in table and (instruments.is_supplied(positions.kind) | ~np.isnan(positions.jtd)).any():
        reader.notes.warn(
            f"{table.source}: '{table.header('side')}' does not apply to pnl_ columns or to jtd, which must"
            " carry their own sign."
        )
    if charge.simulated:
        _check_supplied(table, portfolio, scale, options.fold)
    may_lack_rating = charge.takes_own_pds or not charge.simulated
    if may_lack_rating and "rating" not in reader.problems.muted:
        unvalued = need_curves(positions) & (issuers.rating == "")[positions.issuer]
        remedy = "has no rating, so no curve can value it. Give a rating, --unrated, or a price, spread or market_value"
        table.reject(np.isin(table.lines, positions.line[unvalued]), "issuer", remedy)
    reader.finish()
    refuse_chains(issuers)
    return portfolio


def _exposures(portfolio: Portfolio) -> dict[str, float]:
    """Each issuer's gross notional, or for P&L that is supplied the largest."""
    positions = portfolio.positions
    supplied = instruments.is_supplied(positions.kind)
    size = np.nan_to_num(np.abs(positions.notional))
    for amounts in (*positions.supplied.values(), positions.jtd):
        size = np.where(supplied, np.fmax(size, np.abs(amounts)), size)
    sums = np.bincount(positions.issuer, size * positions.exchange_rate)
    return dict(zip(portfolio.issuers.name, sums.tolist(), strict=True))


def _review_columns(reader: Reader, table: Table, tables: list[Table], options: BookOptions) -> None:
    charge = options.chosen_charge
    if not is_crif(table):
        warn_of_ignored(table, _schema(PORTFOLIO, options), tables, takes_own_pds=charge.takes_own_pds)
    if unused := [name for name in charge.unused_columns if name in table]:
        reader.mark(table, {table.columns[name]: "" for name in unused})
        reader.notes.warn(
            f"{table.source}: the {charge.label} does not use the column {some(map(table.header, unused))}, since its"
            " PDs come from the matrix. It is for --charge drc. To merge PDs by rating into the matrix, give --pd."
        )
    prefixes = {PNL: "P&L in", "loading": "loading on"} if charge.simulated else {PNL: "P&L in"}
    for prefix, meaning in prefixes.items():
        reader.mark(table, {place: f"{meaning} {name}" for name, place in prefixed(table, prefix).items()})
        reject_failed_cells(table, prefixed(table, prefix).values())


def _read_context(reader: Reader, options: BookOptions) -> Context:
    """A file that is refused leaves a stand-in, so that the portfolio's own faults are found in the same round."""
    market = read_market(reader, options)
    rates: dict[str, float] = {}
    grades: dict[str, str] = {}
    indices = Indices()
    tables = []
    renames = Renames()
    with reader.problems.noting("currency"):
        rates = read_exchange_rates(reader, options)
    with reader.problems.noting("rating"):
        grades = read_rating_map(reader, options.rating_map)
    with reader.problems.noting():
        renames = read_renames(reader, options.issuer_map)
    if options.constituents is not None:
        with reader.problems.noting("issuer", "rating"):
            indices, members = read_constituents(reader, options.constituents)
            tables.append(members)
    for source in () if options.issuers is None else as_list(options.issuers):
        with reader.problems.noting("issuer", "rating"):
            tables.append(reader.table(source, _schema(ISSUERS, options)))
    return Context(market=market, rates=rates, grades=grades, indices=indices, issuer_tables=tables, renames=renames)


def _main_table(reader: Reader, source: Any, options: BookOptions) -> Table:
    schema = _schema(PORTFOLIO, options)
    if options.chosen_charge.simulated:
        return reader.table(source, schema)
    table = reader.locate(source, schema.kind, lambda row: max(reader.score(schema, row), reader.score(CRIF, row)))
    return crif_positions(reader, table) if is_crif(table) else reader.name_columns(table, schema)


def read_inputs(reader: Reader, source: Any, options: BookOptions) -> Inputs:
    """Read a portfolio and everything that its options name."""
    charge = options.chosen_charge
    with reader.problems.all_at_once():
        context = _read_context(reader, options)
        table = _main_table(reader, source, options)
        table = reader.filtered(table, None if options.as_release else _meanings(table, context, options))
        # One config may name the columns of every charge.
        reader.check_named_columns(ignoring=STANDARDISED.columns if charge.simulated else PORTFOLIO.columns)
        tables = [table, *context.issuer_tables]
        for one in tables:
            _review_columns(reader, one, tables, options)
        rated_by = ["rating", *AGENCIES, "pd"] if charge.takes_own_pds else ["rating", *AGENCIES]
        if options.unrated is None and not any(name in one for one in tables for name in rated_by):
            table = with_required(table, "portfolio", ["rating"], ", or give --issuers")
        rows = _PositionRows.of(table, context, options)
        if options.similar_names == "join":
            listed = [name for one in context.issuer_tables for name in context.renames(one.text("issuer"))]
            context = replace(context, renames=context.renames.joining(rows.split.issuer, reader.notes, listed))
        portfolio = _assemble(reader, rows, context, options)
    if options.similar_names is None:
        warn_of_lookalikes(table.source, _exposures(portfolio), (), context.renames, reader.notes)
    _warn_of_unused(reader, rows, context, portfolio, options)
    pa.default_memory_pool().release_unused()  # Arrow would keep what reading needed, which nothing else can use
    return Inputs(context, portfolio, rows.direct)


def _warn_of_unused(
    reader: Reader, rows: _PositionRows, context: Context, portfolio: Portfolio, options: BookOptions
) -> None:
    """Of inputs that the user meant to matter, and that match nothing."""
    tables = [rows.table, *context.issuer_tables]
    if options.constituents is not None and rows.direct is rows.table:
        reader.notes.warn(
            f"No position is in an index of {tables[1].source}. Check that the names match the portfolio's."
        )
    if options.issuers is not None:
        listed = {name.casefold() for table in tables[1:] for name in context.renames(issuer_names(table))}
        if unlisted := sorted(name for name in portfolio.issuers.name if name.casefold() not in listed):
            sources = some(table.source for table in tables[-len(as_list(options.issuers)) :])
            reader.notes.warn(f"{sources} has no row for {some(unlisted)}. Check that the names match the portfolio's.")
    if absent := [name for name in options.own_issuer if not portfolio.held_by([name]).any()]:
        reader.notes.warn(f"--own-issuer names no issuer of the book: {some(absent)}. Check the spelling.")
    held = {sector_key(sector) or "corporate" for sector in set(portfolio.issuers.sector)}
    for option, sectors in (("--matrix", options.matrix), ("--pd-floor", options.pd_floor)):
        if unused := sorted(set(map(sector_key, sectors)) - held - {EVERY_SECTOR, "corporate"}):
            reader.notes.warn(f"{option} names sectors that no issuer has: {some(unused)}. Check the spelling.")


def read_trades(reader: Reader, source: Any, base: Inputs, options: BookOptions) -> Portfolio:
    """Read trades, whose issuers take the rating and other traits that the base book gives them."""
    with reader.problems.all_at_once():
        portfolio = _read_trades(reader, source, base, options)
    return portfolio  # noqa: RET504 - the block may swallow an error, to raise it with the others


def _read_trades(reader: Reader, source: Any, base: Inputs, options: BookOptions) -> Portfolio:
    trades = reader.table(source, _schema(PORTFOLIO, options))
    positions = base.portfolio.positions
    renames = base.context.renames
    _review_columns(reader, trades, [trades, *base.context.issuer_tables], options)
    rows = _PositionRows.of(trades, base.context, options)
    if options.similar_names == "join":
        renames = renames.joining(rows.split.issuer, reader.notes, base.portfolio.issuers.name)
    named = {name.casefold() for name in renames(rows.split.issuer)}
    touched = np.array([name.casefold() in named for name in base.portfolio.issuers.name])
    known = [base.direct.rows(touched[positions.issuer[positions.index == ""]]), *base.context.issuer_tables]
    tables = [replace(table, problems=reader.problems, notes=reader.notes) for table in known]
    portfolio = _assemble(reader, rows, replace(base.context, issuer_tables=tables, renames=renames), options)
    known_names = {name.casefold() for name in base.portfolio.issuers.name[touched]}
    if options.similar_names is None and not named <= known_names:
        new = {name: size for name, size in _exposures(portfolio).items() if name.casefold() not in known_names}
        warn_of_lookalikes(trades.source, new, base.portfolio.issuers.name, renames, reader.notes)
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
    currencies = {portfolio.currency, base.portfolio.currency} - {""}
    if options.currency is None and len(currencies) > 1:
        raise InputError(
            f"the book and the trades mix the currencies {some(sorted(currencies))}. Give --fx with their rates, and"
            " --currency to report in."
        )
    return replace(portfolio, currency=portfolio.currency or base.portfolio.currency)
