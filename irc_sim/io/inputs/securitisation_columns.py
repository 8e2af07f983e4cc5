"""The columns of securitisations and of the correlation trading portfolio.

They are looked for only in a book that holds such positions, among the headers that nothing else takes.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from irc_sim.arrays import Mask
from irc_sim.errors import some
from irc_sim.io.cells.columns import naming, recognised, reject_failed_cells
from irc_sim.io.cells.edits import edited_by_name
from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.issuers import quiet
from irc_sim.io.inputs.parts import marked_ctp, named_parts
from irc_sim.io.inputs.positions import has_own_pnl
from irc_sim.io.inputs.term_columns import free_headers
from irc_sim.io.inputs.vocabulary import ANSWERS, JTD, joined, names_an_index
from irc_sim.portfolio.exposures import Part
from irc_sim.ratings import identity, is_missing

_OF_TRANCHES = {
    "risk_weight": "rw bankingbookriskweight securitisationriskweight securitizationriskweight",
    "tranche": "tranchename trancheid",
    "series": "indexseries",
    "asset_class": "collateraltype",
    "region": "country",
}
_OF_HEDGES = {"ctp": "actp isctp inctp ctpflag correlationtrading", "ctp_index": "hedgedindex", "series": "indexseries"}
SECURITISATION_COLUMNS = _OF_TRANCHES | _OF_HEDGES
_KIND = "securitisation terms"


def _place(table: Table, name: str, spellings: str) -> int | None:
    """Where a column would be found, if it were looked for."""
    if name in table.aside | table.columns:
        return table.find(name)
    found = Schema(_KIND, {name: spellings}, ()).candidates(free_headers(table), table.options.column)
    return next(iter(found.get(name, [])), None)


def _is_left_unread(table: Table, place: int) -> bool:
    """Whether a config that holds the table to its reading lists a column as unread."""
    reading = table.reading
    return reading.held and identity(table.header(place)) in map(identity, reading.configured.unread)


def _warn_of_unnamed_tranches(table: Table) -> None:
    """Of rows that have a tranche and a risk weight, under another instrument's name. A loan may have both."""
    places = [_place(table, name, _OF_TRANCHES[name]) for name in ("tranche", "risk_weight")]
    if places[0] is None or places[1] is None:
        return
    unnamed = ~table.blank(places[0]) & ~table.blank(places[1]) & (named_parts(table) == Part.NON_SECURITISATIONS)
    remedy = "has a tranche and a risk weight, which count only if the instrument is securitisation or index tranche"
    table.reject(unnamed & marked_ctp(table), "instrument", f"{remedy}. Write one of those, or leave the two blank")
    if (unnamed & ~marked_ctp(table)).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[unnamed])}: the row {remedy}. It is charged as a single name,"
            " which for a securitisation can be far too little.",
            caution="some positions with a tranche count as single names",
        )


def note_for_a_config(table: Table) -> None:
    """Note the columns that a later file may fill with securitisations, so that a written config names them."""
    present = table.aside | table.columns
    wanted = {name: others for name, others in SECURITISATION_COLUMNS.items() if name not in present}
    if (place := _place(table, "ctp", _OF_HEDGES["ctp"])) is not None:
        says_no = table.mapped(place, lambda text: is_missing(text) or ANSWERS.get(joined(text)) is False, bool)
        wanted = {name: others for name, others in wanted.items() if name != "ctp" or says_no.all()}
    recognised(replace(quiet(table), headers=free_headers(table)), Schema(_KIND, wanted, ()))


