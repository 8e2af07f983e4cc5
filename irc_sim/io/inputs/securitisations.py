"""The terms of securitisations and of the correlation trading portfolio (CRR articles 325z to 325ad)."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from irc_sim.arrays import Floats, Ints, Mask, Texts
from irc_sim.errors import InputError, Notes, Problems, amount, counted, some
from irc_sim.io.cells.headers import stated_unit, words
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.marks import read_marks
from irc_sim.io.inputs.parts import marked_ctp, named_parts, securitised, tranches
from irc_sim.io.inputs.positions import amounts, exchange_rates, kind_or_default
from irc_sim.io.inputs.securitisation_columns import are_indices
from irc_sim.io.inputs.sides import with_sides
from irc_sim.io.inputs.vocabulary import instrument_kind, joined
from irc_sim.options.models import BookOptions
from irc_sim.portfolio import instruments
from irc_sim.portfolio.exposures import Part
from irc_sim.portfolio.holdings import Unmodelled
from irc_sim.ratings import identity, is_missing

CAPITAL_RATIO = 0.08
"""From a risk weight of the banking book to a default risk weight (CRR article 325aa(1))."""
LOWEST_RISK_WEIGHT = 0.10
"""The banking book's floor, which is that of a senior tranche of a simple, transparent and standardised pool."""
_HIGHEST_RISK_WEIGHT = 12.5
_WHOLE_VALUE = 0.5
"""A swap's market value from this share of its notional is taken for that of the equivalent bond."""

_LEAST_VALUE = 0.01
"""A cash tranche that is worth less than this share of its notional is suspect."""

CORPORATES = "corporates"
ASSET_CLASSES = {
    CORPORATES: "corporate corporates",
    "ABCP": "abcp assetbackedcommercialpaper",
    "auto loans and leases": "auto autos autoloan autoloans autolease autoleases autoloansleases autoloansandleases",
    "RMBS": "rmbs residentialmortgages",
    "credit cards": "creditcard creditcards cards",
    "CMBS": "cmbs commercialmortgages",
    "CLOs": "clo clos clotranche collateralisedloanobligations collateralizedloanobligations",
    "CDO-squared": "cdosquared cdo2 cdo²",
    "SMEs": "sme smes smallandmediumenterprises",
    "student loans": "studentloan studentloans",
    "other retail": "otherretail",
    "other wholesale": "otherwholesale",
}
REGIONS = {
    "Asia": "asia",
    "Europe": "europe european eu uk",
    "North America": "northamerica na nam us usa",
    "rest of the world": "restoftheworld restofworld therest rest row other others allother",
}
_ASSET_CLASS_OF = {spelling: name for name, spellings in ASSET_CLASSES.items() for spelling in spellings.split()}
_REGION_OF = {spelling: name for name, spellings in REGIONS.items() for spelling in spellings.split()}


class Terms(NamedTuple):
    """For each row of a table, some fields of `Exposures`. A non-securitisation has blanks."""

    jtd: Floats
    """In the row's own currency. It is NaN on a row that is read as any other position is."""
    part: Ints
    bucket: Texts
    series: Texts
    tranche: Texts
    default_weight: Floats

    @classmethod
    def blank(cls, count: int) -> "Terms":
        """Those of so many non-securitisations."""
        bucket, series, tranche = np.full((3, count), "", dtype=object)
        return cls(
            jtd=np.full(count, np.nan),
            part=np.zeros(count, np.int64),
            bucket=bucket,
            series=series,
            tranche=tranche,
            default_weight=np.full(count, np.nan),
        )


def asset_class_bucket(asset_class: str, region: str) -> str:
    """The bucket of a securitisation. Corporates share one, whatever their region."""
    return "securitised corporates" if asset_class == CORPORATES else f"{asset_class}, {region}"


def bucket_in(text: str) -> str | None:
    """The bucket that one cell names by its asset class and its region, in either order."""
    own = words(text)
    for cut in range(len(own) + 1):
        start = "".join(own[:cut])
        end = "".join(own[cut:])
        for asset_class, region in ((start, end), (end, start)):
            if _ASSET_CLASS_OF.get(asset_class) == CORPORATES and (not region or region in _REGION_OF):
                return asset_class_bucket(CORPORATES, "")
            if asset_class in _ASSET_CLASS_OF and region in _REGION_OF:
                return asset_class_bucket(_ASSET_CLASS_OF[asset_class], _REGION_OF[region])
    return None


