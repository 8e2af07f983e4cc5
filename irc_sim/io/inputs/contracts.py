"""The terms of options, futures and amortising debt.

Their columns are looked for only in a book that holds such a position, among the headers that nothing else takes, and
read only on those rows. Any other book may use the same headers for whatever it likes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.errors import some
from irc_sim.io.cells.columns import recognised, sample
from irc_sim.io.cells.edits import edited_by_name
from irc_sim.io.cells.headers import Schema, stated_unit
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.desk_names import DESK_NAMES
from irc_sim.io.inputs.marks import spread_unit
from irc_sim.io.inputs.maturities import Lives
from irc_sim.io.inputs.quantities import above_zero, sized_by_count
from irc_sim.io.inputs.term_columns import TERM_COLUMNS, free_headers, term_place
from irc_sim.io.inputs.vocabulary import CASH, desk_name, joined
from irc_sim.options.models import BookOptions
from irc_sim.portfolio import instruments
from irc_sim.portfolio.holdings import Amortisation
from irc_sim.portfolio.instruments.base import OptionTerms
from irc_sim.ratings import is_missing

_EXERCISES = {"european": 0, "e": 0, "eu": 0, "euro": 0, "american": 1, "a": 1, "am": 1, "amer": 1}
_AMORTISATIONS = {member.name.lower(): int(member) for member in Amortisation}
_LARGEST_FRACTION = 1.5
"""A bare volatility above this is more likely a percentage that has lost its sign."""
_HIGHEST_VOLATILITY = 5.0
_FARTHEST_STRIKE = 20.0
_FAR_STRIKE = 4.0
"""A strike this many times above or below its underlying is refused, or warned of, as being in another unit."""
_WIDEST_STRIKE = 0.5
"""A higher strike of a CDS option is a price."""
_SMALL_PREMIUM = 0.002
_MANY_UNITS = 20
"""A price taken for the value of more units than this gives a premium under that share of the notional, as a rule."""
_RIGHTS = ("call", "put", "payer", "receiver")


class Options(NamedTuple):
    """The fields of `Positions` that only options have."""

    right: Ints
    american: Mask
    strike: Floats
    underlying_price: Floats
    volatility: Floats
    premium: Floats


def _read_as_released(kind: Ints) -> Mask:
    """The instruments that earlier releases valued without any of these columns."""
    released = [instrument.name for instrument in instruments.BESIDE_OWN_PNL]
    return np.isin([*(instrument.name for instrument in instruments.INSTRUMENTS), ""], released)[kind]


def _has_own_expiries(table: Table, kind: Ints) -> bool:
    """Whether rows that the user has valued give an expiry, in a column that is not the book's missing maturity."""
    unnamed = kind == instruments.UNKNOWN
    if table.options.as_release is not None or not unnamed.any():
        return False
    if "maturity" not in table and instruments.requires(kind, "maturity").any():
        return False
    place = term_place(table, "contract_expiry")
    cash = table.mapped("instrument", lambda text: joined(text) in CASH, bool)
    return place is not None and bool((unnamed & ~cash & table.cells.filled(place)).any())


def with_term_columns(reader: Reader, table: Table, kind: Ints) -> Table:
    """A table whose columns include those of `TERM_COLUMNS` that some of its rows, of these kinds, take."""
    with_terms = kind[~instruments.reads(kind, "quantity") | sized_by_count(table, kind)]
    wanted = {name: others for name, others in TERM_COLUMNS.items() if instruments.reads(with_terms, name).any()}
    if table.options.as_release is None:  # a cash position takes it, for a derivative that may be in another file
        wanted["close_out"] = TERM_COLUMNS["close_out"]
    free = free_headers(table)
    if "contract_expiry" not in wanted and _has_own_expiries(table, kind):
        # Rows that the user has valued take it too. Their books ran without it, so a tie is not refused.
        wanted["contract_expiry"] = TERM_COLUMNS["contract_expiry"]
        tied = Schema("portfolio", wanted, ()).candidates(free, table.options.column).get("contract_expiry", [])[1:]
        free = ["" if place in tied else header for place, header in enumerate(free)]
    if "amortisation" in wanted and _read_as_released(kind[instruments.reads(kind, "amortisation")]).all():
        # Beside bonds alone, such a column may as well hold an amount or a method of accounting.
        places = Schema("portfolio", wanted, ()).candidates(free, table.options.column).get("amortisation", [])
        if not any(table.mapped(place, lambda text: joined(text) in _AMORTISATIONS, bool).any() for place in places):
            del wanted["amortisation"]
    schema = Schema("portfolio", wanted, ())
    found = recognised(replace(table, headers=free), schema)
    reader.mark(table, {place: name for name, place in found.items()})
    return edited_by_name(replace(table, columns=table.columns | found), schema)


