"""From a classified portfolio to its standardised charge, with a table of every stage."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from irc_sim.arrays import Floats, Ints, Texts, each
from irc_sim.commands.standardised import StandardisedBook
from irc_sim.commands.standardised.netting import NO_PAIR, Jumps, Netting, net_and_weigh, sums
from irc_sim.errors import Notes
from irc_sim.model.market import Market
from irc_sim.portfolio import instruments
from irc_sim.portfolio.exposures import (
    BUCKETS,
    PARTS,
    Exposures,
    Part,
    exposures_of,
    seniority_class,
    weighting_ratings,
)
from irc_sim.portfolio.holdings import Portfolio, Rank
from irc_sim.portfolio.jumps import gross_jumps
from irc_sim.ratings import LETTERS, Scale, identity, letter, notch

QUALITIES = (*LETTERS, "unrated", "D")
WEIGHTS = {
    "basel": np.array([0.5, 2, 3, 6, 15, 30, 50, 15, 100]) / 100,
    "eu": np.array([0.5, 0.5, 3, 6, 15, 30, 50, 15, 100]) / 100,
}
"""For each of `QUALITIES` (MAR22.24; CRR article 325y(1))."""


@dataclass(frozen=True, eq=False)
class Standardised:
    """The charge, and every stage on the way to it."""

    portfolio: Portfolio
    jumps: Jumps
    quality: Ints
    """[position]: its place among `QUALITIES`."""
    bucket_names: Texts
    bucket_part: Ints
    netting: Netting

    @property
    def charge(self) -> float:
        """The sum of the three parts."""
        return self.netting.charge

    @property
    def parts(self) -> pd.DataFrame:
        """Each part's charge."""
        return pd.DataFrame({"charge": self.netting.part_charge}, pd.Index(PARTS, name="part"))

    @cached_property
    def _lines(self) -> tuple[Ints, Ints]:
        """Each position's line among `_stages`, and one position of each line."""
        weights, at_weight = np.unique(self.jumps.weight, return_inverse=True)
        key = self.jumps.netting_set * len(weights) + at_weight
        _, position, line = np.unique(key, return_index=True, return_inverse=True)
        return line, position

    @cached_property
    def _stages(self) -> pd.DataFrame:
        """A line for each netting set and weight: its gross, scaled, net and weighted jumps, long and short."""
        line, position = self._lines
        netting = self.netting
        stages = {
            f"{stage}_{side}": sums(line, pick(values, 0.0), len(position))
            for stage, values in (("gross", self.jumps.gross), ("scaled", self.jumps.gross * netting.scale))
            for side, pick in (("long", np.maximum), ("short", np.minimum))
        }
        for side, net in (("long", netting.net_long), ("short", netting.net_short)):
            stages[f"net_{side}"] = sums(line[netting.cell_position], net, len(position))
        for side in ("long", "short"):
            stages[f"weighted_{side}"] = self.jumps.weight[position] * stages[f"net_{side}"] + 0.0
        return pd.DataFrame(stages)

    @cached_property
    def _buckets(self) -> pd.DataFrame:
        bucket = self.jumps.bucket[self._lines[1]]
        stages = {name: sums(bucket, values.to_numpy(), len(self.bucket_part)) for name, values in self._stages.items()}
        table = pd.DataFrame(stages, pd.Index(self.bucket_names, name="bucket"))
        return table.assign(hedge_benefit_ratio=self.netting.ratio, charge=self.netting.bucket_charge)

    def buckets(self, part: Part) -> pd.DataFrame:
        """Every stage of each of a part's buckets."""
        return self._buckets[self.bucket_part == part]

    def netting_sets(self, part: Part) -> pd.DataFrame:
        """Every stage of a part's obligors or tranches. One whose positions differ in weight has several rows."""
        line, position = self._lines
        exposures = exposures_of(self.portfolio)
        worst = np.zeros(len(position), np.int64)
        np.maximum.at(worst, line, self.quality)
        own = exposures.part[position] == part
        position = position[own]
        rating = np.array(QUALITIES, dtype=object)[worst[own]]
        traits = {
            "bucket": self.bucket_names[self.jumps.bucket[position]],
            "series": exposures.series[position],
            "tranche": exposures.tranche[position],
            "rating": np.where(np.isnan(exposures.default_weight[position]), rating, ""),
            "weight": self.jumps.weight[position],
        }
        unused = {Part.NON_SECURITISATIONS: ["series", "tranche"], Part.SECURITISATIONS: ["rating"]}
        table = pd.DataFrame(traits).drop(columns=unused.get(part, []))
        table = pd.concat([table, self._stages[own].reset_index(drop=True)], axis=1)
        return table.set_axis(pd.Index(self.portfolio.issuers.name[exposures.issuer[position]], name="issuer"))

    def alone(self, groups: Ints, count: int) -> Floats:
        """The charge of each group of positions, if the book held nothing else."""
        order = np.argsort(groups, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(groups, minlength=count))[:-1])
        return np.array([net_and_weigh(self.jumps.of(rows), self.bucket_part).charge for rows in members])


def _combined(*keys: NDArray[Any]) -> Ints:
    """A code for each distinct combination of some keys. Texts that differ only in case or spacing are one."""
    code = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        own, distinct = pd.factorize(each(key, identity) if key.dtype == object else key)
        code = pd.factorize(code * len(distinct) + own)[0]
    return code


