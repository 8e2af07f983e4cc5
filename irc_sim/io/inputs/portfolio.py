"""A portfolio from its tables."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from irc_sim.arrays import Texts
from irc_sim.charges import CHARGES, STANDARDISED, Charge
from irc_sim.errors import InputError, Notes, some
from irc_sim.io.cells.columns import naming, open_headers, recognised, reject_failed_cells, with_required
from irc_sim.io.cells.headers import Schema, stated_scale
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.calibration import (
    StoredCalibration,
    calibrated,
    giving_way,
    read_calibration,
    refuse_own_loadings,
)
from irc_sim.io.inputs.constituents import Indices, Split, read_constituents
from irc_sim.io.inputs.contracts import with_implied_cells, with_term_columns
from irc_sim.io.inputs.crif import CRIF, crif_positions, crif_terms, has_crif_headers, is_crif
from irc_sim.io.inputs.exposures import classified
from irc_sim.io.inputs.issuers import (
    ANY_RATING,
    ISSUER_COLUMNS,
    IssuerRows,
    exposure_ratings,
    flags_for_unrated,
    issuer_names,
    left_out_rows,
    prefixed,
    quiet,
    read_issuers,
    read_ratings,
    refuse_chains,
    row_ratings,
)
from irc_sim.io.inputs.labels import OF_ISSUERS, Labels, former_labeller, name_of
from irc_sim.io.inputs.later_columns import minding_releases
from irc_sim.io.inputs.market import read_exchange_rates, read_market
from irc_sim.io.inputs.maturities import hold_overdue
from irc_sim.io.inputs.names import Renames, read_renames, warn_of_lookalikes
from irc_sim.io.inputs.parts import named_parts, tranches
from irc_sim.io.inputs.pds import read_rating_map
from irc_sim.io.inputs.positions import (
    PNL,
    POSITION_COLUMNS,
    has_own_pnl,
    named_kinds,
    read_positions,
    without_cash,
)
from irc_sim.io.inputs.securitisation_columns import (
    SECURITISATION_COLUMNS,
    note_for_a_config,
    with_securitisation_columns,
)
from irc_sim.io.inputs.securitisations import (
    Terms,
    read_terms,
    without_securitised,
)
from irc_sim.io.inputs.term_columns import TERM_COLUMNS, free_headers
from irc_sim.io.inputs.unread import may_hold_grades, warn_of_unread
from irc_sim.io.inputs.vocabulary import AGENCIES, JTD, QUALITY_STEPS, instrument_kind, joined
from irc_sim.model.market import Market
from irc_sim.options.base import EVERY_SECTOR, as_list
from irc_sim.options.models import BookOptions
from irc_sim.portfolio import instruments
from irc_sim.portfolio.exposures import Part
from irc_sim.portfolio.holdings import Portfolio, Positions, take
from irc_sim.portfolio.instruments.supplied import supplied_columns
from irc_sim.portfolio.valuation import need_curves
from irc_sim.ratings import Scale, identity, tidy
from irc_sim.tpm.pd_table import sector_key

PORTFOLIO = Schema(
    "portfolio",
    ISSUER_COLUMNS | POSITION_COLUMNS | OF_ISSUERS | {"jtd": JTD},
    ("issuer",),
    patient=True,
)
TRADES = replace(PORTFOLIO, kind="trades", released_as=PORTFOLIO.kind)
ISSUERS = Schema("issuer table", OF_ISSUERS, ("issuer",))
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
    unfiltered: Table | None = None
    """The book before ``--where``, if that left rows out."""
    calibration: StoredCalibration | None = None
    """If there is one, the last of `issuer_tables` holds the columns that it carried over."""

    def under(self, tables: list[Table], renames: Renames) -> "Context":
        """With any calibration's carried columns giving way to some tables of positions, and to the issuer tables."""
        if self.calibration is None:
            return self
        *others, carried = self.issuer_tables
        refuse_own_loadings([*tables, *others])
        return replace(self, issuer_tables=[*others, giving_way(carried, [*tables, *others], renames)])

    @property
    def own_issuer_tables(self) -> list[Table]:
        """Those of `issuer_tables` that are not a calibration's."""
        return self.issuer_tables if self.calibration is None else self.issuer_tables[:-1]


