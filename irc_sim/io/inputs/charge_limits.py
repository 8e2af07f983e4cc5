"""Limits on the charges, for the whole book or for a desk."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from irc_sim.charges import CHARGES, DRC, STANDARDISED
from irc_sim.errors import some
from irc_sim.io.cells.headers import Schema, stated_scale
from irc_sim.io.cells.reader import Reader
from irc_sim.io.inputs.vocabulary import joined
from irc_sim.ratings import identity, is_missing

LIMITS = Schema(
    "table of limits", {"charge": "measure", "limit": "limitamount", "desk": "tradingdesk book"}, ("charge", "limit")
)
_CHARGE_NAMES = {
    **{joined(text): charge.name for charge in CHARGES.values() for text in (charge.name, charge.label)},
    **dict.fromkeys(("standardized", "standardizeddrc", "sadrc"), STANDARDISED.name),
    **dict.fromkeys(("modelleddrc", "modeleddrc"), DRC.name),
}
_NO_DESKS = "It has no desk column, so name the header of its desks with --column desk=HEADER"


class Limit(NamedTuple):
    """The most that a charge may be, in the reporting currency."""

    charge: str
    desk: str | None
    """As the book spells it. It is None for the whole book."""
    limit: float


def read_limits(reader: Reader, source: Any, desks: Collection[str], currency: str) -> list[Limit]:
    """The limits of a file, each of which must be on the whole book or on one of its ``desks``.

    ``currency`` is the book's, and is blank if that names none.
    """
    table = reader.table(source, LIMITS)
    charge = table.mapped("charge", lambda text: _CHARGE_NAMES.get(joined(text), ""))
    table.reject(charge == "", "charge", f"not a charge. Use one of {some(CHARGES)}")
    known = {identity(desk): desk for desk in desks}
    desk = table.mapped("desk", lambda text: known.get(identity(text), None if is_missing(text) else ""))
    listed = f"Its desks are {some(sorted(desks), 20)}" if desks else _NO_DESKS
    table.reject(desk == "", "desk", f"not a desk of the book. {listed}. For the whole book, leave it blank")
    limit = table.numbers("limit", required=True)
    table.reject(limit < 0, "limit", "must be 0 or more")
    if (scale := stated_scale(table.header("limit"))) != "units":
        table.refuse(
            "limit", f"{table.source}: '{table.header('limit')}' is in {scale}. Give limits in the book's unit."
        )
    own = {currency, "$"} if currency.endswith("D") else {currency}  # the codes of dollars end in D
    if currency and np.isfinite(limit).all() and (foreign := sorted(table.currencies("limit") - own)):
        table.refuse("limit", f"{table.source}: limits are in {some(foreign)}. Give them in the book's {currency}.")
    repeated = table.repeats(np.array([f"{one}/{other}" for one, other in zip(charge, desk, strict=True)]))
    unread = reader.unread().get(table.source)
    remedy = "Keep one"
    if unread and "desk" not in table:
        remedy = f"If the desk stands in one of the unread columns ({some(unread)}), give --column limits.desk=HEADER"
    table.reject(repeated & (charge != "") & (desk != ""), "limit", f"a second one for this charge and desk. {remedy}")
    if unread:
        table.notes.warn(f"{table.source}: these columns are not read, so they narrow no limit: {some(unread)}.")
    reader.finish()
    return [Limit(*row) for row in zip(charge, desk, limit.tolist(), strict=True)]
