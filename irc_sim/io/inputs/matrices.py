"""Transition matrices as agencies publish them, one at a time or as a series of years."""

import re
from typing import Any

import numpy as np

from irc_sim import limits
from irc_sim.arrays import Floats
from irc_sim.errors import InputError, some
from irc_sim.io.cells import numbers
from irc_sim.io.cells.headers import stated_unit, words
from irc_sim.io.cells.reader import Reader, is_bundled
from irc_sim.io.cells.table import Table
from irc_sim.ratings import DEFAULT, Scale, identity, is_withdrawn, notch, tidy
from irc_sim.tpm.estimation import warn_of_withdrawals
from irc_sim.tpm.matrix import Matrix, with_default_row

ROW_TOLERANCE = 0.005
_OBSERVATIONS = {"observations", "obligors", "issuers", "n", "count", "cohortsize"}
_YEAR = {"year", "cohort", "cohortyear"}
_LABELS = {"from", "fromto", "rating", "fromrating", "initialrating", "state", "grade"}
_TOTAL = {"total", "grandtotal", "rowtotal", "all", "sum", "rowsum", "check"}


def _key(header: Any) -> str:
    return "".join(words(header))


def _state(header: Any) -> str:
    return re.sub(r"^to[ _]|\s*\(%\)$|\s*%$", "", tidy(header), flags=re.IGNORECASE)


def header_score(row: list[Any]) -> float:
    """A header names several states: ratings, or else labels, or else consecutive whole numbers."""
    cells = [_state(cell) for cell in row if cell != ""]
    ratings = sum(notch(cell) is not None for cell in cells)
    whole = [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 4]
    counting = len(whole) if len(whole) > 1 and set(np.diff(whole)) == {1} else 0
    labels = sum(not numbers.is_number(cell) for cell in cells)
    if labels + counting < len(cells):
        return 0.0
    return (ratings >= 2 or (ratings == 1 and counting > 0)) + (ratings + labels + counting) / 1000


def year_column(table: Table) -> int | None:
    """Where a series of matrices has its years."""
    return next((i for i, header in enumerate(table.headers) if _key(header) in _YEAR), None)


def _label_column(table: Table) -> int | None:
    """The last column before the numbers that holds row labels, if there is one."""
    texts = [
        i
        for i in range(len(table.headers))
        if _key(table.headers[i]) in _LABELS
        or sum(cell != "" and not numbers.is_number(cell) and cell != "-" for cell in table.raw(i)) >= len(table) / 3
    ]
    named = next(i for i, header in enumerate(table.headers) if header != "" and _key(header) not in _YEAR)
    before = [i for i in range(named) if (table.raw(i) != "").any() and i != year_column(table)]
    candidates = [i for i in texts if i <= named + 1 and notch(_state(table.headers[i])) is None] or before
    return candidates[-1] if candidates else None


def has_row_labels(table: Table) -> bool:
    """Whether a column names each row's initial rating."""
    return any(_key(header) in _LABELS for header in table.headers)


def _unit(table: Table, values: Floats, signed: bool) -> str:
    if signed:
        return "fraction"
    for stated in (table.options.unit.get("matrix"), *map(stated_unit, table.headers)):
        if stated:
            return stated
    sums = values.sum(axis=1)
    sums = sums[sums > 0]
    near = {unit: np.abs(sums / 10**shift - 1) < 0.03 for unit, shift in numbers.SHIFTS.items()}
    unit = max(near, key=lambda name: near[name].sum())
    if np.array_equal(values, np.round(values)) and not near[unit].all():
        if near[unit].mean() > 0.5:
            raise InputError(
                f"{table.source} could hold counts, or rates with a row that does not add up. "
                "Settle it with --unit matrix=counts or --unit matrix=percent."
            )
        unit = "counts"
    elif not near[unit].any():
        unit = "percent" if sums.size and np.median(sums) > 10 else "fraction"
    if unit != "fraction":
        table.notes.assume(f"{table.source} is read in {unit}, from its row sums.")
    return unit


def _check_states(table: Table, states: list[str], rows: int) -> None:
    if not 2 <= len(states) <= limits.STATES:
        raise InputError(
            f"{table.source}: found {len(states)} states across the header. A matrix has 2 to {limits.STATES}, default"
            " last."
        )
    notches = [notch(state) for state in states]
    if len({identity(state) for state in states}) < len(states):
        raise InputError(f"{table.source}: a state appears twice in the header ({some(states, 30)}). Keep one.")
    if DEFAULT in notches[:-1]:
        raise InputError(f"{table.source}: the default column must be the last state. Order the states best first.")
    if notches[-1] != DEFAULT and (notches[-1] is not None or rows not in (len(states), len(states) - 1)):
        raise InputError(
            f"{table.source} has no default column: its last state is '{states[-1]}'. Add the default probabilities as"
            " a last column, D."
        )
    if None not in notches and notches != sorted(notches):  # type: ignore[type-var]
        raise InputError(f"{table.source}: the states are out of order ({some(states, 30)}). Put the best first.")


def _row_states(table: Table, label: int | None, states: list[str]) -> np.ndarray:
    if label is None:
        if len(table) not in (len(states), len(states) - 1):
            raise InputError(
                f"{table.source} has {len(states)} states and {len(table)} rows without labels. Give one row for each"
                " state."
            )
        return np.arange(len(table))
    scale = Scale(states)
    found = table.mapped(label, lambda text: -1 if (state := scale.find(text)) is None else state, int)
    table.reject(found < 0, label, f"not a state of the header. Use one of {some(states, 30)}")
    table.problems.raise_if_any()
    return found


