"""Each issuer's own PD and floor, for the DRC."""

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs import vocabulary

PD_COLUMNS = {"pd": vocabulary.PD + " issuerpd obligorpd", "pd_floor": "floorpd"}


def _pd_unit(values: Floats) -> str | None:
    """Percent is never inferred: a stray 5 among fractions would divide every other PD by 100."""
    return "fraction" if values.max() <= 1 and np.median(values) <= 0.25 else None


def _floor_unit(values: Floats) -> str | None:
    """The floors in the rules are 0.03% and 0.01%."""
    return "fraction" if values.max() < 0.01 else None


def own_pds(table: Table, column: str) -> Floats | None:
    """One of `PD_COLUMNS`, as fractions; None if the table lacks it."""
    return table.shares(column, _pd_unit if column == "pd" else _floor_unit) if column in table else None
