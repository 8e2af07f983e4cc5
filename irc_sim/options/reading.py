"""What the user says that a file means: the values of the reading options, and the table that each is aimed at."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import AfterValidator, BeforeValidator, Field

from irc_sim.options.base import EVERY_SECTOR, Options, Pairs, Strings, as_list, or_else

TABLES = {
    "portfolio": "portfolio",
    "trades": "trades",
    "issuer table": "issuers",
    "table of constituents": "constituents",
    "curve table": "curves",
    "recovery table": "recovery-table",
    "exchange rate table": "fx",
    "PD table": "pd",
    "rating map": "rating-map",
    "issuer map": "issuer-map",
    "path P&L": "path-pnl",
    "table of limits": "limits",
    "matrix": "matrix",
    "factor matrix": "factors",
    "calibration": "calibration",
    "price history": "prices",
    "rating history": "events",
    "default history": "history",
}
"""The name by which options aim at each kind of table. It is that of the argument or the option that gives the file."""
EVERY_COLUMN = "*"
MAIN = EVERY_SECTOR
"""Where ``--header-row`` names no table."""
_TABLE = re.compile(rf"(?:{'|'.join(TABLES.values())})(?:-[0-9]+)?")

UnitOf = Literal[
    "coupon",
    "price",
    "spread",
    "strike",
    "volatility",
    "risk_weight",
    "recovery",
    "lgd",
    "correlation",
    "pd",
    "pd_floor",
    "mean",
    "sd",
    "matrix",
    "curves",
    "factors",
    "history",
]
Unit = Literal["fraction", "percent", "bp", "counts", "per-mille"]
DecimalMark = Literal["point", "comma"]
DateOrder = Literal["day-first", "month-first"]
V = TypeVar("V")


def _table_name(text: str) -> str | None:
    name = text.strip().lower().replace("_", "-")
    return name if _TABLE.fullmatch(name) else None


def split_aim(text: str) -> tuple[str | None, str]:
    """``issuers.region`` as a table and a column. The table is None if the text names none."""
    start, dot, rest = text.partition(".")
    table = _table_name(start) if dot else None
    return (None, text) if table is None else (table, rest)


def is_aimed_at(table: str, key: str) -> bool:
    """The key of ``--header-row`` is a table's name. That of the other options is a column, after its table."""
    aim, _ = split_aim(key)
    return table in (key, aim)


def aimed_at(table: str, values: Mapping[str, V], *, or_at_none: bool) -> dict[str, V]:
    """An option's values for one table, without their aims. One that is aimed at it beats one that is aimed at none."""
    parts = [(*split_aim(key), value) for key, value in values.items()]
    unaimed = {key: value for aim, key, value in parts if aim is None and or_at_none}
    return unaimed | {key: value for aim, key, value in parts if aim == table}


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, dt.date | bool) else value


def _fills(value: Any) -> Any:
    if value is None or isinstance(value, Mapping):
        return {column: _text(text) for column, text in (value or {}).items()}
    fills: dict[str, str] = {}
    for item in as_list(value):
        column, mark, text = str(item).partition("=")
        if not (mark and column.strip() and text.strip()):
            raise ValueError("write it as COLUMN=VALUE")
        if fills.setdefault(column.strip(), text) != text:
            raise ValueError(f"{column} is given twice")
    return fills


def _replacements(value: Any) -> Any:
    if value is None or isinstance(value, Mapping):
        return {
            column: {_text(old): _text(new) for old, new in texts.items()} if isinstance(texts, Mapping) else texts
            for column, texts in (value or {}).items()
        }
    replacements: dict[str, dict[str, str]] = {}
    for item in as_list(value):
        column, _, change = str(item).partition(":")
        old, mark, new = change.rpartition("=")
        if not (mark and column.strip()):
            raise ValueError("write it as COLUMN:FROM=TO")
        if replacements.setdefault(column.strip(), {}).setdefault(old, new) != new:
            raise ValueError(f"{column}:{old} is given twice")
    return replacements


def _checked_units(units: dict[str, Unit]) -> dict[str, Unit]:
    checked = {}
    for key, unit in units.items():
        table, written = split_aim(key)
        name = written.strip().lower().replace("-", "_")
        if name not in get_args(UnitOf):
            raise ValueError(f"give NAME=UNIT, where NAME is one of {', '.join(get_args(UnitOf))}")
        if name == "price" and unit not in ("percent", "per-mille", "fraction"):
            raise ValueError("a price is in percent, per-mille or fraction of the face")
        if name != "price" and unit == "per-mille":
            raise ValueError("only a price can be per-mille. Use fraction, percent or bp")
        checked[name if table is None else f"{table}.{name}"] = unit
    return checked


def _by_table(values: dict[str, V]) -> dict[str, V]:
    checked = {}
    for key, value in values.items():
        name = key if key == MAIN else _table_name(key)
        if name is None:
            raise ValueError(f"'{key}' is no table. The tables are {', '.join(TABLES.values())}")
        checked[name] = value
    return checked


LineNumber = Annotated[int, Field(ge=0)]
Fills = Annotated[dict[str, str], BeforeValidator(_fills)]
Replacements = Annotated[dict[str, dict[str, str]], BeforeValidator(_replacements)]
Units = Annotated[dict[str, Unit], Pairs, AfterValidator(_checked_units)]
HeaderRows = Annotated[dict[str, LineNumber], Pairs, AfterValidator(_by_table)]


class Reading(Options):
    """How one table is read. A record holds one for each of its tables, and so may a config."""

    sheet: str | None = None
    header_row: LineNumber | None = None
    """The line of the headers, or 0 if there are none."""
    stacked: bool = False
    """Whether the user has chosen it from several tables on one sheet."""
    encoding: str | None = None
    decimal: Annotated[DecimalMark | dict[str, DecimalMark] | None, or_else("write point or comma")] = None
    """For the whole table, or by header."""
    date_order: Annotated[DateOrder | dict[str, DateOrder] | None, or_else("write day-first or month-first")] = None
    other: Strings = ()
    """The headers that say for themselves what they hold, as a matrix's states and ``pnl_D`` do."""
    unread: Strings = ()
    """The headers that nothing reads, and that the user has not dismissed."""
    ignore: Strings = ()
    column: dict[str, str] = Field(default={})
    """The header of each column."""
    unit: Units = Field(default={})
    """For the bare numbers under a header that states no unit."""
    fill: Fills = Field(default={})
    replace: Replacements = Field(default={})

    def stated(self) -> dict[str, Any]:
        """What it says, as a record or a config writes it."""
        return self.model_dump(mode="json", exclude_defaults=True)


Readings = Annotated[dict[str, Reading], AfterValidator(_by_table)]
