"""The position-level columns of a portfolio table."""

from collections.abc import Mapping

import numpy as np

from irc_sim import limits
from irc_sim.arrays import Floats, Ints, Mask, compact
from irc_sim.errors import InputError, counted, some
from irc_sim.io.cells.columns import naming, with_required
from irc_sim.io.cells.headers import words
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs import vocabulary
from irc_sim.io.inputs.contracts import read_amortisations, read_options
from irc_sim.io.inputs.desk_names import refusal
from irc_sim.io.inputs.issuers import prefixed
from irc_sim.io.inputs.marks import read_marks
from irc_sim.io.inputs.maturities import read_lives
from irc_sim.io.inputs.parts import securitised
from irc_sim.io.inputs.quantities import share_values, warn_of_counts, with_required_quantity
from irc_sim.io.inputs.sides import SIDES, with_sides
from irc_sim.io.inputs.term_columns import TERM_COLUMNS
from irc_sim.io.inputs.vocabulary import (
    CASH,
    NEAR_CASH,
    instrument_kind,
    joined,
    kind_beside_own_pnl,
    names_shares,
    rank,
    seniority_key,
)
from irc_sim.options.models import BookOptions
from irc_sim.portfolio import instruments
from irc_sim.portfolio.holdings import Positions, Rank
from irc_sim.portfolio.recovery import RecoveryTable
from irc_sim.ratings import Scale, is_missing, notch

POSITION_COLUMNS = {
    "instrument": "instrumenttype producttype product securitytype assettype assetclass sectype tradetype type",
    "notional": (
        "notionalamount facevalue faceamount face nominal nominalamount paramount parvalue par principal amount"
        " exposure"
    ),
    "side": "direction buysell buysellprotection boughtsold longshort bs ls islong longflag isshort shortflag",
    "maturity": "maturitydate mty matdate timetomaturity tomaturity residualmaturity expiry tenor term",
    "coupon": "couponrate cpn premium",
    "frequency": "couponfrequency couponsperyear paymentsperyear paymentfrequency cpnfreq freq",
    "price": "cleanprice marketprice px",
    "spread": "quotedspread cdsspread parspread marketspread",
    "market_value": "mv mktval mktvalue marketval mtm marktomarket mtmvalue fairvalue dirtyvalue npv",
    "call_date": "firstcalldate firstcall nextcalldate nextcall nxtcalldt",
    "recovery": vocabulary.RECOVERY,
    "lgd": "lossgivendefault",
    "seniority": vocabulary.SENIORITY,
    "currency": vocabulary.CURRENCY + " tradeccy tradecurrency notionalcurrency",
    "liquidity_horizon": "horizon lh liqhorizon",
    "desk": "tradingdesk",
}
PNL = "pnl|p&l"
REGULATORY_HORIZON = 3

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
_OF_SIZE = {"quantity", "qty", "shares", "units", "face", "nominal", "par"}
_OF_A_WHOLE = {"portfolio", "book", "all", "net", "overall", "aggregate"}
_SAME_SIZE = 0.01
"""A notional and a quantity agree within this share, since the price may be rounded."""


def amounts(table: Table, column: str | int, required: Mask) -> Floats:
    """A column of money, with NaN for its blanks."""
    values = table.numbers(column, required=required, dash_is_zero=True)
    table.reject(
        np.abs(values) > limits.AMOUNT,
        column,
        f"larger than {limits.AMOUNT:.0e}, the limit. Use a larger unit of money",
    )
    return values


def _check_instruments() -> None:
    """Raise if an instrument lists a column that no header could be read as."""
    for instrument in instruments.INSTRUMENTS:
        if unread := [column for column in instrument.columns if column not in POSITION_COLUMNS | TERM_COLUMNS]:
            raise ValueError(
                f"the instrument '{instrument.name}' lists the column {some(unread)}, which would go unread. Add it to"
                " TERM_COLUMNS in io/inputs/term_columns.py."
            )


def kind_or_default(text: str) -> int:
    """The kind that a cell names. A blank is a bond."""
    return instrument_kind(text) if joined(text) else instruments.WHEN_BLANK


