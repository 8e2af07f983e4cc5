"""The default risk rows of a CRIF file, as positions with a gross jump-to-default.

The layout is that of frtb.net's open converter and of ActiveViam's FRTB manual. A column's meaning depends on the
row's risk type, and for a non-securitisation on its variant.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints, Mask
from irc_sim.errors import InputError, counted, some
from irc_sim.io.cells.columns import naming, sample
from irc_sim.io.cells.headers import Schema
from irc_sim.io.cells.reader import Reader
from irc_sim.io.cells.reading import MAY_MATTER
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs.issuers import quiet
from irc_sim.io.inputs.parts import INDEX_TRANCHE, SECURITISATION, tranches
from irc_sim.io.inputs.positions import amounts
from irc_sim.io.inputs.securitisations import (
    CAPITAL_RATIO,
    LOWEST_RISK_WEIGHT,
    Terms,
    bucket_in,
    series_name,
    tranche_names,
    warn_of_no_series,
)
from irc_sim.io.inputs.sides import SIDES
from irc_sim.io.inputs.term_columns import free_headers
from irc_sim.io.inputs.vocabulary import ANSWERS, joined, rank
from irc_sim.portfolio.exposures import LGD, Part, seniority_class
from irc_sim.portfolio.instruments.base import gross_jump
from irc_sim.ratings import is_missing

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
        "variant": "",
        "tranche": "label1",
    },
    ("risk_type", "issuer", "bucket", "seniority", "amount", "maturity", "rating"),
)
_PARTS = {
    "drcns": Part.NON_SECURITISATIONS,
    "drcnsm2m": Part.NON_SECURITISATIONS,
    "drcsnc": Part.SECURITISATIONS,
    "drcsc": Part.CORRELATION_TRADING,
}
_NO_PART = -1
_OTHER_RISKS = re.compile(
    r"(girr|csr|eq|comm|fx).*(delta|vega|curv).*|rrao.*|ba(exposure|hedge)|risk.+|param.+|notional|pv"
)
"""The risk types of other charges, and of initial margin. Any other may be a default risk that is misspelt."""
_TRANCHE, _INDEX, _SINGLE_NAME = "tranche", "index", "single name"
_EXPOSURES = {
    **dict.fromkeys(("cdsindextranche", "indextranche", "tranche", "bespoke", "bespoketranche"), _TRANCHE),
    **dict.fromkeys(("cdsindex", "index", "indexhedge"), _INDEX),
    **dict.fromkeys(("singlenamehedge", "singlename"), _SINGLE_NAME),
}
_LEAST_PRICE = 0.05
"""A market value under this share of its notional is suspect."""
_DIRECTIONS = {"l": 1, "long": 1, "s": -1, "short": -1}


def has_crif_headers(headers: Sequence[object]) -> bool:
    """Whether some headers are those of a CRIF file."""
    return {"risktype", "qualifier"} <= set(map(joined, headers))


def is_crif(table: Table) -> bool:
    """Whether a table has a CRIF file's headers."""
    return has_crif_headers(table.headers)


def _parts(table: Table) -> Ints:
    return table.mapped("risk_type", lambda text: _PARTS.get(joined(text), _NO_PART), np.int64)


def _default_risk_rows(table: Table) -> Table:
    """Release 0.2 took only the non-securitisations."""
    risks = table.mapped("risk_type", str.upper)
    part = _parts(table)
    wanted = part != _NO_PART
    if table.options.as_release is None:
        other = table.mapped("risk_type", lambda text: bool(_OTHER_RISKS.fullmatch(joined(text))), bool)
        table.reject(~wanted & ~other, "risk_type", "not a risk type. Use DRC_NS, DRC_SNC or DRC_SC, or remove the row")
    else:
        wanted &= part == Part.NON_SECURITISATIONS
    if not wanted.any():
        raise InputError(f"{table.source} has no rows of default risk. Its risk types are {some(sorted(set(risks)))}.")
    if others := sorted(set(risks[~wanted])):
        say = table.notes.warn if any(risk.startswith("DRC") for risk in others) else table.notes.assume
        say(f"{table.source}: this charge leaves out {counted((~wanted).sum(), 'row')} of {some(others)}.")
    return table.rows(wanted)


