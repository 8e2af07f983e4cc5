"""Issuer-level columns, gathered from the rows of a portfolio and of an issuer table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask, Texts, each
from irc_sim.errors import BadCells, InputError, Notes, Problems, counted, some
from irc_sim.io.cells.columns import likely_places, naming
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs import vocabulary
from irc_sim.io.inputs.parts import tranches
from irc_sim.io.inputs.vocabulary import AGENCIES
from irc_sim.model.factors import Factors
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.holdings import Issuers
from irc_sim.ratings import DEFAULT, NOTCHES, Scale, identity, is_missing, is_withdrawn, notch, rating_key, tidy
from irc_sim.tpm.pd_table import sector_key

ISSUER_COLUMNS = {
    "issuer": vocabulary.ISSUER,
    **AGENCIES,
    "rating": vocabulary.RATING,
    "sector": vocabulary.SECTOR,
    "correlation": "assetcorrelation corr rho",
    "correlation_basis": "",
    "proxied": "",
    "region": "country",
    "industry": "",
    "legal_group": "ultimateparent parent parentcompany",
    "pd": vocabulary.PD + " issuerpd obligorpd",
    "pd_floor": "floorpd",
}
ANY_RATING = "--unrated BB"
"""The flag that a refusal offers for issuers with no rating."""
_LARGEST_LOADING = 1e6
"""Far above any weight that a user means, and far below where a variance would overflow."""


def _pd_unit(values: Floats) -> str | None:
    """Percent is never inferred: a stray 5 among fractions would divide every other PD by 100."""
    return "fraction" if values.max() <= 1 and np.median(values) <= 0.25 else None


def _floor_unit(values: Floats) -> str | None:
    """The floors in the rules are 0.03% and 0.01%."""
    return "fraction" if values.max() < 0.01 else None


def _own_pds(table: Table, column: str) -> Floats | None:
    """The column ``pd`` or ``pd_floor``, as fractions; None if the table lacks it."""
    return table.shares(column, _pd_unit if column == "pd" else _floor_unit) if column in table else None


def prefixed(table: Table, prefix: str) -> dict[str, int]:
    """The columns whose header is a prefix and a name, as ``pnl_AAA`` or ``Loading Europe``."""
    found: dict[str, tuple[str, int]] = {}
    for place, header in enumerate(table.headers):
        if match := re.fullmatch(rf"(?:{prefix})[ _:.-]+(.+)", tidy(header), re.IGNORECASE):
            if identity(match[1]) in found:
                raise InputError(f"{table.source}: the column '{tidy(header)}' appears twice. Remove one.")
            found[identity(match[1])] = match[1], place
    return dict(found.values())


def unescaped(table: Table, column: str | int) -> Texts:
    """A column that irc-sim wrote, without the apostrophe that it puts before any text like a formula."""
    return table.mapped(column, lambda text: re.sub("^'(?=[-=+@])", "", text))


def issuer_names(table: Table) -> Texts:
    """The names in a table, which may be one that a calibration wrote."""
    return unescaped(table, "issuer") if _is_calibration(table) else table.text("issuer")


class _FaultyLines(Problems):
    """Keeps only where the faults are, for rows whose faults refuse nothing."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: set[int] = set()
        self.whole_column = False

    def add(self, cells: BadCells) -> None:
        self.lines.update(cells.lines)

    def refuse(self, text: str, *muted: str | tuple[str, str], flags: Sequence[str] = ()) -> None:
        self.whole_column = True


def quiet(table: Table) -> Table:
    """A table whose faults and assumptions go unreported."""
    return replace(table, notes=Notes(), problems=Problems())


def _is_blank(values: Any) -> Mask:
    return np.asarray(values == "" if values.dtype == object else np.isnan(values))


