"""Scaling, netting and weighting jumps into the standardised charge (MAR22.15-45; CRR articles 325x to 325ad).

Positions offset only within a *netting set*: an obligor, a tranche of a pool, or a tranche of an index's series. A
*cell* is the positions of one set that share a rank and a weight.
"""

import math
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import Floats, Ints
from irc_sim.portfolio.exposures import Part

SHORTEST_MATURITY = 0.25
NEGATIVE_BUCKET_WEIGHT = 0.5
"""In the correlation trading portfolio (CRR article 325ad(4))."""
NO_PAIR = -1


@dataclass(frozen=True, eq=False)
class Jumps:
    """All that the netting needs to know of each position."""

    gross: Floats
    """Positive where default is a loss."""
    maturity: Floats
    netting_set: Ints
    rank: Ints
    """A short offsets the longs of its set whose rank is this number or a smaller one."""
    weight: Floats
    bucket: Ints
    pair: Ints
    """Shared by a derivative and its cash hedge that can be closed together, and otherwise `NO_PAIR`."""

    def of(self, rows: Ints) -> "Jumps":
        """Those of some positions."""
        return Jumps(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})


class Netting(NamedTuple):
    """The charge, and what it passes through."""

    scale: Floats
    """[position]: for its maturity, and for any of it that a close-out removes."""
    contribution: Floats
    """[position]"""
    cell_position: Ints
    """[cell]: one of its positions."""
    net_long: Floats
    net_short: Floats
    """[cell]: what is left of it after all offsets. A short is negative."""
    ratio: Floats
    """[bucket]: the hedge benefit ratio."""
    bucket_charge: Floats
    """[bucket]: in the correlation trading portfolio it may be negative."""
    part_charge: Floats
    """[part]"""

    @property
    def charge(self) -> float:
        """The parts do not offset each other."""
        return float(self.part_charge.sum())


def sums(groups: Ints, values: Floats, count: int) -> Floats:
    """Each group's, added up in an order that owes nothing to the file's."""
    held = np.flatnonzero(values)
    order = held[np.argsort(values[held])]
    return np.asarray(np.bincount(groups[order], values[order], count), float)


def numbered(keys: Ints) -> tuple[Ints, Ints]:
    """A number for each entry, which those with one key share; and for each number, one of its entries."""
    number, distinct = pd.factorize(keys)
    entry = np.zeros(len(distinct), np.int64)
    entry[number] = np.arange(len(keys))
    return number, entry


def _share(part: Floats, whole: Floats) -> Floats:
    """One over the other, and zero where that is 0/0."""
    return np.asarray(np.divide(part, whole, out=np.zeros(part.shape), where=whole != 0))


def _open_shares(jumps: Jumps) -> Floats:
    """What is left of each position once the legs of each pair have offset in full (CRR article 325x(5))."""
    share = np.ones(len(jumps.gross))
    paired = jumps.pair != NO_PAIR
    pairs, pair = np.unique(jumps.pair[paired], return_inverse=True)
    gross = jumps.gross[paired]
    long = sums(pair, np.maximum(gross, 0.0), len(pairs))
    short = -sums(pair, np.minimum(gross, 0.0), len(pairs))
    matched = np.minimum(long, short)
    share[paired] -= np.where(gross > 0, _share(matched, long)[pair], _share(matched, short)[pair])
    return share


def _surviving_longs(by_rank: Floats) -> Floats:
    """[set, rank]: what is left long at each rank, once each short has offset the nearest longs at or above its own.

    The long from any rank down is the largest sum over the lowest few ranks, which is the rule's running sum with
    its floor at zero. The shorts are the mirror image: change the sign, and reverse the ranks.
    """
    from_lowest = np.hstack([np.zeros((len(by_rank), 1)), np.cumsum(by_rank[:, ::-1], axis=1)])
    return np.diff(np.maximum.accumulate(from_lowest, axis=1), axis=1)[:, ::-1]


class _Side(NamedTuple):
    """The longs that survive in each cell, or the shorts."""

    net: Floats
    """[cell], as a size."""
    slope: Floats
    """[cell]: how the side's weighted sum moves with the cell's. It is NaN if the cell does not net into this side."""


