"""Classifying a portfolio's positions for the standardised charge: their ranks, buckets and credit qualities."""

from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import Ints, Mask, Texts, each
from irc_sim.errors import SHOWN, BadCells, Notes, Problems, counted, some
from irc_sim.io.inputs.securitisations import Terms
from irc_sim.io.inputs.vocabulary import ANSWERS, BUCKET_PLACES, LOCAL_SECTORS, joined, rank
from irc_sim.portfolio import instruments
from irc_sim.portfolio.exposures import BUCKETS, SENIORITIES, Exposures, Part, exposures_of, weighting_ratings
from irc_sim.portfolio.holdings import Portfolio, Positions, Rank
from irc_sim.ratings import DEFAULT, identity, is_missing, notch
from irc_sim.tpm.pd_table import sector_key

_BLANK, _UNKNOWN = -2, -1


def _coded(texts: Texts, read: Callable[[str], int]) -> Ints:
    return each(texts, lambda text: _BLANK if is_missing(text) else read(text), np.int64)


class _Columns:
    """Reads a portfolio's labels as codes, and records by line those that are none."""

    def __init__(self, portfolio: Portfolio, terms: Terms, notes: Notes) -> None:
        self.portfolio = portfolio
        self.terms = terms
        self.plain: Mask = terms.part == Part.NON_SECURITISATIONS
        self.notes = notes
        self.problems = Problems()

    def texts(self, column: str) -> Texts:
        texts = self.portfolio.label(column)
        return np.full(len(self.portfolio.positions), "", dtype=object) if texts is None else texts

    def reject(self, bad: Mask, column: str, remedy: str, texts: Texts | None = None) -> None:
        if bad.any():
            lines = self.portfolio.positions.line[bad].tolist()
            values = list((self.texts(column) if texts is None else texts)[bad][:SHOWN])
            self.problems.add(BadCells(self.portfolio.source, column, lines, values, remedy))

    def read(self, column: str, rows: Mask, read: Callable[[str], int], remedy: str) -> Ints:
        """The codes of some rows. The others count as blank."""
        codes = np.where(rows, _coded(self.texts(column), read), _BLANK)
        self.reject(codes == _UNKNOWN, column, remedy)
        return codes

    def ranks(self) -> Ints:
        """A tranche has none, and counts as senior."""
        ranked = self.terms.tranche == ""
        ranked &= self.terms.part != Part.SECURITISATIONS
        equity = ranked & self.portfolio.positions.equity
        stated = self.read(
            "seniority",
            ranked & ~equity,
            lambda text: _UNKNOWN if (own := rank(text)) is None else own,
            f"cannot be placed. Use one of {some(SENIORITIES)}",
        )
        if (unranked := (stated == _BLANK) & ~equity & self.plain).any():
            self.notes.warn(
                f"{self.portfolio.lines(unranked, 10)}: no seniority, so taken as senior, with a loss given default"
                " of 75%. That is too low for other debt. Give a seniority column.",
                caution="some seniorities are guessed",
            )
        return np.where(equity, Rank.EQUITY, np.where(stated < 0, Rank.SENIOR, stated))

    def buckets(self) -> Texts:
        issuers = self.portfolio.issuers
        issuer = self.portfolio.positions.issuer
        stated = self.read(
            "bucket",
            self.plain,
            lambda text: BUCKET_PLACES.get(joined(text), _UNKNOWN),
            f"not a bucket. Use one of {some(BUCKETS)}",
        )
        bucket = np.full(len(issuers), _BLANK)
        bucket[issuer[stated >= 0][::-1]] = stated[stated >= 0][::-1]

        def of_sector(sector: str) -> int:
            return 2 if joined(sector) in LOCAL_SECTORS else int(sector_key(sector) == "government")

        if count := len(np.unique(issuer[self.plain & (bucket[issuer] < 0)])):
            self.notes.assume(
                f"{counted(count, 'issuer')} with no bucket: sovereign or local where the sector says so, and otherwise"
                " corporate."
            )
        bucket = np.where(bucket < 0, np.maximum(_coded(issuers.sector, of_sector), 0), bucket)
        names = np.array(BUCKETS, dtype=object)[np.where(stated >= 0, stated, bucket[issuer])]
        return np.where(self.plain, names, self.terms.bucket)

    def zero_weights(self, bucket: Texts) -> Mask:
        """A zero weight is never inferred, since it rests on facts that a book does not hold."""
        by_rating = np.isnan(self.terms.default_weight)
        answers = self.read(
            "zero_weight", by_rating, lambda text: ANSWERS.get(joined(text), _UNKNOWN), "write yes or no"
        )
        if (public := self.plain & (answers == _BLANK) & (bucket != BUCKETS[0])).any():
            self.notes.assume(
                f"These public issuers are weighted by rating: {self.portfolio.issuers_among(public)}. An exposure"
                " with a credit risk weight of 0%, such as a member state's debt in its own currency, may have a weight"
                " of 0 here too (CRR 325y(2); MAR22.7). To claim that, write yes in a column zero_weight."
            )
        return np.asarray(answers == 1)

    def close_outs(self, *, is_read: bool) -> Mask:
        """A book with no future or option may use the header for something else."""
        if not is_read:
            return np.zeros(len(self.plain), bool)
        answers = _coded(self.texts("close_out"), lambda text: ANSWERS.get(joined(text), _UNKNOWN))
        if instruments.is_derivative(self.portfolio.positions.kind).any():
            self.reject(self.plain & (answers == _UNKNOWN), "close_out", "write yes or no")
        return np.asarray(self.plain & (answers == 1))


