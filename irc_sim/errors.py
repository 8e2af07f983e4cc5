"""What the library raises, and what it tells the user along the way."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import SupportsInt

SHOWN = 20
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class InputError(ValueError):
    """A file or option cannot be used. The message names the place and the remedy."""


class IrcWarning(UserWarning):
    """A result stands, but something about it needs a second look."""


def printable(text: object) -> str:
    """Text with control characters spelt out, so that it cannot drive a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def some(names: Iterable[object], most: int = 10) -> str:
    """A list for a sentence, cut short with a count."""
    names = list(names)
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(printable(name) for name in names[:most]) + rest


def counted(count: SupportsInt, noun: str) -> str:
    """A count with its noun: ``1 issuer``, ``2 issuers``."""
    return f"{int(count):,} {noun}{'' if int(count) == 1 else 's'}"


def amount(money: float) -> str:
    """Money for a sentence: whole units, or four digits if it is small."""
    return f"{money:,.0f}" if abs(money) >= 1000 else f"{money:z.4g}"


@dataclass
class Notes:
    """The warnings and assumptions that a result gathers while it is made."""

    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    """A few words for each warning or assumption that makes the figure unfit for use. They stand beside it."""

    def warn(self, text: str, *, caution: str = "") -> None:
        """Record something that may make the result wrong."""
        _add(self.warnings, text)
        _add(self.cautions, caution)

    def assume(self, text: str, *, caution: str = "") -> None:
        """Record a default or an inference that stood in for the user's word."""
        _add(self.assumptions, text)
        _add(self.cautions, caution)


def _add(lines: list[str], text: str) -> None:
    if text and printable(text) not in lines:
        lines.append(printable(text))


class Problems:
    """Collects bad cells from any number of files, to refuse them all in one message."""

    def __init__(self) -> None:
        self._found: list[tuple[str, int, str]] = []
        self._count = 0

    def add(self, source: str, lines: Sequence[int], column: str, values: Sequence[object], remedy: str) -> None:
        """Record one fault that several lines share. Only the first few values are needed."""
        self._count += len(lines)
        for line, value in zip(lines[:SHOWN], values, strict=False):
            shown = "blank" if value == "" else f"'{str(value)[:60]}'"
            self._found.append((source, line, printable(f"{source}, line {line}, {column} {shown}: {remedy}")))

    def raise_if_any(self) -> None:
        """Raise one `InputError` that lists the first problems and counts them all."""
        if not self._count:
            return
        lines = [text for *_, text in sorted(self._found)[:SHOWN]]
        if self._count > len(lines):
            lines.append(f"... and {self._count - len(lines):,} more")
        raise InputError("\n  ".join([f"{counted(self._count, 'problem')} in the input:", *lines]))
