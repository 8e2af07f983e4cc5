"""Curves by rating and tenor."""

from typing import Any

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.errors import InputError, some
from irc_sim.io.cells.headers import Schema, core_key, words
from irc_sim.io.cells.reader import Reader
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.curves import Curves, continuous
from irc_sim.ratings import DEFAULT, identity, notch, tidy

CURVES = Schema(
    "curve table",
    {
        "tenor": "term maturity years year t horizon",
        "risk_free": (
            "rf riskfreerate riskfreeyield govt government treasury ustreasury tsy ust bund gilt ois sofr estr sonia"
            " swap benchmark base"
        ),
    },
    ("tenor",),
)


def _curve_unit(values: Floats) -> str | None:
    top = values.max()
    return "fraction" if top < 0.5 else None if top <= 1 else "percent" if top < 60 else "bp" if top >= 100 else None


def _curve_name(header: Any) -> str:
    parts = [
        part
        for part in tidy(header).replace("_", " ").split()
        if core_key(part) not in ("spread", "spreads", "yield", "yields")
        and part.strip("()[]").lower() not in ("%", "bp", "bps", "pct")
    ]
    return " ".join(parts)


def read_curves(reader: Reader, source: Any, options: BookOptions, fallback: Curves | None = None) -> Curves:
    """Yields beside a risk-free column, or spreads. Spreads alone take the fallback's risk-free curve."""

    def score(row: list[Any]) -> float:
        return max(reader.score(CURVES, row), 0.0) + sum(notch(_curve_name(cell)) is not None for cell in row) / 2

    table = reader.locate(source, CURVES.kind, score)
    if "tenor" not in CURVES.candidates(table.headers, reader.options.column) and table.headers[0] == "":
        table.headers[0] = "tenor"
    table = reader.name_columns(table, CURVES)
    places = [
        i
        for i, header in enumerate(table.headers)
        if header != "" and i not in table.columns.values() and notch(_curve_name(header)) != DEFAULT
    ]
    places = table.without_remarks(places)
    ratings = tuple(_curve_name(table.headers[i]) for i in places)
    keys = [identity(rating) if notch(rating) is None else notch(rating) for rating in ratings]
    if not keys or len(set(keys)) < len(keys):
        raise InputError(f"{table.source} needs one column for each rating; it has {some(ratings, 30) or 'none'}.")
    reader.mark(table, {place: f"curve of {rating}" for place, rating in zip(places, ratings, strict=True)})
    tenors, readable = table.years("tenor")
    table.reject(~readable | (tenors < 0) | (tenors > 100), "tenor", "not a tenor. Write it in years, or as 6M or 5Y")
    table.reject(table.repeats(tenors) & readable, "tenor", "given twice. Keep one row")
    columns: list[int | str] = [*places, *(["risk_free"] if "risk_free" in table else [])]
    rates = table.rates(columns, "curves", _curve_unit)
    for column, values in zip(columns, rates.T, strict=True):
        table.require(column)
        table.reject(
            (values < -0.1) | (values > 5),
            column,
            "not a plausible rate. Check it, or give --unit curves=percent, fraction or bp",
        )
    reader.finish()
    order = np.argsort(tenors)
    tenors, rates = tenors[order], rates[order].T
    said = "".join(word for place in places for word in words(table.headers[place]))
    # A lone column that is no rating, among ratings, is most likely a risk-free curve under another name.
    has_base = "risk_free" in table or (len(keys) > 2 and sum(isinstance(key, str) for key in keys) == 1)
    kind = options.curve_kind or ("yields" if "spread" not in said and (has_base or "yield" in said) else "spreads")
    if "risk_free" in table:
        base, rates = rates[-1], rates[:-1]
    elif kind == "yields" or fallback is None:
        raise InputError(
            f"{table.source} has yields but no risk-free column. Add one named risk-free, or name it with --column"
            " risk_free=HEADER."
        )
    else:
        zero = np.interp(tenors, fallback.tenors, fallback.risk_free)
        base = {"continuous": zero, "annual": np.expm1(zero), "semiannual": 2 * np.expm1(zero / 2)}[options.compounding]
        reader.notes.assume(
            f"{table.source} has no risk-free column: it is read as spreads over the bundled illustrative risk-free"
            " curve."
        )
    if kind == "yields" and not options.curve_kind and (rates < base).mean() > 0.2:
        raise InputError(
            f"{table.source}: many rates are below the risk-free one, so they may be spreads. Settle it with"
            " --curve-kind spreads or --curve-kind yields."
        )
    risk_free = continuous(base, options.compounding)
    spreads = continuous(rates if kind == "yields" else rates + base, options.compounding) - risk_free
    reader.notes.assume(
        f"{table.source} is read as zero-coupon {kind} with {options.compounding} compounding; see --compounding."
    )
    return Curves(table.source, tenors, risk_free, ratings, spreads)
