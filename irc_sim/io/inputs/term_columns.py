"""The columns that only some instruments take, and where a book has them."""

from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.table import Table

TERM_COLUMNS = {
    "option_type": "putcall callput putorcall callorput cp pc opttype payerreceiver optionright",
    "strike": "strikeprice strikepx exerciseprice strikespread strikelevel",
    "volatility": "vol impliedvolatility impliedvol implvol ivol iv",
    "exercise": "exercisestyle exercisetype optionstyle style",
    "quantity": "qty numbershares shares contracts numbercontracts lots units",
    "multiplier": "contractmultiplier contractsize lotsize mult contractmult pointvalue sharespercontract sharesperlot",
    "underlying_price": "underlyingpx undlpx underlyingspot spot spotprice shareprice stockprice",
    "contract_expiry": "optionexpiry contractmaturity deliverydate expirydate expirationdate expiration expiry",
    "amortisation": "amortization amortisationtype amortizationtype",
    "close_out": "",
}
_TERMS = Schema("portfolio", TERM_COLUMNS, ())


def free_headers(table: Table) -> list[object]:
    """The headers, with blanks for those that are read."""
    taken = {*table.columns.values(), *table.aside.values()}
    return ["" if place in taken else header for place, header in enumerate(table.headers)]


def term_place(table: Table, name: str) -> int | None:
    """The place of one of these columns, even if the book has no instrument that would have it read."""
    if name in table:
        return table.columns[name]
    return next(iter(_TERMS.candidates(free_headers(table), table.options.column).get(name, [])), None)
