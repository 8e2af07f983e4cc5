"""Curves in the layouts that people publish, brought into one: tenors down and ratings across."""

import re
from typing import Any

import numpy as np
import pandas as pd

from irc_sim import limits
from irc_sim.errors import InputError
from irc_sim.io.cells import numbers
from irc_sim.io.cells.headers import Schema, core_key, stated_unit, words
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs import vocabulary
from irc_sim.io.inputs.matrix_layout import labelled_rows
from irc_sim.ratings import notch, tidy

CURVES = Schema(
    "curve table",
    {
        "tenor": "term maturity years year t horizon",
        "risk_free": (
            "rf riskfreerate riskfreeyield govt government treasury ustreasury tsy ust bund gilt ois sofr estr sonia"
            " swap benchmark base"
        ),
        "sector": vocabulary.SECTOR,
        "currency": vocabulary.CURRENCY,
    },
    ("tenor",),
)
_TENOR = re.compile(
    r"(?:(?:year|yr|y)[ _]?)?([0-9]+(?:[.,][0-9]+)?)[ _-]?(y|yrs?|years?|m|mos?|months?)?", re.IGNORECASE
)
_RATES = {"spread", "spreads", "oas", "yield", "yields", "rate", "value"}
_FLAT = (1.0, 30.0)
"""The tenors of a curve that is given as one number."""


def curve_name(header: Any) -> str:
    """A header without what it says of the kind and the unit of its rates."""
    parts = [
        part
        for part in tidy(header).replace("_", " ").split()
        if core_key(part) not in ("spread", "spreads", "yield", "yields")
        and part.strip("()[]").lower() not in ("%", "bp", "bps", "pct")
    ]
    return " ".join(parts)


def _tenor(header: Any) -> str | None:
    match = _TENOR.fullmatch(curve_name(header))
    return match and match[1].replace(",", ".") + (match[2] or "y")


def _ratings_in(row: list[Any]) -> int:
    return sum(notch(curve_name(cell)) is not None for cell in row)


def _score(reader: Reader, row: list[Any]) -> float:
    filled, ratings = [cell for cell in row if cell != ""], _ratings_in(row)
    if ratings == 1 and any(map(numbers.is_number, filled)):  # a row of a table with its ratings down
        return 0.0
    tenors = [
        cell
        for cell in filled
        if _tenor(cell) and not (numbers.is_number(cell) and re.search(r"[.,][0-9]{2}[^0]", str(cell)))
    ]
    across = len(tenors) > 1 and not _tenor(row[0]) and len(tenors) >= len(filled) - 3
    flat = (
        len(filled) > 1
        and any(_RATES & set(words(cell)) for cell in filled)
        and any(vocabulary.joined(cell) in ("rating", *vocabulary.RATING.split()) for cell in filled)
    )
    return max(reader.score(CURVES, row) + ratings / 2, float(across or flat))


def _flat_header(rows: list[list[Any]]) -> tuple[list[Any], int] | None:
    found = labelled_rows(rows)
    return (["rating", "rate", *[""] * (len(rows[0]) - 2)], found[2]) if found and found[1] == 1 else None


