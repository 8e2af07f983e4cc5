"""The one reader behind every input: it opens a source, finds the table in it, and keeps a record."""

import difflib
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar, cast

import pandas as pd

from irc_sim import limits
from irc_sim.bundled import DATA
from irc_sim.errors import InputError, Notes, Problems, printable, some
from irc_sim.io.cells.columns import recognised, reject_failed_cells, rows_where, with_required
from irc_sim.io.cells.edits import edited_by_header, edited_by_name, without_ignored
from irc_sim.io.cells.files import from_bytes
from irc_sim.io.cells.grid import USUAL, Extent, Grid, from_frame
from irc_sim.io.cells.header_row import HEADER_SEARCH, Headless, Join, find_header
from irc_sim.io.cells.headers import Schema, named_places
from irc_sim.io.cells.holding import refuse_changed_columns, refuse_stray_edits
from irc_sim.io.cells.margins import without_margins
from irc_sim.io.cells.reading import TableReading
from irc_sim.io.cells.spellings import as_released
from irc_sim.io.cells.stacked import table_end
from irc_sim.io.cells.table import Table
from irc_sim.options.models import ReadOptions
from irc_sim.options.reading import MAIN, TABLES, Reading, split_aim
from irc_sim.portfolio.selection import BookLabels
from irc_sim.ratings import identity
from irc_sim.tpm.matrix import Matrix