@dataclass(frozen=True, eq=False)
class Inputs:
    """All of a run's inputs, and what reading a list of trades against them needs."""

    context: Context
    portfolio: Portfolio
    direct: Table
    """The portfolio's rows that hold one issuer each."""
    unmodelled: Table | None = None
    """The rows that a modelled charge leaves out, as securitisations or for correlation trading."""

    @property
    def market(self) -> Market:
        """The inputs other than the portfolio."""
        return self.context.market


class PositionRows(NamedTuple):
    """A table of positions, without its cash and with its indices looked through."""

    table: Table
    cash: dict[int, float]
    split: Split
    direct: Table

    @classmethod
    def of(cls, table: Table, context: Context, options: BookOptions) -> "PositionRows":
        """Those of a table whose columns are named."""
        table, cash = without_cash(table, context.rates, options)
        split = context.indices.split(table)
        in_index = np.zeros(len(table), bool)
        in_index[split.row[split.index != ""]] = True
        kind = named_kinds(table)
        table = with_implied_cells(table, kind, in_index)
        table.reject(
            in_index & ~instruments.may_be_on_index(kind),
            "issuer",
            "an index, on which only an equity option or a cds option can be valued. Give its P&L with --path-pnl",
        )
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


def _read_by(charge: Charge, schema: Schema, *, with_unused: bool = True) -> Schema:
    """A schema without the columns that only other charges know."""
    unknown = _OF_SOME_CHARGE - {*charge.columns, *(charge.unused_columns if with_unused else ())}
    return replace(schema, columns={name: others for name, others in schema.columns.items() if name not in unknown})


def _schema(schema: Schema, options: BookOptions) -> Schema:
    """With the columns that the charge reads, and aside from them those of the charge that is reported beside it."""
    charge = options.chosen_charge
    schema = minding_releases(schema, options)
    if charge.beside is None or options.as_release is not None:
        return _read_by(charge, schema)
    return replace(_read_by(charge, schema), aside=_read_by(charge.beside, schema))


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


def _scale_of(described: IssuerRows, market: Market) -> Scale:
    """The scale that ratings are read on: that of the first sector's matrix, which the others must share."""
    sectors = (table.text("sector")[0] for table in described.tables if "sector" in table and len(table))
    return market.matrices[market.sector_matrix(sector_key(next(sectors, "")))].scale


def _joined_names(names: Texts, context: Context, options: BookOptions, notes: Notes) -> Renames:
    """The context's renames, and any that ``--similar-names join`` makes among a book's names."""
    if options.similar_names != "join":
        return context.renames
    listed = [name for one in context.issuer_tables for name in context.renames(one.text("issuer"))]
    return context.renames.joining(names, notes, listed)


def _unfiltered_labels(table: Table, context: Context, options: BookOptions) -> Labels:
    """The labels that ``--where`` chooses by. Faults go unreported, since they may lie in rows about to be left out.

    Those rows may also rate an issuer otherwise, so here a row's own rating comes before its issuer's.
    """
    table = quiet(table)
    names = [name_of(column, [table, *context.issuer_tables]) for column in options.where]
    by_members = any(table.find(name) is None or identity(name) in (*OF_ISSUERS, "index") for name in names)
    split = (context.indices if by_members else Indices()).split(table)
    held_directly = split.index == ""
    direct = table.rows(split.row[held_directly])
    renames = _joined_names(split.issuer, context, options, Notes())
    described = IssuerRows(split.issuer, [direct, *map(quiet, context.issuer_tables)], renames)

    def settled(name: str) -> Texts | None:
        if name != "rating":
            return described.names[described.held] if name == "issuer" else None
        scale = _scale_of(described, context.market)
        of_issuers = read_ratings(described, scale, context.grades, options, np.ones(described.count, bool))[0]
        ratings = of_issuers[described.held]
        if len(direct) and (own := row_ratings(direct, scale, context.grades, options.rating_rule)) is not None:
            ratings[held_directly] = np.where((own == "") | (own == "?"), ratings[held_directly], own)
        return np.asarray(ratings)

    return Labels(table, split, described, context.indices, settled)


