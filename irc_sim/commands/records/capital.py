"""``capital``: the higher of the latest charge and its 12-week average (CRR article 364(2)), from stored runs."""

import datetime as dt
import os
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from irc_sim.charges import CHARGES
from irc_sim.commands.call import public
from irc_sim.commands.records import CapitalOptions
from irc_sim.commands.records.opening import (
    charge_label,
    currency_of,
    open_record,
    scope_of,
    shared_charge,
)
from irc_sim.commands.result import Result
from irc_sim.errors import InputError, Notes, counted, printable, some
from irc_sim.io.records.folder import RECORD_FILE
from irc_sim.io.records.record import Call, Record, charge_name, load, stored_charge
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money, spaced

WEEKS = 12
RISK_WEIGHT = 12.5
"""From capital to a risk-weighted amount."""
_FIGURES = ("capital", "latest", "average", "risk_weighted_amount", "maximum", "mean", "minimum", "period_end")


@dataclass(frozen=True)
class DatedCharge:
    """One run's charge."""

    source: str
    date: dt.date
    irc: float


class CapitalResult(Result):
    """The higher of the latest charge and its 12-week average."""

    def __init__(
        self, call: Call[Any], weeks: pd.DataFrame, series: pd.DataFrame, *, charge: str, currency: str
    ) -> None:
        super().__init__(call)
        self._charge = charge
        self._currency = currency
        self.weeks = weeks
        self.series = series
        weekly_charges = weeks["irc"].dropna()
        self.latest = float(weekly_charges.iloc[-1])
        self.average = float(weekly_charges.mean())
        self.capital = max(self.latest, self.average)
        self.risk_weighted_amount = RISK_WEIGHT * self.capital
        self.maximum = float(series["irc"].max())
        """Of the runs in the disclosure period, as are ``mean``, ``minimum`` and ``period_end``."""
        self.mean = float(series["irc"].mean())
        self.minimum = float(series["irc"].min())
        self.period_end = float(series["irc"].iloc[-1])
        self.missing_weeks = list(weeks["week"][weeks["irc"].isna()])
        """The Monday of each week with no run."""

    def _figures(self) -> dict[str, Any]:
        return {
            **{name: getattr(self, name) for name in (*_FIGURES, "missing_weeks")},
            "charge": self._charge,
            "currency": self._currency or None,
            **{name: table.to_dict("records") for name, table in self.tables().items()},
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {"weeks": self.weeks, "series": self.series}

    def _document(self) -> Document:
        figures = {name: getattr(self, name) for name in _FIGURES}
        return _capital_document(figures, self.weeks, self.series, self._charge, self._currency)


@public("capital")
def capital(
    call: Call[CapitalOptions], records: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
) -> CapitalResult:
    """The higher of the latest charge and its 12-week average, and the disclosure figures, from dated records."""
    places = [records] if isinstance(records, str | os.PathLike) else list(records)
    call = replace(call, arguments={"records": places})
    return capital_of(call, _runs(call, places))


def capital_of(call: Call[CapitalOptions], runs: list[Record]) -> CapitalResult:
    """The same, for dated records that are open."""
    options = call.options
    charge, currency = shared_charge({str(run.folder): (str(charge_name(run)), currency_of(run)) for run in runs})
    scopes = {scope_of(run): run.folder for run in runs}
    if len(scopes) > 1:
        mixed = some(f"{scope} ({folder})" for scope, folder in scopes.items())
        raise InputError(f"the records mix {mixed}. Give records of one book.")
    if len({run.results.get("rules") for run in runs}) > 1:
        call.notes.warn("The records mix Basel's weights and the EU's. Each counts as it was stored.")
    charges = [dated(run) for run in runs]
    weeks = _weeks(charges, options.as_of, call.notes)
    series = _disclosure_period(charges, options.start, options.as_of)
    return CapitalResult(call, weeks, series, charge=charge, currency=currency)


def _of_one_charge(records: list[Record], wanted: str | None) -> list[Record]:
    """Those of the charge that is wanted. If none is, the runs, or failing those the standardised charges."""
    charges = [record for record in records if charge_name(record) is not None]
    chosen = [record for record in charges if charge_name(record) == wanted]
    return chosen or [record for record in charges if record.command == "run"] or charges


def _runs(call: Call[CapitalOptions], places: Iterable[str | os.PathLike[str]]) -> list[Record]:
    """The records of charges in some folders, each of which is a record or holds records."""
    records = []
    for place in map(Path, places):
        within = sorted(file.parent for file in place.glob(f"*/{RECORD_FILE}"))
        own = [load(place)] if (place / RECORD_FILE).exists() or not within else []
        records += own
        if not any(map(charge_name, own)):  # an earlier --out may have named the runs' folder
            records += [load(folder) for folder in within]
    weeks = [record.folder for record in records if record.command == "weekly"]
    of_weeks = [load(folder / name) for folder in weeks for name in CHARGES if (folder / name / RECORD_FILE).exists()]
    listed = {record.folder for record in records}
    records = [record for record in records if record.folder not in weeks]
    records += [record for record in of_weeks if record.folder not in listed]
    runs = [open_record(call, record) for record in _of_one_charge(records, call.options.charge)]
    if len(runs) < len(records):
        others = some(record.folder for record in records if record not in runs)
        call.notes.assume(f"Left out, as not the record of a run of this charge: {others}.")
    if not runs:
        raise InputError(
            "there is no record of a run. Name folders that `irc-sim run --out` or `irc-sim standardised --out` wrote,"
            " or the folder that holds them."
        )
    if call.options.charge not in (None, charge_name(runs[0])):
        call.notes.warn(f"No record is of --charge {call.options.charge}, so the figures are of the records given.")
    if undated := [record.folder for record in runs if not record.results.get("as_of")]:
        raise InputError(f"these records have no date: {some(undated)}. Run them with --as-of, or leave them out.")
    return runs


def dated(record: Record) -> DatedCharge:
    """A record's charge and its date, checked."""
    irc = stored_charge(record)
    try:
        return DatedCharge(str(record.folder), dt.date.fromisoformat(record.results["as_of"]), irc)
    except (TypeError, ValueError) as error:
        raise InputError(
            printable(f"{record.folder}: the record's date is damaged ({error}). Restore it, or run it again.")
        ) from None


def _weeks(charges: Sequence[DatedCharge], as_of: dt.date | None, notes: Notes) -> pd.DataFrame:
    """The last run of each of the twelve calendar weeks up to a date. A missing week has no figure."""
    by_date: dict[dt.date, DatedCharge] = {}
    for run in charges:
        first = by_date.setdefault(run.date, run)
        if first.irc != run.irc:
            raise InputError(f"{first.source} and {run.source} give different figures for {run.date}. Leave one out.")
    as_of = as_of or max(by_date)
    last_monday = _last_week_due(by_date, as_of)
    if last_monday < monday_of(as_of):
        notes.assume(
            f"The run for the week of {monday_of(as_of)} is not yet due, so the {WEEKS} weeks before it count."
        )
    mondays = [last_monday - dt.timedelta(weeks=back) for back in reversed(range(WEEKS))]
    inside = [by_date[date] for date in sorted(by_date) if mondays[0] <= date <= as_of]
    if not inside:
        raise InputError(
            f"no record falls in the {WEEKS} weeks to {as_of}. They run from {min(by_date)} to {max(by_date)}."
        )
    last_of_week = {monday_of(run.date): run for run in inside}
    if len(last_of_week) < len(inside):
        notes.assume("Where a week has several runs, its last one counts.")
    if missing := [monday for monday in mondays if monday not in last_of_week]:
        notes.warn(
            f"No run in the weeks of {some(missing, WEEKS)}. The average is over the other {len(last_of_week)}; the"
            " rule asks for a run every week."
        )
    rows: list[tuple[dt.date, dt.date | None, float | None, str]] = []
    for monday in mondays:
        last = last_of_week.get(monday)
        rows.append((monday, None, None, "") if last is None else (monday, last.date, last.irc, last.source))
    return pd.DataFrame(rows, columns=["week", "date", "irc", "record"]).astype({"irc": float})


def _last_week_due(dates: Iterable[dt.date], as_of: dt.date) -> dt.date:
    """The Monday of the last week to count: the reporting date's, unless that week's run is still to come.

    A run is due on the weekday on which most of the weeks before had their last, so that a holiday does not move it.
    """
    this_week = monday_of(as_of)
    first_week = this_week - dt.timedelta(weeks=WEEKS)
    weekday_of_week = {monday_of(date): date.weekday() for date in sorted(dates) if first_week <= date <= as_of}
    if this_week in weekday_of_week or not weekday_of_week:
        return this_week
    usual_weekday = max(statistics.multimode(weekday_of_week.values()))
    return this_week if as_of.weekday() >= usual_weekday else this_week - dt.timedelta(weeks=1)


def monday_of(date: dt.date) -> dt.date:
    """The first day of a date's week."""
    return date - dt.timedelta(days=date.weekday())


def _disclosure_period(charges: Sequence[DatedCharge], start: dt.date | None, as_of: dt.date | None) -> pd.DataFrame:
    """Every date's charge in the disclosure period (Regulation 2021/637, template MR3)."""
    inside = {run.date: run.irc for run in charges if (start or dt.date.min) <= run.date <= (as_of or dt.date.max)}
    if not inside:
        raise InputError(f"no record is dated from --start, {start}, to the reporting date. Give an earlier --start.")
    return pd.DataFrame(sorted(inside.items()), columns=["date", "irc"])


def _capital_document(
    figures: Mapping[str, float], weeks: pd.DataFrame, series: pd.DataFrame, charge: str, currency: str
) -> Document:
    """The report: the requirement, the disclosure figures, and the runs behind them."""
    amount = money(figures["capital"])
    dates = series["date"]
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
    return Document(f"Capital requirement for the {charge_label(charge)}", headline, parts)
