"""Histories of share prices or spreads, wide or long, and the issuers that they belong to."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from irc_sim import limits
from irc_sim.arrays import Dates, Floats, Texts
from irc_sim.calibration.groups import KINDS
from irc_sim.calibration.returns import Levels
from irc_sim.errors import InputError, some
from irc_sim.io.cells.columns import is_date
from irc_sim.io.cells.grid import Extent
from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.numbers import is_number
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs import vocabulary
from irc_sim.io.inputs.calibration import FITTED_COLUMNS
from irc_sim.io.inputs.issuers import ISSUER_COLUMNS, IssuerRows, prefixed
from irc_sim.io.inputs.names import Renames, read_renames
from irc_sim.options.models import FACTOR_TYPES, CalibrateOptions
from irc_sim.ratings import identity, is_missing, tidy

_DATE = {"date": "dates day month period time timestamp datetime tradedate pricedate asof asofdate"}
_VALUES = {
    "prices": {"price": "adjclose adjustedclose adjustedprice close closingprice pxlast last prices value"},
    "spreads": {"spread": "cdsspread parspread spreads oas zspread mid value price"},
}
WIDE = Schema("price history", _DATE, ("date",), Extent(limits.PRICE_ROWS, limits.SERIES + 1))
GROUPED = Schema(
    "issuer table",
    ISSUER_COLUMNS | {"issuer": vocabulary.ISSUER + " ticker symbol series isin ric id"},
    ("issuer",),
)
_FIRST_COLUMNS = 30
_MONTH = re.compile(r"((?:1[7-9]|2[01])[0-9]{2})[-/M](0?[1-9]|1[0-2])")


def _refuse_without_groups(table: Table, needed: list[str]) -> None:
    """Each type of factor but the global one needs its column."""
    if lacking := [kind for kind in needed if kind not in table]:
        others = [kind for kind in FACTOR_TYPES if kind not in KINDS or kind in table]
        raise InputError(
            f"{table.source} has no {' or '.join(lacking)} column, which the factors of that type need. Its columns are"
            f" {some(filter(None, table.headers), 30)}. Add it, name it with --column {lacking[0]}=HEADER, or give"
            f" --factor-types {','.join(others)}."
        )


def read_grouped_issuers(reader: Reader, source: Any, renames: Renames, types: Sequence[str]) -> pd.DataFrame:
    """Each issuer's region and industry, and whatever else the table says of it. A portfolio serves."""
    needed = [kind for kind in KINDS if kind in types]
    wanted = replace(GROUPED, required=("issuer", *needed))
    located = reader.locate(source, GROUPED.kind, partial(reader.score, wanted), most=GROUPED.most)
    table = reader.name_columns(located, GROUPED)
    _refuse_without_groups(table, needed)
    rows = IssuerRows(table.text("issuer"), [table], renames)
    found = {"issuer": rows.names}
    for kind in (kind for kind in KINDS if kind in table):
        texts = rows.text(kind)
        blank = np.array([is_missing(text) and text != "NA" for text in texts])
        texts[blank] = ""
        if kind in needed:
            rows.reject(blank, kind, "missing. Fill it in")
        spelling = {identity(text): text for text in sorted(set(texts), reverse=True)}
        found[kind] = np.array([spelling[identity(text)] for text in texts], dtype=object)
    replaced = [
        *(table.columns[name] for name in FITTED_COLUMNS if name in table),
        *prefixed(table, "loading").values(),
    ]
    if replaced:
        reader.notes.assume(f"{table.source}: the calibration replaces {some(map(table.header, replaced))}.")
    kept = [place for name, place in table.columns.items() if name not in found and place not in replaced]
    if rows.count == len(table):
        kept = [i for i, header in enumerate(table.headers) if header != "" and i not in replaced]
        kept = [i for i in kept if i not in map(table.columns.get, found)]
    known = {place: name for name, place in table.columns.items()}
    for place in kept:
        found[table.header(place)] = rows.text(known[place]) if place in known else rows.labels(table.header(place))  # type: ignore[assignment]
    reader.mark(table, dict.fromkeys(kept, "carried over"))
    return pd.DataFrame(found, dtype=object).sort_values(
        "issuer", key=lambda names: names.str.casefold(), ignore_index=True
    )


def _days(table: Table) -> tuple[NDArray[np.int32], Dates]:
    """Each row's place among the distinct days, which rise. A bare month stands for its last day."""
    codes, dates = table.dates("date", dt.date.today().year)
    if None in dates:
        cells = table.coded("date")[1]
        months = [_MONTH.fullmatch(str(cell)) for cell in cells]
        dates = [
            date or (month and pd.Period(f"{month[1]}-{month[2]}", "M").end_time.date())
            for date, month in zip(dates, months, strict=True)
        ]
    days, place = np.unique(np.array(dates, "datetime64[D]"), return_inverse=True)
    table.reject(np.isnat(days)[place][codes], "date", "not a date. Write it as 2008-09-15")
    return place.astype(np.int32)[codes], days


def _positive(table: Table, place: int, what: str) -> Floats:
    """Plain numbers are read at once, unless a point in them could be a thousands mark."""
    plain = table.options.decimal == "point" or (table.options.decimal is None and table.delimiter != ";")
    values = table.cells.plain_numbers(place) if plain else None
    if values is None:
        values, _, signed, _ = table.parsed(place)
        if signed.any():
            table.reject(~signed & ~np.isnan(values), place, "has no % or bp, and others here do. Write them alike")
    table.reject((values <= 0) | np.isinf(values), place, f"a {what} must be above zero. Correct it, or leave it blank")
    return values