def _pivoted(table: Table, label: int, keys: dict[str, int], cells: list[tuple[Any, int]]) -> Table:
    """Rates by rating down, as a column for each rating. ``cells`` has each column of rates, with its tenors."""
    said = " ".join(table.header(place) for place in (label, *(place for _, place in cells)))
    kind = next((word for word in ("spread", "yield") if word in said.lower().replace("oas", "spread")), "")
    unit = {"bp": "(bp)", "percent": "(%)", None: ""}[stated_unit(said)]
    scopes = [name for name in ("sector", "currency") if name in keys]
    codes, names = pd.factorize(table.text(label))
    if len(names) > limits.COLUMNS or len(table) * len(cells) > limits.ROWS // 10:
        raise InputError(f"{table.source} is too large for a table of curves. Check its columns.")
    rows: dict[tuple[Any, ...], list[Any]] = {}
    for tenors, place in cells:
        own = list(zip(tenors, *(table.text(keys[name]) for name in scopes), strict=True))
        repeated = pd.MultiIndex.from_tuples([(*key, code) for key, code in zip(own, codes, strict=True)]).duplicated()
        table.reject(repeated, label, "given twice. Keep one row")
        table.parsed(place)
        for key, code, cell, line in zip(own, codes, table.raw(place), table.lines, strict=True):
            rows.setdefault(key, [line, *[""] * len(names)])[1 + code] = cell
    table.reject(table.raw(label) == "", label, "missing. Name the rating")
    table.problems.raise_if_any()
    headers = [f"{name} {kind if notch(name) is not None else ''} {unit}".strip() for name in names]
    block = np.array([[*key, *row[1:]] for key, row in rows.items()], dtype=object)
    return table.rebuilt(["tenor", *scopes, *headers], block, np.array([row[0] for row in rows.values()]))


def _from_ratings_down(reader: Reader, table: Table, label: int) -> Table:
    others = [header if place != label else "" for place, header in enumerate(table.headers)]
    across = {place: tenor for place, header in enumerate(others) if (tenor := _tenor(header))}
    rest = ["" if place in across else header for place, header in enumerate(others)]
    keys = {
        name: places[0]
        for name, places in CURVES.candidates(rest, reader.options.column).items()
        if name != "risk_free"
    }
    numeric = [
        i
        for i, header in enumerate(rest)
        if header != "" and i not in keys.values() and any(map(numbers.is_number, table.raw(i)))
    ]
    rates = [place for place in numeric if _RATES & set(words(rest[place]))] or numeric
    cells: list[tuple[Any, int]] = [([tenor] * len(table), place) for place, tenor in across.items()]
    if not across and len(rates) != 1:
        raise InputError(
            f"{table.source} has its ratings down, so it needs tenors across, or one column of rates. Remove the"
            f" others."
        )
    if not across and "tenor" in keys:
        unit = "m" if "months" in words(table.header(keys["tenor"])) else ""
        cells = [([text + unit * numbers.is_number(text) for text in table.text(keys["tenor"])], rates[0])]
    elif not across:
        table.notes.assume(f"{table.source} has one rate for each rating, which holds at every tenor.")
        cells = [([tenor] * len(table), rates[0]) for tenor in _FLAT]
    reader.note_columns(
        table,
        {label: "rating", **{place: name for name, place in keys.items()}, **{place: "rates" for _, place in cells}},
    )
    return _pivoted(table, label, keys, cells)


def locate_curves(reader: Reader, source: Any) -> Table:
    """The table, with its tenor, risk-free rate, sector and currency recognised."""
    table = reader.locate(source, CURVES.kind, lambda row: _score(reader, row), headless=_flat_header)
    if not _ratings_in(table.headers):
        rated = (
            place
            for place in range(len(table.headers))
            if 2 * _ratings_in(list(table.raw(place)[:200])) > min(len(table), 200)
        )
        if (label := next(rated, None)) is not None:
            table = _from_ratings_down(reader, table, label)
    if "tenor" not in CURVES.candidates(table.headers, reader.options.column):
        if table.headers[0] == "" and (len(table) > 1 or _tenor(table.raw(0)[0])):
            table.headers[0] = "tenor"
        elif len(table) == 1 and not any(
            _tenor(cell)
            for cell, header in zip(table.cells.block()[0], table.headers, strict=True)
            if header != "" and notch(curve_name(header)) is None and not CURVES.candidates([header], {})
        ):
            table.notes.assume(f"{table.source} has one rate for each rating, which holds at every tenor.")
            twice = table.rows([0, 0])
            table = twice.rebuilt(
                ["tenor", *table.headers],
                np.column_stack([np.array(_FLAT, dtype=object), twice.cells.block()]),
                twice.lines,
            )
    return reader.name_columns(table, CURVES)