def with_implied_cells(table: Table, kind: Ints, in_index: Mask) -> Table:
    """With the blanks filled that a desk's name for an instrument settles, and with a word on what it leaves out."""

    def place_of(text: str) -> int:
        name = desk_name(text)
        return -1 if name is None else DESK_NAMES.index(name)

    places = np.where(kind == instruments.UNKNOWN, -1, table.mapped("instrument", place_of, np.int64))
    for place in np.unique(places[places >= 0]):
        name = DESK_NAMES[place]
        named = places == place
        if name.warning and (doubtful := named & table.blank(name.settled_by)).any():
            table.notes.warn(f"{table.source}, line {some(table.lines[doubtful])}: {name.warning}.")
        table.reject(
            named & in_index & name.single_name,
            "issuer",
            "a basket, and a note on one cannot be valued here. Give its P&L on each path with --path-pnl",
        )
        for column, text in name.implies.items():
            blank = named & table.blank(column)
            if column in TERM_COLUMNS:
                other = table.mapped(column, joined).astype("U1") != text[0]
                table.reject(named & ~blank & other, column, f"contradicts the instrument, which is a {text}")
            if blank.any():
                lines = some(table.lines[blank])
                table.notes.assume(f"{table.source}, line {lines}: the {column} is {text}, by the instrument's name.")
                table = table.with_column(column, np.where(blank, text, table.raw(column)))
    return table


def _doubt_strikes(table: Table, ratio: Floats, underlying: str) -> None:
    """Of strikes that are far from their underlying, given as a ratio to it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        times = np.maximum(ratio, 1 / ratio)
    table.reject(times > _FARTHEST_STRIKE, "strike", f"out of all proportion to {underlying}. Check the unit of each")
    if (far := times > _FAR_STRIKE).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[far])}: the strike is far from {underlying}. Check their units."
        )


def _share_strikes(table: Table) -> tuple[Floats, Floats]:
    """The strikes, and today's prices in their unit."""
    strike, _, signed, _ = table.parsed("strike", amount=True)
    price = above_zero(table, "underlying_price")
    unit = table.options.unit.get("strike")
    in_percent = ~signed & (stated_unit(table.header("strike")) == "percent" or (unit == "percent") & np.isnan(price))
    relative = signed | in_percent | ((unit == "fraction") & np.isnan(price))
    table.reject(
        ~relative & ~np.isnan(strike) & np.isnan(price),
        "strike",
        "its unit is unclear. Give the share's underlying_price beside it, or write it as a share of today's price,"
        " such as 95%",
    )
    strike = np.where(in_percent, strike / 100, strike)
    price = np.where(relative, 1.0, price)
    _doubt_strikes(table, strike / price, "today's price of the share")
    return strike, price


def _bond_strikes(table: Table, price: Floats) -> Floats:
    strike, _, signed, _ = table.parsed("strike")
    strike = np.where(signed, strike, strike / 100)
    table.reject((strike < 0.02) | (strike > 10), "strike", "not a clean price for a face of 100. Write it as 98.5")
    _doubt_strikes(table, 100 * strike / price, "the price, which must be the bond's and not the option's")
    return strike