def _kinds(table: Table, supplied: Mask) -> Ints:
    kind = np.where(supplied, instruments.WHEN_SUPPLIED, table.mapped("instrument", kind_or_default, np.int64))
    unknown = table.rows(kind == instruments.UNKNOWN)
    if len(unknown) and "side" not in table and {joined(text) for text in set(table.text("instrument"))} <= set(SIDES):
        fault = f"{table.source}: '{table.header('instrument')}' holds sides, and not instruments."
        table.refuse("instrument", fault, [naming(table, "side", table.columns["instrument"])])
    header = table.header("instrument")
    remedies = unknown.mapped("instrument", refusal)
    for remedy in sorted(set(remedies) - {""}):
        unknown.reject(remedies == remedy, "instrument", remedy)
    known = ", ".join(instrument.name for instrument in instruments.INSTRUMENTS if instrument.spellings)
    unknown.reject(
        remedies == "",
        "instrument",
        f"not an instrument that can be valued. Use {known} or cash, or give this row's P&L in pnl_ columns. If it"
        " has no issuer's risk, leave it out with --where",
        [table.reading.flag("ignore", header)] if len(unknown) == len(table) and joined(header) == "type" else [],
    )
    if absent := int((~supplied & (table.raw("instrument") == "")).sum()):
        table.notes.assume(f"{counted(absent, 'position')} with no instrument: bonds.")
    return kind


def _equities(table: Table, kind: Ints) -> Mask:
    """A row that the user has valued is equity if its instrument says so, or failing that its seniority."""
    equity = instruments.is_equity(kind)
    supplied = instruments.is_supplied(kind)
    rows = table.rows(supplied)
    named = rows.mapped("instrument", kind_beside_own_pnl, np.int64)
    ranks_as_equity = rows.mapped("seniority", lambda text: rank(text) == Rank.EQUITY, bool)
    equity[supplied] = np.where(named == instruments.UNKNOWN, ranks_as_equity, instruments.is_equity(named))
    if table.options.as_release is not None:
        return equity
    on_shares = np.zeros(len(table), bool)
    on_shares[supplied] = rows.mapped("instrument", names_shares, bool)
    if (changed := on_shares & ~equity).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[changed])}: the position ranks as equity, by its instrument."
            " Release 0.2 took it for debt. To confirm it, write equity as its seniority."
        )
    return equity | on_shares


def _required_columns(table: Table, kind: Ints, of_shares: Floats) -> list[str]:
    """The columns that a book must have. Those that only some instruments know are asked for row by row."""
    if (kind == instruments.UNKNOWN).all():  # whatever they prove to be, one refusal should name all that is missing
        kind = np.full_like(kind, instruments.WHEN_BLANK)
    on_shares = instruments.reads(kind, "quantity")
    excused = {"notional": ~np.isnan(of_shares), "maturity": on_shares & ("contract_expiry" in table)}
    return [
        column
        for column in instruments.required_columns(kind)
        if column not in TERM_COLUMNS and (instruments.requires(kind, column) & ~excused.get(column, np.False_)).any()
    ]


def _warn_of_no_size(table: Table, notional: Floats) -> None:
    """Some systems give a share or a future a notional of 0, and its size in another column."""
    unsized = table.rows(notional == 0)
    if not len(unsized):
        return
    places = [place for place, header in enumerate(table.headers) if not _OF_SIZE.isdisjoint(words(header))]
    places += [table.columns["market_value"]] if "market_value" in table else []
    for place in places:
        if (held := np.nan_to_num(unsized.peek(place).values) != 0).any():
            table.notes.warn(
                f"{table.source}, line {some(unsized.lines[held])}: the notional is 0, so there is no risk, though"
                f" '{table.header(place)}' is not. Give the position's face or today's value as its notional.",
                caution="some positions with a size have a notional of 0",
            )
            return


