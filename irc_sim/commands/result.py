"""What every result can do."""

import datetime as dt
import hashlib
import itertools
import json
import math
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irc_sim.errors import InputError, printable, some
from irc_sim.io.inputs.calibration import MODEL_TABLES, RESAMPLED_FACTORS, RESAMPLED_LOADINGS
from irc_sim.io.records import folder
from irc_sim.io.records.record import Call, Record, parsed_record
from irc_sim.options.base import flag
from irc_sim.options.models import ReadOptions
from irc_sim.report import charts, sheets, text, workbook
from irc_sim.report.document import Document

_LONGEST_GROUPING = 60
"""Characters of a grouping's name that go into a file's name, which must stay well within a file system's limit."""


class Verdict(NamedTuple):
    """Whether a rerun matches its record: exactly, or on a new sampler within the intervals."""

    matches: bool
    differing: list[str]

    @property
    def sentence(self) -> str:
        """The verdict in words."""
        if not self.matches:
            return f"The rerun does not match its record. It differs in {some(self.differing)}."
        return f"The rerun matches its record{', within the intervals' if self.differing else ''}."


def _plain(value: Any) -> Any:
    """Only what JSON can hold, with null for a figure that does not exist."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value.isoformat() if isinstance(value, dt.date) else value


def contribution_tables(tables: dict[str, pd.DataFrame], start: str = "contributions_by_") -> dict[str, pd.DataFrame]:
    """Each grouping's table under a file name of its own, though two groupings may differ only in punctuation."""
    named: dict[str, pd.DataFrame] = {}
    for by, table in tables.items():
        stem = start + re.sub(r"\W+", "_", by).lower()[:_LONGEST_GROUPING]
        candidates = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        named[next(name for name in candidates if name not in named)] = table
    return named


def by_group(table: pd.DataFrame, groups: pd.Index) -> pd.DataFrame:
    """A table with its groups as the index, under a name that no column has."""
    return table.set_axis(groups.set_names([f"{name} (group)" if name in table else name for name in groups.names]))


def grouping_name(by: str | Sequence[str]) -> str:
    """Several columns as ``--by`` writes them."""
    return by if isinstance(by, str) else ",".join(by)


def _provenance(record: dict[str, Any]) -> dict[str, str]:
    """A report's lines on how it was made: when, with which options, and from which files."""
    options = []
    for name, value in record["options"].items():
        if name == "guess":
            options += [] if value else ["--no-guess"]
        elif value not in (None, [], {}) and value is not False and name != "read":
            shown = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            options.append(f"{flag(name)} {shown}")
    return {
        "Made": f"{record['created']} by irc-sim {record['version']} {record['command']}",
        "Options": "; ".join(options),
        **{printable(name): f"SHA-256 {entry['sha256']}" for name, entry in record["inputs"].items()},
    }


