"""From a series of stored runs: the capital, and why the charge moved."""

import datetime as dt
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from irc_sim.analysis import attribution
from irc_sim.analysis.capital import Dated, period, weekly
from irc_sim.analysis.steps import READING, Setting
from irc_sim.api.call import public
from irc_sim.api.stored import repeat
from irc_sim.errors import InputError, Notes, printable, some
from irc_sim.io.inputs.portfolio import read_inputs
from irc_sim.io.records.folder import RECORD_FILE
from irc_sim.io.records.record import Call, Record, load, stored_charge
from irc_sim.options.base import flag
from irc_sim.options.models import AttributeOptions, CapitalOptions
from irc_sim.results.attribution import AttributionResult
from irc_sim.results.capital import CapitalResult
from irc_sim.simulation.workers import Threads


def _opened(call: Call[Any], place: str | os.PathLike[str] | Record) -> Record:
    """A record, whose cautions this call takes on, and which its output may not replace."""
    if not isinstance(place, str | os.PathLike | Record):
        raise InputError(f"a stored run is a folder that --out or .write() made, and not a {type(place).__name__}.")
    record = place if isinstance(place, Record) else load(place)
    call.reader.paths.add((record.folder / RECORD_FILE).absolute())
    cautions = record.results.get("cautions")
    for text in cautions if isinstance(cautions, list) else ():
        call.notes.assume("", caution=str(text))
    return record


def _stored(record: Record) -> attribution.Stored:
    name = printable(record.folder)
    if record.command != "run":
        raise InputError(
            f"{name} is a result of {printable(record.command)}. Name a folder that `irc-sim run --out` wrote."
        )
    irc, (call, arguments), results = stored_charge(record), repeat(record), record.results
    inputs, options = read_inputs(call.reader, arguments["portfolio"], call.options), call.options
    try:
        (low, high), paths, expected = (
            map(float, results["irc_ci95"]),
            int(results["paths"]),
            float(results["expected_loss"]),
        )
        if not (low <= irc <= high and paths > 0 and results["charge"] == options.charge):
            raise ValueError
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: the record's results are damaged. Restore it, or run it again.") from None
    setting, sampler = Setting(inputs.market, inputs.portfolio, options), call.samplers.get("base")
    return attribution.Stored(
        name, setting, irc, (low, high), paths, sampler, record.version, options.path_pnl is not None, expected
    )


def _read_as_old(record: Record, old: Setting, new: Setting, notes: Notes) -> Setting | None:
    """The new run's files under the old run's rules for reading them, so that a change of those counts as method."""
    rules = {name: getattr(old.options, name) for name in READING.options.split()}
    if not (changed := [flag(name) for name, rule in rules.items() if getattr(new.options, name) != rule]):
        return None
    call, arguments = repeat(record)
    try:
        inputs = read_inputs(call.reader, arguments["portfolio"], call.options.changed(**rules))
    except InputError:
        notes.warn(
            f"The new run's files cannot be read without its {some(changed)}, so that change is not in the model's"
            " part. It counts under the input that it changes."
        )
        return None
    return Setting(inputs.market, inputs.portfolio, new.options)


def _scope(record: Record) -> str:
    where = record.options.get("where")
    chosen = (
        sorted(f"{column}={'/'.join(map(str, values))}".casefold() for column, values in where.items())
        if isinstance(where, dict)
        else []
    )
    return f"--where {' and '.join(chosen)}" if chosen else "the whole book"


def _one_kind(kinds: dict[str, tuple[str, str]]) -> tuple[str, str]:
    """The charge and the currency that some records share."""
    first = {kind: name for name, kind in reversed(kinds.items())}
    if len(first) > 1:
        found = (
            f"the {charge.upper()} in {currency or 'no stated currency'} ({name})"
            for (charge, currency), name in sorted(first.items())
        )
        raise InputError(f"the records mix {some(found)}. Give records of one charge in one currency.")
    return next(iter(first))


