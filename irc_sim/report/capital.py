"""The report on capital."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from irc_sim.errors import counted
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money, spaced


def capital_document(
    figures: Mapping[str, float], weeks: pd.DataFrame, series: pd.DataFrame, charge: str, currency: str
) -> Document:
    """The requirement, the disclosure figures, and the runs behind them."""
    amount, dates = money(figures["capital"]), series["date"]
    headline = [
        ("Capital", f"{amount(figures['capital'])} {currency}".strip()),
        ("Latest charge", amount(figures["latest"])),
        ("12-week average", amount(figures["average"])),
        ("Risk-weighted amount", amount(figures["risk_weighted_amount"])),
    ]
    disclosed = pd.DataFrame([{spaced(name): figures[name] for name in ("maximum", "mean", "minimum", "period_end")}])
    parts: list[Section | Chart] = [
        Section(
            f"From {dates.iloc[0]} to {dates.iloc[-1]}", disclosed, amount, note=f"Over {counted(len(series), 'run')}."
        ),
        Chart("series", "The charge through time", partial(plots.charges, series=series, average=figures["average"])),
        Section("Weeks", weeks.rename(columns={"week": "week of", "irc": "charge"}), amount),
    ]
    return Document(f"Capital requirement for the {charge.upper()}", headline, parts)
