"""Further positions, which are read against a book: trades, and the rows that a modelled charge left out."""

from dataclasses import replace
from typing import Any

import numpy as np

from irc_sim.arrays import Mask
from irc_sim.errors import InputError, Notes, Problems, some
from irc_sim.io.cells.reader import Reader
from irc_sim.io.inputs.exposures import classified
from irc_sim.io.inputs.issuers import (
    refuse_chains,
)
from irc_sim.io.inputs.names import warn_of_lookalikes
from irc_sim.io.inputs.portfolio import (
    TRADES,
    Context,
    Inputs,
    PositionRows,
    assemble,
    gross_sizes,
    note_scale,
    position_table,
    review_columns,
    with_further_columns,
)
from irc_sim.io.inputs.securitisations import (
    Terms,
    without_securitised,
)
from irc_sim.io.inputs.vocabulary import QUALITY_STEPS
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.portfolio.holdings import joined as joined_portfolios


def _issuers_named(base: Inputs, names: set[str]) -> Mask:
    """Those of a book's issuers that have one of some names, which are in lower case."""
    return np.array([name.casefold() in names for name in base.portfolio.issuers.name])


def _assembled_beside(
    reader: Reader, rows: PositionRows, base: Inputs, context: Context, options: BookOptions
) -> Portfolio:
    """Further positions, whose issuers take the traits that a book gives them."""
    touched = _issuers_named(base, {name.casefold() for name in context.renames(rows.split.issuer)})
    positions = base.portfolio.positions
    known = [base.direct.rows(touched[positions.issuer[positions.index == ""]]), *context.issuer_tables]
    book, *tables = (replace(table, problems=reader.problems, notes=reader.notes) for table in known)
    return assemble(reader, rows, replace(context, issuer_tables=tables), options, book)


def for_standardised(reader: Reader, inputs: Inputs, options: BookOptions, notes: Notes) -> Portfolio:
    """A book that was read for a modelled charge, with the rows that it left out, classified for the standardised."""
    reader.problems.aside.raise_if_any()
    count = len(inputs.portfolio.positions)
    no_ratings = np.full(count, "", dtype=object)
    has_close_outs = "close_out" in inputs.direct
    portfolio = classified(inputs.portfolio, Terms.blank(count), no_ratings, notes, has_close_outs=has_close_outs)
    for table in (inputs.direct, *inputs.context.issuer_tables):
        by_header = {place: name for name in ("bucket", "zero_weight") if (place := table.find(name)) is not None}
        reader.mark(table, by_header | {place: name for name, place in table.aside.items()})
    if inputs.unmodelled is None:
        return portfolio
    apart = replace(reader, notes=notes, problems=Problems())
    table = replace(inputs.unmodelled.with_columns_aside(), aside={}, notes=notes, problems=apart.problems)
    context = replace(inputs.context, calibration=None, grades=QUALITY_STEPS | inputs.context.grades)
    securitised = _assembled_beside(apart, PositionRows.of(table, context, options), inputs, context, options)
    return joined_portfolios(portfolio, securitised)


def read_trades(reader: Reader, source: Any, base: Inputs, options: BookOptions) -> Portfolio:
    """Read trades, whose issuers take the rating and other traits that the base book gives them."""
    with reader.problems.all_at_once():
        portfolio = _read_trades(reader, source, base, options)
    return portfolio  # noqa: RET504 - the block may swallow an error, to raise it with the others


def _read_trades(reader: Reader, source: Any, base: Inputs, options: BookOptions) -> Portfolio:
    trades = position_table(reader, source, TRADES, options)
    trades = with_further_columns(reader, trades, base.context, base.direct)
    renames = base.context.renames
    review_columns(reader, trades, base.context, trades, options)
    reader.hold_to_options()
    note_scale(trades, base.direct.header("notional"), "the book's")
    trades, _, _ = without_securitised(trades, base.context.rates, options)
    rows = PositionRows.of(trades, base.context, options)
    if options.similar_names == "join":
        renames = renames.joining(rows.split.issuer, reader.notes, base.portfolio.issuers.name)
    named = {name.casefold() for name in renames(rows.split.issuer)}
    touched = _issuers_named(base, named)
    context = replace(base.context.under([trades], renames), renames=renames)
    portfolio = _assembled_beside(reader, rows, base, context, options)
    known_names = {name.casefold() for name in base.portfolio.issuers.name[touched]}
    if options.similar_names is None and not named <= known_names:
        new = {name: size for name, size in gross_sizes(portfolio).items() if name.casefold() not in known_names}
        warn_of_lookalikes(trades.source, new, base.portfolio.issuers.name, renames, reader.notes)
    refuse_chains(portfolio.issuers, base.portfolio.issuers)
    held = {
        name.casefold(): base.portfolio.issuers.traits(i)
        for i, name in zip(np.flatnonzero(touched).tolist(), base.portfolio.issuers.name[touched], strict=True)
    }
    for i, name in enumerate(portfolio.issuers.name):
        traits = portfolio.issuers.traits(i)
        changed = [trait for trait, value in held.get(name.casefold(), traits).items() if traits[trait] != value]
        if changed and not (changed == ["rating"] and options.chosen_charge.rates_exposures):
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