class Conflict(NamedTuple):
    """Positions that differ from an earlier one in something that they must share."""

    rows: Mask
    column: str
    values: Texts
    remedy: str


def _differing(rows: Mask, keys: list[Ints], values: Ints) -> Mask:
    """Those of some rows whose value is not that of the first row with the same keys."""
    differs = np.zeros(len(rows), bool)
    if rows.any():
        first = pd.Series(values[rows]).groupby([key[rows] for key in keys], sort=False).transform("first")
        differs[rows] = values[rows] != first.to_numpy()
    return differs


def _codes(texts: Texts, rows: Mask) -> Ints:
    """One for each text among some rows, whatever its case."""
    codes = np.zeros(len(texts), np.int64)
    spelling, spellings = pd.factorize(texts[rows])
    codes[rows] = pd.factorize(each(spellings, identity))[0][spelling]
    return codes


def conflicts(exposures: Exposures) -> Iterator[Conflict]:
    """Where an issuer or a pool has two buckets, or a tranche two weights."""
    bucket = _codes(exposures.bucket, np.ones(len(exposures), bool))
    for part, column, remedy in (
        (Part.NON_SECURITISATIONS, "bucket", "differs from this issuer's other rows. Give one issuer one bucket"),
        (
            Part.SECURITISATIONS,
            "asset_class",
            "differs from this pool's other rows. Give one pool one class and region",
        ),
    ):
        yield Conflict(_differing(exposures.part == part, [exposures.issuer], bucket), column, exposures.bucket, remedy)
    tranche = (exposures.tranche != "") | (exposures.part == Part.SECURITISATIONS)
    tranche &= ~np.isnan(exposures.default_weight)
    keys = [
        exposures.part,
        bucket,
        exposures.issuer,
        _codes(exposures.series, tranche),
        _codes(exposures.tranche, tranche),
    ]
    yield Conflict(
        _differing(tranche, keys, np.rint(1e12 * np.nan_to_num(exposures.default_weight)).astype(np.int64)),
        "tranche",
        exposures.tranche,
        "has another risk weight on an earlier row. Give one tranche one weight",
    )


def _review_ratings(columns: _Columns, portfolio: Portfolio) -> None:
    """Refuse those that have no weight, and say which issuers have none or several."""
    exposures = exposures_of(portfolio)
    by_rating = np.isnan(exposures.default_weight)
    ratings = weighting_ratings(portfolio)
    notches = _coded(ratings, lambda text: _UNKNOWN if (place := notch(text)) is None else place)
    remedy = "not an agency's rating, so it has no risk weight. Give --rating-map"
    columns.reject(by_rating & (notches == _UNKNOWN), "rating", remedy, ratings)
    if (unrated := by_rating & (notches == _BLANK)).any():
        columns.notes.assume(f"The weight of an unrated issuer is 15%, for {portfolio.issuers_among(unrated)}.")
    of_issuer = _coded(portfolio.issuers.rating, lambda text: notch(text) or 0)[exposures.issuer]
    rated = by_rating & (notches >= 0) & (exposures.tranche == "")
    apart = rated & (notches != of_issuer)
    if not apart.any():
        return
    columns.notes.assume(f"Each exposure takes its own rating, and those of {portfolio.issuers_among(apart)} differ.")
    unexplained = _differing(rated & columns.plain, [exposures.issuer, exposures.rank], notches)
    unexplained |= apart & (of_issuer == DEFAULT)
    if unexplained.any():
        columns.notes.warn(
            f"{portfolio.lines(unexplained, 10)}: the rating differs from that of other debt of the same issuer and"
            " seniority, or the issuer is in default. Each row takes its own. Check that none is out of date."
        )


