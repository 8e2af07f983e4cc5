"""What a result shows, apart from how: a headline, tables and charts."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from irc_sim.errors import printable

Format = Callable[[float], str]
UNFIT = "Not yet fit for use"
"""The heading of a result's cautions."""


def percent(decimals: int = 2, *, sign: bool = True) -> Format:
    """Fractions as percentages."""
    return lambda value: f"{100 * value:z.{decimals}f}" + "%" * sign


def percent_range(low: float, high: float) -> str:
    """An interval of fractions; a dash if there is none."""
    return "-" if pd.isna(low) else f"{low:z.2%} to {high:z.2%}"


def money(scale: float, *, signed: bool = False) -> Format:
    """Amounts with enough decimals to show five digits of one the size of ``scale``."""
    decimals = min(max(4 - math.floor(math.log10(abs(scale))), 0), 12) if scale else 2
    return lambda value: f"{value:{'+' if signed and value else ''}z,.{decimals}f}"


def spaced(name: str) -> str:
    """A column's name as words."""
    return name.replace("_", " ")


def significant(value: float) -> str:
    """Four digits."""
    return f"{value:z.4g}"


@dataclass(frozen=True, eq=False)
class Section:
    """A table for people. Its floats take the format of their column, or else the general one."""

    title: str
    table: pd.DataFrame
    format: Format = significant
    formats: Mapping[str, Format] = field(default_factory=dict)
    note: str = ""
    brief: bool = True
    """Whether the terminal's summary shows it too."""
    figures: bool = False
    """Whether its cells are figures already written as text."""
    folded: bool = False
    """Whether a page shows only its title until it is opened, as it does for the method."""

    def _labelled(self) -> pd.DataFrame:
        return self.table.reset_index(allow_duplicates=True) if any(self.table.index.names) else self.table

    @property
    def headers(self) -> list[str]:
        """The columns' names."""
        return [printable(name) for name in self._labelled().columns]

    @property
    def numeric(self) -> list[bool]:
        """Which columns align on the right."""
        return [
            (self.figures and place > 0)
            or (pd.api.types.is_numeric_dtype(kind) and not pd.api.types.is_bool_dtype(kind))
            for place, kind in enumerate(self._labelled().dtypes)
        ]

    @property
    def rows(self) -> list[list[str]]:
        """The cells as text."""

        def text(column: str, value: Any) -> str:
            if pd.isna(value):
                return "-"
            if isinstance(value, bool):
                return "yes" if value else "no"
            return self.formats.get(column, self.format)(value) if isinstance(value, float) else printable(value)

        table = self._labelled()
        return [
            [text(*cell) for cell in zip(table.columns, row, strict=True)]
            for row in table.astype(object).itertuples(index=False)
        ]


@dataclass(frozen=True)
class Chart:
    """A figure, drawn only when something asks for it."""

    name: str
    title: str
    draw: Callable[[Any], None]
    """Fills a Matplotlib figure."""
    note: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Document:
    """A result as people read it. The first line of the headline is the figure that they came for."""

    title: str
    headline: list[tuple[str, str]]
    parts: list[Section | Chart] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    opening: int = 1
    """How many parts come before the assumptions, on a page."""
    leading: int = 0
    """How many of those come straight after the first figure, before the rest of the headline and the warnings."""
    cautions_after: int = 1
    """How many lines of the headline come before the cautions, in the terminal."""

    @property
    def charts(self) -> list[Chart]:
        """The parts that are drawn."""
        return [part for part in self.parts if isinstance(part, Chart)]

    def visible(self, *, whole_page: bool) -> list[Section | Chart]:
        """The parts that hold something. A notebook shows only the brief tables."""
        tables = [part for part in self.parts if isinstance(part, Chart) or len(part.table)]
        return [part for part in tables if whole_page or (isinstance(part, Section) and part.brief)]


def column_sections(columns: pd.DataFrame) -> list[Section]:
    """For each source, its headers and what each was read as."""
    return [
        Section(
            f"Columns of {source}",
            own[["header", "read_as"]].replace("", "(ignored)").rename(columns={"read_as": "read as"}),
        )
        for source, own in columns.groupby("source", sort=False)
    ]
