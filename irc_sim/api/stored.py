"""Repeating a stored result."""

import inspect
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from irc_sim import __version__
from irc_sim.analysis.agreement import Verdict, differing, headline_gap
from irc_sim.api import backtests, calibration, matrices, pools, portfolios, standardised
from irc_sim.api.call import announce, begin
from irc_sim.errors import InputError, Notes, printable, some
from irc_sim.io.records.migrations import current_options
from irc_sim.io.records.record import Call, Record, load, restored
from irc_sim.results.base import Result

_REPEATABLE: dict[str, Callable[..., Result]] = {
    "run": portfolios.run,
    "check": portfolios.check,
    "standardised": standardised.standardised,
    "compare": portfolios.compare,
    "stress": portfolios.stress,
    "what-if": portfolios.what_if,
    "tpm": matrices.transition_matrix,
    "estimate": matrices.estimate,
    "pool": pools.pool,
    "implied-correlation": pools.implied_correlation,
    "backtest": backtests.backtest,
    "calibrate": calibration.calibrate,
}


def _judge(stored: Record, again: dict[str, Any], notes: Notes, *, refitted: bool) -> Verdict:
    """Say how a rerun stands to its record."""
    start, same = f"This is a rerun of {stored.folder}", stored.version == __version__
    changed, gap = (
        differing(again, stored.results, exactly=same, same_release=same),
        headline_gap(again, stored.results),
    )
    why = "" if same else " The manual's page on upgrading lists the results that were corrected."
    if not changed:
        rounded = differing(again, stored.results, exactly=True, same_release=same)
        notes.assume(f"{start}, and every figure matches the record {'to rounding' if rounded else 'to the last bit'}.")
    elif refitted and gap is not None:
        exact = f" The expected loss, which is exact, differs too.{why}" if "expected_loss" in changed else ""
        say = notes.assume if gap.agrees else notes.warn
        say(f"{start} on a new sampler, since a record of format 1 holds none. {gap}{exact}")
        return Verdict(gap.agrees, changed)
    else:
        notes.warn(
            f"The rerun differs from the record, made by irc-sim {stored.version}, in"
            f" {some(changed)}.{f' {gap}' if gap else ''}{why}"
        )
    return Verdict(not changed, changed)


def repeat(stored: Record) -> tuple[Call[Any], dict[str, Any]]:
    """The call that made a record, on the record's own copies of its inputs and samplers; and its arguments."""
    files = stored.files()
    arguments, body = restored(stored.arguments, files), inspect.unwrap(_REPEATABLE[stored.command])
    try:
        inspect.signature(body).bind(None, **arguments)
        call = begin(stored.command, arguments, restored(current_options(stored), files), files, Notes())
    except (TypeError, AttributeError):
        raise InputError(
            printable(f"{stored.folder}: the record's arguments or options are damaged. Restore it.")
        ) from None
    call.reader.sealed = True
    return replace(call, shared_sampler=stored.shared_sampler, samplers=stored.samplers()), arguments


def rerun(record: str | os.PathLike[str] | Record) -> Result:
    """Repeat a stored result from the record's own copies of its inputs and samplers.

    It warns if a figure differs, and the result's ``rerun.matches`` is then false.
    """
    stored = record if isinstance(record, Record) else load(record)
    if stored.command not in _REPEATABLE:
        raise InputError(
            printable(
                f"{stored.folder} cannot be rerun: it is a result of {stored.command}. Repeat the call that made it."
            )
        )
    call, arguments = repeat(stored)
    result: Result = inspect.unwrap(_REPEATABLE[stored.command])(call, **arguments)
    refitted = stored.format == 1 and (stored.shared_sampler or stored.options.get("sampling") == "auto")
    result.rerun = _judge(stored, result.to_dict(), call.notes, refitted=refitted)
    announce(result)
    return result