class Result(ABC):
    """The outcome of a command."""

    rerun: Verdict | None = None
    """For a result of `irc_sim.rerun`, how it stands to its record."""

    def __init__(self, call: Call[Any]) -> None:
        self._call = call
        self._notes = call.notes
        call.reader.name_unread()

    @property
    def warnings(self) -> list[str]:
        """What needs a second look."""
        return list(self._notes.warnings)

    @property
    def assumptions(self) -> list[str]:
        """Every default or inference that stood in for the user's own data."""
        return list(self._notes.assumptions)

    @property
    def cautions(self) -> list[str]:
        """In a few words each, the warnings and assumptions that make the figure unfit for use."""
        return list(self._notes.cautions)

    @property
    def unread_columns(self) -> list[str]:
        """The headers of every input that were not read."""
        return list(dict.fromkeys(header for headers in self._call.reader.unread().values() for header in headers))

    @abstractmethod
    def _figures(self) -> dict[str, Any]:
        """The command's own part of `to_dict`."""

    @abstractmethod
    def _document(self) -> Document:
        """The report, from which both the summary and the page are rendered."""

    @abstractmethod
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        verdict = {} if self.rerun is None else {"rerun": self.rerun._asdict()}
        unread = {"unread_columns": self.unread_columns} if isinstance(self._call.options, ReadOptions) else {}
        return dict(_plain(verdict | self._figures() | unread | asdict(self._notes)))

    def summary(self) -> str:
        """What the command prints."""
        verdict = "" if self.rerun is None else f"{text.wrapped(self.rerun.sentence)}\n\n"
        return verdict + text.render(self._document(), self._notes)

    def _html(self, document: Document, svgs: Mapping[str, bytes], record: dict[str, Any]) -> str:
        """The report as a whole page, with its charts as drawn, that says how it was made."""
        from irc_sim.report import page

        return page.render(document, svgs, self._notes, _provenance(record))

    def _sheets(self, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Those of the tables that the workbook holds."""
        return tables

    def _workbook_parts(
        self, tables: dict[str, pd.DataFrame], document: Document, results: dict[str, Any]
    ) -> dict[str, bytes]:
        """The workbook, unzipped: the headline, cautions, single figures and notes on one sheet, then each table."""
        cautions = [("caution", line) for line in self.cautions]
        notes = [(kind.removesuffix("s"), line) for kind in ("warnings", "assumptions") for line in getattr(self, kind)]
        figures = [(key, value) for key, value in results.items() if isinstance(value, int | float)]
        summary = pd.DataFrame([*document.headline, *cautions, *figures, *notes], columns=["item", "value"])
        return workbook.parts({"summary": summary, **self._sheets(tables)})

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the report as one page that needs nothing else."""
        record, _ = self._call.stored({})
        document = self._document()
        svgs = {chart.name: charts.draw(chart, with_png=False).svg for chart in document.charts}
        html = self._html(document, svgs, record)
        folder.write_file(Path(path), html.encode(errors="replace"), self._call.reader.paths)

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with the summary and every table."""
        parts = self._workbook_parts(self.tables(), self._document(), self.to_dict())
        folder.write_file(Path(path), workbook.zipped(parts), self._call.reader.paths)

    def _files(self, *, with_copies: bool = True) -> Iterator[tuple[str, bytes]]:
        """The name and the content of each file of a result's folder. The record, which lists them, comes last.

        The *copies* hold again what other files do: each chart as an image, and the tables as a workbook.
        """
        tables = self.tables()
        record, inputs = self._call.stored(self.to_dict())
        yield from inputs.items()
        yield from ((f"{name}.csv", sheets.csv(table)) for name, table in tables.items())
        reports = self._reports(tables, record, with_copies=with_copies)
        yield from reports.items()
        record["files"] = [*inputs, *(f"{name}.csv" for name in tables), *reports]
        yield folder.RECORD_FILE, json.dumps(record, indent=1).encode()

    def _reports(
        self, tables: dict[str, pd.DataFrame], record: dict[str, Any], *, with_copies: bool
    ) -> dict[str, bytes]:
        """Any copies and then the page, by their files' names. The workbook is zipped while the charts are drawn."""
        document = self._document()
        with ThreadPoolExecutor(1) as background:
            zipping = None
            if with_copies:
                zipping = background.submit(workbook.zipped, self._workbook_parts(tables, document, record["results"]))
            images = {chart.name: charts.draw(chart, with_png=with_copies) for chart in document.charts}
            html = self._html(document, {name: image.svg for name, image in images.items()}, record)
        files = {f"{name}.png": image.png for name, image in images.items() if image.png is not None}
        if zipping is not None:
            files["tables.xlsx"] = zipping.result()
        return files | {folder.REPORT_FILE: html.encode(errors="replace")}

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the record, the report, the tables and the charts into a folder, whole or not at all."""
        folder.check_free(Path(path), overwrite=overwrite)
        folder.write_folder(Path(path), self._files(), overwrite=overwrite, inputs=self._call.reader.paths)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from irc_sim.report import page

        return page.render(self._document(), {}, self._notes, {}, whole_page=False)


def folder_files(result: Result, *, with_copies: bool) -> dict[str, bytes]:
    """What a result's folder would hold, with the record last."""
    return dict(result._files(with_copies=with_copies))


def record_files(result: Result) -> dict[str, bytes]:
    """The least that a result's folder needs: the copies of its inputs, and last the record."""
    record, inputs = result._call.stored(result.to_dict())
    return inputs | {folder.RECORD_FILE: json.dumps(record | {"files": list(inputs)}, indent=1).encode()}


def as_record(result: Result, place: Path) -> Record:
    """A result as it will be loaded, once it is written to a folder."""
    files = record_files(result)
    return replace(parsed_record(files[folder.RECORD_FILE], place / folder.RECORD_FILE), unwritten=files)


def as_calibration(result: Result, *, resampled: bool) -> tuple[str, dict[str, bytes]]:
    """A name for the folder that a calibration would write, and the files of it that ``--calibration`` reads.

    The result is then read, and stored in a record, just as its folder would be.
    """
    command = result._call.command
    if command != "calibrate":
        raise InputError(f"calibration= takes a result of calibrate, and this is one of {command}.")
    tables = result.tables()
    files = {f"{name}.csv": sheets.csv(tables[name]) for name in MODEL_TABLES}
    files[folder.RECORD_FILE] = json.dumps({"command": command, "results": result.to_dict()}).encode()
    place = f"calibration {hashlib.sha256(b''.join(files.values())).hexdigest()[:12]}"
    if resampled:
        files |= {f"{name}.csv": sheets.csv(tables[name]) for name in (RESAMPLED_LOADINGS, RESAMPLED_FACTORS)}
    return place, {os.path.join(place, name): data for name, data in files.items()}
