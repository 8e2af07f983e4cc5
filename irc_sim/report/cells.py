"""Whole columns as text, from which the rows of a CSV file and of a sheet are joined without a loop over cells."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_BATCH_ROWS = 20_000
"""Rows that are held as text at once: a few megabytes, however long the table is."""
_LEAST_PLAIN = 1e-4
"""Python writes a smaller number with an exponent."""


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its labels as columns, if they have names."""
    return table.reset_index(allow_duplicates=True) if any(table.index.names) else table


def batches(table: pd.DataFrame) -> Iterator[list[pd.Series]]:
    """The table's columns, some rows at a time."""
    if table.empty:
        return
    for start in range(0, len(table), _BATCH_ROWS):
        yield [column for _, column in table.iloc[start : start + _BATCH_ROWS].items()]


def holds_numbers(column: pd.Series) -> bool:
    """Whether `numbers` can write a column: it holds NumPy's integers or doubles."""
    return isinstance(column.dtype, np.dtype) and (column.dtype.kind in "iu" or column.dtype == np.float64)


def numbers(column: pd.Series) -> pa.Array:
    """Each number as Python's ``repr`` writes it, and null for NaN.

    Arrow finds the same digits several times as fast. It differs in whole numbers and in its use of exponents.
    """
    values = column.to_numpy()
    texts = pa.array(values, from_pandas=True).cast(pa.string())
    if values.dtype != np.float64:
        return texts
    texts = pc.if_else(values == np.trunc(values), joined(texts, ".0"), texts)
    has_exponent = pc.match_substring(texts, "e").fill_null(False).to_numpy(zero_copy_only=False)
    is_tiny = (values != 0) & (np.abs(values) < _LEAST_PLAIN)
    unusual = has_exponent | is_tiny | np.isinf(values)
    return pc.replace_with_mask(texts, unusual, pa.array(map(repr, values[unusual].tolist()), pa.string()))


def each(column: pd.Series, write: Callable[[Any], str]) -> pa.Array:
    """What a function makes of each cell, and null for a missing one. A text that recurs is written once."""
    if pd.api.types.infer_dtype(column) != "string":
        missing = column.isna().tolist()
        cells = zip(column.tolist(), missing, strict=True)
        return pa.array([None if is_missing else write(cell) for cell, is_missing in cells], pa.string())
    texts = column.dropna().tolist()
    written = {text: write(text) for text in set(texts)}
    return pa.array(map(written.get, column.tolist()), pa.string())


def joined(*pieces: pa.Array | str) -> pa.Array:
    """Each row's pieces end to end, and null where any of them is."""
    return pc.binary_join_element_wise(*pieces, "")


def lines(columns: Sequence[pa.Array | str], *, between: str, end: str) -> bytes:
    """All the rows in UTF-8, with some text between their cells and at their ends. A null cell is empty."""
    rows = pc.binary_join_element_wise(*columns, between, null_handling="replace")
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), end)
    return bytes(whole[0].as_buffer()) + end.encode()
