"""Opening stored results, for the commands that work from them."""

import inspect
import os
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from irc_sim.charges import CHARGES
from irc_sim.commands import COMMANDS
from irc_sim.commands.call import begin
from irc_sim.commands.standardised import standardised_book
from irc_sim.errors import InputError, Notes, printable, some
from irc_sim.io.inputs.portfolio import read_inputs
from irc_sim.io.records.folder import RECORD_FILE
from irc_sim.io.records.migrations import current_options, spelling_release
from irc_sim.io.records.record import Call, Record, load, restored
from irc_sim.options.reading import Reading


def repeat(stored: Record) -> tuple[Call[Any], dict[str, Any]]:
    """The call that made a record, on the record's own copies of its inputs and samplers; and its arguments."""
    files = stored.files()
    arguments = restored(stored.arguments, files)
    body = inspect.unwrap(COMMANDS[stored.command].load_function())
    try:
        inspect.signature(body).bind(None, **arguments)
        call = begin(stored.command, arguments, restored(current_options(stored), files), files, Notes())
        call.reader.recorded = {name: Reading(**reading) for name, reading in stored.reading.items()}
    except (TypeError, AttributeError, ValidationError):
        raise InputError(
            printable(f"{stored.folder}: the record's arguments or options are damaged. Restore it.")
        ) from None
    call.reader.sealed = True
    call.reader.only_release = spelling_release(stored)
    call.reader.paths.add((stored.folder / RECORD_FILE).absolute())
    return replace(call, shared_sampler=stored.shared_sampler, samplers=stored.samplers()), arguments


def open_record(call: Call[Any], place: str | os.PathLike[str] | Record) -> Record:
    """A record, whose cautions this call takes on, and which its output may not replace."""
    if not isinstance(place, str | os.PathLike | Record):
        raise InputError(f"a stored run is a folder that --out or .write() made, and not a {type(place).__name__}.")
    record = place if isinstance(place, Record) else load(place)
    call.reader.paths.add((record.folder / RECORD_FILE).absolute())
    cautions = record.results.get("cautions")
    for text in cautions if isinstance(cautions, list) else ():
        call.notes.assume("", caution=str(text))
    return record


def scope_of(record: Record) -> str:
    """In words, the part of its book that a record is of."""
    return scope(record.options.get("where"))


def scope(where: object) -> str:
    """In words, the part of a book that the option ``where`` keeps."""
    chosen = (
        sorted(f"{column}={'/'.join(map(str, values))}".casefold() for column, values in where.items())
        if isinstance(where, dict)
        else []
    )
    return f"--where {' and '.join(chosen)}" if chosen else "the whole book"


def charge_label(name: str) -> str:
    """How a sentence writes the charge that a record names."""
    return CHARGES[name].label if name in CHARGES else name


def book_options(call: Call[Any]) -> Any:
    """The options under which a call of ``run`` or of ``standardised`` reads its book."""
    return call.options if call.command == "run" else standardised_book(call.options)


def currency_of(record: Record) -> str:
    """A run's currency, or a blank if it has none.

    A portfolio in one currency needs no --currency. Only later records say which that was, so an earlier one's
    inputs are read again.
    """
    stated = record.results.get("currency") or record.results.get("book_currency")
    if stated or "book_currency" in record.results or not (record.folder / "inputs").is_dir():
        return str(stated or "").strip().upper()
    call, arguments = repeat(record)
    return read_inputs(call.reader, arguments["portfolio"], book_options(call)).portfolio.currency


def shared_charge(kinds: dict[str, tuple[str, str]]) -> tuple[str, str]:
    """The charge and the currency that some records share."""
    first = {kind: name for name, kind in reversed(kinds.items())}
    if len(first) > 1:
        found = (
            f"the {charge_label(charge)} in {currency or 'no stated currency'} ({name})"
            for (charge, currency), name in sorted(first.items())
        )
        raise InputError(f"the records mix {some(found)}. Give records of one charge in one currency.")
    return next(iter(first))