def _wide(reader: Reader, table: Table, what: str) -> tuple[Texts, Dates, Floats]:
    taken = {table.columns["date"], *map(table.find, table.options.where)}
    places = [i for i, header in enumerate(table.headers) if header != "" and i not in taken]
    worded = {
        i for i in places if not is_number(table.rows(slice(1)).raw(i)[0]) and table.cells.plain_numbers(i) is None
    }
    remarks = worded - set(table.without_remarks(sorted(worded)))
    places = [i for i in places if i not in remarks]
    reader.mark(table, dict.fromkeys(places, what))
    day, days = _days(table)
    table.reject(table.repeats(day), "date", "repeated. Keep one row for a date")
    values = np.full((len(days), len(places)), np.nan, order="F")
    for column, place in enumerate(places):
        values[day, column] = _positive(table, place, what)
    return np.array([table.header(place) for place in places], dtype=object), days, values


def _long(table: Table, what: str) -> tuple[Texts, Dates, Floats]:
    codes, cells = table.coded("issuer")
    spellings = np.array([tidy(cell) for cell in cells], dtype=object)
    _, first, same = np.unique([text.casefold() for text in spellings], return_index=True, return_inverse=True)
    series, names = same.astype(np.int32)[codes], spellings[first]
    del codes
    table.reject((names == "")[series], "issuer", "missing. Name the issuer")
    day, days = _days(table)
    if len(names) > limits.SERIES or len(names) * len(days) > limits.CELLS:
        raise InputError(
            f"{table.source} has {len(names):,} series on {len(days):,} dates, over the limit of {limits.SERIES:,}"
            f" series or {limits.CELLS:,} cells. Keep the month ends of the series that you need."
        )
    values = np.full((len(days), len(names)), np.nan, order="F")
    values[day, series] = 0.0
    if np.count_nonzero(values == 0) < len(table):
        repeated = table.repeats(day.astype(np.int64) * len(names) + series)
        table.reject(repeated, "date", "repeated for this issuer. Keep one row")
    values[day, series] = _positive(table, table.columns[what], what)
    return names, days, values


def _header_score(reader: Reader, row: list[Any]) -> float:
    """Only the first cells are looked at, since there may be thousands. A row that starts with a date is no header."""
    if is_date(row[0]):
        return 0.0
    return reader.score(WIDE, row[:_FIRST_COLUMNS]) + float(row[0] == "" and len(row) > 1 and row[-1] != "") / 2


def _series(reader: Reader, source: Any, kind: str) -> tuple[str, Texts, Dates, Floats]:
    what = next(iter(_VALUES[kind]))
    long = Schema(WIDE.kind, _DATE | {"issuer": GROUPED.columns["issuer"]} | _VALUES[kind], ("date", "issuer", what))
    table = reader.locate(source, WIDE.kind, partial(_header_score, reader), most=WIDE.most)
    found = long.candidates(table.headers, reader.options.column)
    cells = [cell for place in found.get("issuer", ()) for cell in table.rows(slice(200)).raw(place) if cell != ""]
    if "issuer" in found and (what in found or not all(is_number(cell) or is_missing(str(cell)) for cell in cells)):
        return table.source, *_long(reader.filtered(reader.name_columns(table, long)), what)
    if "date" not in found and table.headers[0] == "":  # as pandas and R write an index
        table.headers = ["date", *table.headers[1:]]
    return table.source, *_wide(reader, reader.filtered(reader.name_columns(table, WIDE)), what)


def _matched(levels: Levels, issuers: Texts, renames: Renames, reader: Reader) -> Levels:
    """The series that belong to an issuer, under its name and in the issuers' order."""
    keys = pd.Index([name.casefold() for name in renames(levels.names)])
    if keys.has_duplicates:
        twice = some(levels.names[keys.duplicated(keep=False)])
        raise InputError(f"{levels.source} has several series for one issuer: {twice}. Keep one for each.")
    series = keys.get_indexer([name.casefold() for name in issuers])
    stray = np.delete(levels.names, series[series >= 0])
    remedy = "List them in --issuers, or tie them to their issuers with --issuer-map."
    if len(stray) == len(levels.names):
        raise InputError(f"no series of {levels.source} belongs to an issuer: {some(stray) or 'it has none'}. {remedy}")
    if len(stray):
        reader.notes.warn(f"{levels.source}: left out, as series with no issuer: {some(stray, 20)}. {remedy}")
    return Levels(levels.source, issuers[series >= 0], levels.days, levels.values[:, series[series >= 0]])


def read_prices(reader: Reader, source: Any, options: CalibrateOptions) -> tuple[Levels, pd.DataFrame]:
    """The series inside the window, and all the issuers."""
    with reader.problems.all_at_once():
        renames = read_renames(reader, options.issuer_map)
        with reader.problems.noting():
            issuers = read_grouped_issuers(reader, options.issuers, renames, options.factor_types or FACTOR_TYPES)
        name, names, days, values = _series(reader, source, options.series)
        reader.check_named_columns()
    start, end = np.array([options.start or dt.date.min, options.end or dt.date.max], "datetime64[D]")
    inside = slice(np.searchsorted(days, start), np.searchsorted(days, end, side="right"))
    if not len(days[inside]):
        raise InputError(f"{name} runs from {days[0]} to {days[-1]}, and has no date between --start and --end.")
    levels = Levels(name, names, days[inside], values[inside])
    return _matched(levels, issuers["issuer"].to_numpy(), renames, reader), issuers