@dataclass(frozen=True, eq=False)
class LeftOut:
    """A book's rows as they were before ``--where``. They may fill an issuer's blanks, and can refuse nothing."""

    table: Table
    issuer: Ints
    """[row]"""

    def _readable(self, read: Callable[[Table], Any]) -> tuple[Any, Ints]:
        """A column's values and their issuers, without the rows at fault, which could mislead as to its unit."""
        rows = np.arange(len(self.table))
        for _ in ("with every row", "without those at fault"):
            faults = _FaultyLines()
            values = read(replace(self.table.rows(rows), problems=faults)) if len(rows) else None
            if values is None or faults.whole_column:
                break
            if not faults.lines:
                return values, self.issuer[rows]
            rows = rows[~np.isin(self.table.lines[rows], list(faults.lines))]
        return None, rows[:0]

    def fill(self, values: Any, read: Callable[[Table], Any], same: Callable[[Any], Any] | None) -> tuple[Any, Mask]:
        """Issuers' values with the blanks filled on which these rows agree, and the issuers on which they do not."""
        disputed = np.zeros(len(values), bool)
        offered, issuer = self._readable(read)
        if offered is None:
            return values, disputed
        wanted = ~_is_blank(offered) & _is_blank(values)[issuer]
        offered = offered[wanted]
        issuer = issuer[wanted]
        codes, distinct = pd.factorize(offered)
        meaning = codes if same is None else pd.factorize(np.array(list(map(same, distinct)), dtype=object))[0][codes]
        of_issuer = np.zeros(len(values), np.int64)
        of_issuer[issuer] = meaning
        disputed[issuer[meaning != of_issuer[issuer]]] = True
        agreed = np.flatnonzero(~disputed[issuer])[::-1]
        filled = values.copy()
        filled[issuer[agreed]] = offered[agreed]
        return filled, disputed


