"""The position-level columns of a portfolio table."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from irc_sim import limits
from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.errors import InputError, counted, some
from irc_sim.io.cells import dates
from irc_sim.io.cells.headers import words
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.issuers import prefixed
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.holdings import Kind, Positions
from irc_sim.portfolio.recovery import RecoveryTable
from irc_sim.ratings import is_missing

POSITION_COLUMNS = {
    "instrument": "instrumenttype producttype product securitytype assettype assetclass sectype tradetype type",
    "notional": (
        "notionalamount facevalue faceamount face nominal nominalamount paramount parvalue par principal amount"
        " exposure"
    ),
    "side": "direction buysell buysellprotection boughtsold longshort bs ls",
    "maturity": "maturitydate mty matdate timetomaturity tomaturity residualmaturity expiry tenor term",
    "coupon": "couponrate cpn premium",
    "frequency": "couponfrequency couponsperyear paymentsperyear paymentfrequency cpnfreq freq",
    "price": "cleanprice marketprice px",
    "recovery": "recoveryrate rr",
    "lgd": "lossgivendefault",
    "seniority": "paymentrank rank",
    "currency": "ccy crncy curr cur tradeccy tradecurrency notionalcurrency",
    "liquidity_horizon": "horizon lh liqhorizon",
    "desk": "tradingdesk",
}
PNL = "pnl|p&l"
REGULATORY_HORIZON = 3
DEFAULT_MATURITY = 5

_KINDS = {
    Kind.BOND: "bond bonds note corporatebond corpbond governmentbond govtbond sovereignbond fixedratebond coveredbond",
    Kind.CDS: "cds creditdefaultswap singlenamecds",
    Kind.EQUITY: "equity equities stock share shares",
}
INSTRUMENTS = {name: kind for kind, spellings in _KINDS.items() for name in spellings.split()}
_FREQUENCIES = {
    "annual": 1,
    "annually": 1,
    "yearly": 1,
    "a": 1,
    "semiannual": 2,
    "semiannually": 2,
    "semi": 2,
    "sa": 2,
    "s": 2,
    "quarterly": 4,
    "q": 4,
    "monthly": 12,
    "m": 12,
}
_FREQUENCIES |= {"1y": 1, "12m": 1, "6m": 2, "3m": 4, "1m": 12}
SIDES = {
    **dict.fromkeys(("buy", "bought", "b", "buyer", "buyprotection"), 1),
    **dict.fromkeys(("sell", "sold", "seller", "sellprotection"), -1),
    "long": 2,
    "l": 2,
    "s": -1,
    "short": -2,
}
_SENIORITY_WORDS = {
    "sr": "senior",
    "snr": "senior",
    "jr": "junior",
    "sub": "subordinated",
    "unsec": "unsecured",
    "sec": "secured",
}


def _joined(text: str) -> str:
    return "".join(words(text))


def _amounts(table: Table, column: str | int, required: Mask) -> Floats:
    values = table.numbers(column, required=required, dash_is_zero=True)
    table.reject(
        np.abs(values) > limits.AMOUNT,
        column,
        f"larger than {limits.AMOUNT:.0e}, the limit. Use a larger unit of money",
    )
    return values


def _kinds(table: Table, supplied: Mask) -> Ints:
    names = {"": Kind.BOND, **INSTRUMENTS}
    kind = np.where(
        supplied, Kind.SUPPLIED, table.mapped("instrument", lambda text: names.get(_joined(text), -1), np.int64)
    )
    table.reject(
        kind < 0,
        "instrument",
        "not an instrument that can be valued. Use bond, cds or equity, or give this row's P&L in pnl_ columns",
    )
    if absent := int((~supplied & (table.raw("instrument") == "")).sum()):
        table.notes.assume(f"{counted(absent, 'position')} with no instrument: bonds.")
    return kind


def _notionals(table: Table, kind: Ints) -> Floats:
    termed = (kind >= 0) & (kind != Kind.SUPPLIED)
    notional = _amounts(table, "notional", termed)
    if "side" not in table:
        return notional
    # Where the other rows say L, an S is short and not sell.
    lettered = (table.mapped("side", str.upper) == "L").any() or words(table.header("side")) == ["l", "s"]
    side = table.mapped("side", lambda text: SIDES.get(_joined(text), 0), np.int64)
    table.reject(termed & (side == 0), "side", "not a side. Use buy, sell, long or short")
    table.reject(
        (kind == Kind.CDS) & (lettered | (np.abs(side) == 2)),
        "side",
        "could mean the protection or the credit. For a CDS use buy or sell, of protection",
    )
    table.reject(termed & (side > 0) & (notional < 0), "side", "contradicts a negative notional. Correct one of them")
    return np.where(side < 0, -np.abs(notional), notional)


def _maturities(table: Table, needed: Mask, as_of: dt.date | None) -> Floats:
    years, in_years = table.years("maturity")
    in_years &= np.abs(years) <= limits.MATURITY_YEARS
    blank = np.zeros(len(table), bool)
    rest = table.rows(~in_years)
    blank[~in_years] = rest.blank("maturity")
    codes, days = rest.dates("maturity", (as_of or dt.date.today()).year + 79)
    if as_of is None and any(days):
        raise InputError(
            f"{table.source}: maturities are dates, so a valuation date is needed. Give --as-of YYYY-MM-DD."
        )
    # The 30-day months would put the 31st at no distance from the 30th.
    spans = [max(dates.years_between(as_of, day), 1 / 360) if day > as_of else -1.0 for day in days if day and as_of]
    distinct = np.full(len(days), np.nan)
    distinct[[day is not None for day in days]] = spans
    years[~in_years] = distinct[codes]
    if (guessed := blank & needed).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[guessed], 20)}: no maturity, so valued with {DEFAULT_MATURITY}"
            " years to run. Give a date, or the years.",
            caution="some maturities are guessed",
        )
        table.notes.assume(
            f"The maturity is {DEFAULT_MATURITY} years for {counted(guessed.sum(), 'position')} with none."
        )
    table.reject(~blank & np.isnan(years), "maturity", "not a date or a number of years. Write it as 2030-06-15 or 4.5")
    table.reject(years <= 0, "maturity", "has already matured. Remove the position, or check --as-of")
    table.reject(
        years > limits.MATURITY_YEARS,
        "maturity",
        f"more than {limits.MATURITY_YEARS} years away. For a perpetual, give its call date or 100",
    )
    return np.where(blank, np.where(needed, DEFAULT_MATURITY, np.inf), years)


def _coupon_unit(values: Floats) -> str | None:
    top = values.max()
    if top <= 0.25:
        return "fraction"
    # Beside 5, a coupon of 0.05 is more likely a fraction from another source than a twentieth of a percent.
    return "percent" if 1 <= top < 25 and not np.any((values > 0.011) & (values < 0.1)) else None


def _frequencies(table: Table) -> Floats:
    named = table.mapped("frequency", lambda text: _FREQUENCIES.get(_joined(text), np.nan), float)
    named[np.isnan(named)] = table.rows(np.isnan(named)).numbers("frequency")
    table.reject(
        ~np.isnan(named) & ~np.isin(named, (0, 1, 2, 3, 4, 6, 12)),
        "frequency",
        "not a number of payments a year. Use 1, 2, 4 or 12",
    )
    return named


def _prices(table: Table, kind: Ints) -> Floats:
    price, _, signed, _ = table.parsed("price")
    price = np.where(signed, 100 * price, price)
    bond = kind == Kind.BOND
    table.reject(
        bond & ((price <= 0) | (price > 1000)),
        "price",
        "not a clean price for a face of 100. Correct it, or leave it blank",
    )
    if np.any(price[bond] > 0) and np.nanmax(price[bond]) < 2:
        table.reject(bond & (price > 0), "price", "looks like a price for a face of 1. Give it for a face of 100")
    if ignored := int((np.isin(kind, (Kind.CDS, Kind.EQUITY)) & (np.nan_to_num(price) != 0)).sum()):
        table.notes.warn(
            f"The price of {counted(ignored, 'CDS or equity position')} is not used: a CDS is valued on the curves, and"
            " an equity's notional is its market value."
        )
    return np.where(bond, price, np.nan)


def _recoveries(table: Table) -> Floats:
    recovery, lgd = table.shares("recovery"), table.shares("lgd")
    table.reject(np.abs(recovery + lgd - 1) > 1e-6, "lgd", "is not 1 minus the recovery. Keep one of the two")
    return np.where(np.isnan(recovery), 1 - lgd, recovery)


def _seniorities(table: Table, recoveries: RecoveryTable, needed: Mask) -> Ints:
    def key(text: str) -> str:
        return "".join(_SENIORITY_WORDS.get(word, word) for word in words(text))

    rows = {key(name): row for row, name in enumerate(recoveries.seniorities)}
    seniority = table.mapped("seniority", lambda text: -1 if is_missing(text) else rows.get(key(text), -2), np.int64)
    table.reject(
        needed & (seniority == -2),
        "seniority",
        f"not in the recovery table. Use one of {some(recoveries.seniorities)}, or give a recovery or --recovery-table",
    )
    return np.asarray(np.maximum(seniority, -1))


def _horizons(table: Table) -> Ints:
    column = "liquidity_horizon"
    span, readable = table.years(column, per_year=12)
    months = 12 * span
    blank = table.blank(column)
    whole = readable & (np.abs(months - np.round(months)) < 1e-9) & (months >= 1)
    table.reject(~blank & ~whole, column, "not a whole number of months, 1 or more")
    if blank.any():
        table.notes.assume(f"The liquidity horizon is 12 months for {counted(blank.sum(), 'position')} with none.")
    if (short := whole & (months < REGULATORY_HORIZON)).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[short])}: the liquidity horizon is under the regulatory floor of"
            f" {REGULATORY_HORIZON} months."
        )
    if (long := whole & (months > 12.5)).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[long])}: the liquidity horizon is over 12 months, and ends with"
            " the year. Check that it is in months."
        )
    return np.where(whole, np.minimum(np.round(months), 12), 12).astype(np.int64)


def _exchange_rates(table: Table, rates: Mapping[str, float], options: BookOptions) -> Floats:
    codes = table.mapped("currency", str.upper)
    used = sorted(set(codes) - {""})
    if options.currency is None:
        if len(used) > 1:
            raise InputError(
                f"{table.source} mixes the currencies {some(used)}. Give --fx with their rates, and --currency to"
                " report in."
            )
        return np.ones(len(table))
    if (codes == "").any():
        table.notes.assume(
            f"{counted((codes == '').sum(), 'position')} with no currency: the reporting currency, {options.currency}."
        )
    if len(used) > 1:
        table.notes.assume("One set of curves serves every currency, and exchange rates stay as they are.")
    rate = table.mapped("currency", lambda text: rates.get(text.upper(), np.nan) if text else 1.0, float)
    table.reject(np.isnan(rate), "currency", f"has no rate to {options.currency}. Add it to the file given with --fx")
    return rate


def read_positions(
    table: Table, issuer: Ints, recoveries: RecoveryTable, rates: Mapping[str, float], options: BookOptions
) -> Positions:
    """Read and check every position. Bad cells are recorded for the caller to refuse."""
    places = prefixed(table, PNL)
    supplied = np.any([np.zeros(len(table), bool), *(table.raw(place) != "" for place in places.values())], axis=0)
    if places and "notional" not in table:
        supplied[:] = True
    kind = _kinds(table, supplied)
    priced = np.isin(kind, (Kind.BOND, Kind.CDS))
    for column, needed in (("notional", priced | (kind == Kind.EQUITY)), ("maturity", priced)):
        if needed.any() and column not in table:
            raise InputError(
                f"{table.source}: the portfolio has no column for {column}. Its headers are"
                f" {some((h for h in table.headers if h != ''), 30)}. Name it with --column {column}=HEADER, or give"
                " P&L in pnl_ columns."
            )
    coupon = table.rates(["coupon"], "coupon", _coupon_unit)[:, 0]
    table.reject((coupon < 0) | (coupon > 1), "coupon", "must be from 0 to 100% a year")
    recovery, frequency = _recoveries(table), _frequencies(table)
    coupon[np.isnan(coupon) & (frequency == 0)] = 0.0
    return Positions(
        line=table.lines,
        issuer=issuer,
        kind=kind,
        notional=_notionals(table, kind),
        maturity=_maturities(table, priced, options.as_of),
        coupon=coupon,
        frequency=frequency,
        price=_prices(table, kind),
        recovery=recovery,
        seniority=_seniorities(table, recoveries, priced & np.isnan(recovery)),
        horizon=_horizons(table),
        exchange_rate=_exchange_rates(table, rates, options),
        supplied={label: _amounts(table, place, supplied) for label, place in places.items()},
    )
