"""What a book loses if an issuer defaults today (Delegated Regulation 2024/1085, article 46)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from irc_sim.simulation.model import Model


class Inventory(NamedTuple):
    """Long, short and net jump-to-default. Sectors and issuers have the largest net first, of either sign."""

    rating: pd.DataFrame
    sector: pd.DataFrame
    issuer: pd.DataFrame


def inventory(model: Model) -> Inventory:
    """A position is long if default is a loss."""
    jump, tables = -model.valuation.pnl[:, -1], []
    for by in Inventory._fields:
        groups, names = model.groups(by)
        long, short = (np.bincount(groups, pick(jump, 0.0), len(names)) + 0.0 for pick in (np.maximum, np.minimum))
        table = pd.DataFrame({"long": long, "short": short, "net": long + short}, names)
        tables.append(table if by == "rating" else table.sort_values("net", key=abs, ascending=False, kind="stable"))
    return Inventory(*tables)