class IssuerRows:
    """The rows of several tables, each tied to one of the issuers held. The first table has no other rows."""

    def __init__(self, held: Texts, tables: Sequence[Table], renamed: Callable[[Texts], Texts], books: int = 1) -> None:
        self.books = books
        """How many of the first tables hold positions. The others only describe issuers."""
        held, names = renamed(held), [renamed(issuer_names(table)) for table in tables]
        spelling, spellings = pd.factorize(np.concatenate([held, *names]), sort=False)
        code, _ = pd.factorize(np.array([name.casefold() for name in spellings], dtype=object))
        self.held, *issuers = np.split(code[spelling], np.cumsum([len(held), *map(len, tables)])[:-1])
        self.count = int(self.held.max()) + 1
        self.left_out: LeftOut | None = None
        self.tables = [
            table.rows(one < self.count) if i else table
            for i, (table, one) in enumerate(zip(tables, issuers, strict=True))
        ]
        self.issuers: list[Ints] = [one[one < self.count] for one in issuers]
        self.names: Texts = np.empty(self.count, dtype=object)
        order = [i for i in np.argsort(spellings)[::-1] if code[i] < self.count]
        self.names[code[order]] = spellings[order]
        respelt = self.names[np.bincount(code)[: self.count] > 1]
        if respelt.size:
            tables[0].notes.assume(f"Names that differ only in case are one issuer: {some(sorted(respelt))}.")
        tables[0].reject(names[0] == "", "issuer", "missing. Name the issuer")

    def gather(
        self, column: str | Sequence[Any], read: Callable[[Table], Any], same: Callable[[Any], Any] | None = None
    ) -> Any:
        """One value for each issuer, from whichever of its rows give one. Rows that disagree are bad.

        Values are text, or numbers if ``same`` is None; ``same`` maps texts that agree to one key.
        """
        result = np.full(self.count, np.nan) if same is None else np.full(self.count, "", dtype=object)
        line, source = np.zeros(self.count, np.int64), np.zeros(self.count, np.int64)

        def keys(values: Any) -> Any:
            return values if same is None else each(values, same)

        for i, (table, issuer) in enumerate(zip(self.tables, self.issuers, strict=True)):
            place = column if isinstance(column, str) else column[i]
            values = read(table) if len(table) and place is not None else None
            if values is None:
                continue
            given = ~np.isnan(values) if same is None else values != ""
            new = np.flatnonzero(given & (line[issuer] == 0))[::-1]
            result[issuer[new]], line[issuer[new]], source[issuer[new]] = values[new], table.lines[new], i
            clash = np.flatnonzero(given & (keys(values) != keys(result)[issuer]))
            for row in clash[:20]:
                own = issuer[row]
                remedy = (
                    f"{self.names[own]} has '{result[own]}' at {self.tables[source[own]].source}, line {line[own]}."
                    f" Give one issuer one {column if isinstance(column, str) else 'loading'}"
                )
                table.reject(np.arange(len(table)) == row, place, remedy)
            table.reject(np.isin(np.arange(len(table)), clash[20:]), place, "differs from this issuer's other rows")
        return result

    def text(self, column: str, same: Callable[[str], Any] = identity) -> Texts:
        """An issuer-level column of text."""
        return np.asarray(self.gather(column, lambda table: table.text(column) if column in table else None, same))

    def note_filled(self, trait: str, filled: Mask, disputed: Mask) -> None:
        """Say whose trait comes from the rows that ``--where`` leaves out, and whose cannot."""
        notes = self.tables[0].notes
        if filled.any():
            notes.assume(f"Rows that --where leaves out give the {trait} of {some(sorted(self.names[filled]))}.")
        if disputed.any():
            notes.warn(
                f"The {trait} of {some(sorted(self.names[disputed]))} stays blank, since it stands only on rows that"
                " --where leaves out, and they conflict. Give it on a row that is kept, or in --issuers."
            )

    def completed(
        self, trait: str, values: Any, read: Callable[[Table], Any], same: Callable[[Any], Any] | None = None
    ) -> Any:
        """Issuers' values, with blanks filled from the rows that ``--where`` leaves out. The rest is as in `gather`."""
        if self.left_out is None:
            return values
        filled, disputed = self.left_out.fill(values, read, same)
        self.note_filled(trait, _is_blank(values) & ~_is_blank(filled), disputed)
        return filled

    def completed_text(
        self, column: str, same: Callable[[str], Any] = identity, usable: Callable[[str], bool] = bool
    ) -> Texts:
        """`text`, with blanks filled by those texts of the left-out rows that are ``usable``."""
        return np.asarray(self.completed(column, self.text(column, same), usable_texts(column, usable), same))

    def reject(self, bad: Any, column: str, remedy: str, flags: Sequence[str] = ()) -> None:
        """Record a fault of some issuers, at their filled cells in a column, or else in the last table that has it."""
        bad = bad & (self.names != "") & (column not in self.tables[0].problems.muted)
        places = list(zip(self.tables, self.issuers, strict=True))
        for table, issuer in reversed(places):
            if column in table:
                at_fault = bad[issuer] & (table.raw(column) != "")
                table.reject(at_fault, column, remedy, flags)
                bad[issuer[at_fault]] = False
        for table, issuer in [*(place for place in reversed(places) if column in place[0]), *places]:
            table.reject(bad[issuer], column if column in table else "issuer", remedy, flags)
            bad[issuer] = False

    def labels(self, column: str, first_table: int = 0) -> Texts | None:
        """Each issuer's text in any column, from the last row that has one; None if no table has the column."""
        found = [
            (table, issuer)
            for table, issuer in zip(self.tables[first_table:], self.issuers[first_table:], strict=True)
            if table.find(column) is not None
        ]
        result = np.full(self.count, "", dtype=object)
        for table, issuer in found:
            texts = table.text(table.find(column) or 0)
            result[issuer[texts != ""]] = texts[texts != ""]
        return result if found else None