def _fall_back_on_left_out(described: IssuerRows, scale: Scale, context: Context, options: BookOptions) -> None:
    """Let the rows that ``--where`` leaves out fill the issuers' blanks.

    Cash has no issuer, and the rating on a row such as a securitisation's is not its issuer's, so those do not count.
    """
    if context.unfiltered is None:
        return

    def is_valued(text: str) -> bool:
        return not joined(text) or instrument_kind(text) != instruments.UNKNOWN

    table = context.unfiltered
    table = table.rows(table.mapped("instrument", is_valued, bool) | has_own_pnl(table) | (table.raw("jtd") != ""))
    table = table.rows(named_parts(table) == Part.NON_SECURITISATIONS)
    names = table.text("issuer")
    renames = context.renames
    if options.similar_names == "join":
        renames = renames.joining(names, Notes(), described.names)
    read_rating = partial(row_ratings, scale=scale, grades=context.grades, rule=options.rating_rule)
    described.left_out = left_out_rows(described, table, renames(names), read_rating)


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


def _terms(table: Table, context: Context, options: BookOptions) -> Terms:
    if options.chosen_charge.simulated:
        return Terms.blank(len(table))
    if "risk_type" in table:
        return crif_terms(table)
    return read_terms(table, context.indices.members, (options.currency or "").upper())


def _own_ratings(rows: PositionRows, scale: Scale, context: Context, options: BookOptions) -> Texts:
    """Each position's own rating, if the charge takes one. An index's members have none."""
    ratings = np.full(len(rows.split.row), "", dtype=object)
    if options.chosen_charge.rates_exposures and len(rows.direct):
        own = exposure_ratings(quiet(rows.direct), scale, context.grades, options.rating_rule)
        ratings[rows.split.index == ""] = np.where(own == "?", "", own)
    return ratings


def assemble(reader: Reader, rows: PositionRows, context: Context, options: BookOptions, *books: Table) -> Portfolio:
    """The portfolio of some rows. ``books`` are other tables of positions, which may say more about the issuers."""
    market = context.market
    table = rows.table
    charge = options.chosen_charge
    described = IssuerRows(
        rows.split.issuer, [rows.direct, *books, *context.issuer_tables], context.renames, 1 + len(books)
    )
    scale = _scale_of(described, market)
    _fall_back_on_left_out(described, scale, context, options)
    if context.calibration is None:
        issuers = read_issuers(described, scale, context.grades, market.factors, options)
    else:
        unloaded = read_issuers(described, scale, context.grades, None, options)
        issuers = calibrated(unloaded, described, context.calibration, context.renames)
    terms = _terms(table, context, options)
    own_ratings = _own_ratings(rows, scale, context, options)
    positions = read_positions(table, terms.jtd, scale, market.recoveries, context.rates, options)
    currency = tidy(options.currency or max(set(positions.currency))).upper()
    if rows.direct is not table:
        positions = _looked_through(positions, rows.split)
    positions = hold_overdue(table, replace(positions, issuer=described.held), issuers, scale)

    def settled(name: str) -> Texts:
        of_issuer = getattr(issuers, "name" if name == "issuer" else name)[described.held]
        return np.where(own_ratings == "", of_issuer, own_ratings) if name == "rating" else np.asarray(of_issuer)

    labels = Labels(table, rows.split, described, context.indices, settled)
    portfolio = Portfolio(
        source=table.source,
        issuers=issuers,
        positions=positions,
        label=labels if options.as_release is None else former_labeller(table, rows.split, described),
        currency=currency,
        cash=rows.cash,
    )
    self_signed = instruments.is_supplied(positions.kind) | ~np.isnan(positions.jtd)
    if "side" in table and (self_signed & np.isnan(terms.jtd)[rows.split.row]).any():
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
        table.reject(np.isin(table.lines, positions.line[unvalued]), "issuer", remedy, flags_for_unrated(table))
    reader.finish()
    refuse_chains(issuers)
    if charge.simulated:
        return portfolio
    terms = Terms._make(column[rows.split.row] for column in terms)
    return classified(portfolio, terms, own_ratings, table.notes, has_close_outs="close_out" in table)