def _long_side(cell_sum: Floats, cell_set: Ints, cell_rank: Ints, weight: Floats, shape: tuple[int, int]) -> _Side:
    """Within a rank, the longs of different weights are offset in proportion to their sizes.

    A cell nets into the nearest rank at or above its own at which a long survives, and takes the mean weight there.
    """
    size = shape[0] * shape[1]
    place = cell_set * shape[1] + cell_rank
    long = np.maximum(cell_sum, 0.0)
    rank_long = sums(place, long, size)
    surviving = _surviving_longs(sums(place, cell_sum, size).reshape(shape))
    share_of_rank = _share(long, rank_long[place])
    mean_weight = sums(place, share_of_rank * weight, size)
    nearest = np.maximum.accumulate(np.where(surviving > 0, np.arange(shape[1]), -1), axis=1).ravel()[place]
    slope = np.where(nearest < 0, np.nan, mean_weight[cell_set * shape[1] + nearest])
    left = surviving.ravel()[place]
    slope += np.where(long > 0, _share(left, rank_long[place]) * (weight - slope), 0.0)
    return _Side(left * share_of_rank, slope)


def _hedge_benefit_ratios(long: Floats, short: Floats, bucket_part: Ints) -> Floats:
    """Each bucket has its own, but the correlation trading portfolio has one for all."""
    traded = bucket_part == Part.CORRELATION_TRADING
    long = np.where(traded, math.fsum(long[traded]), long)
    short = np.where(traded, math.fsum(short[traded]), short)
    return _share(long, long + short)


def _bucket_weights(unfloored: Floats, bucket_part: Ints) -> Floats:
    """What each bucket's sum counts for in the charge: 1, a half, or nothing where a floor holds."""
    traded = bucket_part == Part.CORRELATION_TRADING
    counts_for = np.where(unfloored > 0, 1.0, NEGATIVE_BUCKET_WEIGHT * traded)
    if math.fsum((counts_for * unfloored)[traded]) <= 0:
        counts_for[traded] = 0.0
    return counts_for


def net_and_weigh(jumps: Jumps, bucket_part: Ints) -> Netting:
    """Scale, net within each set, and weight by bucket. ``bucket_part`` gives each bucket's `Part`.

    A position contributes its scaled jump times the weight of what it nets into, and on the short side times the
    hedge benefit ratio. So the contributions add up to the charge.
    """
    scale = np.clip(jumps.maturity, SHORTEST_MATURITY, 1.0) * _open_shares(jumps)
    scaled = jumps.gross * scale
    in_set, sets = pd.factorize(jumps.netting_set)
    in_rank, ranks = pd.factorize(jumps.rank, sort=True)
    at_weight, weights = pd.factorize(jumps.weight)
    cell, position = numbered((in_set * len(ranks) + in_rank) * len(weights) + at_weight)
    cell_sum = sums(cell, scaled, len(position))
    cell_set = in_set[position]
    weight = jumps.weight[position]
    bucket = jumps.bucket[position]
    shape = len(sets), len(ranks)
    long = _long_side(cell_sum, cell_set, in_rank[position], weight, shape)
    short = _long_side(-cell_sum, cell_set, len(ranks) - 1 - in_rank[position], weight, shape)

    count = len(bucket_part)
    ratio = _hedge_benefit_ratios(sums(bucket, long.net, count), sums(bucket, short.net, count), bucket_part)
    unfloored = sums(bucket, weight * long.net, count) - ratio * sums(bucket, weight * short.net, count)
    counts_for = _bucket_weights(unfloored, bucket_part)

    highest_weight = np.zeros(len(sets))  # for the cells that cancel out, and so net into neither side
    np.maximum.at(highest_weight, cell_set, weight)
    slope = np.where(np.isnan(short.slope), highest_weight[cell_set], ratio[bucket] * short.slope)
    slope = np.where(np.isnan(long.slope), slope, long.slope)
    return Netting(
        scale=scale,
        contribution=scaled * (slope * counts_for[bucket])[cell] + 0.0,
        cell_position=position,
        net_long=long.net,
        net_short=0.0 - short.net,
        ratio=ratio,
        bucket_charge=np.where(bucket_part == Part.CORRELATION_TRADING, unfloored, np.maximum(unfloored, 0.0)),
        part_charge=sums(bucket_part, counts_for * unfloored, len(Part)),
    )