def usable_texts(column: str, usable: Callable[[str], bool] = bool) -> Callable[[Table], Texts | None]:
    """The function that reads a column of left-out rows, with blanks for the texts that could not be used."""

    def read(table: Table) -> Texts | None:
        place = table.find(column)
        if place is None or (column in ISSUER_COLUMNS and column not in table):
            return None
        return table.mapped(place, lambda text: text if usable(text) else "")

    return read


def _rating_column(table: Table, column: str, scale: Scale, grades: dict[str, str]) -> Texts:
    """Ratings as text that the scale can place; blank where unrated, and ``?`` where unreadable."""

    def read(text: str) -> str:
        text = grades.get(identity(text), text)
        if scale.find(text) is not None:
            return text
        return "" if is_missing(text) or is_withdrawn(text) else "?"

    ratings = table.mapped(column, read)
    table.reject(
        ratings == "?",
        column,
        f"not a rating that the matrix has a state for ({some(scale.states, 30)}). Correct it, or use --rating-map for"
        " internal grades",
    )
    return ratings


def row_ratings(table: Table, scale: Scale, grades: dict[str, str], rule: str) -> Texts | None:
    """Each row's own rating: blank if it has none, and ``?`` if it is unreadable. None if there is no such column."""
    agencies = [column for column in AGENCIES if column in table]
    headers = some(table.header(column) for column in agencies)
    if "rating" in table:
        if agencies:
            table.notes.assume(f"{table.source}: ratings come from {table.header('rating')}, and not from {headers}.")
        return _rating_column(table, "rating", scale, grades)
    if not agencies:
        return None
    if len(agencies) > 1:
        table.notes.assume(
            f"{table.source}: the rating is the {rule.replace('-', ' ')} of {headers}; see --rating-rule."
        )
    texts = np.column_stack([_rating_column(table, column, scale, {}) for column in agencies])
    codes, distinct = pd.factorize(texts.ravel())
    places = np.sort(
        np.array([np.nan if (place := notch(text)) is None else place for text in distinct])[codes].reshape(texts.shape)
    )
    rated = (~np.isnan(places)).sum(axis=1)
    pick = {"best": 0 * rated, "second-best": np.minimum(rated - 1, 1), "worst": rated - 1}[rule]
    chosen = np.nan_to_num(places[np.arange(len(table)), pick], nan=DEFAULT + 1).astype(int)
    return np.where((texts == "?").any(axis=1), "?", np.array([*NOTCHES, "D", ""], dtype=object)[chosen])


def left_out_rows(
    rows: IssuerRows, table: Table, names: Texts, read_rating: Callable[[Table], Texts | None]
) -> LeftOut:
    """Those of a book's rows that may say more about the issuers held. ``names`` are the rows' issuers.

    A row that rates its issuer otherwise than the kept rows do is of another date or source, and is not among them.
    """
    stated = np.full(rows.count, "", dtype=object)
    withdrawn = np.zeros(rows.count, bool)
    for kept, of_row in zip(rows.tables, rows.issuers, strict=True):
        if len(kept) and (ratings := read_rating(quiet(kept))) is not None:
            stated[of_row[ratings != ""]] = ratings[ratings != ""]
            for column in ("rating", *AGENCIES):
                withdrawn[of_row[kept.mapped(column, is_withdrawn, bool)]] = True
    stated[withdrawn & (stated == "")] = "NR"
    codes, distinct = pd.factorize(names)
    place = {name.casefold(): i for i, name in enumerate(rows.names)}
    issuer = np.array([place.get(name.casefold(), -1) for name in distinct], np.int64)[codes]
    table = quiet(table).rows(issuer >= 0)
    issuer = issuer[issuer >= 0]
    if not len(table) or (own := read_rating(table)) is None:
        return LeftOut(table, issuer)
    codes, distinct = pd.factorize(np.concatenate([own, stated[issuer]]))
    own_key, stated_key = np.split(np.array(list(map(rating_key, distinct)), dtype=object)[codes], 2)
    alike = (own == "") | (own_key == stated_key) | ((stated[issuer] == "") & (own != "?"))
    return LeftOut(table.rows(alike), issuer[alike])


