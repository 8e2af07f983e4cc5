"""What the library raises, and what it tells the user along the way."""

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, SupportsInt

SHOWN = 20
_LISTED_WHOLE = 10
"""A fault in more cells than this is given by `_EXAMPLES` of them, and a count."""
_EXAMPLES = 3
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class InputError(ValueError):
    """A file or option cannot be used. The message names the place and the remedy, and ends with any flags to add."""

    def __init__(self, fault: str = "", *, flags: Sequence[str] = ()) -> None:
        self.fault = fault
        self.flags = tuple(dict.fromkeys(flags))
        """Each is a flag with its value, quoted for a shell. Where there is a choice, it is the likeliest."""
        advice = f"\nIf this is what you mean, add:\n  {printable(' '.join(self.flags))}" if self.flags else ""
        super().__init__(fault + advice)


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

    def take_on(self, other: "Notes") -> None:
        """Record all that others hold."""
        for kind in ("warnings", "assumptions", "cautions"):
            for text in getattr(other, kind):
                _add(getattr(self, kind), text)


def _add(lines: list[str], text: str) -> None:
    if text and printable(text) not in lines:
        lines.append(printable(text))


@dataclass(frozen=True)
class BadCells:
    """Some cells of one column that share a fault."""

    source: str
    column: str
    lines: Sequence[int]
    values: Sequence[object]
    """Those of the first few lines."""
    remedy: str
    flags: Sequence[str] = ()
    hint: str = ""
    """A sentence on how an option could mend them. A message has room for one."""


class _Line(NamedTuple):
    """Of a message, with its place among the others, and how many problems it stands for."""

    source: str
    line: float
    text: str
    count_: int = 1


def _described(group: list[BadCells]) -> list[_Line]:
    """The lines of a message for cells that share a source and a remedy. Of many, it shows those that differ."""
    first = group[0]
    cells = [
        (line, one.column, "blank" if value == "" else f"'{str(value)[:60]}'")
        for one in group
        for line, value in zip(one.lines, one.values, strict=False)
    ]
    count = sum(len(one.lines) for one in group)
    if count > _LISTED_WHOLE:
        by_column = {column: (line, column, value) for line, column, value in reversed(cells)}
        by_value = {value: (line, column, value) for line, column, value in reversed(cells)}
        differing = [*sorted(by_column.values())[:_LISTED_WHOLE], *sorted(by_value.values())[:_EXAMPLES]]
        shown = sorted(dict.fromkeys(differing))
    else:
        shown = cells
    lines = [
        _Line(first.source, line, f"{first.source}, line {line}, {column} {value}: {first.remedy}")
        for line, column, value in shown
    ]
    if count > len(shown):
        listed = {(line, column) for line, column, _ in shown}
        places = sorted({line for one in group for line in one.lines if (line, one.column) not in listed})
        columns = some(dict.fromkeys(one.column for one in group), 5)
        values = [value for value in dict.fromkeys(cell[2] for cell in cells) if all(value != one[2] for one in shown)]
        such = f", such as {', '.join(values[:_LISTED_WHOLE])}" if values else ""
        text = f"... and {count - len(shown):,} more like it in {columns}, on line {some(places, 5)}{such}"
        lines = [line._replace(line=shown[0][0] + turn / 100) for turn, line in enumerate(lines)]
        lines.append(_Line(first.source, shown[0][0] + 0.5, text, count - len(shown)))
    return lines


