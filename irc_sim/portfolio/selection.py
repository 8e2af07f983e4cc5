"""Choosing and grouping positions by their columns: for ``--where``, ``--close``, a stress, and contributions.

All compare what a cell means and not how it is spelt, so that Ba2 is BB and Banks is financial.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import Ints, Mask, Texts
from irc_sim.errors import InputError, Notes, counted, printable, some
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.ratings import LETTERS, identity, is_missing, is_withdrawn, letter, notch, rating_key
from irc_sim.tpm.pd_table import sector_key

MEANINGS: dict[str, Callable[[str], object]] = {
    "rating": rating_key,
    "sector": lambda text: sector_key(text) or "corporate",
}


class ColumnTexts(NamedTuple):
    """A column as it is chosen or grouped by."""

    holds: str
    """The name that it is read under, such as ``rating``."""
    texts: Texts
    """What each position has in it."""
    key: Callable[[str], object] = identity
    """Gives two texts the same key if they mean the same."""
    aliases: Sequence[Texts] = ()
    """Other texts by which each position may be chosen, such as an internal grade."""


class BookLabels(ABC):
    """A `Portfolio.label` that knows how the book's files were read."""

    row: Ints
    """[position]: its row in the book's table. An index's members share one."""

    @abstractmethod
    def __call__(self, column: str) -> Texts | None:
        """Each position's text in a column, or None if there is no such column."""

    @abstractmethod
    def meant(self, column: str) -> ColumnTexts | None:
        """What a column's texts stand for, whether it is named by its header or by what it is read as."""


def column_of(portfolio: Portfolio, column: str) -> ColumnTexts:
    """What a user's name for a column stands for. A book that is read as in a former release has only its texts."""
    if isinstance(portfolio.label, BookLabels) and (meant := portfolio.label.meant(column)) is not None:
        return meant
    return ColumnTexts(column, portfolio.labels(column), MEANINGS.get(column, identity))


def _column_to_choose_by(portfolio: Portfolio, column: str) -> ColumnTexts:
    """A former release's selections knew two more names than its groupings did: a country's and an index's."""
    if isinstance(portfolio.label, BookLabels):
        return column_of(portfolio, column)
    is_region = identity(column) == "country" and portfolio.label(column) is None
    cells = column_of(portfolio, "region" if is_region else identity(column))
    return cells._replace(aliases=[portfolio.names()]) if cells.holds == "issuer" else cells


def _having(cells: ColumnTexts, values: Iterable[str]) -> Mask:
    """The rows that have one of some values."""
    wanted = set(map(cells.key, values))
    matches = np.zeros(len(cells.texts), bool)
    for texts in (cells.texts, *cells.aliases):
        codes, distinct = pd.factorize(texts)
        matches |= np.array([cells.key(text) in wanted for text in distinct], bool)[codes]
    return matches


