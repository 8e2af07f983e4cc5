"""Curves, factors, recovery tables and exchange rates, and all of a run's market inputs together."""

from typing import Any

import numpy as np

from irc_sim import limits
from irc_sim.errors import InputError, some
from irc_sim.io import numbers
from irc_sim.io.headers import Schema, core_key, words
from irc_sim.io.matrices import read_matrix
from irc_sim.io.pds import read_pds, read_rating_map, warn_of_no_pds
from irc_sim.io.reader import BUNDLED_CURVES, BUNDLED_RECOVERIES, Reader
from irc_sim.io.table import Floats, Table
from irc_sim.options.base import EVERY_SECTOR
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.curves import Curves, continuous
from irc_sim.portfolio.recovery import RecoveryTable
from irc_sim.ratings import DEFAULT, identity, notch, tidy
from irc_sim.simulation.factors import Factors, nearest_correlation
from irc_sim.simulation.inputs import Market
from irc_sim.tpm.pd_table import sector_key

CURVES = Schema(
    "curve table",
    {
        "tenor": "term maturity years year t horizon",
        "risk_free": (
            "rf riskfreerate riskfreeyield govt government treasury ustreasury tsy ust bund gilt ois sofr estr sonia"
            " swap benchmark base"
        ),
    },
    ("tenor",),
)
RECOVERIES = Schema(
    "recovery table",
    {
        "seniority": "rank class",
        "mean": "recovery meanrecovery recoveryrate",
        "sd": "stdev std stddev standarddeviation",
    },
    ("seniority", "mean"),
)
RATES = Schema(
    "exchange rate table", {"currency": "ccy code", "rate": "fx fxrate exchangerate spot"}, ("currency", "rate")
)
SECTORS = ("government", "financial", "corporate")


def _curve_unit(values: Floats) -> str | None:
    top = values.max()
    return "fraction" if top < 0.5 else None if top <= 1 else "percent" if top < 60 else "bp" if top >= 100 else None


def _curve_name(header: Any) -> str:
    parts = [
        part
        for part in tidy(header).replace("_", " ").split()
        if core_key(part) not in ("spread", "spreads", "yield", "yields")
        and part.strip("()[]").lower() not in ("%", "bp", "bps", "pct")
    ]
    return " ".join(parts)


def read_curves(reader: Reader, source: Any, options: BookOptions, fallback: Curves | None = None) -> Curves:
    """Yields beside a risk-free column, or spreads. Spreads alone take the fallback's risk-free curve."""

    def score(row: list[Any]) -> float:
        return max(reader.score(CURVES, row), 0.0) + sum(notch(_curve_name(cell)) is not None for cell in row) / 2

    table = reader.locate(source, CURVES.kind, score)
    if "tenor" not in CURVES.candidates(table.headers, reader.options.column) and table.headers[0] == "":
        table.headers[0] = "tenor"
    table = reader.name_columns(table, CURVES)
    places = [
        i
        for i, header in enumerate(table.headers)
        if header != "" and i not in table.columns.values() and notch(_curve_name(header)) != DEFAULT
    ]
    places = table.without_remarks(places)
    ratings = tuple(_curve_name(table.headers[i]) for i in places)
    keys = [identity(rating) if notch(rating) is None else notch(rating) for rating in ratings]
    if not keys or len(set(keys)) < len(keys):
        raise InputError(f"{table.source} needs one column for each rating; it has {some(ratings, 30) or 'none'}.")
    reader.mark(table, {place: f"curve of {rating}" for place, rating in zip(places, ratings, strict=True)})
    tenors, readable = table.years("tenor")
    table.reject(~readable | (tenors < 0) | (tenors > 100), "tenor", "not a tenor. Write it in years, or as 6M or 5Y")
    table.reject(table.repeats(tenors) & readable, "tenor", "given twice. Keep one row")
    columns: list[int | str] = [*places, *(["risk_free"] if "risk_free" in table else [])]
    rates = table.rates(columns, "curves", _curve_unit)
    for column, values in zip(columns, rates.T, strict=True):
        table.require(column)
        table.reject(
            (values < -0.1) | (values > 5),
            column,
            "not a plausible rate. Check it, or give --unit curves=percent, fraction or bp",
        )
    reader.finish()
    order = np.argsort(tenors)
    tenors, rates = tenors[order], rates[order].T
    said = "".join(word for place in places for word in words(table.headers[place]))
    # A lone column that is no rating, among ratings, is most likely a risk-free curve under another name.
    has_base = "risk_free" in table or (len(keys) > 2 and sum(isinstance(key, str) for key in keys) == 1)
    kind = options.curve_kind or ("yields" if "spread" not in said and (has_base or "yield" in said) else "spreads")
    if "risk_free" in table:
        base, rates = rates[-1], rates[:-1]
    elif kind == "yields" or fallback is None:
        raise InputError(
            f"{table.source} has yields but no risk-free column. Add one named risk-free, or name it with --column"
            " risk_free=HEADER."
        )
    else:
        zero = np.interp(tenors, fallback.tenors, fallback.risk_free)
        base = {"continuous": zero, "annual": np.expm1(zero), "semiannual": 2 * np.expm1(zero / 2)}[options.compounding]
        reader.notes.assume(
            f"{table.source} has no risk-free column: it is read as spreads over the bundled illustrative risk-free"
            " curve."
        )
    if kind == "yields" and not options.curve_kind and (rates < base).mean() > 0.2:
        raise InputError(
            f"{table.source}: many rates are below the risk-free one, so they may be spreads. Settle it with"
            " --curve-kind spreads or --curve-kind yields."
        )
    risk_free = continuous(base, options.compounding)
    spreads = continuous(rates if kind == "yields" else rates + base, options.compounding) - risk_free
    reader.notes.assume(
        f"{table.source} is read as zero-coupon {kind} with {options.compounding} compounding; see --compounding."
    )
    return Curves(table.source, tenors, risk_free, ratings, spreads)


