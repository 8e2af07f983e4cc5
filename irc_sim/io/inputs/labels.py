"""Each position's text in any column of a book's files, and what it stands for in choosing and grouping."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from irc_sim.arrays import Texts, each
from irc_sim.io.cells.headers import words
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.constituents import Indices, Split
from irc_sim.io.inputs.issuers import ISSUER_COLUMNS, IssuerRows, usable_texts
from irc_sim.io.inputs.positions import has_own_pnl
from irc_sim.io.inputs.vocabulary import AGENCIES, BUCKET_PLACES, instrument_kind, joined
from irc_sim.portfolio import instruments
from irc_sim.portfolio.selection import MEANINGS, BookLabels, ColumnTexts
from irc_sim.ratings import identity, is_missing, notch, rating_key

OF_ISSUERS = ISSUER_COLUMNS | {"bucket": "drcbucket", "zero_weight": "zeroriskweight zerorw"}
"""The columns that an issuer table may have."""
_SETTLED = ("issuer", "rating", "sector", "legal_group")
"""Every issuer has these traits, if only as a blank, whatever columns the files have."""


def former_labeller(table: Table, split: Split, issuers: IssuerRows) -> Callable[[str], Texts | None]:
    """`Portfolio.label` as in release 0.2, where a blank cell stayed blank."""
    member = split.index != ""

    def label(column: str) -> Texts | None:
        place = table.find(column)
        if place is None:
            of_issuers = issuers.labels(column)
            return None if of_issuers is None else of_issuers[issuers.held]
        texts = table.text(place)[split.row]
        describes_issuers = any(table.columns.get(name) == place for name in ISSUER_COLUMNS)
        from_issuer = member & (describes_issuers or identity(column) in OF_ISSUERS)
        if from_issuer.any() and (of_issuers := issuers.labels(column)) is not None:
            return np.where(from_issuer, of_issuers[issuers.held], texts)
        return texts

    return label


def name_of(column: str, tables: list[Table]) -> str:
    """The name under which a column is read, given that name or its header. One that is not read keeps its header."""
    read = [table.aside | table.columns for table in tables]
    if column in _SETTLED or any(column in columns for columns in read):
        return column
    for table, columns in zip(tables, read, strict=True):
        if (place := table.find(column)) is not None:
            return next((name for name, own in columns.items() if own == place), column)
    return "region" if identity(column) == "country" else identity(column)


def _instrument_name(text: str) -> str:
    """The instrument that a cell is valued as, or else the cell."""
    kind = instrument_kind(text)
    return text if kind == instruments.UNKNOWN else instruments.INSTRUMENTS[kind].name


def _instrument_key(text: str) -> str:
    """Credit Default Swap is CDS spelt out. Covered Bond and CDS Index say more than the name, and so stay apart."""
    initials = "".join(word[0] for word in words(text))
    return initials if initials == _instrument_name(text) else identity(text)


class Labels(BookLabels):
    """A book's columns, position by position. One that describes issuers need be filled on only one of their rows."""

    def __init__(
        self, table: Table, split: Split, issuers: IssuerRows, indices: Indices, settled: Callable[[str], Texts | None]
    ) -> None:
        """``settled`` gives each position's text in one of `_SETTLED`, or None to take it as it is written."""
        self.row = split.row
        self._table = table
        self._split = split
        self._issuers = issuers
        self._has_indices = bool(indices.members)
        self._settled = settled

    def _written(self, name: str) -> Texts | None:
        """The cells on the positions' own rows."""
        place = self._table.find(name)
        return None if place is None else self._table.text(place)[self.row]

    def _for_standardised(self, name: str, written: Texts) -> Texts:
        """A blank bucket or zero weight is that of the issuer tables.

        A bucket may also stand on another row. A zero weight may not, since one claim on an issuer can have it and
        another lack it.
        """
        issuers = self._issuers
        member = self._split.index != ""
        given = ~member & ~each(written, is_missing, bool)
        listed = issuers.labels(name, first_table=1 if name == "bucket" else issuers.books)
        of_issuers = np.full(issuers.count, "", dtype=object) if listed is None else listed
        if name == "bucket":
            of_issuers[issuers.held[given]] = written[given]
            readable = usable_texts(name, lambda text: joined(text) in BUCKET_PLACES)
            of_issuers = issuers.completed(name, of_issuers, readable, lambda text: BUCKET_PLACES[joined(text)])
        texts = np.where(given, written, of_issuers[issuers.held])
        if name == "zero_weight" and (of_members := issuers.labels(name)) is not None:
            return np.where(member, of_members[issuers.held], texts)
        return texts

    def _texts(self, name: str) -> Texts | None:
        issuers = self._issuers
        written = self._written(name)
        if name == "index" and self._has_indices:
            # The table of constituents has this column too, but a member that is held directly is in no index.
            return self._split.index if written is None or (self._split.index != "").any() else written
        if written is not None and identity(name) not in OF_ISSUERS:
            return written
        if written is None and name == "zero_weight" and issuers.books > 1:
            written = np.full(len(self.row), "", dtype=object)  # trades do not take it from the book's rows
        if written is not None and name in ("bucket", "zero_weight"):
            return self._for_standardised(name, written)
        of_issuers = issuers.labels(name)
        if of_issuers is None:
            return written
        if issuers.left_out is not None and name in ISSUER_COLUMNS:
            of_issuers = issuers.left_out.fill(of_issuers, usable_texts(name), MEANINGS.get(name, identity))[0]
        if written is None:
            return np.asarray(of_issuers[issuers.held])
        return np.where((self._split.index != "") | (written == ""), of_issuers[issuers.held], written)

    def __call__(self, column: str) -> Texts | None:
        """Each position's own cell, or where that is blank in a column that describes issuers, its issuer's."""
        return self._texts(name_of(column, [self._table, *self._issuers.tables]))

    def _instruments(self, written: Texts) -> ColumnTexts:
        """A row that gives its own P&L or jump-to-default has no instrument by default."""
        table = self._table
        supplied = has_own_pnl(table) | (table.raw("jtd") != "")
        by_default = (written == "") & ~supplied[self.row]
        texts = np.where(by_default, instruments.INSTRUMENTS[instruments.WHEN_BLANK].name, written)
        return ColumnTexts("instrument", texts, _instrument_key, [written, each(texts, _instrument_name)])

    def _currencies(self, written: Texts) -> ColumnTexts:
        """A blank is the reporting currency, or else the only one that is named."""
        named = {text.upper() for text in pd.unique(written)} - {""}
        default = getattr(self._table.options, "currency", None) or (named.pop() if len(named) == 1 else "")
        return ColumnTexts("currency", np.where(written == "", default.upper(), written), aliases=[written])

    def meant(self, column: str) -> ColumnTexts | None:
        """The column with its defaults filled in, and with the other texts that choose each position."""
        name = name_of(column, [self._table, *self._issuers.tables])
        settled = self._settled(name) if name in _SETTLED else None
        texts = self._texts(name) if settled is None else settled
        if texts is None:
            return None
        if name == "instrument":
            return self._instruments(texts)
        if name == "currency":
            return self._currencies(texts)
        aliases = []
        if name == "issuer":  # by its index's name, or as it was before any renaming
            aliases = [np.where(self._split.index == "", texts, self._split.index), self._split.issuer]
        elif name == "index" and (written := self._written(name)) is not None:
            aliases = [written]
        elif name == "rating" and (written := self._texts(name)) is not None:  # by an internal grade, or as NR
            aliases = [np.where(each(written, lambda text: notch(text) is None, bool), written, texts)]
        return ColumnTexts(name, texts, rating_key if name in AGENCIES else MEANINGS.get(name, identity), aliases)