def _keys_held(cells: ColumnTexts, rows: Mask) -> set[object]:
    """What the texts of some rows mean."""
    return {cells.key(text) for texts in (cells.texts, *cells.aliases) for text in pd.unique(texts[rows])}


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

    def _columns(self, cells_of: Callable[[str], ColumnTexts]) -> dict[str, ColumnTexts]:
        columns = {column: cells_of(column) for column in self.values}
        if self.by_text:
            return {column: cells._replace(key=identity) for column, cells in columns.items()}
        return columns

    def _matching(self, column: str, cells: ColumnTexts, noun: str, notes: Notes) -> Mask:
        held = {text for texts in (cells.texts, *cells.aliases) for text in pd.unique(texts)}
        held_keys = set(map(cells.key, held))
        if absent := [value for value in self.values[column] if cells.key(value) not in held_keys]:
            raise InputError(
                printable(f"{self.asked_by}: no {noun} has the {column} {some(absent)}.")
                + f" They have {some((text or '(blank)' for text in sorted(held)), 20)}."
            )
        if cells.key is rating_key:
            self._note_other_notches(self.values[column], held, notes)
        return _having(cells, self.values[column])

    def _warn_of_unread_ratings(
        self, columns: Mapping[str, ColumnTexts], matches: Mapping[str, Mask], notes: Notes
    ) -> None:
        """A row whose rating cannot be read, and that matches in every other way, may be one of those wanted."""
        for column, cells in columns.items():
            if cells.holds != "rating" or not cells.aliases:
                continue
            written = cells.aliases[0]
            otherwise = np.all([mask for other, mask in matches.items() if other != column], axis=0)
            unrated = written[(cells.texts == "") & ~matches[column] & otherwise]
            if unread := [text for text in unrated if not (is_missing(text) or is_withdrawn(text))]:
                notes.warn(
                    f"{self.asked_by} leaves out {counted(len(unread), 'row')} whose {column} cannot be read:"
                    f" {some(sorted(set(unread)))}. Correct it, or use --rating-map.",
                    caution=f"{self.asked_by} leaves out ratings that cannot be read",
                )

    def _whole_lines(self, matches: Mask, columns: Mapping[str, ColumnTexts], line: Ints) -> Mask:
        """An index matches only if all of its members do. A value that would then choose nothing is refused."""
        whole = ~np.isin(line, line[~matches])
        if not (matches & ~whole).any() or (self.by_text and whole.any()):
            return whole
        for column, cells in columns.items():
            of_members = _keys_held(cells, matches) - _keys_held(cells, whole)
            if idle := [value for value in self.values[column] if cells.key(value) in of_members]:
                raise InputError(
                    printable(f"{self.asked_by}: only some members of an index match the {column} {some(idle)},")
                    + " and an index is taken whole. Name the index, or leave that value out."
                )
        return whole

    def rows(self, noun: str, cells_of: Callable[[str], ColumnTexts], notes: Notes, line: Ints | None = None) -> Mask:
        """The rows of any table that match. ``noun`` is what a message calls one of them.

        Rows that share a ``line`` match together or not at all. A value that no row has is refused, since it is
        probably misspelt.
        """
        columns = self._columns(cells_of)
        by_column = {column: self._matching(column, cells, noun, notes) for column, cells in columns.items()}
        matches = np.all(list(by_column.values()), axis=0)
        self._warn_of_unread_ratings(columns, by_column, notes)
        if not matches.any():
            raise InputError(
                printable(f"{self.asked_by}: no {noun} matches in all of {some(self.values)}. Leave one out.")
            )
        return np.asarray(matches) if line is None else self._whole_lines(matches, columns, line)

    def _positions(self, portfolio: Portfolio, notes: Notes, line: Ints | None = None) -> Mask:
        def cells_of(column: str) -> ColumnTexts:
            try:
                return _column_to_choose_by(portfolio, column)
            except InputError as error:
                raise InputError(printable(f"{self.asked_by}: {error}")) from None

        return self.rows("position", cells_of, notes, line)

    def lines(self, portfolio: Portfolio, notes: Notes) -> Mask:
        """The positions of the lines that match whole."""
        return self._positions(portfolio, notes, portfolio.positions.line)

    def issuers(self, portfolio: Portfolio, notes: Notes) -> Mask:
        """The issuers of the positions that match: all of them, if no column is named."""
        if not self.values:
            return np.ones(len(portfolio.issuers), bool)
        chosen = portfolio.positions.issuer[self._positions(portfolio, notes)]
        return np.bincount(chosen, minlength=len(portfolio.issuers)) > 0


def groups(portfolio: Portfolio, column: str, *, by_text: bool = False) -> tuple[Ints, pd.Index]:
    """Each position's group by its line (``position``) or by a column, and the groups' names.

    A group is named by the first of its spellings in alphabetical order.
    """
    if column == "position":
        lines, group = np.unique(portfolio.positions.line, return_inverse=True)
        return group, pd.Index(lines, name="line")
    cells = column_of(portfolio, column)
    key = identity if by_text else cells.key
    spelling, spellings = pd.factorize(cells.texts, sort=True)
    group, keys = pd.factorize(np.array([key(text) for text in spellings], dtype=object))
    names = np.full(len(keys), "(blank)", dtype=object)
    written = np.flatnonzero(spellings != "")[::-1]
    names[group[written]] = spellings[written]
    return group[spelling], pd.Index(names, name=column)


def grouping_columns(portfolio: Portfolio, by: str) -> list[str]:
    """The columns that a grouping such as ``desk,rating`` names. A header that has a comma in it is one column."""
    if "," not in by or portfolio.label(by) is not None:
        return [by]
    columns = [column.strip() for column in by.split(",")]
    if "" in columns or len(set(map(identity, columns))) < len(columns):
        raise InputError(f"--by {printable(by)}: name different columns, with a comma between each two.")
    return columns


def crossed(groupings: Sequence[tuple[Ints, pd.Index]]) -> tuple[Ints, pd.Index]:
    """The groups of the positions that share a group in each of several groupings, with a level of names for each."""
    if len(groupings) == 1:
        return groupings[0]
    group = np.zeros(len(groupings[0][0]), np.int64)
    for own, names in groupings:
        _, first, group = np.unique(group * len(names) + own, return_index=True, return_inverse=True)
    return group, pd.MultiIndex.from_arrays([names[own[first]] for own, names in groupings])