def _warn_of_a_sum(table: Table, notional: Floats) -> None:
    """A totals row is usually told by its label or its blanks. One with another label and no blanks left is kept."""
    if len(table) < 3 or not notional[-1] or not np.isclose(notional[-1], np.nansum(notional[:-1]), rtol=1e-9, atol=0):
        return
    label = table.rows([-1]).text("issuer")[0]
    if table.reading.fills or not _OF_A_WHOLE.isdisjoint(words(label)):
        table.notes.warn(
            f"{table.source}, line {table.lines[-1]}: the notional of '{label}' is the sum of all above it, and it"
            " counts as a position. If it is a total, remove the row.",
            caution="a totals row may be counted",
        )


def _notionals(table: Table, kind: Ints, of_shares: Floats) -> Floats:
    """``of_shares`` is the value that a quantity gives, or NaN."""
    termed = instruments.requires(kind, "notional")
    notional = amounts(table, "notional", termed & np.isnan(of_shares))
    table.reject(
        np.abs(np.abs(notional) - np.abs(of_shares)) > _SAME_SIZE * np.abs(of_shares),
        "notional",
        "is not the quantity times the underlying_price. It must be today's value of the shares, or blank",
    )
    table.reject((notional > 0) & (of_shares < 0), "notional", "contradicts a negative quantity. Correct one of them")
    notional = np.where(np.isnan(notional), of_shares, notional)
    _warn_of_a_sum(table, notional)
    _warn_of_no_size(table, np.where(termed, notional, np.nan))
    return with_sides(table, kind, notional) if "side" in table else notional


def _coupon_unit(values: Floats) -> str | None:
    top = values.max()
    if top <= 0.25:
        return "fraction"
    # Beside 5, a coupon of 0.05 is more likely a fraction from another source than a twentieth of a percent.
    return "percent" if 1 <= top < 25 and not np.any((values > 0.011) & (values < 0.1)) else None


def _frequencies(table: Table) -> Floats:
    named = table.mapped("frequency", lambda text: _FREQUENCIES.get(joined(text), np.nan), float)
    named[np.isnan(named)] = table.rows(np.isnan(named)).numbers("frequency")
    table.reject(
        ~np.isnan(named) & ~np.isin(named, (0, 1, 2, 3, 4, 6, 12)),
        "frequency",
        "not a number of payments a year. Use 1, 2, 4 or 12",
    )
    return named


def _recoveries(table: Table) -> Floats:
    recovery = table.shares("recovery")
    lgd = table.shares("lgd")
    table.reject(np.abs(recovery + lgd - 1) > 1e-6, "lgd", "is not 1 minus the recovery. Keep one of the two")
    return np.where(np.isnan(recovery), 1 - lgd, recovery)


def _seniorities(table: Table, recoveries: RecoveryTable, needed: Mask) -> Ints:
    rows = {seniority_key(name): row for row, name in enumerate(recoveries.seniorities)}
    ranked = {rank(name): row for row, name in reversed(list(enumerate(recoveries.seniorities)))}
    placed = {}

    def read(text: str) -> int:
        if is_missing(text) or seniority_key(text) in rows:
            return rows.get(seniority_key(text), -1)
        own = rank(text)
        own = (
            {Rank.COVERED: Rank.SECURED, Rank.EQUITY: Rank.JUNIOR}.get(own, own)
            if own is not None and own not in ranked
            else own
        )
        if own is None or own not in ranked:
            return -2
        placed[text] = recoveries.seniorities[ranked[own]]
        return ranked[own]

    seniority = table.mapped("seniority", read, np.int64)
    if placed and needed.any():
        taken = (f"{text} as {row}" for text, row in sorted(placed.items()))
        table.notes.assume(f"Seniorities are placed in the recovery table: {some(taken)}.")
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


def exchange_rates(table: Table, rates: Mapping[str, float], options: BookOptions) -> Floats:
    """Each row's rate to the reporting currency."""
    codes = table.mapped("currency", str.upper)
    used = sorted(set(codes) - {""})
    if options.currency is None:
        if len(used) > 1:
            table.problems.refuse(
                f"{table.source} mixes the currencies {some(used)}. Give --fx with their rates, and --currency to"
                " report in."
            )
        return np.ones(len(table))
    if (codes == "").any():
        table.notes.assume(
            f"{counted((codes == '').sum(), 'position')} with no currency: the reporting currency, {options.currency}."
        )
    if len(used) > 1:
        table.notes.assume("Exchange rates stay as they are.")
    rate = table.mapped("currency", lambda text: rates.get(text.upper(), np.nan) if text else 1.0, float)
    table.reject(np.isnan(rate), "currency", f"has no rate to {options.currency}. Add it to the file given with --fx")
    return rate