def _factor_names(table: Table) -> tuple[list[int], np.ndarray]:
    """The places of the factors' columns, and the row of each."""
    labelled = not all(numbers.is_number(cell) or cell == "" for cell in table.raw(0))
    places = [i for i, header in enumerate(table.headers) if header != "" and (i > 0 or not labelled)]
    first = next(i for i in range(len(table.headers)) if (table.raw(i) != "").any())
    if not labelled and not all(numbers.is_number(cell) or cell == "" for cell in table.raw(first)):
        labelled, places = True, [i for i in places if i > first]
    names = [identity(table.headers[i]) for i in places]
    rows = list(table.mapped(first, identity)) if labelled else names
    if len(names) > limits.FACTORS:
        raise InputError(f"{table.source} has {len(names)} factors, over the limit of {limits.FACTORS}.")
    if len(table) != len(names) or len(set(names)) < len(names) or set(rows) != set(names):
        raise InputError(
            f"{table.source} must be a square correlation matrix, with the same factors across and down. Across:"
            f" {some(names)}. Down: {some(rows)}."
        )
    return places, np.array([rows.index(name) for name in names])


def read_factors(reader: Reader, source: Any, *, repair: bool) -> Factors:
    """A correlation matrix of named factors. One triangle may be blank."""
    table = reader.locate(
        source,
        "factor matrix",
        lambda row: 0.0 if any(map(numbers.is_number, row)) else 1 + sum(cell != "" for cell in row) / 1e4,
    )
    places, rows = _factor_names(table)
    table = table.rows(rows)
    values = table.rates(places, "factors", lambda bare: "percent" if bare.max() == 100 else "fraction")
    values = np.where(np.isnan(values), values.T, values)
    for i, place in enumerate(places):
        table.reject(~(np.abs(values[:, i]) <= 1), place, "must be a correlation, from -1 to 1")
        table.reject(
            (np.arange(len(table)) == i) & (np.abs(values[:, i] - 1) > 1e-9), place, "on the diagonal, so it must be 1"
        )
        table.reject(
            np.abs(values[:, i] - values[i]) > 1e-6, place, "differs from its mirror image. Make the matrix symmetric"
        )
    reader.finish()
    order = np.argsort([identity(table.headers[place]) for place in places])
    names, values = tuple(table.header(places[i]) for i in order), ((values + values.T) / 2)[np.ix_(order, order)]
    eigenvalues, vectors = np.linalg.eigh(values)
    if eigenvalues[0] < -1e-10:
        culprits = some(names[i] for i in np.argsort(-np.abs(vectors[:, 0]))[:3])
        cause = (
            f"{table.source} is not positive semi-definite: its least eigenvalue is {eigenvalues[0]:.4g}, and the"
            f" correlations among {culprits} conflict most"
        )
        if not repair:
            raise InputError(f"{cause}. Correct them, or give --repair-factors.")
        change = np.round(nearest_correlation(values), 12) - values
        i, j = divmod(int(np.argmax(np.abs(change))), len(change))
        reader.notes.warn(
            f"{cause}. It is replaced by the nearest that is: the largest change is {names[i]} with {names[j]}, from"
            f" {values[i, j]:.4f} to {values[i, j] + change[i, j]:.4f} (Frobenius distance"
            f" {np.linalg.norm(change):.4f})."
        )
        values = values + change
    return Factors(names, values)