class Problems:
    """Collects what is bad or in doubt in any number of files, to refuse it all in one message."""

    def __init__(self) -> None:
        self._general: dict[str, Sequence[str]] = {}
        self._bad: list[BadCells] = []
        self._lines: dict[tuple[str, str], set[int]] = {}
        self._remarks: dict[str, None] = {}
        self._raised: InputError | None = None
        self.muted: set[str | tuple[str, str]] = set()
        """Columns whose faults would only follow from one already recorded: by name, or by source and header."""

    @cached_property
    def aside(self) -> "Problems":
        """The faults that refuse only a figure beside the main one."""
        return Problems()

    @property
    def count(self) -> int:
        """How many there are so far."""
        return len(self._general) + sum(map(len, self._lines.values()))

    def add(self, cells: BadCells) -> None:
        """Record one fault that several lines share. A cell's first fault stands."""
        seen = self._lines.setdefault((cells.source, cells.column), set())
        lines = [line for line in cells.lines if line not in seen]
        values = [value for line, value in zip(cells.lines, cells.values, strict=False) if line not in seen]
        if values:
            self._bad.append(replace(cells, lines=lines, values=values))
        seen.update(lines)

    def refuse(self, text: str, *muted: str | tuple[str, str], flags: Sequence[str] = ()) -> None:
        """Record a fault of a whole column or file, and go on to look for others."""
        self._general.setdefault(text, flags)
        self.muted.update(muted)

    def remark(self, text: str) -> None:
        """Record what is no fault, but is worth settling in the same round as any that there are."""
        self._remarks[text] = None

    def _general_lines(self) -> list[str]:
        """Of the faults that one flag mends, as in each column of a wide table, only the first few."""
        groups: dict[object, list[str]] = {}
        for text, flags in self._general.items():
            groups.setdefault(tuple(flags) or text, []).append(text)
        lines = []
        for texts in groups.values():
            lines += texts[:_EXAMPLES]
            if len(texts) > _EXAMPLES:
                lines.append(f"... and {len(texts) - _EXAMPLES:,} more like it")
        return lines

    def _cell_lines(self, count: int) -> list[str]:
        """The first few of every kind of fault, out of so many bad cells."""
        groups: dict[tuple[str, str], list[BadCells]] = {}
        for cells in self._bad:
            groups.setdefault((cells.source, cells.remedy), []).append(cells)
        shown: list[_Line] = []
        for group in groups.values():
            described = _described(group)
            if len(shown) < 2 * SHOWN:
                shown += described
            elif len(shown) < 3 * SHOWN:
                shown += described[:1]
        rest = count - sum(line.count_ for line in shown)
        return [line.text for line in sorted(shown)] + ([f"... and {rest:,} more"] if rest > 0 else [])

    def raise_if_any(self) -> None:
        """Raise one `InputError` that counts the problems, shows each kind, and ends with the flags that mend them."""
        if not self.count:
            return
        cell_count = self.count - len(self._general)
        lines = [*self._general_lines(), *self._cell_lines(cell_count)]
        if cell_count or len(self._general) > 1:
            lines.insert(0, f"{counted(self.count, 'problem')} in the input:")
        remarks = map(printable, list(self._remarks)[:_EXAMPLES])
        hints = [printable(cells.hint) for cells in self._bad if cells.hint and not cells.flags]
        flags = [flag for own in (*self._general.values(), *(cells.flags for cells in self._bad)) for flag in own]
        self._raised = InputError("\n".join(["\n  ".join(map(printable, lines)), *remarks, *hints[:1]]), flags=flags)
        raise self._raised

    @contextlib.contextmanager
    def noting(self, *muted: str) -> Iterator[None]:
        """Let a step fail without ending the search for problems. It then mutes the columns that depend on it."""
        general, bad, lines = self._general, self._bad, self._lines
        self._general, self._bad, self._lines = {}, [], {}
        try:
            yield
        except InputError as error:
            if error is not self._raised:
                self.refuse(error.fault, flags=error.flags)
            self.muted.update(muted)
        finally:
            self._general = general | self._general
            self._bad = bad + self._bad
            for key, own in lines.items():
                self._lines.setdefault(key, set()).update(own)

    @contextlib.contextmanager
    def all_at_once(self) -> Iterator[None]:
        """Refuse, at the end of a block, the problems found in it together with any that ended it."""
        with self.noting():
            yield
        self.raise_if_any()