@public("attribute")
def attribute(
    call: Call[AttributeOptions], old: str | os.PathLike[str] | Record, new: str | os.PathLike[str] | Record
) -> AttributionResult:
    """The change in the charge between two stored runs, by cause."""
    records, options = [_opened(call, place) for place in (old, new)], call.options
    call = replace(call, arguments={"old": records[0].folder, "new": records[1].folder})
    before, after = runs = [_stored(record) for record in records]
    _one_kind({run.name: (run.setting.options.charge, run.setting.portfolio.currency) for run in runs})
    dates = before.setting.options.as_of, after.setting.options.as_of
    if dates[0] and dates[1] and dates[1] < dates[0]:
        call.notes.warn(f"The new run, of {dates[1]}, is dated before the old one, of {dates[0]}. Check their order.")
    if _scope(records[0]) != _scope(records[1]):
        call.notes.warn(
            f"The old run is of {_scope(records[0])}, and the new of {_scope(records[1])}. That counts as trades."
        )
    after = after._replace(read_as_old=_read_as_old(records[1], before.setting, after.setting, call.notes))
    found = attribution.attribute(before, after, options.paths, options.threads, Threads(options.threads), call.notes)
    return AttributionResult(call, found)


def _currency(record: Record) -> str:
    """A book in one currency needs no --currency, and only later records say which that was."""
    stated = record.results.get("currency") or record.results.get("book_currency")
    if stated or "book_currency" in record.results or not (record.folder / "inputs").is_dir():
        return str(stated or "").strip().upper()
    call, arguments = repeat(record)
    return read_inputs(call.reader, arguments["portfolio"], call.options).portfolio.currency


def _runs(call: Call[CapitalOptions], places: Iterable[str | os.PathLike[str]]) -> list[Record]:
    found = []
    for place in map(Path, places):
        inside = (
            [] if (place / RECORD_FILE).exists() else sorted(file.parent for file in place.glob(f"*/{RECORD_FILE}"))
        )
        found += [load(folder) for folder in inside or [place]]
    runs = [_opened(call, record) for record in found if record.command == "run"]
    if len(runs) < len(found):
        call.notes.assume(
            f"Left out, as not the record of a run: {some(record.folder for record in found if record not in runs)}."
        )
    if not runs:
        raise InputError(
            "there is no record of a run. Name folders that `irc-sim run --out` wrote, or the folder that holds them."
        )
    if undated := [record.folder for record in runs if not record.results.get("as_of")]:
        raise InputError(f"these records have no date: {some(undated)}. Run them with --as-of, or leave them out.")
    return runs


def _dated(record: Record) -> Dated:
    irc = stored_charge(record)
    try:
        return Dated(str(record.folder), dt.date.fromisoformat(record.results["as_of"]), irc)
    except (TypeError, ValueError) as error:
        raise InputError(
            printable(f"{record.folder}: the record's date is damaged ({error}). Restore it, or run it again.")
        ) from None


@public("capital")
def capital(
    call: Call[CapitalOptions], records: str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
) -> CapitalResult:
    """The higher of the latest charge and its 12-week average, and the disclosure figures, from dated records."""
    places, options = [records] if isinstance(records, str | os.PathLike) else list(records), call.options
    call = replace(call, arguments={"records": places})
    runs = _runs(call, places)
    kind = _one_kind({str(run.folder): (str(run.results.get("charge")), _currency(run)) for run in runs})
    if len(scopes := {_scope(run): run.folder for run in runs}) > 1:
        mixed = some(f"{scope} ({folder})" for scope, folder in scopes.items())
        raise InputError(f"the records mix {mixed}. Give records of one book.")
    charges = [_dated(run) for run in runs]
    weeks = weekly(charges, options.as_of, call.notes)
    return CapitalResult(call, weeks, period(charges, options.start, options.as_of), kind)