def flags_for_unrated(book: Table) -> list[str]:
    """A book that has no column of ratings may yet hold them, under a header that is not recognised."""
    rated = any(name in book for name in ("rating", *AGENCIES))
    places = [] if rated else likely_places(book, "rating")
    return [naming(book, "rating", places[0]) if places else ANY_RATING]


def exposure_ratings(table: Table, scale: Scale, grades: dict[str, str], rule: str) -> Texts:
    """`row_ratings` for the standardised charge. A tranche's says nothing of its issuer, and is not read."""
    ratings = np.full(len(table), "", dtype=object)
    rated = ~tranches(table)
    if (
        rated.any()
        and (own := row_ratings(table if rated.all() else table.rows(rated), scale, grades, rule)) is not None
    ):
        ratings[rated] = own
    return ratings


def _fallback_ratings(rows: IssuerRows, read: Callable[[Table], Texts | None]) -> Texts:
    """The rating for an issuer's exposures that have none: that of the issuer tables, or else the worst of its rows."""
    books = rows.tables[: rows.books]
    listed: Texts = rows.gather("rating", lambda table: None if table in books else read(table), rating_key)
    own = np.concatenate([read(table) for table in books])
    issuer = np.concatenate(rows.issuers[: rows.books])
    notches = each(own, lambda text: (notch(text) or 0) if text else -1, np.int64)
    worst = np.full(rows.count, -1)
    best = np.full(rows.count, DEFAULT)
    np.maximum.at(worst, issuer, notches)
    np.minimum.at(best, issuer[own != ""], notches[own != ""])
    ratings = np.full(rows.count, "", dtype=object)
    of_worst = np.flatnonzero(notches == worst[issuer])[::-1]
    ratings[issuer[of_worst]] = own[of_worst]
    relying = np.zeros(rows.count, bool)
    relying[issuer[(own == "") & ~np.concatenate([tranches(table) for table in books])]] = True
    if (guessed := relying & (listed == "") & (best < worst)).any():
        books[0].notes.warn(
            f"A row with no rating takes the worst of its issuer's, for {some(sorted(rows.names[guessed]))}. Rate the"
            " row, or give the issuer's own rating in --issuers."
        )
    return np.where(listed == "", ratings, listed)


def _warn_of_unrated_exposures(rows: IssuerRows, ratings: Texts) -> None:
    """An unrated exposure weighs as BB does, so one that borrows a better rating may be understated."""
    table = rows.tables[0]
    if "rating" not in table:
        return
    better = each(ratings, lambda text: bool(text) and (notch(text) or 0) < NOTCHES.index("BB+"), bool)
    if (borrowing := table.mapped("rating", is_withdrawn, bool) & better[rows.issuers[0]] & ~tranches(table)).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[borrowing])}: not rated, so it takes its issuer's rating. If that"
            " does not apply to it, write BB, which has the weight of an unrated exposure."
        )