def _is_covered(table: Table) -> Mask:
    if table.options.as_release is not None:
        return np.asarray(table.mapped("covered", str.upper) == "Y")
    return table.mapped("covered", lambda text: ANSWERS.get(joined(text), False), bool)


def crif_positions(reader: Reader, table: Table) -> Table:
    """The rows of default risk, with each overloaded column parted into those of a book. See also `crif_terms`."""
    table = _default_risk_rows(reader.name_columns(table, CRIF))
    part = _parts(table)
    plain = part == Part.NON_SECURITISATIONS
    as_written = {"series": "issuer", "exposure": "seniority", "risk_weight": "rating", "notional": "face"}
    places = {name: table.columns[column] for name, column in as_written.items() if column in table}
    seniority = np.where(_is_covered(table), "covered", table.text("seniority"))
    parted = {"seniority": np.where(plain, seniority, "")}
    if not plain.all():
        traded = part == Part.CORRELATION_TRADING
        exposure = np.where(traded, table.mapped("seniority", lambda text: _EXPOSURES.get(joined(text), "")), "")
        name = np.where(exposure == _SINGLE_NAME, table.raw("tranche"), table.raw("bucket"))
        weighted = ~plain & ~np.isnan(quiet(table).parsed("rating").values)
        instrument = np.where(traded, np.where((exposure == _TRANCHE) & weighted, INDEX_TRANCHE, ""), SECURITISATION)
        parted |= {
            "issuer": np.where(traded & (name != ""), name, table.raw("issuer")),
            "rating": np.where(weighted, "", table.raw("rating")),
            "instrument": np.where(plain, "", instrument),
            "ctp": np.where(traded, "yes", ""),
        }
    for column, cells in parted.items():
        table = table.with_column(column, cells.astype(object))
    return replace(table, columns=table.columns | places)


def _variants(table: Table) -> Ints:
    """1 or 2, or 0 where a row does not say."""

    def read(text: str) -> int:
        return 0 if is_missing(text) else {"1": 1, "2": 2}.get(re.sub("^(variant|v)", "", joined(text)), -1)

    if table.options.as_release is not None:
        return np.zeros(len(table), np.int64)
    variant = table.mapped("variant", read, np.int64)
    table.reject(variant < 0, "variant", "not a variant of default risk. Write Variant 1 or Variant 2")
    return variant


def _warn_of_both_variants(table: Table, variant: Ints) -> None:
    """Some files give every trade once in each variant."""
    if not {1, 2} <= set(np.unique(variant)):
        return
    trade = next((place for place, header in enumerate(table.headers) if joined(header) == "tradeid"), "issuer")
    keys = [table.text(column) for column in (trade, "risk_type", "series", "tranche", "exposure", "maturity")]
    twice = (pd.Series(variant).groupby(keys).transform("nunique") > 1).to_numpy()
    if twice.any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[twice])}: like rows stand in both variants, and all count. If they"
            f" are one position, keep one variant with --where {table.header('variant')}=VALUE.",
            caution="some positions may count once in each variant",
        )


def _warn_of_unread_sides(table: Table) -> None:
    """In a file with no short, of a column that may say which rows are."""
    for place, header in enumerate(free_headers(table)):
        said = {joined(cell) for cell in sample(table, place)} if header != "" else set()
        if said <= set(SIDES) and any(SIDES[word] < 0 for word in said):
            table.notes.warn(
                f"{table.source}: the column '{table.header(place)}' is not read, and no amount is negative, so every"
                f" row is long. If it gives the sides, as L and S, give {naming(table, 'long_short', place)}.",
                caution=MAY_MATTER,
            )


