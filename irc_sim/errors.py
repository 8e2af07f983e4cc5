"""What the library raises, and what it tells the user along the way."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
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


def inert(text: str) -> str:
    """Text for a CSV file, with a leading apostrophe where a spreadsheet would evaluate it."""
    return "'" + printable(text) if text.lstrip().startswith(("=", "+", "-", "@")) else printable(text)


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
    """Collects what is bad or in doubt in any number of files, to refuse it all in one message."""

    def __init__(self) -> None:
        self._general: list[str] = []
        self._kinds: list[list[tuple[str, int, str]]] = []
        self._cells: dict[tuple[str, str], set[int]] = {}
        self._raised: InputError | None = None
        self.muted: set[str | tuple[str, str]] = set()
        """Columns whose faults would only follow from one already recorded: by name, or by source and header."""

    @cached_property
    def aside(self) -> "Problems":
        """The faults that refuse only a figure beside the main one."""
        return Problems()

    def add(self, source: str, lines: Sequence[int], column: str, values: Sequence[object], remedy: str) -> None:
        """Record one fault that several lines share.

        Only the first few values are needed. A cell's first fault stands.
        """
        seen = self._cells.setdefault((source, column), set())
        cells = [
            (line, "blank" if value == "" else f"'{str(value)[:60]}'")
            for line, value in zip(lines[:SHOWN], values, strict=False)
            if line not in seen
        ]
        self._kinds.append(
            [(source, line, f"{source}, line {line}, {column} {shown}: {remedy}") for line, shown in cells]
        )
        seen.update(lines)

    def refuse(self, text: str, *muted: str | tuple[str, str]) -> None:
        """Record a fault of a whole column or file, and go on to look for others."""
        if text not in self._general:
            self._general.append(text)
        self.muted.update(muted)

    def raise_if_any(self) -> None:
        """Raise one `InputError` that counts the problems, and lists the first few of every kind."""
        count = len(self._general) + sum(map(len, self._cells.values()))
        if not count:
            return
        turns = sorted((turn, cell) for kind in self._kinds for turn, cell in enumerate(kind))
        shown = [cell for i, (turn, cell) in enumerate(turns) if i < SHOWN or (turn == 0 and i < 3 * SHOWN)]
        lines = [*self._general, *(text for *_, text in sorted(shown))]
        if count > len(lines):
            lines.append(f"... and {count - len(lines):,} more")
        alone = count == len(self._general) == 1
        error = InputError(
            "\n  ".join([*[f"{counted(count, 'problem')} in the input:"] * (not alone), *map(printable, lines)])
        )
        self._raised = error
        raise error

    @contextlib.contextmanager
    def noting(self, *muted: str) -> Iterator[None]:
        """Let a step fail without ending the search for problems. It then mutes the columns that depend on it."""
        earlier = self._general, self._kinds, self._cells
        self._general, self._kinds, self._cells = [], [], {}
        try:
            yield
        except InputError as error:
            if error is not self._raised:
                self.refuse(str(error))
            self.muted.update(muted)
        finally:
            self._general[:0], self._kinds[:0] = earlier[:2]
            for key, lines in earlier[2].items():
                self._cells.setdefault(key, set()).update(lines)

    @contextlib.contextmanager
    def all_at_once(self) -> Iterator[None]:
        """Refuse, at the end of a block, the problems found in it together with any that ended it."""
        with self.noting():
            yield
        self.raise_if_any()