def _data_rows(table: Table, label: int | None, places: list[int]) -> Table:
    """Leave out subheadings, rows for withdrawn ratings, and the unlabelled rows that some tables interleave."""
    if label is None:
        return table
    unlabelled = table.raw(label) == ""
    extra = ~unlabelled & (
        (table.cells[:, places] == "").all(axis=1)
        | table.mapped(label, lambda text: is_withdrawn(text) or _key(text) in _TOTAL, bool)
    )
    if unlabelled.any():
        table.notes.warn(
            f"{table.source}: rows with no rating label are skipped: line {some(table.lines[unlabelled], 20)}."
        )
    if extra.any():
        table.notes.assume(
            f"{table.source}: skipped as a subheading, a total or a withdrawn row: line {some(table.lines[extra])}."
        )
    return table.rows(~unlabelled & ~extra)


def _probabilities(table: Table, places: list[int], anchor: int, absorbing: np.ndarray) -> tuple[Floats, Floats | None]:
    """The rows as fractions, and their sums if they were counts."""
    parsed = [table.parsed(place, dash_is_zero=True) for place in places]
    for place, one in zip(places, parsed, strict=True):
        table.reject(one.values < 0, place, "a negative entry. Probabilities and counts are 0 or more")
    table.problems.raise_if_any()
    values = np.nan_to_num(np.column_stack([one.values for one in parsed]))
    unit = _unit(table, values[~absorbing], any(one.signed.any() for one in parsed))
    sums = values.sum(axis=1)
    if unit == "counts":
        return values / np.where(sums > 0, sums, 1.0)[:, None], sums
    values = values / 10.0 ** numbers.SHIFTS[unit]
    for row in np.flatnonzero((np.abs(values.sum(axis=1) - 1) > ROW_TOLERANCE) & ~absorbing):
        remedy = (
            f"this row sums to {values[row].sum():.2%}, not 100%. Look for a wrong cell, or a missing default or"
            " withdrawn column"
        )
        table.reject(np.arange(len(table)) == row, anchor, remedy)
    return values, None


def read_rows(table: Table) -> tuple[tuple[str, ...], np.ndarray, Floats, Floats | None, Table]:
    """The states; and for each non-default row its state, probabilities and issuer count; and those rows."""
    label, year = _label_column(table), year_column(table)
    named = [i for i, header in enumerate(table.headers) if header != "" and i != year and (label is None or i > label)]
    sized = next((i for i in named if _key(table.headers[i]) in _OBSERVATIONS), None)
    named = table.without_remarks([i for i in named if i != sized and _key(table.headers[i]) not in _TOTAL])
    gone = [i for i in named if is_withdrawn(_state(table.headers[i]))]
    places = [i for i in named if i not in gone]
    states = [_state(table.headers[i]) for i in places]
    table = _data_rows(table, label, places)
    _check_states(table, states, len(table) if year is None else len(states))
    start, anchor = _row_states(table, label, states), places[0] if label is None else label
    absorbing = start == len(states) - 1
    values, counts = _probabilities(table, places + gone, anchor, absorbing)
    remedy = "the last state must be default, which is never left. Add a default column, or correct this row"
    table.reject(absorbing & values[:, : len(states) - 1].any(axis=1), anchor, remedy)
    if sized is not None:
        counts = table.numbers(sized, required=~absorbing)
        table.reject(counts < 0, sized, "must be 0 or more")
    table.problems.raise_if_any()
    rows = values[:, : len(states)]
    if gone:
        withdrawn, kept = values[:, len(states) :].sum(axis=1), rows.sum(axis=1)
        shares = np.bincount(start, withdrawn, len(states)) / np.maximum(np.bincount(start, minlength=len(states)), 1)
        warn_of_withdrawals(tuple(states), shares[:-1], f"removed pro rata from {table.source}", table.notes)
        rows = rows / np.where(kept > 0, kept, 1.0)[:, None]
        counts = None if counts is None else counts * (1 - withdrawn)
    keep = ~absorbing
    return tuple(states), start[keep], rows[keep], None if counts is None else counts[keep], table.rows(keep)


def read_years(table: Table, column: int | str) -> np.ndarray:
    """A column of calendar years."""
    years = table.numbers(column, required=True)
    table.reject((years % 1 > 0) | (years < 1000) | (years > 3000), column, "not a year. Write it as 1998")
    table.problems.raise_if_any()
    return years.astype(np.int64)


def read_matrix(reader: Reader, source: Any) -> Matrix:
    """A matrix from a file, a bundled name or a DataFrame. A series of years is averaged."""
    if is_bundled(source):
        reader = reader.bundled()
    states, start, rows, counts, table = read_rows(reader.locate(source, "matrix", header_score))
    year = year_column(table)
    keys = start if year is None else read_years(table, year) * limits.STATES + start
    table.reject(
        table.repeats(keys), _label_column(table) or 0, "this rating already has a row. Keep one matrix in the file"
    )
    table.problems.raise_if_any()
    if year is not None:
        reader.notes.assume(
            f"{table.source} holds a matrix for each year: their {'plain' if counts is None else 'weighted'} average is"
            " used."
        )
    weights = np.ones(len(rows)) if counts is None or year is None else counts
    weights = weights * rows.any(axis=1)
    totals = np.bincount(start, weights, len(states) - 1)
    if not totals.all():
        absent = [state for state, total in zip(states, totals, strict=False) if total == 0]
        raise InputError(
            f"{table.source} has no row, or an empty one, for {some(absent)}. Add it, or remove the column."
        )
    average = np.zeros((len(states) - 1, len(states)))
    np.add.at(average, start, rows * (weights / totals[start])[:, None])
    observations = None if counts is None else np.bincount(start, counts, len(states) - 1).astype(float)
    return Matrix(states, with_default_row(average), table.source, observations)