def without_cash(table: Table, rates: Mapping[str, float], options: BookOptions) -> tuple[Table, dict[int, float]]:
    """The rows with credit risk, and the amounts of the others by line."""
    is_cash = table.mapped("instrument", lambda text: joined(text) in CASH, bool)
    if not is_cash.any():
        return table, {}
    is_cash &= ~has_own_pnl(table) & ~securitised(table)
    is_cash &= table.blank("jtd") | ~table.mapped("instrument", lambda text: joined(text) in NEAR_CASH, bool)
    if is_cash.all():
        raise InputError(f"{table.source} holds only cash, which has no credit risk. Check the instrument column.")
    cash = table.rows(is_cash)
    if len(cash):
        table.notes.assume(f"{table.source}, line {some(cash.lines)}: cash, which has no credit risk.")
    if (dated := ~cash.blank("maturity") | cash.mapped("rating", lambda text: bool(notch(text)), bool)).any():
        table.notes.warn(
            f"{table.source}, line {some(cash.lines[dated])}: cash with a maturity or a rating under AAA is taken to"
            " have no credit risk. If it is a cash bond or a deposit, call it a bond."
        )
    known = rates if options.currency else dict.fromkeys(table.rows(~is_cash).mapped("currency", str.upper), 1.0)
    held, value = (cash.numbers(column, dash_is_zero=True) for column in ("notional", "market_value"))
    held = np.where(np.isnan(held), value, held)
    held *= cash.mapped("currency", lambda text: known.get(text.upper(), np.nan) if text else 1.0, float)
    return table.rows(~is_cash), dict(zip(cash.lines.tolist(), held.tolist(), strict=True))


def has_own_pnl(table: Table) -> Mask:
    """The rows that fill a ``pnl_`` column."""
    filled = (table.cells.filled(place) for place in prefixed(table, PNL).values())
    return np.asarray(np.any([np.zeros(len(table), bool), *filled], axis=0))


def named_kinds(table: Table) -> Ints:
    """The kind that each row's instrument names. It is `UNKNOWN` on a row that the user has valued."""
    supplied = has_own_pnl(table) | securitised(table)
    if "jtd" in table:  # beside a modelled charge it is aside, and the row still needs its terms
        supplied |= table.cells.filled(table.columns["jtd"])
    return np.where(supplied, instruments.UNKNOWN, table.mapped("instrument", kind_or_default, np.int64))


def _own_pnl(table: Table, required: Mask, scale: Scale) -> tuple[dict[str, Floats], Mask]:
    """The ``pnl_`` columns by their labels, and the rows that give only the P&L in default. Their others are zero."""
    places = prefixed(table, PNL)
    in_default = [label for label in places if scale.find(label) == len(scale.states) - 1]
    alone = required & (len(in_default) == 1)
    for label in places.keys() - in_default:
        alone &= ~table.cells.filled(places[label])
    pnl = {}
    for label, place in places.items():
        excused = alone & (label not in in_default)
        pnl[label] = np.where(excused, 0.0, amounts(table, place, required & ~excused))
    if len(places) == len(in_default) == 1:
        pnl = dict.fromkeys(scale.states[:-1], np.zeros(len(table))) | pnl
    return pnl, alone


def _note_default_alone(table: Table, alone: Mask, equity: Mask) -> None:
    """Shares have no migration P&L, so they lack nothing."""
    for rows, is_equity in ((alone & equity, True), (alone & ~equity, False)):
        if not rows.any():
            continue
        text = (
            f"{table.source}, line {some(table.lines[rows])}: only the P&L in default is given, so the position has no"
            " migration P&L."
        )
        if is_equity:
            table.notes.assume(text)
        else:
            table.notes.warn(
                f"{text} That can understate the charge. Give a pnl_ column for each rating, with 0 to confirm.",
                caution="some positions give only pnl_D, and so have no migration P&L",
            )


