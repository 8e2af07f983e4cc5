"""*Redraws*: given a path's factors, try 256 draws of the large names, and keep one that is likely to reach the tail.

Redraw ``k`` of a name adds ``k`` times the name's *stride* to the top byte of each of its uniforms. That leaves
them uniform, so each redraw has the model's law. Strides are odd, so the redraws try every top byte once. The redraws
of a redraw are the same 256, and so a choice among them in proportion to any ``g`` multiplies the density by::

    g(the path) / the mean of g over its redraws

An *aim* is such a function. It reads a *rough loss*, which a few hundred thresholds give in 16-bit integers. The loss
need not be accurate, since the choice and the weight use the same one. It must be the same on any processor and in
any block, so nothing here multiplies in single precision. `docs/sampler.md` derives this.
"""

from typing import Any

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels import simd
from irc_sim.kernels.compile import kernel, stage
from irc_sim.kernels.factors import MIDDLE
from irc_sim.kernels.layout import BUCKETS, REDRAWS, ROW, Forced, RoughBook, RoughLosses, Scenarios, Scratch, Shorts
from irc_sim.kernels.own_draws import draw_tops, number_paths, top_bits, turn_tops
from irc_sim.kernels.random import lower_words, mix, stream_key, uniform
from irc_sim.kernels.simd import COUNTING, PACKED

RETURN_ONE = 2048
"""A return of 1, in the 16-bit arithmetic of a rough chance."""
FARTHEST_SCORE = 4.5
"""A threshold further away than this many of a name's own standard deviations has a rough chance of zero."""
_FACTOR_ONE = 2 * RETURN_ONE
_CUBIC = (60200, 25643, 54867, 34126)
"""In 65,536ths: ``Phi(-4.5 t) ** (1 / 8)`` is about ``a - t (b + t (c - t d))``, by least squares.

The first is raised by 0.2%, to make a rough chance a little too high. A fall that it missed would weigh much.
"""
_WIDTH = 65536 // REDRAWS
"""Of the uniforms that share a top byte, in 16 bits."""
_STARTS = (np.arange(REDRAWS) * _WIDTH).astype(np.uint16)
_LANES_AT_ONCE = 64
"""Their redraws' losses stay in the first cache."""
_FEW = 3
"""Where more redraws than this pass a threshold, it is quicker to test them all."""
_MOST_HALVINGS = 40
"""An aim falls no further, so that it is never zero."""
_FLOAT_ONE = 127 << 23


@stage
def _fix_factors(work: Scratch, first: int, last: int) -> None:
    """Round the factors of some cells to 16 bits. Unlike the screen's, this scale owes nothing to the other cells."""
    for factor in range(work.factors.shape[0]):
        for cell in range(factor * ROW + first, factor * ROW + last, 16):
            biased = simd.load(work.factors, cell, 16) * _FACTOR_ONE + (MIDDLE + 0.5)
            whole = simd.convert(simd.smaller(simd.larger(biased, 0.0), 65535.0), np.uint32)
            simd.store(work.fixed_factors, cell, simd.convert(whole, np.uint16) ^ MIDDLE)


@stage
def _rough_chance(book: RoughBook, term: int, work: Scratch, student: bool, cell: int) -> Any:
    """For 64 cells, the chance of passing a threshold given the factors, in 65,536ths."""
    push = simd.load(work.fixed_factors, 0, 64) * 0 + MIDDLE
    for place in range(book.start[term], book.start[term + 1]):
        factor = simd.load(work.fixed_factors, book.factor[place] * ROW + cell, 64)
        push = push + simd.high_product(factor, book.weight[place])
    pull = simd.load(work.rough_scale, 0, 64) * 0 + book.distance[term]
    if student:
        pull = simd.smaller(simd.high_product(pull, simd.load(work.rough_scale, cell, 64)), 16383) << 2
    gap = simd.capped_sum(simd.recast(push, np.uint16), pull)
    passed = simd.floored_difference(MIDDLE, gap)
    size = simd.smaller(simd.floored_difference(gap, MIDDLE) | passed, book.farthest[term])
    t = simd.high_product(size << 2, book.steepness[term]) << 3
    root = _CUBIC[0] - simd.high_product(
        t, _CUBIC[1] + simd.high_product(t, _CUBIC[2] - simd.high_product(t, _CUBIC[3]))
    )
    root = simd.high_product(root, root)
    root = simd.high_product(root, root)
    tail = simd.high_product(root, root)
    return simd.where(passed != 0, tail ^ 65535, tail)


