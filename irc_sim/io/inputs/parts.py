"""Which rows of a book are securitisations, and which are in the correlation trading portfolio."""

import re

import numpy as np

from irc_sim.arrays import Ints, Mask
from irc_sim.io.cells.headers import words
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.vocabulary import ANSWERS, joined
from irc_sim.portfolio.exposures import Part

SECURITISATION = "securitisation"
INDEX_TRANCHE = "index tranche"
_OF_POOLS = {"securitisation", "securitization", "abs", "mbs", "rmbs", "cmbs", "cmbx", "clo", "cdo", "abcp"}
_IN_FULL = re.compile(r"(asset|mortgage)backed(security|securities)?")
_INDEX_TRANCHE = re.compile(r"((cds)?index|cds|cdx|itraxx|bespoke)tranche")


def _named_part(instrument: str) -> Part:
    """A fund of securitisations is none itself."""
    own = {*words(instrument), *(word.removesuffix("s") for word in words(instrument))}
    if _INDEX_TRANCHE.fullmatch(joined(instrument)):
        return Part.CORRELATION_TRADING
    of_a_pool = bool(own & _OF_POOLS or _IN_FULL.fullmatch(joined(instrument)))
    return Part.SECURITISATIONS if of_a_pool and own.isdisjoint(("fund", "etf")) else Part.NON_SECURITISATIONS


def named_parts(table: Table) -> Ints:
    """The `Part` that each row's instrument names."""
    return table.mapped("instrument", _named_part, np.int64)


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