def _warn_of_covered_ratings(portfolio: Portfolio, notes: Notes) -> None:
    """A covered bond's rating is its pool's, and flatters the issuer's other debt."""
    exposures = exposures_of(portfolio)
    issuers = portfolio.issuers
    rated = exposures.rating != ""
    covered = exposures.rank == Rank.COVERED
    lends_rating = rated & covered & (exposures.rating == issuers.rating[exposures.issuer])
    only_covered = np.bincount(exposures.issuer, lends_rating, len(issuers)) > 0
    only_covered[exposures.issuer[rated & ~covered]] = False
    if (flattered := ~rated & ~covered & only_covered[exposures.issuer] & np.isnan(exposures.default_weight)).any():
        notes.warn(
            f"{portfolio.lines(flattered, 10)}: no rating, so it has that of its issuer's covered bond. Give its own.",
            caution="some positions take a covered bond's rating",
        )


def _note_maturities(portfolio: Portfolio, notes: Notes) -> None:
    exposures = exposures_of(portfolio)
    undated = (exposures.jtd < 0) & np.isinf(exposures.maturity) & (exposures.rank != Rank.EQUITY)
    if undated.any():
        notes.assume(f"{portfolio.lines(undated, 10)}: a short with no maturity, which offsets for the whole year.")


def _review_close_outs(portfolio: Portfolio, notes: Notes) -> None:
    """Say where the full offset of CRR article 325x(5) may apply, since only the contract's terms can tell."""
    exposures = exposures_of(portfolio)
    unmarked = (exposures.part == Part.NON_SECURITISATIONS) & ~exposures.close_out
    ending = unmarked & instruments.is_unfunded(exposures.kind) & (exposures.maturity < 1)
    if not ending.any():
        return
    claim = (exposures.issuer * len(Rank) + exposures.rank + 1) * np.sign(np.nan_to_num(exposures.notional))
    cash = unmarked & instruments.is_cash(exposures.kind)
    if (hedged := ending & np.isin(-claim, claim[cash])).any():
        notes.assume(
            f"{portfolio.lines(hedged, 10)}: a contract that ends within the year offsets its cash hedge only in part."
            " If both can be closed when the first matures, they net to zero (CRR 325x(5)). To claim that, write yes"
            " for both in a column close_out."
        )


def classified(
    portfolio: Portfolio, terms: Terms, own_ratings: Texts, notes: Notes, *, has_close_outs: bool
) -> Portfolio:
    """A portfolio whose positions are `Exposures`. The terms and the ratings have an entry for each position."""
    columns = _Columns(portfolio, terms, notes)
    bucket = columns.buckets()
    exposures = Exposures(
        **{field.name: getattr(portfolio.positions, field.name) for field in fields(Positions)},
        part=terms.part,
        bucket=bucket,
        rank=columns.ranks(),
        rating=own_ratings,
        default_weight=terms.default_weight,
        zero_weight=columns.zero_weights(bucket),
        series=terms.series,
        tranche=terms.tranche,
        close_out=columns.close_outs(is_read=has_close_outs),
    )
    portfolio = replace(portfolio, positions=exposures)
    for conflict in conflicts(exposures):
        columns.reject(conflict.rows, conflict.column, conflict.remedy, conflict.values)
    _review_ratings(columns, portfolio)
    columns.problems.raise_if_any()
    _warn_of_covered_ratings(portfolio, notes)
    _note_maturities(portfolio, notes)
    _review_close_outs(portfolio, notes)
    return portfolio