def series_name(text: str) -> str:
    """A series without the word for it, so that S42 and Series 42 are 42."""
    return "" if is_missing(text) else re.sub(r"^(series|s)[ .]*(?=[0-9])", "", text, flags=re.IGNORECASE)


def tranche_names(table: Table, kind_column: str) -> Texts:
    """Each tranche in one spelling, so that 0% - 3% is 0-3. A bespoke one is never the index's own."""

    def spelt(text: str) -> str:
        return "" if is_missing(text) else re.sub(r" ?[-\u2010-\u2015] ?", "-", re.sub(" ?%", "", text))

    bespoke = table.mapped(kind_column, lambda text: "bespoke " if "bespoke" in joined(text) else "")
    return np.asarray(bespoke + table.mapped("tranche", spelt))


def warn_of_no_series(table: Table, unnumbered: Mask) -> None:
    """Of some index tranches."""
    if unnumbered.any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[unnumbered])}: no series, so like tranches of one index offset"
            " each other. If they are of different series, the charge is too low. Give each its series."
        )


def _buckets_of_pools(table: Table) -> Texts:
    """An instrument such as RMBS stands in for a blank asset class."""
    stated = table.mapped("asset_class", lambda text: _ASSET_CLASS_OF.get(joined(text), ""))
    implied = table.mapped("instrument", lambda text: _ASSET_CLASS_OF.get(joined(text), ""))
    blank = table.blank("asset_class")
    asset_class = np.where(blank, implied, stated)
    choice = f"Use one of {some(ASSET_CLASSES, len(ASSET_CLASSES))}"
    table.reject(blank & (asset_class == ""), "asset_class", f"missing. {choice}")
    table.reject(~blank & (asset_class == ""), "asset_class", f"not an asset class of the rule. {choice}")
    region = table.mapped("region", lambda text: _REGION_OF.get(joined(text), "") if text != "N/A" else "")
    lost = (region == "") & (asset_class != CORPORATES)
    table.reject(lost & table.blank("region"), "region", f"missing. Use one of {some(REGIONS)}")
    table.reject(lost & ~table.blank("region"), "region", f"not a region of the rule. Use one of {some(REGIONS)}")
    return np.array(list(map(asset_class_bucket, asset_class, region)), dtype=object)


def _default_weights(table: Table) -> Floats:
    """A bare number is a fraction. Percent is never inferred, since 12.5 may be either."""
    table.reject(
        table.blank("risk_weight"), "risk_weight", "missing. Give the tranche's weight in the banking book, such as 20%"
    )

    unit_is_stated = "risk_weight" in table.options.unit or stated_unit(table.header("risk_weight")) is not None

    def unit(values: Floats) -> str:
        return "percent" if unit_is_stated and values.max() > _HIGHEST_RISK_WEIGHT else "fraction"

    weight = table.rates(["risk_weight"], "risk_weight", unit)[:, 0]
    stated = table.peek("risk_weight")
    too_high = weight > _HIGHEST_RISK_WEIGHT * (1 + 1e-12)
    in_percent = too_high.any() and np.nanmin(stated.values) >= 100 * LOWEST_RISK_WEIGHT and not stated.signed.any()
    table.reject(
        too_high,
        "risk_weight",
        "over 1250%, the highest there is. A number with no % sign is a fraction, so write 20% or 0.2",
        [table.reading.flag("unit", "risk_weight=percent")] if in_percent else [],
    )
    table.reject(
        weight < LOWEST_RISK_WEIGHT * (1 - 1e-12),
        "risk_weight",
        "under 10%, the lowest there is. Give the weight in the banking book, before it is multiplied by 8%",
    )
    return np.minimum(CAPITAL_RATIO * weight, 1.0)


def _signed_by_side(table: Table, value: Floats, is_swap: Mask) -> Floats:
    """Some values, of which those with a side take its sign. That of a swap is read as a CDS's is."""
    sided = ~table.blank("side")
    if not sided.any():
        return value
    kind = np.where(is_swap, instrument_kind("cds"), instrument_kind("bond"))[sided]
    notional = with_sides(table.rows(sided), kind, np.abs(value[sided]))
    signed = value.copy()
    signed[sided] = np.where(is_swap[sided], -notional, notional)
    table.reject(
        (value < 0) & (signed > 0), "side", "contradicts a negative value, which is a short. Correct one of them"
    )
    return signed


