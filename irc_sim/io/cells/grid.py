"""Any supported file as a rectangle of cells, before any of them is interpreted."""

import codecs
import csv
import datetime as dt
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from irc_sim import limits
from irc_sim.errors import InputError, Notes, some

Cells = NDArray[np.object_]
_CHUNK = 50_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_WINDOWS = "irc-sim-windows-1252"


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    """Decode byte by byte, so that a file pasted together from both encodings keeps one spelling of each name."""
    if not isinstance(error, UnicodeDecodeError) or error.encoding != "utf-8":
        raise error
    return error.object[error.start : error.start + 1].decode("cp1252"), error.start + 1


codecs.register_error(_WINDOWS, _as_windows)


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells are stripped text, floats or dates. A blank is ``""``, and blank rows are left out."""

    source: str
    cells: Cells
    lines: NDArray[np.int64]
    delimiter: str = ""


def _check_size(source: str, rows: int, columns: int) -> None:
    for size, limit, what in (
        (rows, limits.ROWS, "rows"),
        (columns, limits.COLUMNS, "columns"),
        (rows * columns, limits.CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(f"{source} has more than {limit:,} {what}, the limit. Remove what is not needed.")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip().strip("\u200b\ufeff\x1a")
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, dt.date):
        return value.date() if isinstance(value, dt.datetime) else value
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, int | np.integer):
        return float(value) if abs(int(value)) < 2**53 else str(value)
    if isinstance(value, np.float32):
        return float(str(value))
    return float(value) if isinstance(value, float | np.floating | Decimal) else str(value)


def _tidied(column: Any) -> Cells:
    """Clean each distinct value once, and share it among its cells."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:  # lists and the like cannot be hashed
        codes, distinct = pd.factorize(np.array([str(value) for value in column], dtype=object))
    cleaned = np.empty(len(distinct) + 1, dtype=object)
    cleaned[:] = [*map(_cell, distinct), ""]
    return np.asarray(cleaned[codes])


def _assemble(source: str, rows: Iterable[tuple[int, Sequence[Any]]], delimiter: str = "") -> Grid:
    parts, lines, count, width = [], [np.zeros(0, np.int64)], 0, 0
    rows = iter(rows)
    while True:
        # Flat lists, because a list for each of a million rows keeps the garbage collector busy.
        numbers, widths, cells = [], [], list[Any]()
        for line, row in itertools.islice(rows, _CHUNK):
            numbers.append(line)
            widths.append(len(row))
            cells += row
        if not numbers:
            break
        count, width = count + len(numbers), max(width, max(widths), 1)
        _check_size(source, count, width)
        block = np.full((len(numbers), width), "", dtype=object)
        block[np.arange(width) < np.array(widths)[:, None]] = np.array(cells, dtype=object)
        block = np.column_stack([_tidied(column) for column in block.T])
        filled = (block != "").any(axis=1)
        parts.append(block[filled])
        lines.append(np.array(numbers)[filled])
    parts = [np.pad(part, ((0, 0), (0, width - part.shape[1])), constant_values="") for part in parts]
    return Grid(source, np.vstack(parts) if parts else np.empty((0, 0), object), np.concatenate(lines), delimiter)


