"""``weekly``: the week's job, made of ``run``, ``standardised``, ``attribute`` and ``capital``.

All that can be refused is refused before any simulation, and nothing is written until everything is ready. The week's
folder then enters the history whole.
"""

import datetime as dt
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd

from irc_sim.commands.attribution.causes import texts_in
from irc_sim.commands.attribution.command import AttributionResult, attribute_runs, stored_run
from irc_sim.commands.attribution.steps import StoredRun
from irc_sim.commands.call import Source, begin, public
from irc_sim.commands.records.capital import CapitalResult, capital_of, dated
from irc_sim.commands.records.opening import currency_of, open_record, scope, scope_of
from irc_sim.commands.result import Result, as_record, folder_files
from irc_sim.commands.run.result import RunResult, replay_for_report
from irc_sim.commands.weekly import WeeklyOptions
from irc_sim.commands.weekly.breakdown import BY_HOLDING
from irc_sim.commands.weekly.calls import DESK, PreparedCharge, own_reader, prepare_charges
from irc_sim.commands.weekly.history import History, capital_folder, change_folder, mark_stale_weeks
from irc_sim.commands.weekly.result import WeeklyResult
from irc_sim.commands.weekly.week import CheckedLimit, Week, WeekCharge
from irc_sim.errors import InputError, Notes, counted, printable, some
from irc_sim.io.inputs.charge_limits import Limit, read_limits
from irc_sim.io.inputs.portfolio import Inputs
from irc_sim.io.records.folder import REPORT_FILE, write_folder
from irc_sim.io.records.record import Call, Record
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.ratings import identity

_FEWEST_SHARED = 0.25
"""Two dates of one book share at least this much of the issuers of the smaller. No desk turns over faster."""


def _desks(portfolio: Portfolio) -> set[str]:
    return set(pd.unique(texts_in(portfolio, DESK))) - {""}


def _known_desks(inputs: Inputs) -> set[str]:
    """A charge knows a desk even if it leaves out all of that desk's positions."""
    tables = [inputs.direct, *([inputs.unmodelled] if inputs.unmodelled else [])]
    return _desks(inputs.portfolio) | {desk for table in tables for desk in pd.unique(table.text(DESK))} - {""}


def _limited_desks(limits: list[Limit], charge: str) -> list[str]:
    return [limit.desk for limit in limits if limit.charge == charge and limit.desk is not None]


def _refuse_unknown_desks(one: PreparedCharge, limited: list[str], known: set[str]) -> None:
    keys = set(map(identity, known))
    for desk in limited:
        if identity(desk) not in keys:
            raise InputError(
                f"the {one.charge.label} has a limit on {printable(desk)}, but its options give it other"
                f" desks: {some(sorted(known)) or 'none'}. Give every charge the same desks."
            )


def _limits(call: Call[WeeklyOptions], prepared: list[PreparedCharge]) -> list[Limit]:
    """Those of the charges that are computed."""
    if call.options.limits is None:
        return []
    by_name = {one.charge.name: one for one in prepared}
    desks = {name: _known_desks(one.inputs) for name, one in by_name.items()}
    every_desk = sorted(set().union(*desks.values()), reverse=True)
    currency = next(filter(None, (one.inputs.portfolio.currency for one in prepared)), "")
    limits = read_limits(call.reader, call.options.limits, every_desk, currency)
    if unchecked := [limit for limit in limits if limit.charge not in by_name]:
        names = some(sorted({limit.charge for limit in unchecked}))
        call.notes.warn(f"The limits on {names} are not checked, since that charge is not computed.")
    for name, one in by_name.items():
        if limited := _limited_desks(limits, name):
            _refuse_unknown_desks(one, limited, desks[name])
            one.check_desks_alone()
    return [limit for limit in limits if limit.charge in by_name]


def _refuse_forgotten_date(call: Call[WeeklyOptions], history: History) -> None:
    """A config holds one date, so a job that leaves out the flag would store each new book under an old week."""
    dates = [date for records in history.records.values() for date in records]
    if "as_of" not in call.given and dates and call.options.as_of <= max(dates):
        raise InputError(
            f"the date {call.options.as_of} is the config's, and {printable(history.folder)} already reaches"
            f" {max(dates)}. Give this book's date with --as-of. To correct a stored week, give --overwrite as well."
        )