def _stated_values(table: Table, is_swap: Mask) -> Floats:
    """The ``jtd``, or else the market value, of rows that have no other terms."""
    unrequired = np.zeros(len(table), bool)
    jtd = amounts(table, "jtd", unrequired)
    by_value = np.isnan(jtd)
    value = np.where(by_value, amounts(table, "market_value", unrequired), jtd)
    table.reject(
        np.isnan(value),
        "market_value" if "market_value" in table or "jtd" not in table else "jtd",
        "missing. Give the market_value or the jtd, positive where default is a loss",
    )
    value = _signed_by_side(table, value, is_swap)
    _doubt_market_values(table, np.where(by_value, value, np.nan), is_swap)
    return value


def _doubt_market_values(table: Table, value: Floats, is_swap: Mask) -> None:
    """Of those that may be a swap's own value, or a price, and so no measure of what a default would cost."""
    notional = table.peek("notional").values
    unsided = table.blank("side")
    table.reject(
        ~is_swap & (notional * value < 0) & (unsided | (notional < 0)),
        "market_value",
        "its sign is not the notional's. A short position's value is negative, and so is its notional",
    )
    of_swaps = is_swap & ~np.isnan(notional * value) & (unsided | (np.abs(value) < _WHOLE_VALUE * np.abs(notional)))
    of_pools = ~is_swap & (np.abs(value) < _LEAST_VALUE * np.abs(notional))
    for doubtful, likeness in ((of_swaps, "the swap's own value"), (of_pools, "a price")):
        if doubtful.any():
            table.notes.warn(
                f"{table.source}, line {some(table.lines[doubtful])}: the market_value is taken as the jump-to-default,"
                f" positive where default is a loss, and the notional is not used. If it is {likeness}, the charge may"
                " be far too low. Give a jtd.",
                caution="some tranches' market values may not be their jumps",
            )
    if (unsized := is_swap & ~tranches(table) & ~np.isnan(value)).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[unsized])}: the hedge has no notional, so its market_value is"
            " taken as its jump-to-default. That must be the value of the equivalent bond, and not the swap's own."
        )


def _values_of_hedges(table: Table, kind: Ints, reporting: str) -> Floats:
    """Market values, from the notionals. That of a CDS is the equivalent bond's: the rule's formula with no LGD."""
    notional = amounts(table, "notional", np.ones(len(table), bool))
    notional = with_sides(table, kind, notional) if "side" in table else notional
    swap = instruments.is_protection(kind)
    table.reject(
        ~swap & (~instruments.is_debt(kind) | instruments.is_derivative(kind)),
        "instrument",
        "only a bond or a CDS is valued in the correlation trading portfolio. Give this row's jtd",
    )
    marks = read_marks(table, kind, notional, reporting)
    worth = np.where(np.isnan(marks.unit_value), marks.price / 100, marks.unit_value)
    if (unmarked := np.isnan(worth)).any():
        table.notes.assume(
            f"{counted(unmarked.sum(), 'hedge')} in the correlation trading portfolio with no market value: at par."
        )
    as_bond = swap & (worth <= -_WHOLE_VALUE)
    if (swap & ~as_bond).any():
        table.notes.assume(
            "A CDS in the correlation trading portfolio counts at the market value of the equivalent bond, which is its"
            " own less its notional. To take another figure, give a jtd."
        )
    return np.asarray(notional * np.where(swap, np.nan_to_num(worth) - ~as_bond, np.nan_to_num(worth, nan=1.0)))


def market_values(table: Table, reporting: str) -> Floats:
    """The gross jump of each row of a table that holds no non-securitisation, in the row's own currency."""
    table = table.with_columns_aside()
    tranche = tranches(table)
    kind = table.mapped("instrument", kind_or_default, np.int64)
    is_swap = np.where(tranche, named_parts(table) == Part.CORRELATION_TRADING, ~instruments.is_debt(kind))
    is_swap |= table.mapped("instrument", lambda text: "cds" in words(text), bool)
    is_swap |= table.mapped("side", lambda text: "protection" in joined(text), bool)
    by_terms = ~tranche
    hedges = table.rows(by_terms)
    optional = np.zeros(len(hedges), bool)
    by_terms[~tranche] = np.isnan(amounts(hedges, "jtd", optional)) & ~np.isnan(amounts(hedges, "notional", optional))
    value = np.empty(len(table))
    if not by_terms.all():
        value[~by_terms] = _stated_values(table.rows(~by_terms), is_swap[~by_terms])
    if by_terms.any():
        value[by_terms] = _values_of_hedges(table.rows(by_terms), kind[by_terms], reporting)
    return np.nan_to_num(value)


