"""The rows under a header, read column by column with every bad cell recorded."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from irc_sim import limits
from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.errors import SHOWN, BadCells, InputError, Notes, Problems, some
from irc_sim.io.cells import dates, numbers
from irc_sim.io.cells.grid import EPOCH_1900, Cells
from irc_sim.io.cells.headers import stated_unit, words
from irc_sim.io.cells.reading import TableReading
from irc_sim.options.models import ReadOptions
from irc_sim.options.reading import EVERY_COLUMN
from irc_sim.ratings import identity, is_missing, notch, tidy

_SIGNS = {"€": "EUR", "£": "GBP", "US$": "USD"}
_CLOCK = re.compile(r"(\d+ days?, )?\d+:\d\d:\d\d(\.\d+)?")
_CHANGED = "If the file has changed for good, write the config again."
_LONG = 2000
"""From so many rows, it pays to let Arrow read a column of numbers."""
_CELLS_COMPARED = 1000
"""Of the cells that share a fault, so many are searched for different texts to show."""
Column = str | int
UnitRule = Callable[[Floats], str | None]
"""Infers the unit of a column from its bare numbers; None if they leave it in doubt."""


def share_unit(values: Floats) -> str | None:
    """For shares such as recovery: up to 1 is a fraction, and 2 or more throughout is a percentage."""
    return "fraction" if values.max() <= 1 else "percent" if values[values > 0].min() >= 2 else None


@dataclass(eq=False)
class Table:
    """A header and its rows. Columns go by their recognised name or by their place."""

    source: str
    headers: list[Any]
    cells: Cells
    lines: NDArray[np.int64]
    delimiter: str
    options: ReadOptions
    notes: Notes
    problems: Problems
    columns: dict[str, int] = field(default_factory=dict)
    epoch: dt.date = EPOCH_1900
    column_lines: Ints | None = None
    """In a table that was turned on its side, the line of the file that each column was."""
    aside: dict[str, int] = field(default_factory=dict)
    """The columns that only a figure beside the main one reads. A fault in them refuses that figure alone."""
    reading: TableReading = field(default_factory=TableReading)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def rows(self, chosen: Any) -> "Table":
        """Some of the rows."""
        return replace(self, cells=self.cells.rows(chosen), lines=self.lines[chosen])

    def rebuilt(self, headers: list[Any], cells: Texts, lines: Ints) -> "Table":
        """The same source in another layout, with its columns yet to be named."""
        return replace(self, headers=headers, cells=Cells.of(cells), lines=lines, columns={})

    def turned(self, label: int, places: list[int], corner: str) -> "Table":
        """Some columns as rows. The column of labels becomes the header."""
        cells = np.array([[self.headers[place], *self.raw(place)] for place in places], dtype=object)
        table = self.rebuilt([corner, *self.raw(label)], cells, np.array(places) + 1)
        return replace(table, column_lines=np.append(self.lines[0], self.lines))

    def with_column(self, name: str, cells: Texts) -> "Table":
        """With a column that the file does not have, in place of any of that name."""
        header = self.header(name)
        columns = self.columns | {name: len(self.headers)}
        return replace(self, headers=[*self.headers, header], cells=self.cells.with_column(cells), columns=columns)

    def find(self, column: str) -> int | None:
        """The place of a column, by its recognised name or by its header."""
        alike = (i for i, header in enumerate(self.headers) if identity(header) == identity(column))
        return (self.aside | self.columns).get(column, next(alike, None))

    def with_columns_aside(self) -> "Table":
        """The table with those columns among its own, and with their faults kept apart."""
        if not self.aside:
            return self
        return replace(self, columns=self.columns | self.aside, problems=self.problems.aside)

    def header(self, column: Column) -> str:
        """A column's header as the file spells it."""
        place = self.columns.get(column, column) if isinstance(column, str) else column
        return place if isinstance(place, str) else tidy(self.headers[place]) or f"column {place + 1}"

    def distinct_header(self, place: int) -> str:
        """What tells a column from every other: its header, or its place if another has that too."""
        header = self.header(place)
        twins = sum(identity(other) == identity(header) for other in self.headers)
        return header if twins == 1 else f"column {place + 1}"

    def raw(self, column: Column) -> Texts:
        """A column's cells; blanks if it is absent."""
        place = self.columns.get(column) if isinstance(column, str) else column
        return np.full(len(self), "", dtype=object) if place is None else self.cells.column(place)

    def coded(self, column: Column) -> tuple[Ints, Texts]:
        """`raw`, as codes into its distinct cells."""
        place = self.columns.get(column) if isinstance(column, str) else column
        return (
            (np.zeros(len(self), np.int64), np.array([""], dtype=object)) if place is None else self.cells.coded(place)
        )

    def _hint(self, column: Column, cell: str) -> str:
        """How the user can say what a bad cell means."""
        if not self.reading.name or numbers.is_number(cell) or (isinstance(column, str) and column not in self):
            return ""
        name = column if isinstance(column, str) else self.header(column)
        if cell == "":
            flag = self.reading.flag("fill", f"{name}=VALUE")
            return "" if name == "issuer" else f"To give the blanks a value without editing the file, use {flag}."
        if not isinstance(column, str) and not self.columns:  # a matrix or the like, whose columns are all of one kind
            name = EVERY_COLUMN
        flag = self.reading.flag("replace", f"{name}:{cell[:60]}=TEXT")
        return f"To read a text as another without editing the file, use {flag}. With no TEXT it is a blank."

    def reject(self, mask: Mask, column: Column, remedy: str, flags: Sequence[str] = ()) -> None:
        """Record these cells as bad. ``flags`` are those that would mend them."""
        rows = np.flatnonzero(mask)
        if not rows.size or {column, (self.source, self.header(column))} & self.problems.muted:
            return
        shown = [tidy(cell) for cell in self.rows(rows[:_CELLS_COMPARED]).raw(column)]
        cells = BadCells(
            source=self.source,
            column=self.header(column),
            lines=self.lines[rows].tolist(),
            values=shown,
            remedy=remedy,
            flags=flags,
            hint=self._hint(column, shown[0]) if remedy.startswith(("not ", "missing")) else "",
        )
        if self.column_lines is None:
            self.problems.add(cells)
            return
        line = int(self.column_lines[self.columns.get(column, 0) if isinstance(column, str) else column])
        for label, value in zip(self.rows(rows[:SHOWN]).text(0), shown, strict=False):
            self.problems.add(replace(cells, column=label, lines=[line], values=[value]))

    def refuse(self, column: Column, text: str, flags: Sequence[str] = ()) -> None:
        """Record a fault of a whole column. Its cells are not judged until that is settled."""
        self.problems.refuse(text, (self.source, self.header(column)), flags=flags)

    def mapped(self, column: Column, function: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
        """A function of each cell's text, called once for each distinct cell."""
        codes, distinct = pd.factorize(self.raw(column))
        return np.asarray(np.array([function(tidy(cell)) for cell in distinct], dtype=dtype)[codes])

    def text(self, column: Column) -> Texts:
        """A column as tidy text."""
        return self.mapped(column, str)

    @staticmethod
    def repeats(keys: Any) -> Mask:
        """Where a key has already appeared in an earlier row."""
        return np.asarray(pd.Index(keys).duplicated())

    def without_remarks(self, places: Sequence[int]) -> list[int]:
        """Of some columns that should hold numbers, those that are not just text under a header that is no rating."""
        remarks = [
            place
            for place in places
            if notch(self.header(place)) is None
            and not any(map(numbers.is_number, pd.unique(self.raw(place))))
            and not self.blank(place).all()
        ]
        if remarks:
            self.notes.assume(f"{self.source}: ignored, as it holds no numbers: {some(map(self.header, remarks))}.")
        return [place for place in places if place not in remarks]

    def blank(self, column: Column) -> Mask:
        """Where a column says nothing: an empty cell, a dash, N/A."""
        if isinstance(column, str) and column not in self:
            return np.ones(len(self), bool)
        return self.mapped(column, is_missing, bool)

    def require(self, column: Column) -> None:
        """Record the cells of a column of numbers that say nothing."""
        self.reject(self.mapped(column, numbers.is_blank, bool), column, "missing. Fill it in")

    def _proved_marks(self) -> set[str]:
        places = set(self.columns.values()) or range(min(len(self.headers), limits.FACTORS))
        return {mark for place in places for mark in numbers.evidence(list(pd.unique(self.raw(place))))[0]}

    def _stated_mark(self, column: Column, stated: str, proved: set[str], doubtful: list[str]) -> str:
        """``--decimal`` settles doubts.

        It may be meant for another file, so it does not overrule a column's own proof.
        """
        other = "comma" if stated == "point" else "point"
        if (
            proved == {other}
            and self.reading.held
            and self.reading.configured_as("decimal", self.header(column)) == stated
        ):
            self.refuse(
                column,
                f"{self.source}, {self.header(column)}: its numbers have a decimal {other}, and the config says"
                f" {stated}. {_CHANGED}",
                [f"--decimal {other}"],
            )
            return other
        if proved == {other} and not doubtful:
            self.notes.assume(
                f"{self.source}: {self.header(column)} is read with a decimal {other}, as its numbers show."
            )
            return other
        if doubtful and not proved and self._proved_marks() == {other}:
            self.notes.warn(
                f"{self.source}: {self.header(column)} is read with a decimal {stated}, as --decimal says, but the"
                f" table's"
                f" other numbers have a decimal {other}. Check '{doubtful[0]}'."
            )
        return stated

    def _decimal_mark(self, column: Column, cells: Sequence[Any], *, amount: bool = False) -> str:
        header = self.header(column)
        if recorded := self.reading.recorded_as("decimal", header):
            self.reading.note("decimal", header, recorded)
            return recorded
        proved, doubtful = numbers.evidence(cells)
        if stated := self.options.decimal or self.reading.configured_as("decimal", header):
            mark = self._stated_mark(column, stated, proved, doubtful)
        else:
            mark = self._inferred_mark(column, cells, proved, doubtful, amount=amount)
        if proved or doubtful:
            self.reading.note("decimal", header, mark)
        return mark

    def _inferred_mark(
        self, column: Column, cells: Sequence[Any], proved: set[str], doubtful: list[str], *, amount: bool
    ) -> str:
        if not proved and doubtful:
            proved = self._proved_marks()
            # Unproved, 1.125 is a decimal unless semicolons part the cells; but 500.000 is a likely amount.
            usual = self.delimiter != ";" and not (amount and all(re.search(r"\.[0-9]00", text) for text in doubtful))
            usual &= not self.reading.held
            if not any("," in text for text in doubtful) and (proved == {"point"} or (usual and proved != {"comma"})):
                return "point"
        elif not proved:
            return "point"
        if len(proved) != 1:
            fault = (
                f"'{doubtful[0]}' could have a decimal mark or a thousands mark"
                if doubtful
                else "it mixes decimal points and decimal commas"
            )
            example = doubtful[0] if doubtful else next(cell for cell in cells if "," in str(cell))
            line = self.lines[np.argmax(self.raw(column) == example)]
            self.refuse(
                column,
                f"{self.source}, line {line}, {self.header(column)}: {fault}. Settle it with --decimal point or"
                " --decimal comma.",
                [f"--decimal {'comma' if self._suggests_comma(example, amount=amount) else 'point'}"],
            )
            return "point"
        if proved == {"comma"} or any("," in text for text in doubtful):
            self.notes.assume(f"{self.source} is read with a decimal {next(iter(proved))}, as its numbers show.")
        return next(iter(proved))

    def _suggests_comma(self, example: str, *, amount: bool) -> bool:
        """Whether a doubtful number suggests a decimal comma. An amount's mark more likely parts thousands."""
        return "," not in example if amount else "," in example or self.delimiter == ";"

    def peek(self, column: Column) -> numbers.Parsed:
        """`parsed`, leaving bad cells for a later reading to record."""
        return replace(self, problems=Problems()).parsed(column)

    def _plain_numbers(self, column: Column) -> Floats | None:
        """A long column's numbers, if all stand as a program writes them and its first rows prove a decimal point."""
        place = self.columns.get(column) if isinstance(column, str) else column
        if place is None or len(self) < _LONG:
            return None
        first = pd.unique(self.rows(slice(_LONG)).raw(place)).tolist()
        if numbers.evidence(first)[0] != {"point"} or (values := self.cells.plain_numbers(place)) is None:
            return None
        if not np.array_equal(np.isfinite(values), self.cells.filled(place)):
            return None
        return values if self._decimal_mark(column, first) == "point" else None

    def parsed(self, column: Column, *, dash_is_zero: bool = False, amount: bool = False) -> numbers.Parsed:
        """A column's numbers, NaN where blank, with bad cells recorded."""
        if (plain := self._plain_numbers(column)) is not None:
            return numbers.Parsed(plain, np.zeros(len(self), bool), np.zeros(len(self), bool), set())
        codes, distinct = pd.factorize(self.raw(column))
        cells = distinct.tolist()
        values, bad, signed, currencies = numbers.parse(
            cells, self._decimal_mark(column, cells, amount=amount), dash_is_zero=dash_is_zero
        )
        if bad.any():
            dated = bad & np.array([isinstance(cell, dt.date) or bool(_CLOCK.fullmatch(str(cell))) for cell in cells])
            self.reject(dated[codes], column, "a number that is formatted as a date or a time. Format it as a number")
        self.reject(bad[codes], column, "not a number. Write it in digits, such as 1250.5")
        return numbers.Parsed(values[codes], bad[codes], signed[codes], currencies)

    def numbers(self, column: Column, *, required: Mask | bool = False, dash_is_zero: bool = False) -> Floats:
        """A column of plain numbers."""
        values, bad, signed, currencies = self.parsed(column, dash_is_zero=dash_is_zero, amount=True)
        self.reject(signed, column, "a rate, where an amount is needed. Remove the % or bp")
        self.reject(np.isnan(values) & ~bad & required, column, "missing. Fill it in")
        codes = {_SIGNS.get(sign, sign) for sign in currencies}
        reporting = (getattr(self.options, "currency", None) or "").upper()
        if reporting and codes & set(numbers.CURRENCY_CODES):
            codes.add(reporting)
        if len(codes) > 1 and "currency" not in self:
            self.problems.refuse(
                f"{self.source}, {self.header(column)}: amounts carry different currency signs, or not the reporting"
                f" one ({some(sorted(codes))}). Add a currency column, and give --fx and --currency."
            )
        return values

    def currencies(self, column: Column) -> set[str]:
        """Those that a column's header and cells name: codes, or signs that stand for several currencies."""
        header = self.header(column)
        named = {word.upper() for word in words(header)} & set(numbers.CURRENCY_CODES)
        signs = {sign for sign in (*_SIGNS, "$") if sign in header} | self.parsed(column, amount=True).currencies
        return named | {_SIGNS.get(sign, sign) for sign in signs}

    def unit_of(self, name: str, likely: str | None, column: Column, why: str = "") -> str | None:
        """The unit of bare numbers, for which neither ``--unit`` nor a header states one. None leaves it in doubt.

        ``likely`` is what the numbers suggest. Taking it is an assumption, to be stated in the sentence ``why``.
        """
        reading = self.reading
        configured = reading.configured_as("unit", name)
        if recorded := reading.recorded_as("unit", name):
            unit: str | None = recorded
        elif reading.held:
            unit = likely
            if likely is not None and likely != configured:
                self._refuse_unit(name, likely, column)
        else:
            unit = configured or likely
        if why and unit is not None and unit == likely and configured is None:
            self.notes.assume(why)
        reading.note("unit", name, unit)
        return unit

    def _refuse_unit(self, name: str, likely: str, column: Column) -> None:
        configured = self.reading.configured_as("unit", name)
        fault = f"and the config says {configured}. {_CHANGED}" if configured else "and --no-guess infers no unit."
        flag = self.reading.flag("unit", f"{name}={likely}")
        self.refuse(column, f"{self.source}: the unit of {name} looks like {likely}, {fault}", [flag])

    def given_unit(self, name: str, likely: Callable[[], str | None], column: Column) -> str | None:
        """What ``--unit`` says. A config keeps it as a check on later files, unless it overrules the numbers."""
        given: str | None = self.options.unit.get(name)
        if given is None:
            return None
        given = self.reading.recorded_as("unit", name) or given
        suggested = likely() or given
        if suggested != given and self.reading.held and self.reading.configured_as("unit", name) == given:
            self._refuse_unit(name, suggested, column)
        self.reading.note("unit", name, given if suggested == given else None)
        return given

    def rates(self, columns: Sequence[Column], name: str, rule: UnitRule) -> Floats:
        """Columns that share a unit, as fractions [row, column].

        A cell's own sign decides first, then ``--unit``, then the header, and last the rule.
        """
        parsed = [self.parsed(column) for column in columns]
        values = np.column_stack([one.values for one in parsed])
        bare = ~np.column_stack([one.signed for one in parsed]) & (np.nan_to_num(values) != 0)
        given = self.given_unit(name, lambda: rule(np.abs(values[bare])) if bare.any() else None, columns[0])
        units = [given or stated_unit(self.header(column)) for column in columns]
        open_ = bare & np.array([unit is None for unit in units])
        # Exports of percent-formatted cells keep the % in the header, and write fractions under it.
        headed = bare & np.array([unit == "percent" and given is None for unit in units])
        if headed.any() and rule(np.abs(values[headed])) == "fraction":
            for place, column in enumerate(columns):
                self.reject(
                    headed[:, place],
                    column,
                    "the header says percent, but the numbers look like fractions. Settle it with --unit"
                    f" {name}=percent or fraction",
                    [self.reading.flag("unit", f"{name}=fraction")],
                )
        inferred: str | None = "fraction"
        if open_.any():
            likely = rule(np.abs(values[open_]))
            why = f"{self.source}: the unit of {name} is taken to be {likely}, from the size of the numbers."
            inferred = self.unit_of(name, likely, columns[0], why)
        if inferred is None:
            self._reject_doubtful_unit(columns, name, np.where(open_, np.abs(values), np.nan), rule)
            return np.where(open_, 0.0, values)
        if "counts" in (*units, inferred):
            raise InputError(f"--unit {name}=counts: only a matrix can hold counts. Use fraction, percent or bp.")
        return np.where(bare, values / [10.0 ** numbers.SHIFTS[unit or inferred] for unit in units], values)

    def _reject_doubtful_unit(self, columns: Sequence[Column], name: str, sizes: Floats, rule: UnitRule) -> None:
        """``sizes`` [row, column] are those of the bare numbers, and NaN elsewhere. The fewer of them are to blame."""
        open_ = ~np.isnan(sizes)
        large = sizes > 1
        doubt = (large if 0 < large.sum() <= open_.sum() / 2 else open_ & ~large) if large.any() else open_
        remedy = (
            f"out of range, or its unit is in doubt. Correct it, add a % sign, or give --unit {name}=percent,"
            " fraction or bp"
        )
        flags: list[str] = []
        for unit in ("percent", "bp"):
            if not flags and rule(sizes[open_] / 10.0 ** numbers.SHIFTS[unit]) == "fraction":
                flags = [self.reading.flag("unit", f"{name}={unit}")]
        if large.any() and 0 < large.sum() <= open_.sum() / 10:  # a stray number is to be corrected, and is no unit
            flags = []
        for place, column in enumerate(columns):
            self.reject((doubt if doubt.any() else open_)[:, place], column, remedy, flags)

    def shares(self, column: str, rule: UnitRule = share_unit, *, required: bool = False) -> Floats:
        """A column of rates from 0 to 100%."""
        values = self.rates([column], column, rule)[:, 0]
        self.reject((values < 0) | (values > 1), column, "must be from 0 to 100%")
        if required:
            self.require(column)
        return values.clip(0, 1)

    def dates(self, column: Column, latest: int) -> tuple[NDArray[np.intp], list[dt.date | None]]:
        """Codes into a list of distinct dates, None where a cell is no date."""
        codes, distinct = self.coded(column)
        pairs = [dates.readings(cell, latest, self.epoch) for cell in distinct]
        header = self.header(column)
        configured = self.reading.configured_as("date_order", header)
        stated = self.reading.recorded_as("date_order", header) or self.options.date_order or configured
        proved = dates.proved_order(pairs)
        order = stated or proved
        doubtful = [i for i, (day, month) in enumerate(pairs) if day and month and day != month]
        dotted = bool(doubtful) and all(re.match(r"\d+\.", str(distinct[i])) for i in doubtful)
        if order is None and dotted and not self.reading.held:
            order = "day-first"  # no convention writes the month first with dots
        if order is None and doubtful:
            self.refuse(
                column,
                f"{self.source}, line {self.lines[np.argmax(codes == doubtful[0])]}, {header}: "
                f"'{distinct[doubtful[0]]}' could be day first or month first, and no other date tells. "
                "Settle it with --date-order day-first or --date-order month-first.",
                ["--date-order day-first"],
            )
        elif proved and configured and order == configured != proved:
            fault = f"{self.source}, {header}: its dates are {proved}, and the config says {configured}. {_CHANGED}"
            self.refuse(column, fault, [f"--date-order {proved}"])
        elif doubtful and not stated:
            self.notes.assume(f"{self.source}: {header} is read {order}, as its dates show.")
        if proved or doubtful:
            self.reading.note("date_order", header, order)
        return codes, [pair[order == "month-first"] for pair in pairs]

    def years(self, column: Column, per_year: int = 1) -> tuple[Floats, Mask]:
        """Lengths of time such as ``2.5``, ``5Y`` or ``6 months``, in years, and which cells are such.

        A bare number is in the unit that the header names, or else in that of which ``per_year`` make a year.
        """
        named = [term for word in words(self.header(column)) if (term := _term(f"1{word}", 0)[1])]
        per_year = named[0] if len(named) == 1 else per_year
        codes, distinct = pd.factorize(self.raw(column))
        terms = [_term(cell, per_year) for cell in distinct]
        cells = [cell for cell, _ in terms]
        values, bad, signed, _ = numbers.parse(cells, self._decimal_mark(column, cells))
        values = values / np.array([count for _, count in terms])
        return values[codes], (~bad & ~signed & ~np.isnan(values))[codes]


_TERM = re.compile(r"([0-9.,]+)\s*(?:(y|yrs?|years?)|(m|mos?|mths?|months?)|(w|wks?|weeks?)|(d|days?))", re.IGNORECASE)


def _term(cell: Any, per_year: int) -> tuple[Any, int]:
    """A cell without its unit of time, and how many of that unit make a year."""
    match = _TERM.fullmatch(cell) if isinstance(cell, str) and cell[-1:].isalpha() else None
    return (match[1], (1, 12, 52, 365)[(match.lastindex or 2) - 2]) if match else (cell, per_year)