def gross_sizes(portfolio: Portfolio) -> dict[str, float]:
    """Each issuer's gross notional, or for P&L that is supplied the largest."""
    positions = portfolio.positions
    supplied = instruments.is_supplied(positions.kind)
    size = np.nan_to_num(np.abs(positions.notional))
    for amounts in (*positions.supplied.values(), positions.jtd):
        size = np.where(supplied, np.fmax(size, np.abs(amounts)), size)
    sums = np.bincount(positions.issuer, size * positions.exchange_rate)
    return dict(zip(portfolio.issuers.name, sums.tolist(), strict=True))


def review_columns(reader: Reader, table: Table, context: Context, book: Table, options: BookOptions) -> None:
    """Say what a table's other columns are read as, and warn of those that are not. ``book`` holds the positions."""
    charge = options.chosen_charge
    if not is_crif(table):
        factors = context.market.factors if context.calibration is None else None
        schema = replace(_read_by(charge, PORTFOLIO, with_unused=False), aside=_schema(PORTFOLIO, options).aside)
        warn_of_unread(table, schema, [book, *context.issuer_tables], () if factors is None else factors.names)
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
    if getattr(options, "write_config", None) and not is_crif(table):
        _note_columns_of_every_charge(table, PORTFOLIO if table is book else ISSUERS, options)


def _note_columns_of_every_charge(table: Table, schema: Schema, options: BookOptions) -> None:
    """A config that ``check`` writes serves every charge, so it also names the columns that only the others read."""
    found = table.columns | table.aside
    lacking = {name: others for name, others in schema.columns.items() if name in _OF_SOME_CHARGE and name not in found}
    of_others = replace(schema, columns=lacking, required=())
    recognised(replace(quiet(table), headers=free_headers(table)), minding_releases(of_others, options))
    if schema is PORTFOLIO:
        note_for_a_config(table)


def _read_context(reader: Reader, options: BookOptions) -> Context:
    """A file that is refused leaves a stand-in, so that the portfolio's own faults are found in the same round."""
    market = read_market(reader, options)
    rates: dict[str, float] = {}
    grades: dict[str, str] = {}
    indices = Indices()
    tables: list[Table] = []
    renames = Renames()
    with reader.problems.noting("currency"):
        rates = read_exchange_rates(reader, options)
    with reader.problems.noting("rating"):
        grades = read_rating_map(reader, options.rating_map)
    if options.chosen_charge.rates_exposures:
        grades = QUALITY_STEPS | grades
    with reader.problems.noting():
        renames = read_renames(reader, options.issuer_map)
    if options.constituents is not None:
        with reader.problems.noting("issuer", "rating"):
            indices, tables = read_constituents(reader, options.constituents)
    for source in () if options.issuers is None else as_list(options.issuers):
        with reader.problems.noting("issuer", "rating"):
            tables.append(reader.table(source, _schema(ISSUERS, options)))
    calibration = None
    if options.calibration is not None:
        with reader.problems.noting("issuer", "rating", "region", "industry", "loading"):
            calibration, carried = read_calibration(reader, options, _schema(ISSUERS, options))
            market = replace(market, factors=calibration.factors)
            tables.append(carried)
    return Context(
        market=market,
        rates=rates,
        grades=grades,
        indices=indices,
        issuer_tables=tables,
        renames=renames,
        calibration=calibration,
    )


def position_table(reader: Reader, source: Any, kind: Schema, options: BookOptions) -> Table:
    """A table of positions with its columns named. For the standardised charge it may be a CRIF file."""
    schema = _schema(kind, options)
    if options.chosen_charge.simulated:
        table = reader.locate(source, schema.kind, lambda row: reader.score(schema, row))
        if has_crif_headers(table.headers) and reader.score(schema, table.headers) < 1:
            raise InputError(f"{table.source} is a CRIF file, which only the standardised charge can take.")
        return reader.name_columns(table, schema)
    table = reader.locate(source, schema.kind, lambda row: max(reader.score(schema, row), reader.score(CRIF, row)))
    return crif_positions(reader, table) if is_crif(table) else reader.name_columns(table, schema)