def without_securitised(
    table: Table, rates: Mapping[str, float], options: BookOptions
) -> tuple[Table, Table | None, Unmodelled | None]:
    """The rows that a charge takes; and if it is a modelled one, those that it leaves out, with their size."""
    charge = options.chosen_charge
    if not charge.simulated or not (rows := securitised(table)).any():
        return table, None, None
    if rows.all():
        raise InputError(
            f"{table.source} holds only securitisations and correlation trading positions, which the {charge.label}"
            " leaves out. The standardised charge takes them."
        )
    left_out = table.rows(rows)
    sized = replace(left_out, notes=Notes(), problems=Problems())
    values = market_values(sized, (options.currency or "").upper())
    values *= exchange_rates(sized, rates, options)
    size = Unmodelled(len(left_out), math.fsum(values[values > 0]), math.fsum(values[values < 0]))
    in_doubt = sized.problems.count or sized.problems.aside.count
    table.notes.warn(
        f"The {charge.label} leaves out {counted(size.positions, 'position')} in securitisations and correlation"
        f" trading, worth {amount(size.long)} long and {amount(-size.short)} short"
        f"{', as far as they can be read' if in_doubt else ''} ({table.source}, line {some(left_out.lines)}). Only the"
        " standardised charge takes them."
    )
    return table.rows(~rows), left_out, size


def _indices_hedged(table: Table, tranche: Mask, indices: Collection[str]) -> Texts:
    """The bucket of each row of the correlation trading portfolio."""
    names = table.text("issuer")
    stated = ~table.blank("ctp_index")
    hedged = table.text("ctp_index")
    on_index = tranche | are_indices(table, {*indices, *map(identity, {*names[tranche], *hedged[stated]})})
    table.reject(~stated & ~on_index, "ctp_index", "missing. Name the index that this position hedges")
    warn_of_no_series(table, tranche & table.blank("series"))
    buckets = np.where(stated, hedged, names)
    with_tranches = set(map(identity, set(buckets[tranche])))
    if with_tranches and (alone := sorted(name for name in set(buckets) if identity(name) not in with_tranches)):
        table.notes.assume(f"{table.source}: no tranche is on {some(alone)}, which is a bucket of hedges alone.")
    return buckets


def read_terms(table: Table, indices: Collection[str], reporting: str) -> Terms:
    """The terms of every row. ``indices`` are the names, in lower case, of those that have constituents."""
    terms = Terms.blank(len(table))
    tranche = tranches(table)
    marked = marked_ctp(table)
    if not (tranche | marked).any():
        return terms
    named = named_parts(table)
    terms.part[:] = np.where(marked, Part.CORRELATION_TRADING, named * tranche)
    table.reject(
        tranche & (named == Part.CORRELATION_TRADING) & ~marked & ~table.blank("ctp"),
        "ctp",
        "contradicts the instrument, an index tranche. Write yes, or call the position a securitisation",
    )
    terms.jtd[tranche | marked] = market_values(table.rows(tranche | marked), reporting)
    terms.series[tranche | marked] = table.rows(tranche | marked).mapped("series", series_name)
    if tranche.any():
        own = table.rows(tranche)
        own.reject(own.blank("tranche"), "tranche", "missing. Name it, since positions offset only within one tranche")
        terms.tranche[tranche] = tranche_names(own, "instrument")
        terms.default_weight[tranche] = _default_weights(own)
    if (pooled := terms.part == Part.SECURITISATIONS).any():
        terms.bucket[pooled] = _buckets_of_pools(table.rows(pooled))
    if (traded := terms.part == Part.CORRELATION_TRADING).any():
        own = table.rows(traded)
        terms.bucket[traded] = _indices_hedged(own, tranche[traded], indices)
    return terms
