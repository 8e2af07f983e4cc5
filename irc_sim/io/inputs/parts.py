"""Which rows of a book are securitisations, and which are in the correlation trading portfolio."""

import numpy as np

from irc_sim.arrays import Ints, Mask
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.vocabulary import ANSWERS, joined
from irc_sim.portfolio.exposures import Part

SECURITISATION = "securitisation"
INDEX_TRANCHE = "index tranche"
_SPELLINGS = {
    Part.SECURITISATIONS: (
        "securitisation securitization securitisations securitizations securitisationtranche securitizationtranche abs"
        " mbs cdo assetbackedsecurity mortgagebackedsecurity rmbs cmbs clo clotranche abcp cdosquared"
    ),
    Part.CORRELATION_TRADING: "indextranche cdsindextranche cdstranche cdxtranche itraxxtranche bespoketranche",
}
_PART_OF = {spelling: part for part, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def named_parts(table: Table) -> Ints:
    """The `Part` that each row's instrument names."""
    return table.mapped("instrument", lambda text: _PART_OF.get(joined(text), Part.NON_SECURITISATIONS), np.int64)


def tranches(table: Table) -> Mask:
    """The rows that are tranches, of a pool or of an index. A table has none unless its weights are looked for."""
    if "risk_weight" not in table:
        return np.zeros(len(table), bool)
    return np.asarray(named_parts(table) != Part.NON_SECURITISATIONS)


def marked_ctp(table: Table) -> Mask:
    """The rows whose ``ctp`` says yes."""
    if "ctp" not in table:
        return np.zeros(len(table), bool)
    return table.mapped("ctp", lambda text: ANSWERS.get(joined(text), False), bool)


def securitised(table: Table) -> Mask:
    """The rows that are outside the non-securitisations, and so in neither modelled charge."""
    return tranches(table) | marked_ctp(table)