def _spread_strikes(table: Table, spread: Floats) -> Floats:
    strike = table.rates(["strike"], "strike", spread_unit)[:, 0]
    table.reject(strike > _WIDEST_STRIKE, "strike", "not a spread. Write it as 120bp, and convert a price to a spread")
    _doubt_strikes(table, np.where(strike > 0, strike, np.nan) / spread, "the spread of the CDS")
    return strike


def _volatility_unit(values: Floats) -> str | None:
    return "fraction" if values.max() <= _LARGEST_FRACTION else None


def _volatilities(table: Table, terms: OptionTerms) -> Floats:
    volatility = table.rates(["volatility"], "volatility", _volatility_unit)[:, 0]
    table.reject(
        (table.peek("volatility").values <= 0) | (volatility > _HIGHEST_VOLATILITY),
        "volatility",
        f"must be above 0 and at most {_HIGHEST_VOLATILITY:.0%}. Write it as 25%",
    )
    low, high = terms.usual_volatility
    if (unusual := (volatility < low) | (volatility > high)).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[unusual])}: the volatility is outside {low:.1%} to {high:.0%}. It"
            f" must be the annual, lognormal one of the {terms.strike}. Check its unit."
        )
    return volatility


def _premiums(table: Table, notional: Floats, volatility: Floats) -> Floats:
    """Market value over notional. Beside a volatility, a market value of zero is taken for a blank."""
    value = table.numbers("market_value")
    if "side" in table:
        value = np.where(notional < 0, -np.abs(value), value)
    table.reject(
        np.isnan(value) & table.blank("volatility"), "volatility", "missing. Give it, or the option's market_value"
    )
    premium = np.where(notional == 0, 0.0, value / np.where(notional == 0, 1.0, notional))
    table.reject(premium < 0, "market_value", "its sign is not the notional's. A sold option's value is negative")
    return np.where((premium == 0) & ~np.isnan(volatility), np.nan, premium)


def _doubt_quotes(table: Table, notional: Floats, premium: Floats) -> None:
    """Of market values that would make more sense as the option's price for one share, or for a face of 100."""
    unit = np.nan_to_num(table.peek("underlying_price").values, nan=100.0)
    value = premium * np.abs(notional)
    quoted = (value > 0) & (value < unit / 2) & (premium < _SMALL_PREMIUM) & (np.abs(notional) > _MANY_UNITS * unit)
    if quoted.any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[quoted])}: the market_value looks like the option's price for one"
            " share, or for a face of 100, and is used as it is. It must be that of the whole position. To confirm it,"
            " give a volatility too.",
            caution="some options' market values look like prices",
        )


def _place_of_rights(table: Table) -> int | None:
    """The column of ``option_type``, or else an unread one that holds only the words call and put."""
    if (place := term_place(table, "option_type")) is not None:
        return place
    unread = (place for place, header in enumerate(free_headers(table)) if header != "")
    cells = {place: sample(table, place) for place in unread}
    return next((place for place, own in cells.items() if own and all(joined(cell) in _RIGHTS for cell in own)), None)


def _warn_of_stray_options(table: Table, kind: Ints) -> None:
    """Of rows with an option's terms and another instrument. A bond that is named as one may be callable."""
    no_option = instruments.reads(kind, "notional") & ~instruments.is_option(kind)
    if not no_option.any() or (place := _place_of_rights(table)) is None:
        return
    strikes = term_place(table, "strike")
    has_strike = np.zeros(len(table), bool) if strikes is None else ~table.blank(strikes)
    may_be_callable = instruments.reads(kind, "call_date") & ~table.blank("instrument")
    in_full = table.mapped(place, lambda text: joined(text) in _RIGHTS, bool)
    in_short = table.mapped(place, lambda text: joined(text) in ("c", "p", "pay", "receive"), bool)
    if (stray := no_option & np.where(has_strike, in_full | in_short, in_full & ~may_be_callable)).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[stray])}: '{table.header(place)}' is not used, since the"
            " instrument is not an option. If it is one, write equity option, bond option or cds option. If not, give"
            f" {table.reading.flag('ignore', table.header(place))} or leave the cell blank.",
            caution="some positions with a call or a put are not valued as options",
        )