def _refuse_mixed_books(prepared: list[PreparedCharge]) -> None:
    """Each charge has options of its own, but one page and one file of limits can only be of one book."""
    scopes = {one.charge.label: scope(one.call.options.where) for one in prepared}
    currencies = {one.charge.label: one.inputs.portfolio.currency for one in prepared if one.inputs.portfolio.currency}
    for option, word, found in (("where", "of", scopes), ("currency", "in", currencies)):
        if len(set(found.values())) > 1:
            each = some(f"the {label} is {word} {text}" for label, text in found.items())
            raise InputError(f"the charges are not of one book: {each}. Give --{option} once, for them all.")


def _refuse_other_books(history: History, prepared: list[PreparedCharge], date: dt.date) -> None:
    """By the currency and the ``--where`` of each other date's records."""
    by_name = {one.charge.name: one for one in prepared}
    for name, records in history.records.items():
        today = by_name.get(name, prepared[0])
        for record in (record for day, record in records.items() if day != date):
            for what, own, stored in (
                ("in", today.inputs.portfolio.currency, currency_of(record)),
                ("of", scope(today.call.options.where), scope_of(record)),
            ):
                if own != stored:
                    raise InputError(
                        printable(
                            f"this week is {what} {own or 'no stated currency'}, and {record.folder} is {what}"
                            f" {stored or 'no stated currency'}. A history holds one book in one currency, so name"
                            " another --history, or run the week as the earlier ones were."
                        )
                    )


def _refuse_other_issuers(stored: StoredRun, portfolio: Portfolio) -> None:
    books = (stored.setting.portfolio, portfolio)
    before, now = ({name.casefold() for name in book.issuers.name} for book in books)
    if len(before & now) < _FEWEST_SHARED * min(len(before), len(now)):
        raise InputError(
            f"{stored.name} is of another book: only {len(before & now):,} of its {counted(len(before), 'issuer')} are"
            f" in {portfolio.source}. Name another --history. If it is the same book under new names, store this week"
            " in the history with `irc-sim run --out` and `irc-sim standardised --out`, and go on from there."
        )


def _previous_runs(call: Call[WeeklyOptions], history: History, prepared: list[PreparedCharge]) -> dict[str, StoredRun]:
    """Each charge's last record before the week, read again. If there is none, any other shows whose history it is."""
    date = call.options.as_of
    previous = {}
    for one in prepared:
        if earlier := history.earlier(one.charge.name, date):
            previous[one.charge.name] = stored_run(earlier[-1])
            _refuse_other_issuers(previous[one.charge.name], one.inputs.portfolio)
    others = [(day, record) for records in history.records.values() for day, record in records.items() if day != date]
    if others and not previous:
        nearest = min(others, key=lambda other: abs(other[0] - date))[1]
        _refuse_other_issuers(stored_run(nearest), prepared[0].inputs.portfolio)
    return previous


def _change(call: Call[WeeklyOptions], old: StoredRun, new: StoredRun) -> AttributionResult:
    has_desks = any(_desks(run.setting.portfolio) for run in (old, new))
    own = begin("attribute", {}, {"threads": call.options.threads, "by": [DESK] if has_desks else []}, {}, Notes())
    for run in (old, new):
        open_record(own, run.record)
    return attribute_runs(own, old, new)


def _capital(call: Call[WeeklyOptions], records: list[Record]) -> CapitalResult:
    own = begin("capital", {"records": [call.options.history]}, {"as_of": call.options.as_of}, {}, Notes())
    return capital_of(own, [open_record(own, record) for record in records])