def _directed(table: Table, value: Floats, face: Floats) -> tuple[Floats, Floats]:
    """The amounts and the notionals, negative for a short. In a file with no signs, the sides give them."""
    direction = table.mapped("long_short", lambda text: _DIRECTIONS.get(joined(text), 0), np.int64)
    if table.options.as_release is not None:
        return value, face
    table.reject((direction == 0) & ~table.blank("long_short"), "long_short", "not a side. Write L or S")
    short = direction < 0
    unsigned = not ((value < 0) | (face < 0)).any()
    if unsigned and not short.any():
        _warn_of_unread_sides(table)
    if unsigned and short.any():
        table.notes.assume(f"{table.source}: no amount is negative, so '{table.header('long_short')}' gives the signs.")
        if (unsaid := direction == 0).any():
            table.reject(unsaid, "long_short", "missing, and the amounts have no signs. Write L or S")
        return np.where(short, -value, value), np.where(short, -face, face)
    table.reject(direction * value < 0, "long_short", "contradicts the amount's sign. Correct one of them")
    table.reject((value == 0) & (direction * face < 0), "long_short", "contradicts the notional's sign. Correct it")
    return value, face


def _gross_jumps(table: Table, variant: Ints, value: Floats, face: Floats) -> Floats:
    """Of non-securitisations. The amount is the jump in variant 2, and otherwise the market value."""
    ranks = table.mapped("seniority", lambda text: -1 if (own := rank(text)) is None else own, np.int64)
    table.reject(ranks < 0, "seniority", "not a seniority. Use covered, senior, non-senior or equity")
    if table.options.as_release is None:
        answered = table.mapped("covered", lambda text: is_missing(text) or joined(text) in ANSWERS, bool)
        table.reject(~answered, "covered", "not an answer. Write Y or N")
    lgd = LGD[seniority_class(ranks)]
    by_value = variant != 2
    unsized = by_value & np.isnan(face) & (lgd < 1)  # where all is lost, the jump is the market value
    table.reject(unsized & (variant == 1), "face", "missing. In variant 1, give the notional")
    table.reject(
        unsized & (variant == 0),
        "face",
        "missing. Give the notional; or, if the amount is the jump-to-default, say that the variant is 2",
        [table.reading.flag("fill", "variant=2")] if np.isnan(face).all() else [],
    )
    table.reject(
        (value * face < 0) & (by_value | (face < 0)),
        "amount",
        "its sign is not the notional's. Both are negative for a short",
    )
    if (slight := by_value & (np.abs(value) < _LEAST_PRICE * np.abs(face))).any():
        table.notes.warn(
            f"{table.source}, line {some(table.lines[slight])}: the amount is under {_LEAST_PRICE:.0%} of the notional,"
            " so little or nothing is left to lose. For a swap it must be the market value of the equivalent bond.",
            caution="some amounts look like swaps' own values",
        )
    face = np.nan_to_num(face)
    unfunded = (face == 0) & (table.options.as_release is None)  # such as an option, which can lose only its value
    return np.where(by_value & ~unfunded, gross_jump(face, value - face, lgd), value)


def _stated_weights(table: Table) -> Floats:
    """The default risk weights, as they stand; NaN on a row that gives a rating instead."""
    weight = np.full(len(table), np.nan)
    numeric = table.blank("rating") & ~table.blank("risk_weight")
    if not numeric.any():
        return weight
    own = table.rows(numeric)
    weight[numeric] = own.rates(["risk_weight"], "risk_weight", lambda _: "fraction")[:, 0]
    table.reject(
        (weight < 0) | (weight > 1),
        "risk_weight",
        "not a default risk weight. Give 8% of the banking book's, such as 0.016 or 1.6% for 20%",
    )
    table.notes.assume(
        f"{table.source}: a number in '{table.header('risk_weight')}' is the default risk weight itself, and is not"
        " multiplied by 8%."
    )
    return weight


