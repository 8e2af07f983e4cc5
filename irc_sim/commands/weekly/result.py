"""The result of ``weekly``."""

import datetime as dt
import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from irc_sim.charges import CHARGES
from irc_sim.commands.result import Result
from irc_sim.commands.weekly import WeeklyOptions, breakdown
from irc_sim.commands.weekly.history import Basis
from irc_sim.commands.weekly.layout import notes_by_charge, week_document, week_page
from irc_sim.commands.weekly.week import CheckedLimit, Week, WeekCharge
from irc_sim.errors import some
from irc_sim.io.records.folder import REPORT_FILE, check_outside
from irc_sim.io.records.record import Call
from irc_sim.report.document import Document

_NAMES_SHOWN = 10


def _charge_figures(one: WeekCharge, folder: Path) -> dict[str, Any]:
    change = one.change
    by_desk = one.change_by_desk
    return {
        "charge": one.figure.amount,
        "charge_ci95": (one.figure.low, one.figure.high),
        "previous": None if change is None else change.old_irc,
        "previous_date": one.previous_date,
        "change": None if change is None else change.change,
        "causes": None if change is None else change.causes["change"].to_dict(),
        "change_by_desk": None if by_desk is None else by_desk.to_dict(),
        "capital": one.capital.capital,
        "average": one.capital.average,
        "record": str(folder / one.charge.name),
    }


def _limit_figures(checked: CheckedLimit) -> dict[str, Any]:
    return checked.limit._asdict() | {
        "amount": checked.figure.amount,
        "amount_ci95": (checked.figure.low, checked.figure.high),
        "breached": checked.breached,
    }


class WeeklyResult(Result):
    """A week's charges, with their changes, capital and limits."""

    def __init__(self, call: Call[WeeklyOptions], week: Week, basis: Basis) -> None:
        super().__init__(call)
        self._week = week
        self._basis = basis
        self._page_folder = week.folder
        """Where the page is being written, from which its links start."""
        self.charges = {one.charge.name: _charge_figures(one, week.folder) for one in week.charges}
        """For each charge, its ``charge``, ``previous``, ``change``, ``capital`` and more, as JSON has them."""
        self.limits = [_limit_figures(checked) for checked in week.limits]
        self.breaches = [limit for limit in self.limits if limit["breached"]]
        self.page = week.folder / REPORT_FILE
        self.missed_weeks = week.missed_weeks
        """The Monday of each week that has no figure."""
        self.stale_weeks: list[dt.date] = []
        """The dates in the history whose comparisons rest on figures that have since been corrected."""
        self._gather_notes()

    def _gather_notes(self) -> None:
        """The assumptions stay in each charge's own report."""
        if self.missed_weeks:
            self._notes.warn(
                f"The history has no figure in the week of {some(self.missed_weeks, 12)}. The capital is the average"
                " of the weeks that it has, and the rule asks for every week."
            )
        for text in notes_by_charge(self._week, "warnings"):
            self._notes.warn(text)
        for text in notes_by_charge(self._week, "cautions"):
            self._notes.warn("", caution=text)

    @property
    def unread_columns(self) -> list[str]:
        """The headers that no charge read."""
        first, *others = (one.result.unread_columns for one in self._week.charges)
        return [header for header in first if all(header in unread for unread in others)] + super().unread_columns

    @cached_property
    def _totals(self) -> pd.Series:
        return pd.Series({name: figures["charge"] for name, figures in self.charges.items()})

    @cached_property
    def _holdings(self) -> pd.DataFrame:
        return breakdown.holdings(self._week.charges)

    @cached_property
    def _largest_names(self) -> pd.DataFrame:
        return breakdown.largest_names(self._holdings, self._totals, _NAMES_SHOWN)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        columns = ["charge", "previous", "change", "capital", "average"]
        charges = pd.DataFrame.from_dict(self.charges, "index")[columns].astype(float).rename_axis("name")
        by_desk = self._holdings.groupby("desk")[list(self.charges)].sum(min_count=1)
        trends = {one.charge.name: one.capital.series.set_index("date")["irc"] for one in self._week.charges}

        def changes(key: str, name: str) -> pd.DataFrame:
            return pd.DataFrame({one: own[key] for one, own in self.charges.items() if own[key]}).rename_axis(name)

        tables = {
            "charges": charges,
            "limits": pd.DataFrame(self.limits, columns=["charge", "desk", "amount", "limit", "breached"]),
            "causes": changes("causes", "cause"),
            "change_by_desk": changes("change_by_desk", "desk"),
            "desks": by_desk.sort_values(list(self.charges), ascending=False),
            "largest_names": self._largest_names,
            "history": pd.DataFrame(trends).sort_index().rename_axis("date"),
        }
        return {name: table for name, table in tables.items() if len(table)}

    def _figures(self) -> dict[str, Any]:
        return {
            "as_of": self._week.date,
            "currency": self._week.currency or None,
            **{name: getattr(self, name) for name in ("charges", "limits", "breaches", "missed_weeks", "stale_weeks")},
            "stale": None,
            "rests_on": self._basis,
            "page": str(self.page),
        }

    def _document(self) -> Document:
        labels = {name: charge.label for name, charge in CHARGES.items()}
        tables = {name: table.rename(columns=labels) for name, table in self.tables().items()}
        return week_document(self._week, tables)

    def _html(self, document: Document, svgs: Mapping[str, bytes], record: dict[str, Any]) -> str:
        tree = breakdown.breakdown(self._holdings, self._totals)
        made = f"Made {record['created']} by irc-sim {record['version']}."
        return week_page(self._week, tree, self._largest_names, self._notes, self._page_folder, made)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a copy of the page, whose links lead into the history."""
        check_outside(Path(path), self._week.folder.parent)
        self._page_folder = Path(path).parent
        super().to_html(path)

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a copy of the page, the record and the tables into a folder. The page's links lead into the history."""
        check_outside(Path(path), self._week.folder.parent)
        self._page_folder = Path(path)
        super().write(path, overwrite=overwrite)
