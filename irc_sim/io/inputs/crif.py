"""The default risk rows of a CRIF file, as positions with a gross jump-to-default.

The layout is the one in ActiveViam's FRTB manual: ``Amount`` is the bond-equivalent market value,
and ``Label3`` the signed notional. A row that gives only an amount does not say what it is, and is refused.
"""

import numpy as np

from irc_sim.errors import InputError, counted, some
from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.vocabulary import joined, rank
from irc_sim.portfolio.instruments.base import gross_jump
from irc_sim.portfolio.jumps import LGD, seniority_class

CRIF = Schema(
    "CRIF file",
    {
        "risk_type": "",
        "issuer": "qualifier",
        "bucket": "",
        "seniority": "label2",
        "amount": "",
        "currency": "amountcurrency",
        "face": "label3",
        "maturity": "enddate",
        "rating": "creditquality",
        "long_short": "longshortind",
        "covered": "coveredbondind",
        "zero_weight": "",
    },
    ("risk_type", "issuer", "bucket", "seniority", "amount", "face", "maturity", "rating"),
)


def is_crif(table: Table) -> bool:
    """Whether a table has a CRIF file's headers."""
    return {"risktype", "qualifier"} <= set(map(joined, table.headers))


def crif_positions(reader: Reader, table: Table) -> Table:
    """The rows for non-securitisations, with a ``jtd`` column."""
    table = reader.name_columns(table, CRIF)
    kinds = table.mapped("risk_type", str.upper)
    wanted = np.isin(kinds, ("DRC_NS", "DRC_NS_M2M"))
    if not wanted.any():
        raise InputError(f"{table.source} has no DRC_NS rows. Its risk types are {some(sorted(set(kinds)))}.")
    if others := sorted(set(kinds[~wanted])):
        say = table.notes.warn if any(kind.startswith("DRC") for kind in others) else table.notes.assume
        say(
            f"{table.source}: only DRC_NS is in scope, which leaves out {counted((~wanted).sum(), 'row')} of"
            f" {some(others)}."
        )
    table = table.rows(wanted)
    seniority = np.where(table.mapped("covered", str.upper) == "Y", "covered", table.text("seniority"))
    table = table.with_column("seniority", seniority)
    value, face, side = (
        table.numbers("amount", required=True),
        table.numbers("face"),
        table.mapped("long_short", str.upper),
    )
    table.reject(
        np.isnan(face),
        "face",
        "missing. Give the notional; or, for amounts that are jumps-to-default, a portfolio with a jtd column",
    )
    table.reject(value * face < 0, "amount", "its sign is not the notional's. Give the bond-equivalent market value")
    table.reject(
        ((side == "S") & (face > 0)) | ((side == "L") & (face < 0)), "long_short", "contradicts the notional's sign"
    )
    classes = table.mapped("seniority", lambda text: seniority_class(rank(text)), np.int64)
    table.reject(classes < 0, "seniority", "not a seniority. Use covered, senior, non-senior or equity")
    jump = gross_jump(face, value - face, LGD[classes])
    return table.with_column("jtd", np.nan_to_num(jump).astype(object))
