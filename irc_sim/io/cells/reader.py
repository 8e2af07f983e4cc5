"""The one reader behind every input: it opens a source, finds the table in it, and keeps a record."""

import difflib
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from irc_sim import limits
from irc_sim.errors import InputError, Notes, Problems, printable, some
from irc_sim.io.cells.grid import Grid, from_bytes, from_frame
from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.margins import without_margins
from irc_sim.io.cells.table import Table
from irc_sim.options.models import ReadOptions
from irc_sim.tpm.matrix import Matrix

DATA = Path(__file__).parents[2] / "data"
BUNDLED_MATRICES = ("moodys-government", "moodys-financial", "moodys-corporate", "moodys-us-industrial")
BUNDLED_CURVES, BUNDLED_RECOVERIES = "illustrative-curves", "carty-lieberman"
_BUNDLED = (*BUNDLED_MATRICES, "basel", "basel-max", BUNDLED_CURVES, BUNDLED_RECOVERIES)
HEADER_SEARCH = 50
"""How many rows of titles may stand above a header."""


def is_bundled(source: Any) -> bool:
    """Whether a source is the name of bundled data."""
    return isinstance(source, str) and source in _BUNDLED


def read_bytes(path: Path) -> bytes:
    """A file's content, within the size limit."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # zero for a pipe
            data = b"" if size > limits.FILE_BYTES else file.read(size or limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        near = difflib.get_close_matches(str(path), _BUNDLED, 4, 0.5) if not path.suffix else []
        hint = f", or use a bundled name: {some(near)}" if near else ""
        raise InputError(f"{printable(path)} cannot be read: {reason}. Check the path{hint}.") from None
    if max(size, len(data)) > limits.FILE_BYTES:
        raise InputError(
            f"{printable(path)} is larger than {limits.FILE_BYTES:,} bytes, the limit. Remove unused columns."
        )
    return data


@dataclass
class Reader:
    """Reads the inputs of one command, and remembers what they held and how each was understood."""

    options: ReadOptions = field(default_factory=ReadOptions)
    notes: Notes = field(default_factory=Notes)
    problems: Problems = field(default_factory=Problems)
    files: dict[str, bytes] = field(default_factory=dict)
    """The content of every file read, by the name that it was given under. Any put here first are used instead."""
    frames: dict[int, Grid] = field(default_factory=dict)
    """Every DataFrame as it was when read, by its id."""
    understood: list[tuple[str, str, str]] = field(default_factory=list)
    """Each header seen: its source, its text, and the column it was read as, if any."""

    def bundled(self) -> "Reader":
        """A reader for the product's own files, which the user's reading options must not touch."""
        return Reader(problems=self.problems, files=self.files)

    def _split_sheet(self, source: str) -> tuple[str, str | None]:
        """``book.xlsx#Sheet`` as a path and a sheet."""
        name, mark, sheet = source.rpartition("#")
        return (name, sheet) if mark and source not in self.files and not os.path.exists(source) else (source, None)

    def grids(self, source: Any, kind: str) -> list[Grid]:
        """The non-empty grids of a path, a bundled name or a DataFrame."""
        if isinstance(source, pd.DataFrame | Matrix):
            frame = source if isinstance(source, pd.DataFrame) else source.to_frame(observations=True)
            grids = [self.frames.setdefault(id(source), from_frame(f"the {kind} DataFrame", frame))]
        elif isinstance(source, str | os.PathLike):
            name, sheet = self._split_sheet(os.fspath(source))
            if name not in self.files:
                self.files[name] = read_bytes(DATA / f"{name}.csv" if is_bundled(name) else Path(name))
            grids = from_bytes(printable(name), self.files[name], sheet, self.options.encoding, self.notes)
        else:
            raise InputError(f"the {kind} must be a path or a DataFrame, not {type(source).__name__}.")
        if not any(len(grid.lines) for grid in grids):
            raise InputError(f"{grids[0].source} is empty. It should hold the {kind}.")
        return [grid for grid in grids if len(grid.lines)]

    def _leave_titles(self, grid: Grid, top: int, scores: list[float]) -> None:
        """Report the rows above a header, and refuse them if they are a table of their own."""
        filled = (grid.cells[: top + 1] != "").sum(axis=1)
        for row in range(top - 1):
            if scores[row] >= 1 and min(filled[row], filled[row + 1]) >= max(3, filled[top] / 2):
                raise InputError(
                    f"{grid.source} has different headers on lines {grid.lines[row]} and {grid.lines[top]}. Put all its"
                    " rows under one."
                )
        if top:
            self.notes.assume(f"{grid.source}: left out as titles above the header: line {some(grid.lines[:top])}.")

    def locate(self, source: Any, kind: str, score: Callable[[list[Any]], float]) -> Table:
        """The rows under the best-scoring header. A score of 1 or more means that a row will do."""
        found = []
        for grid in self.grids(source, kind):
            scores = [score(list(row)) for row in grid.cells[:HEADER_SEARCH]]
            found.append((max(scores), scores, grid))
        fitting = [grid.source for best, _, grid in found if best >= 1]
        if len(fitting) > 1:
            raise InputError(f"more than one sheet could hold the {kind}. Name the one to read: {some(fitting)}.")
        best, scores, grid = max(found, key=lambda one: one[0])
        top = scores.index(best)
        headers = list(grid.cells[top])
        self._leave_titles(grid, top, scores)
        table = Table(
            grid.source,
            headers,
            grid.cells[top + 1 :],
            grid.lines[top + 1 :],
            grid.delimiter,
            self.options,
            self.notes,
            self.problems,
        )
        table = without_margins(table)
        if not len(table):
            raise InputError(f"{grid.source} has no rows under its header. It should hold the {kind}.")
        last = max(place for place, header in enumerate(headers) if header != "")
        for place in range(last + 1, len(headers)):
            remedy = (
                "has no header, so this row's cells may have shifted. Quote values that hold the separator, or add a"
                " header"
            )
            table.reject(table.raw(place) != "", place, remedy)
        return table

    def score(self, schema: Schema, headers: list[Any]) -> float:
        """How well a row serves as a schema's header."""
        found = schema.candidates(headers, self.options.column)
        filled = sum(isinstance(header, str) and header != "" for header in headers)
        return all(name in found for name in schema.required) + (len(found) + filled / 1e4) / 100

    def name_columns(self, table: Table, schema: Schema) -> Table:
        """Recognise a located table's columns."""
        table.columns = schema.resolve(table.source, table.headers, self.options.column)
        names = {place: name for name, place in table.columns.items()}
        self.understood += [
            (table.source, table.header(i), names.get(i, "")) for i, header in enumerate(table.headers) if header != ""
        ]
        return table

    def mark(self, table: Table, names: dict[int, str]) -> None:
        """Record what some columns outside a schema are read as."""
        meanings = {(table.source, table.header(place)): name for place, name in names.items()}
        self.understood = [
            (source, header, meanings.get((source, header), name)) for source, header, name in self.understood
        ]

    def table(self, source: Any, schema: Schema) -> Table:
        """Find a table and recognise its columns."""
        return self.name_columns(self.locate(source, schema.kind, lambda row: self.score(schema, row)), schema)

    def finish(self) -> None:
        """Refuse the bad cells found so far."""
        self.problems.raise_if_any()

    def check_named_columns(self) -> None:
        """Refuse a ``--column`` that no table took up, since the user meant it to matter."""
        used = {name for _, _, name in self.understood}
        headers = {" ".join(header.casefold().split()) for _, header, _ in self.understood}
        for name, header in self.options.column.items():
            if not header:
                continue
            if " ".join(header.casefold().split()) not in headers:
                raise InputError(
                    f"--column {printable(name)}={printable(header)}: no input has that header. They are"
                    f" {some((one[1] for one in self.understood), 40)}."
                )
            if name not in used:
                raise InputError(
                    f"--column {printable(name)}={printable(header)}: give NAME=HEADER, where NAME is a column that the"
                    " input formats list."
                )
