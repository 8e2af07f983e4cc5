"""Recovery tables and exchange rates, and all of a run's market inputs together."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from irc_sim.bundled import STARTER
from irc_sim.errors import InputError
from irc_sim.io.cells.headers import Schema, words
from irc_sim.io.cells.numbers import CURRENCY_CODES
from irc_sim.io.cells.reader import BUNDLED_CURVES, BUNDLED_RECOVERIES, Reader
from irc_sim.io.cells.table import Table
from irc_sim.io.inputs import vocabulary
from irc_sim.io.inputs.curves import read_curves
from irc_sim.io.inputs.factors import read_factors
from irc_sim.io.inputs.matrices import read_matrix
from irc_sim.io.inputs.pds import read_pds, read_rating_map, warn_of_no_pds
from irc_sim.model.market import Market
from irc_sim.options.base import EVERY_SECTOR
from irc_sim.options.models import BookOptions
from irc_sim.portfolio.curves import Curves
from irc_sim.portfolio.recovery import RecoveryTable
from irc_sim.ratings import identity, tidy
from irc_sim.tpm.matrix import Matrix
from irc_sim.tpm.pd_table import sector_key

RECOVERIES = Schema(
    "recovery table",
    {
        "seniority": vocabulary.SENIORITY + " class",
        "mean": "recovery meanrecovery average " + vocabulary.RECOVERY,
        "sd": "stdev std stddev standarddeviation",
    },
    ("seniority", "mean"),
)
_LARGE_UNITS = "USD EUR GBP CHF CAD AUD"
_SMALL_UNITS = "JPY CNY CNH HKD SEK NOK DKK ISK CZK HUF RUB INR IDR KRW PHP THB TWD VND MXN ZAR CLP COP"
"""Each of these has been worth far less than each of the former, for decades."""
RATES = Schema(
    "exchange rate table",
    {"currency": vocabulary.CURRENCY + " code", "rate": "fx fxrate exchangerate spot"},
    ("currency", "rate"),
)
SECTORS = ("government", "financial", "corporate")


def read_recoveries(reader: Reader, source: Any, *, need_sd: bool) -> RecoveryTable:
    """Recovery by seniority; the published table if there is no source."""
    if source is None:
        bundled = reader.once(BUNDLED_RECOVERIES, _bundled_recoveries)
        reader.finish()
        return bundled
    table = reader.table(source, RECOVERIES)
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
    return RecoveryTable(table.source, tuple(table.text("seniority")), mean, sd)


def _bundled_recoveries(reader: Reader, name: str) -> RecoveryTable:
    table = read_recoveries(reader, name, need_sd=True)
    return replace(table, source="the bundled table (Carty and Lieberman 1996)")


def _warn_of_inverse_rates(table: Table, rates: dict[str, float]) -> None:
    """Markets quote many currencies the other way round, as so many yen for a dollar."""
    header = table.header("rate")
    pairs = itertools.product(_SMALL_UNITS.split(), _LARGE_UNITS.split())
    dearer = [pair for pair in pairs if rates.keys() >= set(pair) and rates[pair[0]] > rates[pair[1]]]
    if dearer:
        evidence = "by these rates one {} is worth more than one {}".format(*dearer[0])
    elif re.search(rf"\bper ({'|'.join(CURRENCY_CODES)})\b", " ".join(words(header)), re.IGNORECASE):
        evidence = f"the header '{header}' counts units for one of another currency"
    else:
        return
    table.notes.warn(
        f"{table.source}: {evidence}. A rate must be the worth of one unit, such as 0.0067 dollars for a yen. Give the"
        " inverse of each rate that is quoted the other way.",
        caution="the exchange rates look inverted (--fx)",
    )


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
        _warn_of_inverse_rates(table, {tidy(options.currency or "").upper(): 1.0} | rates)
    if options.currency is None:
        return rates
    reporting = tidy(options.currency).upper()
    if reporting not in rates and (bases := [code for code, rate in rates.items() if rate == 1]):
        raise InputError(
            f"the rates of --fx are in {bases[0]}, and there is none for {reporting}, the reporting currency. Add it."
        )
    unit = rates.setdefault(reporting, 1.0)
    return {code: rate / unit for code, rate in rates.items()}


def _read_matrices(reader: Reader, options: BookOptions) -> tuple[dict[str, Matrix], set[str]]:
    """By sector, and the sectors for which a bundled one stands in."""
    sources = {sector_key(sector): source for sector, source in options.matrix.items()}
    stand_ins = set() if {EVERY_SECTOR, "corporate"} & set(sources) else set(SECTORS) - set(sources)
    matrices = {}
    for sector, source in sorted((sources | {sector: f"moodys-{sector}" for sector in stand_ins}).items()):
        with reader.problems.noting("rating", "pd"):
            matrices[sector] = read_matrix(reader, source)
        if sector not in matrices:
            matrices[sector] = read_matrix(Reader(), "moodys-corporate")
    return matrices, stand_ins


def _bundled_curves(reader: Reader, name: str) -> Sequence[Curves]:
    return tuple(read_curves(reader, name, BookOptions()))


def read_market(reader: Reader, options: BookOptions) -> Market:
    """Read every input but the portfolio. Bundled ones stand in for those not given, and for those to be refused."""
    (matrices, stand_ins), pds, factors = _read_matrices(reader, options), {}, None
    with reader.problems.noting():
        curves = reader.once(BUNDLED_CURVES, _bundled_curves)
        if options.pd is not None:
            reference = next(matrices[key] for key in (EVERY_SECTOR, "corporate") if key in matrices)
            own = read_pds(reader, options.pd, read_rating_map(reader, options.rating_map), reference)
            pds = dict.fromkeys(matrices, own)
        elif not stand_ins:
            warn_of_no_pds(reader, options)
        else:
            pds = dict.fromkeys(stand_ins, read_pds(reader, "basel", {}, matrices["corporate"]))
            stand_ins.add("pd")
    if options.curves is None:
        stand_ins.add("curves")
    else:
        with reader.problems.noting():
            curves = read_curves(reader, options.curves, options, curves[0])
        if (STARTER / "curves.csv").read_bytes() in reader.files.values():
            stand_ins.add("curves")
    recoveries = None
    with reader.problems.noting("seniority"):
        recoveries = read_recoveries(reader, options.recovery_table, need_sd=options.random_recovery)
    if options.factors is not None:
        with reader.problems.noting("loading"):
            factors = read_factors(reader, options.factors, repair=options.repair_factors)
    recoveries = recoveries or read_recoveries(Reader(), None, need_sd=False)
    return Market(matrices, pds, frozenset(stand_ins), curves, recoveries, factors)