def read_recoveries(reader: Reader, source: Any, *, need_sd: bool) -> RecoveryTable:
    """Recovery by seniority; the published table if there is no source."""
    table = (
        reader.table(source, RECOVERIES)
        if source is not None
        else reader.bundled().table(BUNDLED_RECOVERIES, RECOVERIES)
    )
    mean, sd = table.shares("mean", required=True), table.shares("sd", required=need_sd)
    table.reject(
        table.repeats(table.mapped("seniority", identity)) | (table.raw("seniority") == ""),
        "seniority",
        "blank, or given twice. Keep one named row",
    )
    table.reject(np.diff(mean, prepend=1.0) > 0, "mean", "higher than the row above. List the most senior first")
    table.reject(
        (sd**2 >= mean * (1 - mean)) & (sd > 0), "sd", "too large for any law on 0 to 100% with this mean. Lower it"
    )
    reader.finish()
    name = table.source if source is not None else "the bundled table (Carty and Lieberman 1996)"
    return RecoveryTable(name, tuple(table.text("seniority")), mean, sd)


def read_exchange_rates(reader: Reader, options: BookOptions) -> dict[str, float]:
    """The worth of one unit of each currency, in the reporting currency."""
    rates = {}
    if options.fx is not None:
        table = reader.table(options.fx, RATES)
        codes, values = table.mapped("currency", str.upper), table.numbers("rate", required=True)
        table.reject((values <= 0) | (values > 1e12), "rate", "must be a positive exchange rate")
        table.reject(table.repeats(codes), "currency", "given twice. Keep one row")
        reader.finish()
        rates = dict(zip(codes, values, strict=True))
    if options.currency is None:
        return rates
    reporting = tidy(options.currency).upper()
    if reporting not in rates and (bases := [code for code, rate in rates.items() if rate == 1]):
        raise InputError(
            f"the rates of --fx are in {bases[0]}, and there is none for {reporting}, the reporting currency. Add it."
        )
    unit = rates.setdefault(reporting, 1.0)
    return {code: rate / unit for code, rate in rates.items()}


def read_market(reader: Reader, options: BookOptions) -> Market:
    """Read every input but the portfolio, with bundled ones standing in for those not given."""
    sources = {sector_key(sector): source for sector, source in options.matrix.items()}
    stand_ins = set() if {EVERY_SECTOR, "corporate"} & set(sources) else set(SECTORS) - set(sources)
    sources |= {sector: f"moodys-{sector}" for sector in stand_ins}
    matrices = {sector: read_matrix(reader, source) for sector, source in sorted(sources.items())}
    pds = {}
    if options.pd is not None:
        reference = next(matrices[key] for key in (EVERY_SECTOR, "corporate") if key in matrices)
        pds = dict.fromkeys(
            matrices, read_pds(reader, options.pd, read_rating_map(reader, options.rating_map), reference)
        )
    elif not stand_ins:
        warn_of_no_pds(reader, options)
    else:
        pds = dict.fromkeys(stand_ins, read_pds(reader, "basel", {}, matrices["corporate"]))
        stand_ins.add("pd")
    curves = read_curves(reader.bundled(), BUNDLED_CURVES, BookOptions())
    if options.curves is None:
        stand_ins.add("curves")
    else:
        curves = read_curves(reader, options.curves, options, curves)
    recoveries = read_recoveries(reader, options.recovery_table, need_sd=options.random_recovery)
    factors = None if options.factors is None else read_factors(reader, options.factors, repair=options.repair_factors)
    return Market(matrices, pds, frozenset(stand_ins), curves, recoveries, factors)
