"""The reports on pools and implied correlation."""

import pandas as pd

from irc_sim.analysis.pool import TAIL_SIGN, of_measure
from irc_sim.report.document import Chart, Document, Section, percent, percent_range
from irc_sim.simulation.tail import LEVELS

_MEASURES = {
    "DF": "default frequency",
    "TMD": "total migration direction",
    "TMR": "total migration rate",
    "MD": "migration direction",
    "NMD": "normalised migration direction",
    "NTMD": "normalised total migration direction",
}


def pool_document(name: str, found: pd.DataFrame, setting: list[tuple[str, str]]) -> Document:
    """A table for each measure."""
    parts: list[Section | Chart] = []
    for measure in TAIL_SIGN:
        table, low, high = (of_measure(found, measure, column) for column in ("value", "low", "high"))
        shown = table[["mean"]].copy()
        for level in LEVELS:
            label = f"{100 * float(level):g}%"
            shown[label] = table[level]
            if (high > low).any(axis=None):
                shown[f"{label} interval"] = list(map(percent_range, low[level], high[level]))
        side = "upper" if TAIL_SIGN[measure] > 0 else "lower"
        parts.append(
            Section(
                f"{measure}: {_MEASURES[measure]}, {side} tail",
                shown,
                percent(),
                brief=measure in ("DF", "TMD", "TMR"),
            )
        )
    return Document(f"Pool percentiles under {name}", setting, parts)


def implied_document(roots: list[float], highest_reachable: float) -> Document:
    """The smallest root first."""
    found = [("Correlation", "none")]
    if roots:
        found = [
            ("Correlation", f"{roots[0]:.2%}"),
            ("Beta", f"{roots[0] ** 0.5:.2%}"),
            ("All roots", ", ".join(f"{root:.2%}" for root in roots)),
        ]
    return Document("Implied correlation", [*found, ("Highest reachable", f"{highest_reachable:.2%}")])
