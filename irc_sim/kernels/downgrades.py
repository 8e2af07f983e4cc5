"""*Forced downgrades*, which the samplers of release 0.2 have where later ones have `redraws`.

Given a path's factors, make a few large names fall, the likely and costly ones most often.

Each chooses a name, a step and one of the name's two *depths* (thresholds), with a chance ``s`` in
proportion to the depth's weight times a rough chance of falling below it. It then redraws the name's
return from the model's law below that depth. With ``p`` the exact chance, the density of a path with
j forced names, over the model's, is j! times the coefficient of u**j in the product of::

    1 + (exp(u S) - 1) / S * sum(s / p)

over the cells in which a name fell. The sum is over the depths that it passed, and S sums ``s`` over both.
`docs/sampler.md` derives this.
"""

import math
from typing import Any

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels import simd
from irc_sim.kernels.compile import kernel, stage
from irc_sim.kernels.exact import interpolate, systematic
from irc_sim.kernels.fields import unpack_move
from irc_sim.kernels.layout import (
    DEPTHS,
    ROW,
    SCORE_LIMIT,
    DowngradeNames,
    Forced,
    Loadings,
    Log,
    Scenarios,
    Scratch,
)
from irc_sim.kernels.outcomes import add_forced
from irc_sim.kernels.random import mix, normal, stream_key, uniform

ORDERS = 8
"""A path has fewer forced downgrades than this."""
_ONE, _ZEROS, _FACTORIALS = (
    np.eye(ORDERS)[0].copy(),
    np.zeros(ORDERS),
    np.cumprod(np.arange(ORDERS).clip(1), dtype=float),
)
_TIMES_U = simd.shuffler([ORDERS, *range(ORDERS - 1)])
GROUP = 16
"""Rates are summed by so many names, so that a downgrade need not go through them all."""
_ROUGH_SLOPE = 1 / 8
"""A rough chance is (1 + slope x score)^16. This slope gives it the shape of the normal tail where downgrades land."""
_ROUGH_CAP = 1 - _ROUGH_SLOPE
"""That bracket stops rising at a score of -1. A name so likely to fall needs no more forcing."""


@stage
def _rough_chance(score: Any) -> Any:
    """In proportion to the normal distribution function, within a third from -5 to -1. It is zero from -8 down."""
    power = simd.smaller(simd.larger(score * _ROUGH_SLOPE + 1.0, 0.0), _ROUGH_CAP)
    power = power * power
    power = power * power
    power = power * power
    return power * power


