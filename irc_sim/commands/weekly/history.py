"""A history folder: the dated records that it holds, however they came there, and marking the weeks that are stale."""

import datetime as dt
import hashlib
import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from irc_sim.charges import CHARGES
from irc_sim.commands.records.capital import WEEKS, dated
from irc_sim.errors import InputError, Notes, printable, some
from irc_sim.io.records import folder
from irc_sim.io.records.folder import RECORD_FILE, REPORT_FILE
from irc_sim.io.records.record import Record, charge_name, load, stored_charge

_DEEPEST = 3
"""How far below the history's folder a record is looked for."""
_STALE_NOTICE = re.compile(rb'<p id="stale".*?</p>\n')
_NOTICE_STYLE = "margin:0;padding:.8em 1.2em;background:#8a1c1c;color:#fff;font:600 15px system-ui,sans-serif"

Basis = dict[str, dict[str, str]]
"""What a week's comparisons rest on: for each charge, a digest of the record of each earlier date."""


def change_folder(charge: str) -> str:
    """Within a week's folder, that of a charge's attribution. The charge's own record is under its name."""
    return f"{charge}-change"


def capital_folder(charge: str) -> str:
    """Within a week's folder, that of a charge's capital."""
    return f"{charge}-capital"


def _record_folders(place: Path, depth: int = 0) -> Iterator[Path]:
    folder.sweep(place)
    if (place / RECORD_FILE).is_file():
        yield place
    if depth < _DEEPEST:
        for inner in sorted(place.iterdir()):
            if inner.is_dir() and not inner.name.startswith(".") and inner.name != "inputs":
                yield from _record_folders(inner, depth + 1)


def _digest(record: Record) -> str:
    """The same for two records that have one figure from the same files."""
    text = json.dumps([stored_charge(record), sorted(record.inputs.values())])
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class History:
    """What a history's folder holds."""

    folder: Path
    records: dict[str, dict[dt.date, Record]]
    """For each charge, by date."""
    weeks: dict[dt.date, Record]
    """The records of ``weekly`` itself."""

    @classmethod
    def open(cls, place: Path, notes: Notes) -> "History":
        """One that does not exist yet is empty. On a date, the week's own record prevails over any other."""
        if os.path.lexists(place) and not place.is_dir():
            raise InputError(f"--history {printable(place)}: not a folder. Name one, or a path where it can be made.")
        try:
            found = [load(one) for one in _record_folders(place)] if place.is_dir() else []
        except OSError as error:
            raise InputError(printable(f"--history {place}: {error}. Make all of it readable.")) from None
        weeks = {
            dt.date.fromisoformat(record.folder.name): record
            for record in found
            if record.command == "weekly" and record.folder == place / str(record.results.get("as_of"))
        }
        history = cls(place, {name: {} for name in CHARGES}, weeks)
        charges = [record for record in found if charge_name(record) in CHARGES]
        if undated := [record.folder for record in charges if not record.results.get("as_of")]:
            notes.warn(f"These records have no date, and so are left out of the history: {some(undated)}.")
        for record in sorted(charges, key=lambda record: not history._is_of_a_week(record)):
            if record.results.get("as_of"):
                history._add(record)
        return history

    def _is_of_a_week(self, record: Record) -> bool:
        return record.folder.name == charge_name(record) and any(
            record.folder.parent == week.folder for week in self.weeks.values()
        )

    def _add(self, record: Record) -> None:
        figure = dated(record)
        first = self.records[str(charge_name(record))].setdefault(figure.date, record)
        if stored_charge(first) != figure.irc and not self._is_of_a_week(first):
            raise InputError(
                printable(f"{first.folder} and {record.folder} give different figures for {figure.date}.")
                + " Move one out of the history."
            )

    def week_folder(self, date: dt.date) -> Path:
        """Where a week's results go."""
        return self.folder / str(date)

    def earlier(self, charge: str, date: dt.date) -> list[Record]:
        """A charge's records before a date, the oldest first."""
        return [record for day, record in sorted(self.records[charge].items()) if day < date]

    def check_free(self, date: dt.date, charges: list[str], *, overwrite: bool) -> None:
        """Refuse a date that is there already, unless it is to be replaced whole."""
        held = [name for name, records in self.records.items() if date in records]
        if held and not overwrite:
            raise InputError(
                f"{printable(self.folder)} already holds {date}. That week can be replaced.",
                flags=["--overwrite"],
            )
        if left := [name for name in held if name not in charges]:
            raise InputError(
                f"{printable(self.folder)} also holds the {some(CHARGES[name].label for name in left)} of {date}, which"
                " would be left uncorrected. Name every charge of that week in --charges."
            )
        folder.check_free(self.week_folder(date), overwrite=overwrite)

    def basis(self, date: dt.date, charges: list[str]) -> Basis:
        """The records that a week's change, trend and capital take: the last before it, and all of twelve weeks."""
        basis: Basis = {}
        for name in charges:
            earlier = sorted(day for day in self.records[name] if day < date)
            used = [day for day in earlier if day > date - dt.timedelta(weeks=WEEKS + 1) or day == earlier[-1]]
            basis[name] = {str(day): _digest(self.records[name][day]) for day in used}
        return basis

    def outdated(self) -> dict[dt.date, list[str]]:
        """The weeks that rest on other records than the history now holds, with the dates of those.

        A date that is gone counts only if an earlier one remains, so that the oldest weeks can be archived.
        """
        outdated = {}
        for date, week in self.weeks.items():
            used: Basis = week.results.get("rests_on", {})
            now = self.basis(date, [name for name in used if name in CHARGES])
            changed = {
                day for name, days in now.items() for day, digest in days.items() if used[name].get(day) != digest
            }
            for name in now:
                held = sorted(map(str, self.records[name]))
                changed |= {day for day in used[name] if held and day > held[0] and day not in held}
            if changed:
                outdated[date] = sorted(changed)
        return outdated


def _with_notice(page: bytes, text: str | None) -> bytes:
    notice = "" if text is None else f'<p id="stale" role="alert" style="{_NOTICE_STYLE}">{text}</p>\n'
    return _STALE_NOTICE.sub(b"", page).replace(b"<body>\n", b"<body>\n" + notice.encode(), 1)


def _mark(week: Record, text: str | None) -> None:
    """Put a notice on a week's page and on its comparisons, or take it off. The record is marked last."""
    places = [name for charge in CHARGES for name in (change_folder(charge), capital_folder(charge))]
    for page in (week.folder / place / REPORT_FILE for place in ("", *places)):
        if page.is_file():
            folder.write_file(page, _with_notice(page.read_bytes(), text), ())
    record = json.loads((week.folder / RECORD_FILE).read_bytes())
    record["results"]["stale"] = text
    folder.write_file(week.folder / RECORD_FILE, json.dumps(record, indent=1).encode(), ())


def mark_stale_weeks(history: History, outdated: dict[dt.date, list[str]]) -> None:
    """Bring every week's notice up to date. They follow from the records, so a later call finishes one cut short."""
    for date, week in history.weeks.items():
        text = None
        if date in outdated:
            text = (
                f"Stale: the figures of {some(outdated[date])} were corrected, added or removed after this page was"
                " made. This week's own charges stand, but its changes, trends and capital may not. Run it again."
            )
        if week.results.get("stale") != text:
            _mark(week, text)