def read_ratings(
    rows: IssuerRows, scale: Scale, grades: dict[str, str], options: BookOptions, optional: Mask
) -> tuple[Texts, Mask]:
    """The ratings, blank only where they are optional; and who has none of its own."""
    notes = rows.tables[0].notes
    unreadable = np.zeros(rows.count, bool)
    by_exposure = options.chosen_charge.rates_exposures

    def read(table: Table) -> Texts | None:
        ratings = (exposure_ratings if by_exposure else row_ratings)(table, scale, grades, options.rating_rule)
        if ratings is None:
            return None
        unreadable[rows.issuers[rows.tables.index(table)][ratings == "?"]] = True
        return np.where(ratings == "?", "", ratings)

    ratings: Texts = _fallback_ratings(rows, read) if by_exposure else rows.gather("rating", read, rating_key)
    if by_exposure:
        _warn_of_unrated_exposures(rows, ratings)
    of_rows = partial(row_ratings, scale=scale, grades=grades, rule=options.rating_rule)
    ratings = rows.completed("rating", ratings, of_rows, rating_key)
    unrated = (ratings == "") & ~unreadable
    if options.unrated is None:
        remedy = "one or a pd" if options.chosen_charge.takes_own_pds else "one"
        rows.reject(
            unrated & ~optional,
            "rating",
            f"this issuer has no rating. Give it {remedy}, or rate all such issuers with --unrated RATING. For an"
            " index, give --constituents",
            flags_for_unrated(rows.tables[0]),
        )
    elif scale.find(options.unrated) is None:
        rows.tables[0].problems.refuse(
            f"--unrated {options.unrated}: not a rating that the matrix has a state for ({some(scale.states, 30)})."
        )
    elif unrated.any():
        notes.assume(
            f"{counted(unrated.sum(), 'unrated issuer')} taken as {options.unrated}:"
            f" {some(sorted(rows.names[unrated]))}."
        )
        ratings[unrated] = options.unrated
    moved = {
        text: scale.states[state]
        for text in set(ratings)
        if (state := scale.find(text)) is not None and notch(text) != notch(scale.states[state])
    }
    if moved:
        ordered = sorted(moved, key=lambda text: (notch(text) or 0, text))
        notes.assume(
            f"Ratings are mapped onto the matrix's scale: {some((f'{text} to {moved[text]}' for text in ordered), 6)}."
        )
    return ratings, unrated


def _read_loadings(rows: IssuerRows, factors: Factors | None) -> dict[str, Floats]:
    found = [{identity(name): place for name, place in prefixed(table, "loading").items()} for table in rows.tables]
    names = sorted({name for one in found for name in one})
    if factors is None:
        if names and "loading" not in rows.tables[0].problems.muted:
            rows.tables[0].problems.refuse(
                f"there are loading_ columns ({some(names)}) but no factor matrix. Give --factors, or remove them."
            )
        return {}
    if unknown := set(names) - set(map(identity, factors.names)):
        raise InputError(f"loading_{min(unknown)} names no factor of --factors, which has {some(factors.names, 30)}.")
    loadings = {}
    for name in names:
        places = [one.get(name) for one in found]

        def read(table: Table, places: list[int | None] = places) -> Floats:
            place = places[rows.tables.index(table)] or 0
            values = table.parsed(place).values
            table.reject(np.abs(values) > _LARGEST_LOADING, place, "too large for a loading")
            return values

        loadings[name] = rows.gather(places, read)
    return _completed_loadings(rows, loadings, factors)


def _completed_loadings(rows: IssuerRows, loadings: dict[str, Floats], factors: Factors) -> dict[str, Floats]:
    """An issuer's loadings come from left-out rows all together, and only if they could be used as they stand."""
    if rows.left_out is None or not loadings:
        return loadings
    places = {identity(name): place for name, place in prefixed(rows.left_out.table, "loading").items()}
    readable = np.ones(len(rows.left_out.table), bool)
    for place in places.values():
        readable &= ~rows.left_out.table.peek(place).bad
    left_out = LeftOut(rows.left_out.table.rows(readable), rows.left_out.issuer[readable])
    stated = np.column_stack(list(loadings.values()))
    filled = stated.copy()
    disputed = np.zeros(rows.count, bool)

    def read(table: Table, place: int) -> Floats:
        return table.parsed(place).values

    for i, name in enumerate(loadings):
        if name in places:
            filled[:, i], differing = left_out.fill(stated[:, i], partial(read, place=places[name]), None)
            disputed |= differing
    order = [list(map(identity, factors.names)).index(name) for name in loadings]
    weights = np.nan_to_num(filled).clip(-_LARGEST_LOADING, _LARGEST_LOADING)
    variance = ((weights @ factors.correlation[np.ix_(order, order)]) * weights).sum(axis=1)
    correlation = _correlations_of(rows)
    usable = (variance > 0) & ((variance <= 1 + 1e-9) | ~np.isnan(correlation))
    usable &= np.abs(weights).max(axis=1) < _LARGEST_LOADING
    blank = np.isnan(stated).all(axis=1)
    taken = blank & usable & ~disputed
    rows.note_filled("loading", taken, blank & disputed)
    return {name: np.where(taken, filled[:, i], stated[:, i]) for i, name in enumerate(loadings)}


