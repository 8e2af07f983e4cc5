"""A transition matrix with its labels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats
from irc_sim.errors import InputError
from irc_sim.ratings import Scale


@dataclass(frozen=True, eq=False)
class Matrix:
    """One-year transition probabilities: best state first, default last, the default row included.

    Rows may miss 1 by a publisher's rounding. ``observations`` is the number of issuer-years
    behind each non-default row, where that is known.
    """

    states: tuple[str, ...]
    values: Floats
    name: str = "matrix"
    observations: Floats | None = None

    def __post_init__(self) -> None:
        values = np.array(self.values, dtype=float)
        size = len(self.states)
        if size < 2 or values.shape != (size, size):
            raise InputError(f"{self.name}: give a square array with one row for each of at least two states.")
        if not (np.all(values >= 0) and np.allclose(values.sum(axis=1), 1, atol=0.01) and values[-1, -1] == 1):
            raise InputError(f"{self.name}: rows must be probabilities that sum to 1, and the last must absorb.")
        values.flags.writeable = False
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "states", tuple(self.states))

    @cached_property
    def scale(self) -> Scale:
        """The mapping of ratings onto these states."""
        return Scale(self.states)

    def to_frame(self, *, observations: bool = False) -> pd.DataFrame:
        """The probabilities, labelled, and on request the observations if they are known."""
        frame = labelled(self.values, self.states)
        if observations and self.observations is not None:
            frame["observations"] = np.append(self.observations, 0.0)
        return frame


def labelled(values: Floats, states: tuple[str, ...]) -> pd.DataFrame:
    """Rows of a matrix as a table, with or without the default row."""
    return pd.DataFrame(values, index=pd.Index(states[: len(values)], name="from"), columns=list(states))


def with_default_row(rows: Floats) -> Floats:
    """The non-default rows, followed by the absorbing one."""
    return np.vstack([rows, np.eye(rows.shape[1])[-1]])