def _encoding(source: str, data: bytes, given: str | None, notes: Notes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:2000:2], data[1:2000:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        if given is None:
            notes.assume(
                f"{source} is not all UTF-8, and the rest is read as Windows-1252. If names look wrong, give"
                " --encoding."
            )
        return given or "utf-8"
    return "utf-8"


def _delimiter(head: str) -> str:
    def score(mark: str) -> int:
        try:
            widths = Counter(
                len(row) for row in csv.reader(io.StringIO(head, newline=None), delimiter=mark, skipinitialspace=True)
            )
        except csv.Error:
            return 0
        return max((count for width, count in widths.items() if width > 1), default=0)

    return max("\t;|,", key=score)


def _from_text(source: str, data: bytes, encoding: str | None, notes: Notes) -> Grid:
    name = _encoding(source, data, encoding, notes)
    _check_size(source, max(data.count(b"\n"), data.count(b"\r")), 1)

    def stream() -> io.TextIOWrapper:
        return io.TextIOWrapper(
            io.BytesIO(data), encoding=name, errors="strict" if encoding else _WINDOWS, newline=None
        )

    def rows(mark: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(stream(), delimiter=mark, skipinitialspace=True)
        line = 1
        try:
            for row in reader:
                if reader.line_num > line and sum(cell.count(mark) for cell in row if "\n" in cell) >= max(
                    len(row) - 1, 2
                ):
                    raise csv.Error("a quoted cell runs on over what look like other rows")
                if len(row) > limits.COLUMNS:
                    _check_size(source, 1, len(row))
                if not (declared and line == 1):
                    yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{source}, line {line}: {error}. Check the quotation marks on that line.") from None

    try:
        head = "".join(itertools.islice(stream(), 200))[:200_000]
        if "\x00" in head:
            raise InputError(f"{source} is not a text table. Save it as CSV, Excel (.xlsx) or Parquet.")
        declared = re.match(r'"?sep=(.)', head)
        mark = declared[1] if declared and declared[1] in "\t;|," else _delimiter(head)
        return _assemble(source, rows(mark), mark)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{source} cannot be decoded as {name} ({error}). Save it as UTF-8, or give --encoding."
        ) from None


def from_frame(source: str, frame: pd.DataFrame) -> Grid:
    """A DataFrame with its header as line 1. An index that holds labels becomes the first column."""
    _check_size(source, *frame.shape)
    columns = [(name, frame.iloc[:, i]) for i, name in enumerate(frame.columns)]
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        columns[:0] = [(name, frame.index.get_level_values(i)) for i, name in enumerate(frame.index.names)]
    cells = np.full((len(frame) + 1, len(columns)), "", dtype=object)
    for i, (name, column) in enumerate(columns):
        cells[0, i] = "" if str(name).startswith("Unnamed: ") else _cell(name)
        cells[1:, i] = _tidied(column.to_numpy() if column.dtype == np.float32 else column)
    filled = (cells != "").any(axis=1)
    return Grid(source, cells[filled], np.flatnonzero(filled) + 1)


def _from_parquet(source: str, data: bytes) -> Grid:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(io.BytesIO(data))
    _check_size(source, file.metadata.num_rows, file.metadata.num_columns)
    _check_unpacked(source, data, sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)))
    texts = [field.name for field in file.schema_arrow if "string" in str(field.type)]
    return from_frame(source, pq.read_table(io.BytesIO(data), read_dictionary=texts).to_pandas())


def _check_unpacked(source: str, data: bytes, size: int) -> None:
    limit = min(limits.UNPACKED_BYTES, max(limits.UNPACKED_RATIO * len(data), 1 << 24))
    if size > limit:
        raise InputError(
            f"{source} unpacks to {size:,} bytes, over the limit of {limit:,} for a file of its size. Save it as CSV."
        )


def _excel_value(cell: Any, formula: Any) -> Any:
    value = cell.value
    if value is None and formula.data_type == "f" and cell.data_type != "str":
        return "#UNCALCULATED formula"
    if isinstance(value, int | float) and not isinstance(value, bool):
        shown = re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        if "%" in shown:
            return f"{Decimal(repr(value)).scaleb(2):f}%"
        if re.fullmatch("00+", shown) and value == int(value):
            return f"{int(value):0{len(shown)}d}"
    return value


def _from_excel(source: str, data: bytes, sheet: str | None) -> list[Grid]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_unpacked(source, data, sum(entry.file_size for entry in archive.infolist()))
        has_formulas = any(
            re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in archive.namelist() if "sheets/" in name
        )
    values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
    titles = [page.title for page in values.worksheets]
    chosen = [title for title in titles if sheet is None or title.casefold() == sheet.casefold()]
    if not chosen:
        raise InputError(f"{source} has no sheet '{sheet}'. Its sheets are {some(titles)}.")

    def rows(title: str) -> Iterator[tuple[int, list[Any]]]:
        pages = [book[title] for book in (values, formulas) if book is not None]
        for page in pages:
            page.reset_dimensions()  # some writers declare a smaller range than they fill
        for line, both in enumerate(zip(*(page.iter_rows() for page in pages), strict=True), 1):
            row = [_excel_value(*pair) for pair in zip(both[0], both[-1], strict=True)]
            while row and row[-1] is None:
                row.pop()
            _check_size(source, 1, len(row))
            yield line, row

    return [_assemble(source if len(titles) == 1 else f"{source}#{title}", rows(title)) for title in chosen]


def from_bytes(source: str, data: bytes, sheet: str | None, encoding: str | None, notes: Notes) -> list[Grid]:
    """The grids in a file: one, or one for each sheet. The format is told from the content."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted Excel file. Save it as a plain .xlsx, or as CSV.")
    if not data.startswith((b"PK\x03\x04", b"PAR1")):
        return [_from_text(source, data, encoding, notes)]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            return [_from_parquet(source, data)] if data.startswith(b"PAR1") else _from_excel(source, data, sheet)
    except InputError:
        raise
    except Exception as error:  # these libraries raise many kinds on a damaged file
        raise InputError(
            f"{source} cannot be opened as Excel or Parquet ({error!r}). Save it again, or as CSV."
        ) from None