def _week_charge(
    call: Call[WeeklyOptions],
    history: History,
    prepared: PreparedCharge,
    previous: StoredRun | None,
    *,
    desks_alone: bool,
) -> WeekCharge:
    date = call.options.as_of
    name = prepared.charge.name
    result = prepared.finish(desks_alone=desks_alone)
    if isinstance(result, RunResult):
        replay_for_report(result, [BY_HOLDING])
    record = as_record(result, history.week_folder(date) / name)
    report = None if previous is None else previous.record.folder / REPORT_FILE
    return WeekCharge(
        charge=prepared.charge,
        portfolio=prepared.inputs.portfolio,
        result=result,
        capital=_capital(call, [*history.earlier(name, date), record]),
        change=None if previous is None else _change(call, previous, stored_run(record, prepared.inputs)),
        previous_date=None if previous is None else dated(previous.record).date,
        previous_report=report if report is not None and report.is_file() else None,
    )


def _files_of(one: WeekCharge) -> dict[str, bytes]:
    """The folders of a charge's three results. The week has one workbook for them all."""
    name = one.charge.name
    results: dict[str, Result | None] = {name: one.result, change_folder(name): one.change}
    results[capital_folder(name)] = one.capital
    return {
        f"{place}/{file}": data
        for place, result in results.items()
        if result is not None
        for file, data in folder_files(result, with_copies=False).items()
    }


def _checked(limits: list[Limit], charges: list[WeekCharge]) -> list[CheckedLimit]:
    by_name = {one.charge.name: one for one in charges}
    return [
        CheckedLimit(
            limit, by_name[limit.charge].figure if limit.desk is None else by_name[limit.charge].desk_alone(limit.desk)
        )
        for limit in limits
    ]


def _mark_later_weeks(result: WeeklyResult, place: Path, notes: Notes) -> None:
    """The week is stored by now, so a fault here must not pass for a failure."""
    try:
        history = History.open(place, Notes())
        outdated = history.outdated()
        result.stale_weeks = sorted(outdated)
        mark_stale_weeks(history, outdated)
    except (InputError, OSError) as error:
        notes.warn(f"The week is stored, but later ones could not be marked as stale: {error}")
    if result.stale_weeks:
        notes.warn(
            f"The changes and the capital of {some(result.stale_weeks)} rest on figures that have since changed,"
            " and are marked as stale. Run each of those weeks again, with --overwrite."
        )


@public("weekly")
def weekly(call: Call[WeeklyOptions], portfolio: Source, *, overwrite: bool = False) -> WeeklyResult:
    """Compute a week's charges, explain their changes, update the capital, check the limits, and write one page.

    The results are stored in the folder ``history``, under the date. ``overwrite`` replaces a week that is there.
    """
    call = replace(call, reader=own_reader(call))
    options = call.options
    names = options.charges.split(",")
    history = History.open(Path(options.history), call.notes)
    _refuse_forgotten_date(call, history)
    history.check_free(options.as_of, names, overwrite=overwrite)
    if options.as_of in history.weeks:
        call.notes.warn(f"This replaces the week of {options.as_of} that the history held.")
    prepared = prepare_charges(call, portfolio)
    _refuse_mixed_books(prepared)
    limits = _limits(call, prepared)
    _refuse_other_books(history, prepared, options.as_of)
    previous = _previous_runs(call, history, prepared)

    charges: list[WeekCharge] = []
    drawn: list[Future[dict[str, bytes]]] = []
    with ThreadPoolExecutor(1) as drawing:  # one charge's reports are drawn while the next is simulated
        for one in prepared:
            name = one.charge.name
            desks_alone = bool(_limited_desks(limits, name))
            charges.append(_week_charge(call, history, one, previous.pop(name, None), desks_alone=desks_alone))
            drawn.append(drawing.submit(_files_of, charges[-1]))
    week = Week(
        date=options.as_of,
        folder=history.week_folder(options.as_of),
        where=prepared[0].call.options.where,
        charges=charges,
        limits=_checked(limits, charges),
    )
    result = WeeklyResult(call, week, history.basis(options.as_of, names))
    files = [file for future in drawn for file in future.result().items()]
    files += folder_files(result, with_copies=True).items()
    write_folder(week.folder, files, overwrite=overwrite, inputs=call.reader.paths)
    _mark_later_weeks(result, history.folder, call.notes)
    return result