@kernel
def sum_rates(names: DowngradeNames, loadings: Loadings, block: Scenarios, work: Scratch, rates: Floats) -> None:
    """Fill ``rates[group, cell]`` with the weights times the rough chances, summed up to each group of names."""
    for cell in range(0, block.paths.size * block.steps, 32):
        total = simd.load(work.factors, cell, 32) * 0.0
        scale = simd.load(block.scale, cell, 32) if block.scale.size else total + 1.0
        for name in range(names.name.size):
            first = loadings.start[name]
            shift = simd.load(work.factors, loadings.factor[first] * ROW + cell, 32) * loadings.weight[first]
            for term in range(first + 1, loadings.start[name + 1]):
                shift = shift + simd.load(work.factors, loadings.factor[term] * ROW + cell, 32) * loadings.weight[term]
            shift = shift * names.slope[name]
            for depth in range(DEPTHS):
                total = total + _rough_chance(scale * names.depth[name, depth] - shift) * names.weight[name, depth]
            if (name + 1) % GROUP == 0 or name + 1 == names.name.size:
                simd.store(rates, name // GROUP * ROW + cell, total)


@stage
def _score(
    names: DowngradeNames, loadings: Loadings, block: Scenarios, work: Scratch, name: int, cell: int
) -> tuple[Any, float]:
    """The scale and the shift that make a depth into a bound on the name's own draw."""
    return block.scale[cell] if block.scale.size else 1.0, systematic(loadings, work, name, cell) * names.slope[name]


@stage
def _path_rate(block: Scenarios, rates: Floats, lane: int) -> float:
    total = 0.0
    for step in range(block.steps):
        total += rates[-1, block.steps * lane + step]
    return total


def _exact_chance(score: float) -> float:
    return 0.5 * math.erfc(-score * math.sqrt(0.5))


_chance = stage(_exact_chance)
_ROUGH_OVER_EXACT = np.array(
    [
        min(max(score * _ROUGH_SLOPE + 1, 0), _ROUGH_CAP) ** 16 / _exact_chance(score)
        for score in np.linspace(-SCORE_LIMIT, SCORE_LIMIT, 9 * 1024 + 1).tolist()
    ]
)
"""To a relative 1.5e-6 above a score of -6, below which a downgrade hardly ever lands. No run can see that."""


@kernel
def force_downgrades(
    names: DowngradeNames,
    loadings: Loadings,
    block: Scenarios,
    work: Scratch,
    rates: Floats,
    counts: Ints,
    spared: Ints,
    forced: Forced,
) -> None:
    """Give each path its count of forced downgrades. One that lands on the name that the path spares does nothing."""
    key = mix(mix(stream_key(block.seed, names.stream)))
    for lane in range(block.paths.size):
        for turn in range(counts[lane]):
            left, cell = uniform(key, block.paths[lane], 2 * turn) * _path_rate(block, rates, lane), block.steps * lane
            while left > rates[-1, cell] and cell < block.steps * (lane + 1) - 1:
                left, cell = left - rates[-1, cell], cell + 1
            chosen, bound, group = -1, 0.0, 0
            while left > rates[group, cell] and group < len(rates) - 1:
                group += 1
            left -= rates[group - 1, cell] if group else 0.0
            for name in range(group * GROUP, min((group + 1) * GROUP, names.name.size)):
                scale, shift = _score(names, loadings, block, work, name, cell)
                for depth in range(DEPTHS):
                    score = scale * names.depth[name, depth] - shift
                    rate = _rough_chance(score) * names.weight[name, depth]
                    if rate > 0 and left > 0:
                        chosen, bound, left = name, score, left - rate
                if left <= 0:
                    break
            if chosen >= 0 and chosen != spared[lane]:
                add_forced(
                    forced,
                    names.name[chosen],
                    lane,
                    cell,
                    normal(uniform(key, block.paths[lane], 2 * turn + 1) * _chance(bound)),
                )


@stage
def _fall(
    names: DowngradeNames, loadings: Loadings, block: Scenarios, work: Scratch, name: int, cell: int, passed: int
) -> tuple[float, float]:
    """A name's rate in a cell; and over the depths that it passed, the sum of their rates over their exact chances."""
    (scale, shift), total, ratio = _score(names, loadings, block, work, name, cell), 0.0, 0.0
    for depth in range(DEPTHS):
        score = scale * names.depth[name, depth] - shift
        total += _rough_chance(score) * names.weight[name, depth]
        ratio += interpolate(_ROUGH_OVER_EXACT, score) * names.weight[name, depth] * (depth < passed)
    return total, ratio


@stage
def _times(series: Any, chosen: float, ratio: float) -> Any:
    """A vector of coefficients, times ``1 + (exp(u chosen) - 1) / chosen * ratio``."""
    total, term = series, ratio
    for power in range(1, ORDERS):
        series = _TIMES_U(series, simd.load(_ZEROS, 0, ORDERS))
        total = total + series * term
        term *= chosen * (1 / (power + 1))
    return total


@kernel
def weigh(
    names: DowngradeNames,
    loadings: Loadings,
    block: Scenarios,
    work: Scratch,
    rates: Floats,
    falls: Log,
    lanes: Ints,
    spared: Ints,
    room: Floats,
    out: Floats,
) -> None:
    """Fill ``out[row, j]`` with the density over the model's that j forced downgrades give the path in ``lanes[row]``.

    Those of the name ``spared[row]``, if it is not -1, do nothing: a forced outcome has already decided its
    draws. Rows are in order of lane, the first of each sparing none; falls, of lane and then of name.
    ``room`` is [2, a lane's falls and 2, `ORDERS`], for the products from the first fall on and from the last back.
    """
    before, after, terms, one = room[0], room[1], work.item_score, simd.load(_ONE, 0, ORDERS)
    lane, first, count, share = -1, 0, 0, 0.0
    for row in range(lanes.size):
        if lanes[row] != lane:
            lane, first, count, series = lanes[row], first + count, 0, one
            share = 1 / _path_rate(block, rates, lane) if _path_rate(block, rates, lane) else 0.0
            while first + count < falls.moves.size and unpack_move(np.int64(falls.moves[first + count]))[0] == lane:
                name, (_, step, _, passed) = (
                    falls.legs[first + count],
                    unpack_move(np.int64(falls.moves[first + count])),
                )
                terms[2 * count], terms[2 * count + 1] = _fall(
                    names, loadings, block, work, name, block.steps * lane + step, passed
                )
                count += 1
            for i in range(count):
                simd.store(before, i * ORDERS, series)
                series = _times(series, terms[2 * i] * share, terms[2 * i + 1] * share)
            simd.store(before, count * ORDERS, series)
            simd.store(after, count * ORDERS, one)
            for i in range(count - 1 if row + 1 < lanes.size and lanes[row + 1] == lane else -1, -1, -1):
                series = simd.load(after, (i + 1) * ORDERS, ORDERS)
                simd.store(after, i * ORDERS, _times(series, terms[2 * i] * share, terms[2 * i + 1] * share))
        start, end, idle = count, count, 0.0
        if spared[row] >= 0:
            start = end = 0
            for i in range(first, first + count):
                start, end = start + (falls.legs[i] < spared[row]), end + (falls.legs[i] <= spared[row])
            for step in range(block.steps):
                idle += _fall(names, loadings, block, work, spared[row], block.steps * lane + step, 0)[0]
        idle = idle * share if share else 1.0
        series, total = _times(simd.load(before, start * ORDERS, ORDERS), idle, idle), one * 0.0
        for power in range(ORDERS):
            total, series = total + series * after[end, power], _TIMES_U(series, one * 0.0)
        simd.store(out, row * ORDERS, total * simd.load(_FACTORIALS, 0, ORDERS))