BUNDLED_MATRICES = ("moodys-government", "moodys-financial", "moodys-corporate", "moodys-us-industrial")
BUNDLED_CURVES, BUNDLED_RECOVERIES = "illustrative-curves", "carty-lieberman"
_BUNDLED = (*BUNDLED_MATRICES, "basel", "basel-max", BUNDLED_CURVES, BUNDLED_RECOVERIES)
T = TypeVar("T")
_READ_ONCE: dict[tuple[object, str, bytes], object] = {}
Score = Callable[[list[Any]], float]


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
    known_files: Mapping[str, bytes] = field(default_factory=dict)
    """Those that another reader has taken from the disk. One enters `files` only when it is asked for."""
    parsed: dict[tuple[object, ...], tuple[dict[str, Grid], Notes]] | None = None
    """If several readers of the same files share this, each file is parsed once for them all."""
    understood: list[tuple[str, str, str]] = field(default_factory=list)
    """Each header seen: its source, its text, and the column it was read as, if any."""
    paths: set[Path] = field(default_factory=set)
    """Where the user's files lie, so that no output replaces one."""
    sealed: bool = False
    """Whether `files` must hold every file of the user's, as in a rerun."""
    main: str = ""
    """The name of the command's main table, which the options that name no table are for."""
    readings: dict[str, TableReading] = field(default_factory=dict)
    """How each of the user's tables is read, by its name."""
    recorded: Mapping[str, Reading] = field(default_factory=dict)
    """In a rerun, how each was read the first time."""
    only_release: str | None = None
    """In the rerun of a record that holds no readings, the release whose spellings to read by."""
    _locating: TableReading = field(default_factory=TableReading)
    """That of the table last looked for."""
    _given_as: dict[tuple[str, object], str] = field(default_factory=dict)
    _excused: set[str] = field(default_factory=set)
    """The columns that options may name though nothing here reads them."""
    _sheets: dict[str, list[tuple[str, str, bool]]] = field(default_factory=dict)
    """For each workbook, the source, title and hiddenness of its sheets with data that nothing has read."""
    _chosen: set[str] = field(default_factory=set)
    """The workbooks of which the user named a sheet."""

    def bundled(self) -> "Reader":
        """A reader for the product's own files, which the user's reading options must not touch."""
        return Reader(problems=self.problems, files=self.files)

    def once(self, name: str, read: Callable[["Reader", str], T]) -> T:
        """A bundled file as some function reads it, which is worked out once in a process."""
        key = read, name, self.content(name)
        if key not in _READ_ONCE:
            _READ_ONCE[key] = read(self.bundled(), name)
        return cast(T, _READ_ONCE[key])

    def _split_sheet(self, source: str) -> tuple[str, str | None]:
        """``book.xlsx#Sheet`` as a path and a sheet."""
        name, mark, sheet = source.rpartition("#")
        return (name, sheet) if mark and source not in self.files and not os.path.exists(source) else (source, None)

    def content(self, name: str) -> bytes:
        """A file's bytes, kept for the record."""
        if name not in self.files:
            if self.sealed and not is_bundled(name):
                raise InputError(f"the record holds no copy of {printable(name)}, so it is damaged. Restore it.")
            self.files[name] = self.known_files.get(name) or read_bytes(
                DATA / f"{name}.csv" if is_bundled(name) else Path(name)
            )
        if not is_bundled(name) and not self.sealed:
            self.paths.add(Path(name).absolute())
        return self.files[name]

    def reading_of(self, source: Any, name: str) -> TableReading:
        """A source's reading. A second file of one kind is named as in ``issuers-2``."""
        if not self.main or is_bundled(source):
            return TableReading(options=self.options)
        key = name, os.fspath(source) if isinstance(source, str | os.PathLike) else id(source)
        if key not in self._given_as:
            earlier = sum(kind == name for kind, _ in self._given_as)
            own = self._given_as[key] = f"{name}-{earlier + 1}" if earlier else name
            self.readings[own] = TableReading(
                name=own,
                is_main=own == self.main,
                options=self.options,
                recorded=self.recorded.get(own),
                held=not self.options.guess and not self.sealed,
                only_release=self.only_release,
            )
        return self.readings[self._given_as[key]]

    def take_over(self, earlier: "Reader") -> None:
        """Count as read here all that another reader has read."""
        self.paths |= earlier.paths
        self.frames |= earlier.frames
        self.readings |= earlier.readings
        self.understood += earlier.understood
        self._given_as |= earlier._given_as
        self._excused |= earlier._excused

    def _parse(self, name: str, options: ReadOptions, most: Extent) -> dict[str, Grid]:
        data = self.content(name)
        if self.parsed is None:
            return from_bytes(printable(name), data, options, most, self.notes)
        key = name, data, most, options.encoding, options.decimal, options.as_release
        if key not in self.parsed:
            notes = Notes()
            self.parsed[key] = from_bytes(printable(name), data, options, most, notes), notes
        grids, notes = self.parsed[key]
        self.notes.take_on(notes)
        return grids

    def _file_grids(self, source: str, most: Extent, reading: TableReading) -> list[Grid]:
        name, sheet = self._split_sheet(source)
        grids = self._parse(name, reading.file_options(), most)
        if sheet is not None:
            self._chosen.add(printable(name))
        sheet = sheet or reading.stated_sheet
        held = [(grid.source, title, grid.hidden) for title, grid in grids.items() if len(grid.lines) > 1]
        self._sheets.setdefault(printable(name), held)
        if sheet is not None and "" not in grids:
            if named := [grid for title, grid in grids.items() if title.casefold() == sheet.casefold()]:
                return named
            raise InputError(f"{printable(name)} has no sheet '{printable(sheet)}'. Its sheets are {some(grids)}.")
        if not any(len(grid.lines) for grid in grids.values() if not grid.hidden) and (
            hidden := [one[0] for one in held]
        ):
            raise InputError(f"{printable(name)} has data only on hidden sheets. Name the one to read: {some(hidden)}.")
        visible = [grid for grid in grids.values() if not grid.hidden]
        if reading.held and len(filled := [grid.source for grid in visible if len(grid.lines)]) > 1:
            raise InputError(f"under --no-guess, name the sheet to read: {some(filled)}.")
        return visible

    def _grids(self, source: Any, kind: str, most: Extent, reading: TableReading) -> list[Grid]:
        """The non-empty grids of a path, a bundled name or a DataFrame. A hidden sheet is among them only by name."""
        if isinstance(source, pd.DataFrame | Matrix):
            frame = source if isinstance(source, pd.DataFrame) else source.to_frame(observations=True)
            grids = [self.frames.setdefault(id(source), from_frame(f"the {kind} DataFrame", frame, most))]
        elif isinstance(source, str | os.PathLike):
            grids = self._file_grids(os.fspath(source), most, reading)
        else:
            raise InputError(f"the {kind} must be a path or a DataFrame, not {type(source).__name__}.")
        if not any(len(grid.lines) or grid.headers for grid in grids):
            raise InputError(f"{grids[0].source if grids else printable(source)} is empty. It should hold the {kind}.")
        return [grid for grid in grids if len(grid.lines) or grid.headers]

    def _best_grid(self, source: Any, kind: str, score: Score, most: Extent) -> tuple[Grid, list[float]]:
        grids = self._grids(source, kind, most, self._locating)
        found = [(grid, list(map(score, grid.head(HEADER_SEARCH)))) for grid in grids]
        if len(fitting := [grid.source for grid, scores in found if max(scores) >= 1]) > 1:
            raise InputError(f"more than one sheet could hold the {kind}. Name the one to read: {some(fitting)}.")
        grid, scores = max(found, key=lambda one: max(one[1]))
        for unread in self._sheets.values():
            unread[:] = [sheet for sheet in unread if sheet[0] != grid.source]
        for text in grid.remarks:
            self.notes.assume(text)
        for text in grid.doubts:
            self.notes.warn(text)
        return grid, scores

    def locate(
        self,
        source: Any,
        kind: str,
        score: Score,
        *,
        headless: Headless | None = None,
        join: Join | None = None,
        most: Extent = USUAL,
    ) -> Table:
        """The rows under the stated header, or else the best-scoring one. A row that scores 1 or more will do.

        Where none will, ``headless`` may make a header for the first rows, and say how many of them are titles.
        ``join`` may make one header of the best row and its neighbours.
        """
        reading = self._locating = self.reading_of(source, TABLES[kind])
        grid, scores = self._best_grid(source, kind, score, most)
        reading.source = grid.source
        reading.sheet = grid.sheet
        header = find_header(grid, scores, reading, self.notes, headless=headless, join=join)
        reading.headers = header.headers
        first = 0 if grid.headers else header.end
        rows = slice(first, table_end(grid, header.headers, first, score, reading, self.notes))
        table = Table(
            source=grid.source,
            headers=header.headers,
            cells=grid.cells.rows(rows),
            lines=grid.lines[rows],
            delimiter=grid.delimiter,
            options=reading.table_options(header.headers),
            notes=self.notes,
            problems=self.problems,
            epoch=grid.epoch,
            reading=reading,
        )
        table = without_margins(table)
        if not len(table):
            raise InputError(f"{grid.source} has no rows under its header. It should hold the {kind}.")
        last = max((place for place, own in enumerate(header.headers) if own != ""), default=-1)
        table = self.edited(table)
        named = {place for places in named_places(table.headers, table.options.column).values() for place in places}
        for place in set(range(last + 1, len(table.headers))) - named:
            remedy = (
                "has no header, so this row's cells may have shifted. Quote values that hold the separator, or add a"
                " header"
            )
            whole_column = table.cells.filled(place).all()
            flags = [reading.flag("ignore", table.header(place))] if whole_column else []
            table.reject(table.cells.filled(place), place, remedy, flags)
        return table

    def edited(self, table: Table) -> Table:
        """With the changes that options make to the columns that they call by their headers."""
        table, ignored = without_ignored(table, self.options.columns_used())
        self.understood += [(table.source, header, "") for header in ignored]
        return edited_by_header(table)

    def named_columns(self, headers: list[Any]) -> dict[str, str]:
        """The headers that the user gives to columns of the table being located, if a row is taken for its header."""
        return self._locating.named_columns(headers)

    def score(self, schema: Schema, headers: list[Any]) -> float:
        """How well a row of the table that is being located serves as a schema's header."""
        reading = self._locating
        named = reading.named_columns(headers) | (reading.recorded.column if reading.recorded else {})
        found = as_released(schema, self.only_release).candidates(headers, named)
        filled = sum(isinstance(header, str) and header != "" for header in headers)
        usable = bool(found) and all(name in found or name in reading.fills for name in schema.required)
        return usable + (len(found) + filled / 1e4) / 100

    def note_columns(self, table: Table, names: dict[int, str]) -> None:
        """Record what a table's columns are read as. Any other that holds something is unread."""
        self.understood += [
            (table.source, table.header(i), names.get(i, ""))
            for i, header in enumerate(table.headers)
            if header != "" or i in names or table.cells.filled(i).any()
        ]

    def name_columns(self, table: Table, schema: Schema) -> Table:
        """Recognise a located table's columns."""
        table.columns = recognised(table, schema)
        self.note_columns(table, {place: name for name, place in table.columns.items()})
        if schema.aside is not None:
            quiet = replace(table, problems=self.problems.aside, notes=Notes())
            further = recognised(quiet, schema.aside).items()
            table.aside = {name: place for name, place in further if name not in schema.columns}
        table = edited_by_name(table, schema)
        reject_failed_cells(table, table.columns.values())
        reject_failed_cells(replace(table, problems=self.problems.aside), table.aside.values())
        whole = with_required(table, schema.kind, schema.required)
        if not schema.patient and not all(name in table for name in schema.required):
            self.finish()
        return whole

    def mark(self, table: Table, names: dict[int, str]) -> None:
        """Record what some columns outside a schema are read as."""
        meanings = {(table.source, table.header(place)): name for place, name in names.items()}
        self.understood = [
            (source, header, meanings.get((source, header), name)) for source, header, name in self.understood
        ]

    def filtered(self, table: Table, labels: BookLabels | None = None) -> Table:
        """The rows of a command's main table that ``--where`` keeps: by their text, or by a book's ``labels``."""
        places = {table.find(column) for column in self.options.where} - set(table.columns.values())
        self.mark(table, {place: "--where" for place in places if place is not None})
        return rows_where(table, self.options.where, labels)

    def table(self, source: Any, schema: Schema) -> Table:
        """Find a table and recognise its columns."""
        located = self.locate(source, schema.kind, lambda row: self.score(schema, row), most=schema.most)
        return self.name_columns(located, schema)

    def columns(self) -> pd.DataFrame:
        """Every header, and the column that it was read as; blank if it is not read."""
        return pd.DataFrame(self.understood, columns=["source", "header", "read_as"]).drop_duplicates(ignore_index=True)

    def _meanings(self, source: str) -> dict[str, str]:
        """What each of a source's headers is read as."""
        meanings: dict[str, str] = {}
        for own, header, name in self.understood:
            if own == source:
                meanings[header] = meanings.get(header) or name
        return meanings

    def stored_readings(self, *, for_config: bool = False) -> dict[str, dict[str, Any]]:
        """How each table was read, as a record or a config holds it."""
        return {
            name: reading.stored(self._meanings(reading.source), for_config=for_config).stated()
            for name, reading in self.readings.items()
        }

    def unread(self) -> dict[str, list[str]]:
        """For each source, the headers that nothing reads, groups or chooses by."""
        in_use = set(map(identity, self.options.columns_used()))
        unread: dict[str, dict[str, None]] = {}
        for source, header, name in self.understood:
            if not name and identity(header) not in in_use:
                unread.setdefault(source, {})[header] = None
        return {source: list(headers) for source, headers in unread.items()}

    def hold_to_options(self) -> None:
        """Refuse the tables read so far, if their columns are not those that the options describe."""
        problems = self.problems
        before = problems.count
        for reading in self.readings.values():
            if meanings := self._meanings(reading.source):
                refuse_changed_columns(reading, meanings, [*self.options.columns_used(), *self._excused], problems)
                refuse_stray_edits(reading, self._excused, problems, self.notes)
        if problems.count > before:
            self.finish()

    def _warn_of_stray_aims(self) -> None:
        """Of the options that are for a table which no file of the user's gave."""
        options = self.options
        aims = {name: [split_aim(key)[0] for key in getattr(options, name)] for name in ("column", "unit")}
        for name in ("fill", "replace", "ignore"):
            aims[name] = [split_aim(key)[0] or self.main for key in getattr(options, name)]
        aims["header-row"] = [self.main if key == MAIN else key for key in options.header_row]
        for name, tables in aims.items():
            if stray := [table for table in dict.fromkeys(tables) if table and table not in self.readings]:
                self.notes.warn(
                    f"--{name} has no effect on the table {some(stray)}, for which no file of yours is read."
                )

    def name_unread(self) -> None:
        """Tell the user of every sheet and column that holds something, and that no input took up."""
        self.hold_to_options()
        self._warn_of_stray_aims()
        for book, sheets in self._sheets.items():
            for hidden in (False, True):
                if titles := [title for _, title, own in sheets if own == hidden and title]:
                    say = self.notes.assume if hidden or book in self._chosen else self.notes.warn
                    say(
                        f"{book}: these {'hidden ' * hidden}sheets hold data, and are not read: {some(titles, 100)}."
                        f" If they"
                        f" belong in the figure, put their rows into one table. To choose a sheet, write {book}#SHEET."
                    )
        for source, headers in self.unread().items():
            self.notes.assume(f"{source}: these columns are not read: {some(headers, 60)}.")

    def finish(self) -> None:
        """Refuse the bad cells found so far."""
        self.problems.raise_if_any()

    def excuse(self, names: Iterable[str]) -> None:
        """Let options name these columns though nothing here reads them, since one config may serve many commands."""
        self._excused |= set(names)

    def check_named_columns(self, ignoring: Iterable[str] = ()) -> None:
        """Record a ``--column`` that no table took up, since the user meant it to matter."""
        self.excuse(ignoring)
        used = {name for _, _, name in self.understood} | self._excused
        used |= {name for reading in self.readings.values() for name in reading.columns}
        headers = {identity(header) for _, header, _ in self.understood}
        rows = [reading.headers for reading in self.readings.values()]
        for key, header in self.options.column.items():
            aim, name = split_aim(key)
            start = printable(f"--column {key}={header}")
            if not header or (name in used and any(named_places(own, {name: header}) for own in rows)):
                continue
            if aim is None and identity(header) not in headers:
                self.problems.refuse(
                    f"{start}: no input has that header. They are {some((one[1] for one in self.understood), 40)}."
                )
            elif name not in used and identity(header) in headers:
                self.problems.refuse(f"{start}: give NAME=HEADER, where NAME is a column that the input formats list.")