def note_scale(table: Table, expected_header: str | None, whose: str) -> None:
    """Amounts are never rescaled, so a header that names another multiple than was expected gets a warning."""
    header = table.header("notional")
    scale = stated_scale(header)
    if "notional" in table and expected_header and scale != stated_scale(expected_header):
        table.notes.warn(
            f"{table.source}: '{header}' is in {scale}, and {whose} '{expected_header}' is in"
            f" {stated_scale(expected_header)}. Amounts are taken as they stand, so give both in one unit.",
            caution="the notionals' unit of money has changed",
        )
    elif scale != "units":
        table.notes.assume(f"{table.source}: by the header '{header}', amounts are in {scale}, and so are the results.")


def _with_required_rating(table: Table) -> Table:
    """One rating for all is offered only where no column may hold internal grades."""
    graded = [place for place, header in enumerate(open_headers(table)) if may_hold_grades(header)]
    if not graded:
        return with_required(table, "portfolio", ["rating"], ", or give --issuers", ANY_RATING)
    advice = f". If '{table.header(graded[0])}' holds internal grades, say what each is with --rating-map or --replace"
    return with_required(table, "portfolio", ["rating"], advice, naming(table, "rating", graded[0]))


def with_further_columns(reader: Reader, table: Table, context: Context, book: Table | None = None) -> Table:
    """With the columns that only some positions call for. ``book`` is the one that a table of trades is for."""
    if "risk_type" not in table:
        expected = book is not None and "ctp" in book
        table = with_securitisation_columns(reader, table, context.indices.members, hedges_expected=expected)
    return with_term_columns(reader, table, named_kinds(table))


def read_inputs(reader: Reader, source: Any, options: BookOptions) -> Inputs:
    """Read a portfolio and everything that its options name."""
    charge = options.chosen_charge
    with reader.problems.all_at_once():
        context = _read_context(reader, options)
        refused_issuers = "issuer" in reader.problems.muted  # a table that may have had the ratings
        whole = position_table(reader, source, PORTFOLIO, options)
        if context.calibration is not None:
            context = context.under([whole], _joined_names(whole.text("issuer"), context, options, Notes()))
        by_meaning = bool(options.where) and options.as_release is None
        table = reader.filtered(whole, _unfiltered_labels(whole, context, options) if by_meaning else None)
        if by_meaning and len(table) < len(whole):
            context = replace(context, unfiltered=whole)
        table = with_further_columns(reader, table, context)
        # One config may name the columns of every charge, and of every instrument.
        of_others = STANDARDISED.columns if charge.simulated else PORTFOLIO.columns
        reader.check_named_columns(ignoring=[*of_others, *TERM_COLUMNS, *SECURITISATION_COLUMNS])
        reader.excuse([*_OF_SOME_CHARGE, "ctp"])
        tables = [table, *context.issuer_tables]
        for one in [table, *context.own_issuer_tables]:
            review_columns(reader, one, context, table, options)
        reader.hold_to_options()
        note_scale(table, table.reading.configured.column.get("notional"), "the config's")
        rated_by = ["rating", *AGENCIES, "pd"] if charge.takes_own_pds else ["rating", *AGENCIES]
        rated = any(name in one for one in tables for name in rated_by)
        table, left_out, unmodelled = without_securitised(table, context.rates, options)
        if options.unrated is None and not rated and not refused_issuers and not tranches(table).all():
            table = _with_required_rating(table)
        rows = PositionRows.of(table, context, options)
        context = replace(context, renames=_joined_names(rows.split.issuer, context, options, reader.notes))
        portfolio = replace(assemble(reader, rows, context, options), unmodelled=unmodelled)
    if options.similar_names is None:
        warn_of_lookalikes(table.source, gross_sizes(portfolio), (), context.renames, reader.notes)
    _warn_of_unused(reader, rows, context, portfolio, options)
    pa.default_memory_pool().release_unused()  # Arrow would keep what reading needed, which nothing else can use
    return Inputs(context, portfolio, rows.direct, left_out)


def _warn_of_unused(
    reader: Reader, rows: PositionRows, context: Context, portfolio: Portfolio, options: BookOptions
) -> None:
    """Of inputs that the user meant to matter, and that match nothing."""
    tables = [rows.table, *context.own_issuer_tables]
    if options.constituents is not None and rows.direct is rows.table:
        reader.notes.warn("No position is in an index of --constituents. Check that the names match the portfolio's.")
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