def _rights(table: Table, terms: OptionTerms) -> Ints:
    right = table.mapped("option_type", lambda text: terms.rights.get(joined(text), 0), np.int64)
    table.reject(right == 0, "option_type", "must be {} or {}".format(*terms.rights))
    return right


def _american(table: Table, terms: OptionTerms) -> Mask:
    style = table.mapped("exercise", lambda text: 0 if is_missing(text) else _EXERCISES.get(joined(text), -1), np.int64)
    if terms.may_be_american:
        table.reject(style < 0, "exercise", "must be european or american")
    else:
        remedy = "only a European option on a bond or a CDS can be valued. Write european, or give pnl_ columns"
        table.reject(style != 0, "exercise", remedy)
    return np.asarray(style > 0)


def read_options(table: Table, kind: Ints, notional: Floats, price: Floats, spread: Floats) -> Options:
    """The terms of each option. ``price`` and ``spread`` are the marks of its underlying."""
    strike, underlying_price, volatility, premium = np.full((4, len(table)), np.nan)
    options = Options(
        right=np.zeros(len(table), np.int64),
        american=np.zeros(len(table), bool),
        strike=strike,
        underlying_price=underlying_price,
        volatility=volatility,
        premium=premium,
    )
    _warn_of_stray_options(table, kind)
    for instrument, rows in instruments.by_instrument(kind, instruments.is_option(kind)):
        terms = instrument.option
        assert terms is not None
        own = table.rows(rows)
        options.right[rows] = _rights(own, terms)
        options.american[rows] = _american(own, terms)
        own.require("strike")
        own.reject(own.peek("strike").values <= 0, "strike", "must be above 0")
        if terms.strike == "share price":
            strike[rows], underlying_price[rows] = _share_strikes(own)
        elif terms.strike == "bond price":
            strike[rows] = _bond_strikes(own, price[rows])
        else:
            strike[rows] = _spread_strikes(own, spread[rows])
        volatility[rows] = _volatilities(own, terms)
        premium[rows] = _premiums(own, notional[rows], volatility[rows])
        _doubt_quotes(own, notional[rows], np.where(np.isnan(volatility[rows]), premium[rows], np.nan))
    return options


def read_amortisations(table: Table, kind: Ints, life: Lives, options: BookOptions) -> Ints:
    """Each position's `Amortisation`.

    Earlier releases did not read the column. So on a bond only its own words count, with a warning since they lower
    the charge, and any other cell leaves the bond a bullet.
    """
    if "amortisation" not in table:
        return np.zeros(len(table), np.int64)
    stated = table.mapped(
        "amortisation", lambda text: 0 if is_missing(text) else _AMORTISATIONS.get(joined(text), -1), np.int64
    )
    takes_it = instruments.reads(kind, "amortisation")
    lenient = _read_as_released(kind)
    perpetual = np.isinf(life.maturity) | np.isinf(life.underlying_maturity)
    table.reject(takes_it & ~lenient & (stated < 0), "amortisation", "must be bullet, linear or annuity")
    table.reject(takes_it & ~lenient & (stated > 0) & perpetual, "amortisation", "needs a maturity to repay by")
    table.reject(
        instruments.is_option_on_debt(kind) & (stated > 0),
        "amortisation",
        "an option on an amortising bond cannot be valued. Give this row's P&L in pnl_ columns",
    )
    if options.as_release is not None:
        takes_it &= ~lenient
    amortises = takes_it & (stated > 0) & ~perpetual
    if (unknown := takes_it & lenient & (stated != 0) & ~amortises).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[unknown])}: the amortisation is not linear or annuity to a"
            " maturity, so the bond is valued as a bullet."
        )
    if (changed := amortises & lenient).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[changed])}: the bond is repaid in instalments, as"
            f" '{table.header('amortisation')}' says. If that column means something else, give --column amortisation=."
        )
    return np.where(amortises, stated, 0)
