"""The names of array types, and columns that take no memory."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Dates = NDArray[np.datetime64]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]
Array = TypeVar("Array", bound=NDArray[Any])


def compact(column: Array) -> Array:
    """A column, as a read-only view of one entry if all are the same. Most books have no use for an option's terms."""
    bits = column.view(f"u{column.itemsize}")
    if not len(column) or (bits != bits[0]).any():
        return column
    return cast(Array, np.broadcast_to(column[0].copy(), column.shape))


def picked(column: Array, rows: Ints) -> Array:
    """``column[rows]``, which stays `compact` if the column is."""
    if column.strides[0] or not len(column) or rows.dtype == bool:
        return cast(Array, column[rows])
    return cast(Array, np.broadcast_to(column[0], (len(rows), *column.shape[1:])))


def each(texts: Texts, function: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
    """A function of each text, called once for each distinct one."""
    import pandas as pd  # the kernels use this module, and have no need of pandas

    codes, distinct = pd.factorize(texts)
    return np.asarray(np.array(list(map(function, distinct)), dtype=dtype)[codes])