def _is_calibration(table: Table) -> bool:
    return "proxied" in table and "correlation_basis" in table


def warn_of_replaced(fitted: Floats, own: Floats, notes: Notes) -> None:
    """Of the issuers whose own correlation gives way to a calibration's."""
    if (replaced := np.abs(fitted - own) > 1e-9).any():
        notes.warn(
            f"The calibrated correlations replace the book's own for {counted(replaced.sum(), 'issuer')}: their mean is"
            f" {fitted[replaced].mean():.1%}, and was {own[replaced].mean():.1%}. To confirm, remove the book's column."
        )


def _correlations_of(rows: IssuerRows) -> Floats:
    """Each issuer's correlation. A calibration's table replaces the others' correlations."""

    def read(table: Table, *, calibrated: bool) -> Floats | None:
        return (
            table.shares("correlation") if "correlation" in table and (_is_calibration(table)) == calibrated else None
        )

    fitted, own = (rows.gather("correlation", partial(read, calibrated=kind)) for kind in (True, False))
    warn_of_replaced(fitted, own, rows.tables[0].notes)
    correlation = np.where(np.isnan(fitted), own, fitted)
    return np.asarray(rows.completed("correlation", correlation, partial(read, calibrated=False)))


def _read_correlations(rows: IssuerRows) -> tuple[Floats, Texts]:
    """Each issuer's correlation and its basis."""
    correlation = _correlations_of(rows)
    bases = ("", "annual", "step")
    written = rows.completed_text("correlation_basis", usable=lambda text: text.casefold() in bases)
    basis = np.array([text.casefold() for text in written], dtype=object)
    rows.reject(~np.isin(basis, bases), "correlation_basis", "write annual or step")
    if (proxied := np.array([text.casefold() == "yes" for text in rows.text("proxied")])).any():
        rows.tables[0].notes.assume(
            f"{counted(proxied.sum(), 'issuer')} had no series to calibrate on, and take their groups' loadings."
        )
    return correlation, basis


def _chained(names: Texts, groups: Texts) -> set[str]:
    """The legal groups that are themselves issuers in another."""
    parents = {identity(name): group for name, group in zip(names, groups, strict=True) if group}
    return {group for group in parents.values() if identity(parents.get(identity(group), group)) != identity(group)}


def refuse_chains(*books: Issuers) -> None:
    """A legal group must be named by its top, or its members would not all share their draws."""
    names = np.concatenate([book.name for book in books])
    if chained := _chained(names, np.concatenate([book.legal_group for book in books])):
        raise InputError(
            f"these legal groups are themselves issuers in another: {some(sorted(chained))}. Give every issuer its"
            " ultimate parent."
        )


