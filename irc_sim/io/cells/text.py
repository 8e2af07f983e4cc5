"""Delimited text, in any encoding."""

import codecs
import csv
import io
import itertools
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from irc_sim import limits
from irc_sim.errors import InputError, Notes
from irc_sim.io.cells.grid import SPACE, Cells, Extent, Grid, check_size
from irc_sim.io.cells.numbers import is_number

_CHUNK = 500_000
"""Cells."""
_REGULAR_BYTES = 1 << 20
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


def _encoding(source: str, data: bytes, given: str | None, notes: Notes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:2000:2], data[1:2000:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le"
    try:
        for _ in codecs.iterdecode(
            (data[start : start + (1 << 24)] for start in range(0, len(data), 1 << 24)), "utf-8"
        ):
            pass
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


def _swallows_rows(row: list[str], mark: str, width: int) -> bool:
    """Whether a cell of several lines is a stray quotation mark's work. In prose, a space follows a comma."""
    lines = [line for cell in row if "\n" in cell for line in cell.split("\n")]
    prose = re.compile(rf"{re.escape(mark)} |(?<=[0-9]),(?=[0-9]{{3}}\b)")
    tight = sum(prose.sub(" ", line).count(mark) for line in lines)
    split = ([cell.strip() for cell in line.split(mark)] for line in lines)
    spaced = any(
        len(cells) == width and any(map(is_number, cells)) and len(" ".join(cells).split()) <= 3 * width
        for cells in split
    )
    return tight >= max(width - 1, 1 + (width > 2)) or spaced


def _rows(source: str, stream: io.TextIOWrapper, mark: str) -> Iterator[tuple[int, list[str]]]:
    """Each row, with the line on which it starts."""
    line, room, width = 1, limits.ROW_CHARACTERS, 0

    def lines() -> Iterator[str]:
        nonlocal room
        while text := stream.readline(room + 1):
            room -= len(text)
            if room < 0:
                raise InputError(
                    f"{source}, line {line}: the row is longer than {limits.ROW_CHARACTERS:,} characters, the limit."
                    " Check its line ends and quotation marks."
                )
            yield text

    reader = csv.reader(lines(), delimiter=mark, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, mark, max(width, len(row))):
                raise csv.Error("a quoted cell runs on over what look like other rows")
            yield line, row
            line, room, width = reader.line_num + 1, limits.ROW_CHARACTERS, max(width, len(row))
    except csv.Error as error:
        raise InputError(f"{source}, line {line}: {error}. Check the quotation marks on that line.") from None


def _columns(cells: list[str], widths: list[int]) -> list[Any]:
    """Of ragged rows laid end to end."""
    flat, width = pc.utf8_trim(pa.array([*cells, ""], pa.large_string()), SPACE), np.array(widths)
    places = np.arange(width.max())[:, None]
    ordered = flat.take(np.where(places < width, np.cumsum(width) - width + places, len(cells)).ravel())
    return [ordered.slice(place * len(widths), len(widths)) for place in range(len(places))]


def _assemble(source: str, rows: Iterator[tuple[int, list[str]]], mark: str, most: Extent) -> Grid:
    chunks, lines, width = [], array("q"), 1
    while True:
        widths, cells = [], list[str]()  # flat, because a list for each of a million rows keeps the collector busy
        for line, row in rows:
            if len(row) > width:
                width = len(row)
                check_size(source, len(lines), width, most)
            lines.append(line)
            widths.append(len(row))
            cells += row
            if width * len(widths) >= _CHUNK:
                break
        if not widths:
            break
        check_size(source, len(lines), width, most)
        chunks.append((len(widths), _columns(cells, widths)))
    columns = [
        pa.chunked_array(
            [own[place] if place < len(own) else pa.nulls(count, pa.large_string()) for count, own in chunks],
            pa.large_string(),
        )
        for place in range(width)
    ]
    return Grid.of(source, Cells(columns), np.frombuffer(lines, np.int64), delimiter=mark)


def _regular(source: str, data: bytes, mark: str, most: Extent) -> Grid | None:
    """A long, narrow table in UTF-8 with a whole row on every line, which Arrow reads many times faster."""
    width, lines = data[: data.find(b"\n")].count(mark.encode()) + 1, data.count(b"\n") + (data[-1:] != b"\n")
    if len(data) < _REGULAR_BYTES or not 1 < width <= 100 or b' "' in data or data.count(b"\r") != data.count(b"\r\n"):
        return None
    check_size(source, lines, width, most)
    names = [str(place) for place in range(width)]
    try:
        batches = pyarrow.csv.open_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=limits.ROW_CHARACTERS // 2, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=mark, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
        parts = [[pc.utf8_trim(column, SPACE) for column in batch.columns] for batch in batches]
    except pa.ArrowInvalid:
        return None
    cells = Cells([pa.chunked_array(column) for column in zip(*parts, strict=True)])
    return Grid.of(source, cells, delimiter=mark) if len(cells) == lines else None


def from_text(source: str, data: bytes, encoding: str | None, most: Extent, notes: Notes) -> Grid:
    """The separator is told from the first lines, unless one like ``sep=;`` declares it."""
    name = _encoding(source, data, encoding, notes)
    check_size(source, max(data.count(b"\n"), data.count(b"\r")), 1, most)

    def stream() -> io.TextIOWrapper:
        return io.TextIOWrapper(
            io.BytesIO(data), encoding=name, errors="strict" if encoding else _WINDOWS, newline=None
        )

    try:
        head = "".join(itertools.islice(io.StringIO(stream().read(200_000)), 200))
        if "\x00" in head:
            raise InputError(f"{source} is not a text table. Save it as CSV, a workbook or Parquet.")
        declared = re.match(r'"?sep=(.)', head)
        mark = declared[1] if declared and declared[1] in "\t;|," else _delimiter(head)
        if name in ("utf-8", "utf-8-sig") and not declared and (grid := _regular(source, data, mark, most)):
            return grid
        rows = itertools.islice(_rows(source, stream(), mark), bool(declared), None)
        return _assemble(source, rows, mark, most)
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{source} cannot be decoded as {name} ({error}). Save it as UTF-8, or give --encoding."
        ) from None