@stage
def _draw_own(name: Any, block: Scenarios, forced: Forced, work: Scratch, first: int, last: int) -> None:
    """Fill ``work.own`` with the top 16 bits of a name's uniforms on some lanes, as the walk will see them."""
    key = stream_key(block.seed, name)
    begin = first * block.steps
    end = last * block.steps
    draw_tops(block, work, key, first, last)
    turn_tops(forced, work, name, begin, end)
    for cell in range(begin, end, 32):
        low = lower_words(key, simd.load(work.cell_counters, cell, 32)) >> 56
        top = simd.convert(simd.load(work.tops, cell, 32), np.uint16)
        simd.store(work.own, cell, top << 8 | simd.convert(low, np.uint16))
    if forced.head[name % np.uint64(BUCKETS)] < 0:
        return
    for lane in range(first, last):
        entry = forced.lane_head[lane]
        taken = 0
        while entry >= 0:
            step = 1 << forced.cell[entry] - lane * block.steps
            if forced.name[entry] == name and not taken & step:
                work.own[forced.cell[entry]] = top_bits(forced.draw[entry])
                taken |= step
            entry = forced.lane_next[entry]


@stage
def _add_term(
    book: RoughBook, term: int, block: Scenarios, work: Scratch, first: int, last: int, sums: Shorts, place: int
) -> None:
    """Add a threshold's loss to each redraw that passes it, on some lanes. The first lane's begin at ``sums[place]``.

    In most cells few redraws pass it, and those are listed one by one.
    """
    begin = first * block.steps
    cells = (last - first) * block.steps
    mirror = np.uint16(65535 * book.rises[term])
    loss = np.uint16(book.loss[term])
    per_step = 65536 // block.steps + 1
    for cell in range(0, cells, 64):
        chance = _rough_chance(book, term, work, block.scale.size > 0, begin + cell)
        simd.store(work.item_down, cell, simd.capped_sum(chance, 1))
        simd.store(work.item_up, cell, simd.load(work.own, begin + cell, 64) ^ mirror)
    singles = several = 0
    for cell in range(0, cells, PACKED):
        numbers = simd.load(COUNTING, 0, PACKED) + cell
        chance = simd.where(numbers < cells, simd.convert(simd.load(work.item_down, cell, PACKED), np.uint32), 0)
        own = simd.convert(simd.load(work.item_up, cell, PACKED), np.uint32)
        lowest = own & _WIDTH - 1
        many = simd.bits(lowest + _FEW * _WIDTH < chance)
        simd.store(work.tags, several, simd.compress(numbers, many))
        several += simd.count(many)
        of_lane = (numbers * per_step >> 16) * REDRAWS
        redraw = (own >> 8) * book.back[term]
        for top in range(_FEW):
            passes = simd.bits(lowest + top * _WIDTH < chance) ^ many
            simd.store(work.places, singles, simd.compress(of_lane | redraw & REDRAWS - 1, passes))
            singles += simd.count(passes)
            redraw = redraw - book.back[term]
    for slot in range(singles):
        sums[place + work.places[slot]] += loss
    low = simd.load(_STARTS, 0, 128) * book.stride[term]
    high = simd.load(_STARTS, 128, 128) * book.stride[term]
    for slot in range(several):
        cell = work.tags[slot]
        at = place + (cell * per_step >> 16) * REDRAWS
        total = simd.load(sums, at, 128)
        simd.store(sums, at, simd.where(low + work.item_up[cell] < work.item_down[cell], total + loss, total))
        total = simd.load(sums, at + 128, 128)
        simd.store(sums, at + 128, simd.where(high + work.item_up[cell] < work.item_down[cell], total + loss, total))


@stage
def _mean_of_rest(book: RoughBook, block: Scenarios, work: Scratch, first: int, last: int, rest: Ints) -> None:
    """Fill ``rest[lane]`` with the mean loss, given the factors, of the thresholds that are not redrawn."""
    begin = first * block.steps
    for cell in range(0, (last - first) * block.steps, 64):
        total = simd.load(work.places, 0, 64) * 0
        for term in range(book.first_term[-1], book.loss.size):
            chance = _rough_chance(book, term, work, block.scale.size > 0, begin + cell)
            total = total + simd.convert(chance, np.uint32) * book.loss[term]
        simd.store(work.places, cell, total)
    for lane in range(first, last):
        whole = np.int64(0)
        for step in range(block.steps):
            whole += np.int64(np.int32(work.places[(lane - first) * block.steps + step]))
        rest[lane] = whole >> 16


@kernel
def rough_losses(book: RoughBook, block: Scenarios, forced: Forced, work: Scratch, rough: RoughLosses) -> None:
    """Fill ``rough`` for a block that `factors.correlate` has prepared. Redraw 0 is the path as it stands."""
    lanes = block.paths.size
    sums = rough.redrawn
    number_paths(block, work)
    for first in range(0, lanes, _LANES_AT_ONCE):
        last = min(first + _LANES_AT_ONCE, lanes)
        _fix_factors(work, first * block.steps, last * block.steps)
        _mean_of_rest(book, block, work, first, last, rough.rest)
        for place in range(first * REDRAWS, last * REDRAWS, 32):
            simd.store(sums, place, simd.load(sums, place, 32) * 0 + MIDDLE)
        for name in range(book.name.size):
            _draw_own(book.name[name], block, forced, work, first, last)
            for term in range(book.first_term[name], book.first_term[name + 1]):
                _add_term(book, term, block, work, first, last, sums, first * REDRAWS)