def _holds_tranches(table: Table) -> bool:
    """Rows that the user has valued ran under any instrument's name. They still do, unless they have risk weights."""
    named = table.rows(named_parts(table) != Part.NON_SECURITISATIONS)
    if not len(named):
        return False
    place = _place(named, "risk_weight", _OF_TRANCHES["risk_weight"])
    weighted = "risk_weight" in named.reading.fills or (place is not None and named.cells.filled(place).any())
    if weighted or not (has_own_pnl(named) | ~named.blank("jtd")).all():
        return True
    table.notes.warn(
        f"{table.source}, line {some(named.lines)}: a securitisation with no risk_weight, so its own P&L or jtd counts"
        " as a single name's. The rules charge it apart, in the standardised DRC alone. To do so, give a risk_weight.",
        caution="some securitisations count as single names",
    )
    return False


def are_indices(table: Table, known: Collection[str]) -> Mask:
    """The rows that are on an index: by their instrument, by their series, or by a name among those ``known``."""
    listed = table.mapped("issuer", lambda text: text.casefold() in known, bool)
    return np.asarray(listed | table.mapped("instrument", names_an_index, bool) | ~table.blank("series"))


def _holds_hedges(table: Table, indices: Collection[str], *, expected: bool) -> bool:
    """Whether to read a column ``ctp``. In a book with no other sign of that portfolio, it may mean something else."""
    place = _place(table, "ctp", _OF_HEDGES["ctp"])
    if "ctp" in table.options.column or "ctp" in table.reading.fills:
        return True
    if place is None:
        return False
    if expected or (named_parts(table) == Part.CORRELATION_TRADING).any():
        return True
    marked = table.rows(marked_ctp(replace(table, columns=table.columns | {"ctp": place})))
    if not len(marked):
        return False
    header = table.header(place)
    table.reading.warned_of.add(header)
    names_indices = (
        _place(table, "ctp_index", _OF_HEDGES["ctp_index"]) is not None or are_indices(marked, indices).all()
    )
    if names_indices and not _is_left_unread(table, place):
        table.notes.warn(
            f"{table.source}, line {some(marked.lines)}: '{header}' puts the position in the correlation trading"
            f" portfolio, which holds no tranche. To confirm it, give {naming(table, 'ctp', place)}. To read the book"
            f" as release 0.2 did, give {table.reading.flag('ignore', header)}."
        )
        return True
    table.notes.warn(
        f"{table.source}: the column '{header}' is not read. To put its rows in the correlation trading portfolio,"
        f" give {naming(table, 'ctp', place)} and a column ctp_index. If it does not matter, give"
        f" {table.reading.flag('ignore', header)}.",
        caution="positions marked ctp count as non-securitisations",
    )
    return False


def with_securitisation_columns(
    reader: Reader, table: Table, indices: Collection[str], *, hedges_expected: bool = False
) -> Table:
    """A table whose columns include those of `SECURITISATION_COLUMNS` that its rows call for.

    ``indices`` are the names, in lower case, of those that have constituents.
    """
    if table.options.as_release is not None:
        return table
    holds_tranches = _holds_tranches(table)
    wanted = dict(_OF_TRANCHES) if holds_tranches else {}
    if _holds_hedges(table, indices, expected=hedges_expected):
        wanted |= _OF_HEDGES
    if not wanted:
        _warn_of_unnamed_tranches(table)
        return table
    present = table.aside | table.columns
    schema = Schema(
        _KIND, {name: others for name, others in (wanted | {"jtd": JTD}).items() if name not in present}, ()
    )
    found = recognised(replace(table, headers=free_headers(table)), schema)
    reader.mark(table, {place: name for name, place in found.items()})
    aside = {"jtd": found.pop("jtd")} if "jtd" in found else {}  # the IRC takes it only to say what it leaves out
    table = edited_by_name(replace(table, columns=table.columns | found, aside=table.aside | aside), schema)
    reject_failed_cells(table, found.values())
    if holds_tranches and "risk_weight" not in table:
        table = table.with_column("risk_weight", np.full(len(table), "", dtype=object))
    answered = table.mapped("ctp", lambda text: is_missing(text) or joined(text) in ANSWERS, bool)
    table.reject(~answered, "ctp", "not an answer. Write yes or no")
    _warn_of_unnamed_tranches(table)
    return table