def _read_factor_labels(rows: IssuerRows, factors: Factors, loadings: dict[str, Floats]) -> tuple[Texts, Texts]:
    """Each issuer's region and industry, which must name factors unless it has loadings."""
    known = {"", *map(identity, factors.names)}
    labels = {
        column: rows.completed_text(column, usable=lambda text: identity(text) in known)
        for column in ("region", "industry")
    }
    unloaded = ~np.any([np.zeros(rows.count), *map(np.nan_to_num, loadings.values())], axis=0)
    remedy = f"not a factor of --factors. Use one of {some(factors.names, 30)}"
    if any(_is_calibration(table) for table in rows.tables):
        remedy = "this issuer has no loadings. To give it a proxy, name the folder with --calibration instead"
    for column, texts in labels.items():
        unknown = np.array([identity(text) not in known for text in texts])
        rows.reject(unloaded & unknown, column, remedy)
    loose = unloaded & (labels["region"] == "") & (labels["industry"] == "")
    rows.reject(loose, "issuer", "tied to no factor. Give it a region, an industry or loading_ columns")
    return labels["region"], labels["industry"]


def _read_legal_groups(rows: IssuerRows) -> Texts:
    def names_a_group(text: str) -> bool:
        return text == "NA" or (text != "" and not is_missing(text))

    groups = rows.text("legal_group")
    groups[[not names_a_group(group) for group in groups]] = ""
    if rows.left_out is not None:
        filled, disputed = rows.left_out.fill(groups, usable_texts("legal_group", names_a_group), identity)
        chained = set(map(identity, _chained(rows.names, filled)))
        in_chain = np.array(
            [not chained.isdisjoint(map(identity, tie)) for tie in zip(rows.names, filled, strict=True)]
        )
        offered = filled != groups
        rows.note_filled("legal_group", offered & ~in_chain, disputed | (offered & in_chain))
        groups = np.where(in_chain, groups, filled)
    if (groups != "").any():
        rows.tables[0].notes.assume(
            f"{counted((groups != '').sum(), 'issuer')} share their draws with the rest of their legal group."
        )
    return groups


def _read_own_pds(rows: IssuerRows, column: str) -> Floats:
    read = partial(_own_pds, column=column)
    return np.asarray(rows.completed(column, rows.gather(column, read), read))


def _read_sectors(rows: IssuerRows) -> Texts:
    """An industry never stands in for a sector, but one that names a sovereign shows that a sector is lacking."""
    sectors = rows.completed_text("sector", sector_key, lambda text: not is_missing(text))
    book = rows.tables[0]
    lacking = sectors == ""
    if not lacking.any() or "bucket" in book or book.options.column.get("sector") == "":
        return sectors
    if (industries := rows.labels("industry")) is not None:
        lacking &= each(industries, sector_key) == "government"
        if lacking.any():
            book.notes.warn(
                f"These issuers have no sector, and so count as corporates, though their industry is a government's:"
                f" {some(sorted(rows.names[lacking]))}. Give a sector column, as with --column sector=Industry.",
                caution="some governments count as corporates",
            )
    return sectors


def read_issuers(
    rows: IssuerRows, scale: Scale, grades: dict[str, str], factors: Factors | None, options: BookOptions
) -> Issuers:
    """Each issuer's rating and sector, and whatever else the charge reads: its PD, and its ties to the factors."""
    charge = options.chosen_charge
    pds = floors = correlation = np.full(rows.count, np.nan)
    region = industry = legal_group = basis = np.full(rows.count, "", dtype=object)
    loadings: dict[str, Floats] = {}
    if charge.takes_own_pds:
        pds = _read_own_pds(rows, "pd")
        floors = _read_own_pds(rows, "pd_floor")
    ratings, unrated = read_ratings(rows, scale, grades, options, ~np.isnan(pds) | (not charge.simulated))
    if charge.simulated:
        loadings = _read_loadings(rows, factors)
        if factors is not None:
            region, industry = _read_factor_labels(rows, factors, loadings)
        legal_group = _read_legal_groups(rows)
        correlation, basis = _read_correlations(rows)
    return Issuers(
        name=rows.names,
        rating=ratings,
        sector=_read_sectors(rows),
        region=region,
        industry=industry,
        legal_group=legal_group,
        correlation=correlation,
        basis=basis,
        loadings=loadings,
        pd=pds,
        pd_floor=floors,
        unrated=unrated,
    )
