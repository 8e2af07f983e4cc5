"""Which table of curves values each position."""

import difflib
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from irc_sim.arrays import Ints, Mask
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.portfolio.curves import Curves
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.tpm.pd_table import sector_key


def _find(tables: Sequence[Curves], sector: str, currency: str, reporting: str) -> int:
    """The currency chooses first, and then the sector. Each falls back on the tables that leave it blank."""
    currencies = {table.currency for table in tables}
    chosen = next((one for one in (currency, "", reporting) if one in currencies), None)
    within = {table.sector: i for i, table in enumerate(tables) if table.currency == chosen or len(currencies) == 1}
    found = next((within[one] for one in (sector, "", "corporate") if one in within), None)
    if found is None and len(within) != 1:
        raise InputError(
            f"{tables[0].source} has no curves for the sector '{sector}' in {currency or 'no stated currency'}. Add"
            " them, or add rows with that column blank to serve all others."
        )
    return min(within.values()) if found is None else found


def choose_tables(tables: Sequence[Curves], portfolio: Portfolio, rows: Ints, quoted: Mask, notes: Notes) -> Ints:
    """The table of each of some positions. It says which valued what, and warns where none is a position's own."""
    positions, reporting = portfolio.positions, portfolio.currency
    of_issuer, sectors = pd.factorize(portfolio.issuers.sector)
    of_row, currencies = pd.factorize(positions.currency[rows])
    kinds, kind = np.unique(of_issuer[positions.issuer[rows]] * len(currencies) + of_row, return_inverse=True)
    chosen, foreign, lost = np.zeros(len(kinds), np.int64), np.zeros(len(kinds), bool), set()
    for i, (label, code) in enumerate(
        zip(sectors[kinds // len(currencies)], currencies[kinds % len(currencies)], strict=True)
    ):
        sector, currency = sector_key(label) or "corporate", code or reporting
        chosen[i] = _find(tables, sector, currency, reporting)
        table = tables[chosen[i]]
        foreign[i] = currency not in ("", table.rates_in or reporting)
        if table.sector not in ("", sector, "corporate"):
            notes.warn(
                f"The sector '{label or sector}' is valued on {table.name}, the only table that its currency has. Add"
                " curves for it, or rows with a blank sector."
            )
        elif table.sector not in ("", sector):
            lost.add(f"{label or sector} takes {table.name}")
    if len(tables) > 1:
        used = Counter(chosen[kind].tolist())
        uses = (f"{tables[i].name} for {counted(used[i], 'position')}" for i in sorted(used))
        notes.assume(f"Curves: {some(uses, 40)}.")
    held = {sector_key(label) or "corporate" for label in sectors}
    for one in sorted({table.sector for table in tables} - held - {""}):
        if near := difflib.get_close_matches(one, held - {table.sector for table in tables}, 1, 0.8):
            notes.warn(f"{tables[0].source} has curves for '{one}', and none for '{near[0]}'. Check the spelling.")
    if lost:
        notes.assume(f"Sectors with no curves of their own: {some(sorted(lost))}.")
    _note_foreign(portfolio, rows[foreign[kind] & ~quoted], rows[foreign[kind] & quoted], notes)
    return np.asarray(chosen[kind])


def _note_foreign(portfolio: Portfolio, unquoted: Ints, quoted: Ints, notes: Notes) -> None:
    def currencies(rows: Ints) -> str:
        return some(sorted({code or portfolio.currency for code in set(portfolio.positions.currency[rows])}))

    if unquoted.size:
        notes.warn(
            f"{portfolio.lines(unquoted)}: there is no price, and no risk-free curve in {currencies(unquoted)}, so"
            " another currency's rates set the value. Give a price, spread or market_value, or --curves with a"
            " currency column and a risk-free one.",
            caution="some positions are valued on another currency's curves (--curves)",
        )
    if quoted.size:
        notes.assume(
            f"There is no risk-free curve in {currencies(quoted)}: {counted(quoted.size, 'position')} with a price"
            " keep it, and migrate on another currency's curves."
        )