def _read_pools(table: Table, rows: Mask, terms: Terms) -> None:
    """Fill in the terms of some rows of DRC_SNC."""
    own = table.rows(rows)
    own.reject(
        np.isnan(terms.default_weight[rows]),
        "risk_weight",
        "not a weight. A tranche's rating does not set one here, so give 8% of its risk weight in the banking book",
    )
    own.reject(own.blank("bucket"), "bucket", "missing. Name the asset class and the region")
    known = own.mapped("bucket", lambda text: bucket_in(text) or "")
    written = own.text("bucket")
    terms.bucket[rows] = np.where(known == "", written, known)
    terms.tranche[rows] = tranche_names(own, "exposure")
    if unknown := sorted(set(written[known == ""]) - {""}):
        say = table.notes.assume if all(map(str.isdigit, unknown)) else table.notes.warn
        say(
            f"{table.source}: each of these is taken as one bucket of securitisations: {some(unknown)}. If one spans"
            " two asset classes or regions, the charge is too low."
        )


def _read_correlation_trading(table: Table, rows: Mask, terms: Terms) -> None:
    """Fill in the terms of some rows of DRC_SC."""
    own = table.rows(rows)
    exposure = own.mapped("exposure", lambda text: _EXPOSURES.get(joined(text), ""))
    own.reject(
        exposure == "", "exposure", "not a kind of exposure. Use CDSIndex, CDSIndexTranche, SingleNameHedge or Bespoke"
    )
    own.reject(own.blank("bucket"), "bucket", "missing. Name the index")
    own.reject((exposure == _TRANCHE) & own.blank("tranche"), "tranche", "missing. Name the tranche")
    own.reject((exposure == _SINGLE_NAME) & own.blank("tranche"), "tranche", "missing. Name the hedge's obligor")
    own.reject((exposure == _TRANCHE) & own.blank("risk_weight"), "risk_weight", "missing. Give the tranche's weight")
    terms.bucket[rows] = own.text("bucket")
    terms.series[rows] = own.mapped("series", series_name)
    terms.tranche[rows] = np.where(exposure == _TRANCHE, tranche_names(own, "exposure"), "")
    warn_of_no_series(own, (exposure == _TRANCHE) & own.blank("series"))
    if (rated := (exposure == _TRANCHE) & np.isnan(terms.default_weight[rows])).any():
        table.notes.warn(
            f"{table.source}, line {some(own.lines[rated])}: the tranche has a rating and no weight, so it is weighted"
            " as a single name of that rating. The rule takes 8% of its risk weight in the banking book, which can be"
            " far more. Give that in place of the rating.",
            caution="some tranches are weighted by rating",
        )


def crif_terms(table: Table) -> Terms:
    """The gross jump and the other terms of every row of a table that `crif_positions` made."""
    terms = Terms.blank(len(table))
    terms.part[:] = _parts(table)
    variant = _variants(table)
    _warn_of_both_variants(table, variant)
    plain = terms.part == Part.NON_SECURITISATIONS
    face = np.full(len(table), np.nan)
    face[plain] = table.rows(plain).numbers("face")
    value, face = _directed(table, amounts(table, "amount", np.ones(len(table), bool)), face)
    terms.jtd[:] = value
    if plain.any():
        terms.jtd[plain] = _gross_jumps(table.rows(plain), variant[plain], value[plain], face[plain])
    if not plain.all():
        terms.default_weight[~plain] = _stated_weights(table.rows(~plain))
        _read_pools(table, terms.part == Part.SECURITISATIONS, terms)
        _read_correlation_trading(table, terms.part == Part.CORRELATION_TRADING, terms)
        if (light := tranches(table) & (terms.default_weight < CAPITAL_RATIO * LOWEST_RISK_WEIGHT * (1 - 1e-9))).any():
            table.notes.warn(
                f"{table.source}, line {some(table.lines[light])}: the tranche's weight is under 0.8%, which is 8% of"
                " the lowest risk weight there is. Check its unit.",
                caution="some tranches' weights are under the rule's lowest",
            )
    return terms._replace(jtd=np.nan_to_num(terms.jtd))
