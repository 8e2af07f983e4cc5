"""``rerun``: repeating a stored result, and saying how the two agree."""

import inspect
import math
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

from irc_sim import __version__
from irc_sim.commands import COMMANDS
from irc_sim.commands.call import announce
from irc_sim.commands.records.opening import repeat
from irc_sim.commands.result import Result, Verdict
from irc_sim.errors import InputError, Notes, amount, printable, some
from irc_sim.io.records.record import Record, load

_NOT_FIGURES = ("seconds", "assumptions", "warnings", "cautions", "columns", "unread_columns", "rerun")
_HEADLINES = (
    "irc",
    "irc_ci95",
    "change",
    "expected_loss",
    "expected_shortfall",
    "annual",
    "step",
    "variants",
    "ratings",
)
_ROUNDING = 1e-9


def _holds(new: Any, old: Any, tolerance: float, *, whole: bool) -> bool:
    """Whether a result has all that a stored one had. A later release may add keys, but not most of them."""
    if isinstance(old, dict) and isinstance(new, dict):
        enough = len(old) >= (len(new) if whole else len(new) / 3)
        return enough and all(key in new and _holds(new[key], old[key], tolerance, whole=whole) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(
            _holds(*pair, tolerance, whole=whole) for pair in zip(new, old, strict=True)
        )
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(new, old, rel_tol=tolerance, abs_tol=tolerance**2)
    return bool(new == old)


def _differing(new: Mapping[str, Any], old: Mapping[str, Any], *, exactly: bool, same_release: bool) -> list[str]:
    """The stored figures that a rerun does not give again, to the bit or to rounding, and those that are lost."""
    tolerance = 0.0 if exactly else _ROUNDING
    keys = [key for key in {**old, **new} if key not in _NOT_FIGURES]
    lost = [key for key in keys if key not in old]
    if not same_release and 4 * len(lost) < 3 * len(keys):
        lost = [key for key in lost if key in _HEADLINES]
    return [
        key
        for key in keys
        if key in lost or (key in old and not _holds(new.get(key), old[key], tolerance, whole=same_release))
    ]


class Gap(NamedTuple):
    """Between two independent estimates of one figure."""

    name: str
    new: float
    old: float
    allowed: float
    """What their two 95% intervals allow, on the sides that face each other."""

    @property
    def agrees(self) -> bool:
        """Whether simulation error explains it."""
        return abs(self.new - self.old) <= self.allowed + _ROUNDING * abs(self.old)

    @property
    def difference(self) -> str:
        """In words."""
        share = f" ({self.new / self.old - 1:+z.2%})" if self.old else ""
        return (
            f"The {self.name} is {amount(self.new)} against the record's {amount(self.old)}, a difference of"
            f" {amount(self.new - self.old)}{share}"
        )

    def __str__(self) -> str:
        return f"{self.difference}, so the two {'agree' if self.agrees else 'do not agree'} within their 95% intervals."


def _headline_gap(new: Mapping[str, Any], old: Mapping[str, Any]) -> Gap | None:
    """For a simulated charge, or a what-if's change. None if the two results do not both have one."""
    key, name = ("change", "change") if "change" in new else ("irc", "charge")
    try:
        (low, lower), (high, upper) = sorted(
            (float(one[key]), list(map(float, one[f"{key}_ci95"]))) for one in (new, old)
        )
        return Gap(name, float(new[key]), float(old[key]), math.hypot(lower[1] - low, high - upper[0]))
    except (KeyError, TypeError, ValueError, IndexError):
        return None


def _judge(stored: Record, again: dict[str, Any], notes: Notes, *, refitted: bool) -> Verdict:
    """Say how a rerun stands to its record."""
    start = f"This is a rerun of {stored.folder}"
    same_release = stored.version == __version__
    changed = _differing(again, stored.results, exactly=same_release, same_release=same_release)
    gap = _headline_gap(again, stored.results)
    why = "" if same_release else " The manual's page on upgrading lists the results that were corrected."
    if not changed:
        rounded = _differing(again, stored.results, exactly=True, same_release=same_release)
        notes.assume(f"{start}, and every figure matches the record {'to rounding' if rounded else 'to the last bit'}.")
        return Verdict(matches=True, differing=[])
    if refitted and gap is not None:
        exact = f" The expected loss, which is exact, differs too.{why}" if "expected_loss" in changed else ""
        say = notes.assume if gap.agrees else notes.warn
        say(f"{start} on a new sampler, since a record of format 1 holds none. {gap}{exact}")
        return Verdict(gap.agrees, changed)
    size = f" {gap.difference}." if gap is not None and gap.new != gap.old else ""
    notes.warn(f"The rerun differs from the record, made by irc-sim {stored.version}, in {some(changed)}.{size}{why}")
    return Verdict(matches=False, differing=changed)


def rerun(record: str | os.PathLike[str] | Record) -> Result:
    """Repeat a stored result from the record's own copies of its inputs and samplers.

    It warns if a figure differs, and the result's ``rerun.matches`` is then false.
    """
    stored = record if isinstance(record, Record) else load(record)
    command = COMMANDS.get(stored.command)
    if command is None or not command.repeatable:
        remedy = "Repeat the call that made it."
        if stored.command == "weekly":
            remedy = f"Name one of its charges' folders: {some(stored.results.get('charges', ()))}."
        raise InputError(printable(f"{stored.folder} cannot be rerun: it is a result of {stored.command}. {remedy}"))
    call, arguments = repeat(stored)
    result: Result = inspect.unwrap(command.load_function())(call, **arguments)
    refitted = stored.format == 1 and (stored.shared_sampler or stored.options.get("sampling") == "auto")
    result.rerun = _judge(stored, result.to_dict(), call.notes, refitted=refitted)
    announce(result)
    return result