def _stated_jumps(table: Table, required: Mask, known: Mask) -> Floats:
    """Each row's own gross jump-to-default, or NaN.

    Beside a modelled charge, a bad cell costs only the standardised figure.
    """
    table = table.with_columns_aside()
    if "jtd" not in table:
        return np.full(len(table), np.nan)
    return amounts(table, "jtd", required | (table.cells.filled(table.columns["jtd"]) & ~known))


def read_positions(
    table: Table,
    known_jtd: Floats,
    scale: Scale,
    recoveries: RecoveryTable,
    rates: Mapping[str, float],
    options: BookOptions,
) -> Positions:
    """Read every row as a position with no issuer yet. Bad cells are recorded for the caller to refuse.

    ``known_jtd`` has the jumps that are already worked out, as a securitisation's is, and otherwise NaN.
    """
    _check_instruments()
    charge = options.chosen_charge
    places = prefixed(table, PNL)
    by_pnl = has_own_pnl(table)
    by_jtd = table.cells.filled(table.columns["jtd"]) if "jtd" in table else np.zeros(len(table), bool)
    unsized = table.blank("quantity") & ("notional" not in table)
    if "jtd" in table:
        by_jtd = by_jtd | (unsized & ~by_pnl)
    elif places:
        by_pnl |= unsized
    known = ~np.isnan(known_jtd)
    jtd = np.where(known, known_jtd, _stated_jumps(table, by_jtd & ~known, known))
    by_jtd = by_jtd | known
    own_pnl, default_alone = _own_pnl(table, by_pnl & ~by_jtd, scale)
    kind = _kinds(table, by_pnl | by_jtd)
    table = with_required_quantity(table, kind)
    of_shares = share_values(table, kind)
    table = with_required(
        table, "portfolio", _required_columns(table, kind, of_shares), ", or give P&L in pnl_ columns"
    )
    coupon = table.rates(["coupon"], "coupon", _coupon_unit)[:, 0]
    table.reject(~instruments.allows_coupon(kind, coupon) | (coupon > 1), "coupon", "must be from 0 to 100% a year")
    recovery = _recoveries(table)
    frequency = _frequencies(table)
    coupon[np.isnan(coupon) & (frequency == 0)] = 0.0
    notional = _notionals(table, kind, of_shares)
    warn_of_counts(table, kind, notional)
    life = read_lives(table, kind, options.as_of)
    marks = read_marks(table, kind, notional, (options.currency or "").upper())
    option = read_options(table, kind, notional, marks.price, marks.spread)
    needs_seniority = instruments.reads(kind, "recovery") & np.isnan(recovery) & charge.simulated
    equity = _equities(table, kind)
    if charge.migrates:
        _note_default_alone(table, default_alone, equity)
    return Positions(
        line=table.lines,
        issuer=np.zeros(len(table), np.int64),
        kind=kind,
        equity=equity,
        notional=notional,
        maturity=life.maturity,
        maturity_date=life.date,
        underlying_maturity=compact(life.underlying_maturity),
        underlying_date=compact(life.underlying_date),
        call=life.call,
        coupon=coupon,
        frequency=frequency,
        price=marks.price,
        spread=marks.spread,
        unit_value=marks.unit_value,
        amortisation=compact(read_amortisations(table, kind, life, options)),
        right=compact(option.right),
        american=compact(option.american),
        strike=compact(option.strike),
        underlying_price=compact(option.underlying_price),
        volatility=compact(option.volatility),
        premium=compact(option.premium),
        recovery=recovery,
        seniority=_seniorities(table, recoveries, needs_seniority),
        horizon=_horizons(table) if "liquidity_horizon" in charge.columns else np.full(len(table), 12),
        currency=table.mapped("currency", str.upper),
        exchange_rate=exchange_rates(table, rates, options),
        supplied=own_pnl,
        jtd=jtd,
        index=np.full(len(table), "", dtype=object),
        weight=np.ones(len(table)),
    )