@stage
def _given(
    book: RoughBook, block: Scenarios, forced: Forced, work: Scratch, rough: RoughLosses, lane: int, outcome: int
) -> Any:
    """Fill ``work.redrawn`` with a lane's losses given an outcome, or -1, and ``work.spared`` with its name's own.

    That name keeps its draws, and loses the same in every redraw. Returns that loss. It is at least the outcome's,
    which thresholds from today's rating miss if the name falls in two moves.
    """
    name = book.outcome_name[outcome]
    for place in range(0, REDRAWS, 32):
        simd.store(work.spared, place, simd.load(work.spared, place, 32) * 0)
    if name >= 0:
        _draw_own(book.name[name], block, forced, work, lane, lane + 1)
        for term in range(book.first_term[name], book.first_term[name + 1]):
            _add_term(book, term, block, work, lane, lane + 1, work.spared, 0)
    loss = np.uint16(max(np.int64(np.int16(work.spared[0])), book.outcome_loss[outcome]))
    for place in range(0, REDRAWS, 32):
        others = simd.load(rough.redrawn, lane * REDRAWS + place, 32) - simd.load(work.spared, place, 32)
        simd.store(work.redrawn, place, others + loss)
    return loss


@stage
def _odds(book: RoughBook, aim: int, rest: int, work: Scratch) -> Any:
    """Fill ``work.odds`` with an aim's value at each of ``work.redrawn``. Returns the sums of their 16 columns.

    It is 1 from the aim's level up, and falls in straight lines that halve it at even distances below.
    """
    level = np.uint16(min(max(book.level[aim] - rest + MIDDLE, 0), 65535))
    farthest = np.uint16(min(_MOST_HALVINGS * book.halving[aim], 65535))
    slope = np.uint32((1 << 23) // book.halving[aim])
    total = simd.recast(simd.load(COUNTING, 0, 16) * 0, np.float32)
    for place in range(0, REDRAWS, 16):
        short = simd.smaller(simd.floored_difference(level, simd.load(work.redrawn, place, 16)), farthest)
        odds = simd.recast(_FLOAT_ONE - simd.convert(short, np.uint32) * slope, np.float32)
        simd.store(work.odds, place, odds)
        total = total + odds
    return total


@stage
def _drawn_among(odds: Any, first: int, stride: int, left: float) -> tuple[int, float]:
    """Of 16 odds at even distances, the place at which their running sum passes ``left``, and what remains of that."""
    place = first
    while left > odds[place] and place < first + 15 * stride:
        left -= odds[place]
        place += stride
    return place, left


@kernel
def choose_redraws(
    book: RoughBook,
    block: Scenarios,
    forced: Forced,
    work: Scratch,
    rough: RoughLosses,
    aims: Ints,
    outcomes: Ints,
    mixture: int,
) -> None:
    """Turn each path into one of its redraws, by its aim. Aims count from 1, and a path with none stays as it is.

    The name of a path's forced outcome keeps its draws. ``rough`` is changed to what `rough_losses` would now give.
    """
    key = mix(mix(stream_key(block.seed, book.stream)))
    for lane in range(block.paths.size):
        if not aims[lane]:
            continue
        of_outcome = _given(book, block, forced, work, rough, lane, outcomes[lane])
        columns = _odds(book, aims[lane] - 1, rough.rest[lane], work)
        simd.store(work.odds, REDRAWS, columns)
        column, left = _drawn_among(work.odds, REDRAWS, 1, uniform(key, block.paths[lane], 0) * simd.total(columns))
        chosen, _ = _drawn_among(work.odds, column - REDRAWS, 16, left)
        for cell in range(lane * block.steps, (lane + 1) * block.steps):
            forced.turn[mixture, cell] = chosen
            forced.unturned[mixture, cell] = book.outcome_name[outcomes[lane]]
        for place in range(0, REDRAWS, 32):
            simd.store(work.redrawn, REDRAWS + place, simd.load(work.redrawn, place, 32))
        for place in range(0, REDRAWS, 32):
            others = simd.load(work.redrawn, chosen + place, 32) - of_outcome
            simd.store(rough.redrawn, lane * REDRAWS + place, others + simd.load(work.spared, place, 32))


@kernel
def weigh_redraws(
    book: RoughBook,
    block: Scenarios,
    forced: Forced,
    work: Scratch,
    rough: RoughLosses,
    lanes: Ints,
    outcomes: Ints,
    out: Floats,
) -> None:
    """Fill ``out[row, aim]``, for aims from 1, with what a choice multiplies the density of ``lanes[row]`` by.

    It is a choice given ``outcomes[row]``, if that is not -1.
    """
    for row in range(lanes.size):
        _given(book, block, forced, work, rough, lanes[row], outcomes[row])
        for aim in range(book.level.size):
            total = simd.total(_odds(book, aim, rough.rest[lanes[row]], work))
            out[row, 1 + aim] = np.float64(work.odds[0]) * REDRAWS / np.float64(total)
