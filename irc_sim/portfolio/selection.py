"""Choosing and grouping positions by their columns: for ``--where``, ``--close``, a stress, and contributions.

All compare what a cell means and not how it is spelt, so that Ba2 is BB and Banks is financial.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from irc_sim.arrays import Ints, Mask, Texts
from irc_sim.errors import InputError, Notes, printable, some
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.ratings import LETTERS, identity, letter, notch, rating_key
from irc_sim.tpm.pd_table import sector_key

_MEANINGS: dict[str, Callable[[str], object]] = {
    "rating": rating_key,
    "sector": lambda text: sector_key(text) or "corporate",
}
ColumnTexts = tuple[str, Sequence[Texts]]
"""What a column holds, such as ``rating``, and each row's text in it. A row may go by more than one text."""


def _meaning(holds: str, *, by_text: bool) -> Callable[[str], object]:
    """The function that gives two texts the same key if they mean the same."""
    return identity if by_text else _MEANINGS.get(holds, identity)


def _column_of(portfolio: Portfolio, column: str) -> str:
    """The name under which a portfolio holds what a user calls a column."""
    if identity(column) == "country" and portfolio.label(column) is None:
        return "region"
    return identity(column)


@dataclass(frozen=True)
class Selection:
    """The rows that have, in each of some columns, one of its values."""

    asked_by: str
    """The flag or the stress, to open a message."""
    values: Mapping[str, Sequence[str]]
    by_text: bool = False
    """Whether spellings must agree too, but for case and spacing."""

    def _note_other_notches(self, wanted: Iterable[str], held: Iterable[str], notes: Notes) -> None:
        """A letter grade is one notch here, though a table by rating may group three under it."""
        notches = {place for value in wanted if (place := notch(value)) is not None}
        letters = {letter(place) for place in notches if place in map(notch, LETTERS)}
        others = [text for text in held if (place := notch(text)) is not None and letter(place) in letters]
        if left := sorted(text for text in others if notch(text) not in notches):
            notes.assume(f"{self.asked_by}: a rating is one notch, so it does not take {some(left)}.")

    def _matching(self, column: str, cells: ColumnTexts, noun: str, notes: Notes) -> Mask:
        holds, alternatives = cells
        key = _meaning(holds, by_text=self.by_text)
        wanted = set(map(key, self.values[column]))
        matches = np.zeros(len(alternatives[0]), bool)
        held: set[str] = set()
        for texts in alternatives:
            codes, distinct = pd.factorize(texts)
            matches |= np.array([key(text) in wanted for text in distinct], bool)[codes]
            held.update(distinct)
        held_keys = set(map(key, held))
        if absent := [value for value in self.values[column] if key(value) not in held_keys]:
            raise InputError(
                printable(f"{self.asked_by}: no {noun} has the {column} {some(absent)}.")
                + f" They have {some((text or '(blank)' for text in sorted(held)), 20)}."
            )
        if key is rating_key:
            self._note_other_notches(self.values[column], held, notes)
        return matches

    def rows(self, noun: str, cells_of: Callable[[str], ColumnTexts], notes: Notes) -> Mask:
        """The rows of any table that match. ``noun`` is what a message calls one of them.

        A value that no row has is refused, since it is probably misspelt.
        """
        matches = np.all([self._matching(column, cells_of(column), noun, notes) for column in self.values], axis=0)
        if not matches.any():
            raise InputError(
                printable(f"{self.asked_by}: no {noun} matches in all of {some(self.values)}. Leave one out.")
            )
        return np.asarray(matches)

    def positions(self, portfolio: Portfolio, notes: Notes) -> Mask:
        """The positions that match. An index's member goes by the index's name as well as by its own."""

        def cells_of(column: str) -> ColumnTexts:
            name = _column_of(portfolio, column)
            try:
                texts = portfolio.labels(name)
            except InputError as error:
                raise InputError(printable(f"{self.asked_by}: {error}")) from None
            return name, [texts, portfolio.names()] if name == "issuer" else [texts]

        return self.rows("position", cells_of, notes)

    def lines(self, portfolio: Portfolio, notes: Notes) -> Mask:
        """The positions of the lines that match whole. An index matches only if all of its members do."""
        line = portfolio.positions.line
        whole = ~np.isin(line, line[~self.positions(portfolio, notes)])
        if not whole.any():
            raise InputError(
                printable(f"{self.asked_by}: only some members of an index match, and an index is taken whole.")
                + " Name the index."
            )
        return whole

    def issuers(self, portfolio: Portfolio, notes: Notes) -> Mask:
        """The issuers of the positions that match: all of them, if no column is named."""
        if not self.values:
            return np.ones(len(portfolio.issuers), bool)
        chosen = portfolio.positions.issuer[self.positions(portfolio, notes)]
        return np.bincount(chosen, minlength=len(portfolio.issuers)) > 0


def shared_by_rows(texts: Texts, row: Ints, holds: str) -> Texts:
    """One text for each row, from those of its positions: ``(mixed)`` for an index whose members do not agree."""
    codes, distinct = pd.factorize(texts)
    key = _meaning(holds, by_text=False)
    meaning = pd.factorize(np.array([key(text) for text in distinct], dtype=object))[0][codes]
    first = np.unique(row, return_index=True)[1]
    mixed = np.bincount(row, meaning != meaning[first][row]) > 0
    return np.where(mixed, "(mixed)", texts[first])


def groups(portfolio: Portfolio, column: str, *, by_text: bool = False) -> tuple[Ints, pd.Index]:
    """Each position's group by its line (``position``) or by a column, and the groups' names.

    A group is named by the first of its spellings in alphabetical order.
    """
    if column == "position":
        lines, group = np.unique(portfolio.positions.line, return_inverse=True)
        return group, pd.Index(lines, name="line")
    key = _meaning(column, by_text=by_text)
    spelling, spellings = pd.factorize(portfolio.labels(column), sort=True)
    group, keys = pd.factorize(np.array([key(text) for text in spellings], dtype=object))
    names = np.full(len(keys), "(blank)", dtype=object)
    written = np.flatnonzero(spellings != "")[::-1]
    names[group[written]] = spellings[written]
    return group[spelling], pd.Index(names, name=column)