def _numbered_buckets(exposures: Exposures) -> tuple[Ints, Texts, Ints]:
    """Each position's bucket, and each bucket's name and part. The non-securitisations' three always come first."""
    spelling, spellings = pd.factorize(exposures.bucket)
    written, place = np.unique(exposures.part * len(spellings) + spelling, return_inverse=True)
    found = [(int(code // len(spellings)), spellings[code % len(spellings)]) for code in written]
    names: dict[tuple[int, str], str] = {(Part.NON_SECURITISATIONS, name): name for name in BUCKETS}
    for part, name in sorted(found):
        names.setdefault((part, identity(name)), name)
    number = {key: row for row, key in enumerate(names)}
    bucket = np.array([number[part, identity(name)] for part, name in found], np.int64)[place]
    return bucket, np.array(list(names.values()), dtype=object), np.array([part for part, _ in names], np.int64)


def _netting_sets(exposures: Exposures, bucket: Ints) -> Ints:
    """An obligor's zero-weighted exposures net apart. Outside the non-securitisations, so does each seniority."""
    netting_set = len(BUCKETS) * (2 * exposures.issuer + exposures.zero_weight) + bucket
    rows = np.flatnonzero(exposures.part != Part.NON_SECURITISATIONS)
    keys = (exposures.issuer, bucket, exposures.series, exposures.tranche, exposures.rank, exposures.zero_weight)
    netting_set[rows] = netting_set.max(initial=0) + 1 + _combined(*(key[rows] for key in keys))
    return np.asarray(netting_set)


def _pairs(portfolio: Portfolio, netting_set: Ints, options: StandardisedBook, notes: Notes) -> Ints:
    """The positions of one obligor and rank that have a ``close_out``, if they hold a derivative and cash.

    A CDS, or a row that the user has valued, counts as the derivative only if ``--column`` names that column. Books of
    those ran before it had this meaning.
    """
    exposures = exposures_of(portfolio)
    pair = np.full(len(exposures), NO_PAIR)
    rows = np.flatnonzero(exposures.close_out)
    if not rows.size:
        return pair
    code = _combined(netting_set[rows], exposures.rank[rows])
    kind = exposures.kind[rows]
    cash = instruments.is_cash(kind)
    is_named = any(key.endswith("close_out") for key in options.column)
    derivative = ~cash if is_named else instruments.is_derivative(kind)
    complete = (np.bincount(code, cash | instruments.is_supplied(kind)) > 0) & (np.bincount(code, derivative) > 0)
    complete &= np.bincount(code) > 1
    pair[rows] = np.where(complete[code], code, NO_PAIR)
    if complete.any():
        notes.assume(
            f"{portfolio.lines(rows[complete[code]], 10)}: the legs offset in full, whatever their maturities, as their"
            " close_out claims (CRR 325x(5))."
        )
    if (idle := ~complete[code] & (exposures.index[rows] == "")).any():
        notes.assume(
            f"{portfolio.lines(rows[idle], 10)}: the close_out has no effect within this file. It needs a future or an"
            " option and a cash position, of one issuer and seniority."
        )
    return pair


def _gross(portfolio: Portfolio, market: Market, options: StandardisedBook, notes: Notes) -> Floats:
    """Positions are valued by letter grade, as they are weighted, whatever matrix a modelled charge has."""
    if not len(portfolio.positions):
        return np.zeros(0)
    scale = market.matrices[market.sector_matrix("")].scale if options.as_release else Scale((*LETTERS, "D"))
    gross = gross_jumps(portfolio, scale, market.curves, market.recoveries, options, notes)
    if gross.from_curves.any():
        market.note_curves(notes)
    own_debt = portfolio.held_by(options.own_issuer) & np.isnan(exposures_of(portfolio).default_weight)
    return np.where(own_debt, 0.0, gross.amount) + 0.0


def _quality(rating: str) -> int:
    place = notch(rating)
    return QUALITIES.index("unrated" if place is None else letter(place))


def charge_of(portfolio: Portfolio, market: Market, options: StandardisedBook, notes: Notes) -> Standardised:
    """The charge of a portfolio whose positions are `Exposures`."""
    exposures = exposures_of(portfolio)
    quality = each(weighting_ratings(portfolio), _quality, np.int64)
    by_rating = WEIGHTS[options.rules][quality] * ~exposures.zero_weight
    bucket, bucket_names, bucket_part = _numbered_buckets(exposures)
    netting_set = _netting_sets(exposures, bucket)
    rank = exposures.rank if options.as_release is None else seniority_class(exposures.rank)
    jumps = Jumps(
        gross=_gross(portfolio, market, options, notes),
        maturity=exposures.maturity,
        netting_set=netting_set,
        rank=np.where(exposures.part == Part.NON_SECURITISATIONS, rank, Rank.SENIOR),
        weight=np.where(np.isnan(exposures.default_weight), by_rating, exposures.default_weight),
        bucket=bucket,
        pair=_pairs(portfolio, netting_set, options, notes),
    )
    return Standardised(
        portfolio=portfolio,
        jumps=jumps,
        quality=quality,
        bucket_names=bucket_names,
        bucket_part=bucket_part,
        netting=net_and_weigh(jumps, bucket_part),
    )
