"""The follow-up to the screen: turn one issuer's hits on a block into its rating moves.

An issuer is walked once for all its legs. An item follows those legs of a path that share a state,
and at first that is all of them. When it moves, the legs whose periods have begun go with it, and
another item keeps the first rating for the periods still to begin.

The queue of items is settled in rounds. A round takes each item's earliest open step, finds the
new state in float32 vectors, and queues the item again if later steps are open. A draw too near a
threshold for that goes to `exact.next_state`.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from irc_sim.kernels import simd
from irc_sim.kernels.booking import looked_up
from irc_sim.kernels.compile import stage
from irc_sim.kernels.exact import next_state
from irc_sim.kernels.factors import MIDDLE, Projection
from irc_sim.kernels.fields import (
    NEVER,
    after,
    earliest,
    lowest,
    pack_move,
    pack_place,
    pack_tag,
    unpack_move,
    unpack_place,
    unpack_tag,
)
from irc_sim.kernels.layout import MONTHS, Chains, Issuer, Loadings, Scenarios, Scratch, Singles
from irc_sim.kernels.random import GAMMA, ROUGH_ERROR, WORDS_PER_PATH, counter, mix, rough_normal, tail_depth
from irc_sim.kernels.screen import Lens, bounds, may_move, pull_of
from irc_sim.kernels.simd import COUNTING, PACKED

_YEARS = simd.shuffler([lane * MONTHS // 8 + byte for lane in range(PACKED) for byte in (0, 1)])
"""The two bytes that hold each path's twelve bits."""
_EVEN, _ODD = (simd.shuffler(range(first, 32, 2)) for first in (0, 1))
_JOINED = simd.shuffler(range(32))
_SPREAD = simd.shuffler([0] * 16 + [1] * 16)
_BYTES_OF_A_SQUARE = PACKED * PACKED // 8
_BITS_OF_A_VECTOR = np.uint16 if PACKED == 16 else np.uint8
_UNSURE = 255
"""In place of a state. It is also what lies before state 0, where a return of NaN has no threshold above it."""


@stage
def _append(array: Any, count: int, values: Any, chosen: int) -> Any:
    """Write the chosen ones of some values after the first ``count`` of an array. Returns the new count."""
    simd.store(array, count, simd.compress(values, chosen))
    return count + simd.count(chosen)


@stage
def _present(left: int) -> int:
    """As bits, which places of a vector hold one of the values left."""
    return (1 << min(left, PACKED)) - 1


@stage
def _queue_one_step(work: Scratch, lanes: int) -> int:
    """With one step most vectors of paths have no hit at all, so those that have one are listed first."""
    numbers = simd.load(COUNTING, 0, PACKED)
    listed = count = 0
    for lane in range(0, lanes, PACKED * PACKED):
        hits = simd.recast(simd.load(work.hits, lane >> 3, _BYTES_OF_A_SQUARE), _BITS_OF_A_VECTOR)
        firsts = numbers * PACKED + lane
        listed = _append(work.item_cell, listed, firsts, simd.bits((hits != 0) & (firsts < lanes)))
    for first in work.item_cell[:listed]:
        chosen = simd.word(work.hits, first >> 3) & (1 << PACKED) - 1
        count = _append(work.places, count, pack_place(numbers + first, 1), chosen)
    return count


@stage
def _queue_steps(work: Scratch, lanes: int, steps: int) -> int:
    numbers = simd.load(COUNTING, 0, PACKED)
    count = 0
    for lane in range(0, lanes, PACKED):
        if steps == MONTHS:
            bits = simd.load(work.hits, lane * MONTHS >> 3, 32)
            hits = simd.convert(simd.recast(_YEARS(bits, bits), np.uint16), np.uint32) >> (numbers * MONTHS & 7)
        else:
            word = simd.word(work.hits, lane * steps >> 3)
            hits = simd.convert(word >> simd.convert(numbers * steps, np.uint64), np.uint32)
        hits = hits & (1 << steps) - 1
        count = _append(work.places, count, pack_place(numbers + lane, hits), simd.bits(hits != 0))
    return count


@stage
def queue(block: Scenarios, work: Scratch, issuer: Issuer) -> int:
    """Queue an item for each path that has a hit. Returns their number."""
    lanes = block.paths.size
    count = _queue_one_step(work, lanes) if block.steps == 1 else _queue_steps(work, lanes, block.steps)
    while count and unpack_place(work.places[count - 1])[0] >= lanes:
        count -= 1
    for slot in range(0, count, 16):
        simd.store(work.tags, slot, simd.load(COUNTING, 0, 16) * 0 + pack_tag(issuer.rating, 0, NEVER))
    return count


@stage
def _returns(block: Scenarios, work: Scratch, issuer: Issuer, count: int, unit: float, consecutive: bool) -> None:
    """Finish the draw of each item's earliest open step, and work out its return. NaN marks one that is not valid.

    Two loops, because one chain of dependent operations is too long for iterations to overlap.
    """
    first_word, sigma = issuer.key + counter(block.paths[0], 2), math.sqrt(1.0 - issuer.beta**2)
    for slot in range(0, count, 16):
        lane, open_steps = unpack_place(simd.load(work.places, slot, 16))
        step = earliest(open_steps)
        cell = lane * block.steps + step
        word = simd.convert(lane * WORDS_PER_PATH + step, np.uint64)
        if not consecutive:
            word = word + simd.gather(work.gaps, lane, np.uint64)
        low = simd.convert(mix(word * GAMMA + first_word) >> 40, np.uint32)
        simd.store(work.item_cell, slot, cell)
        simd.store(work.item_return, slot, tail_depth(simd.gather(work.tops, cell, np.uint32) << 24 | low))
    for slot in range(0, count, 16):
        cell = simd.load(work.item_cell, slot, 16)
        own, valid = rough_normal(simd.load(work.item_return, slot, 16))
        factor = simd.convert(simd.gather(work.projected, cell, np.uint32) & 0xFFFF, np.float32) - MIDDLE
        if issuer.forced:
            valid = valid & (simd.gather(work.is_forced, cell, np.uint32) & 1 < 1)
        simd.store(work.item_return, slot, simd.where(valid, own * sigma + factor * (issuer.beta * unit), np.nan))


@stage
def _unscaled(block: Scenarios, work: Scratch, issuer: Issuer, slot: int, error: float) -> tuple[Any, Any]:
    """The returns of 16 items as their thresholds see them, and the most by which each can be wrong."""
    x = simd.load(work.item_return, slot, 16)
    margin = x * 0.0 + (ROUGH_ERROR + issuer.beta * error)
    if block.scale.size:
        inverse = 1.0 / simd.gather(work.scale, simd.load(work.item_cell, slot, 16), np.float32)
        x = x * inverse
        margin = margin * inverse
    return x, margin + simd.fabs(x) * 2e-6


@stage
def _search_at_home(rough: Singles, block: Scenarios, work: Scratch, issuer: Issuer, count: int, error: float) -> None:
    """Find each item's new state, or mark it as too near a threshold, by bisecting the 32 of the first rating."""
    row = (issuer.first_row + issuer.rating) * 32
    for slot in range(0, count, 16):
        x, margin = _unscaled(block, work, issuer, slot, error)
        state = simd.load(COUNTING, 0, 16) * 0
        nearest = x * 0.0 + np.inf
        for half in (16, 8, 4, 2, 1):
            gap = simd.pick(rough, row, state + half) - x
            state = simd.where(gap > 0.0, state + half, state)
            nearest = simd.smaller(nearest, simd.fabs(gap))
        simd.store(work.item_state, slot, simd.where(nearest > margin, state, _UNSURE))


@stage
def _search(rough: Singles, block: Scenarios, work: Scratch, issuer: Issuer, count: int, error: float) -> None:
    """The same for items in any state, by counting the thresholds above each end of the return's margin."""
    width = rough.shape[1]
    for slot in range(0, count, 16):
        x, margin = _unscaled(block, work, issuer, slot, error)
        simd.store(work.item_return, slot, x - margin)
        simd.store(work.item_highest, slot, x + margin)
        simd.store(work.item_state, slot, (unpack_tag(simd.load(work.tags, slot, 16))[0] + issuer.first_row) * width)
    for slot in range(count):
        above_lowest = above_highest = 0
        for place in range(work.item_state[slot], work.item_state[slot] + width, 32):
            cuts = simd.load(rough, place, 32)
            above_lowest += simd.count(simd.bits(cuts >= work.item_return[slot]))
            above_highest += simd.count(simd.bits(cuts > work.item_highest[slot]))
        work.item_state[slot] = simd.where(above_lowest == above_highest, above_lowest - 1 & _UNSURE, _UNSURE)


@stage
def decide(
    chains: Chains,
    loadings: Loadings,
    block: Scenarios,
    work: Scratch,
    issuer: Issuer,
    count: int,
    projection: Projection,
    consecutive: bool,
    at_home: bool,
) -> None:
    """Fill ``work.item_state``."""
    blank = simd.load(COUNTING, 0, 16) * 0
    simd.store(work.places, count, blank + pack_place(0, 1))  # so that the last vector reads nothing out of range
    simd.store(work.tags, count, blank)
    _returns(block, work, issuer, count, projection.unit, consecutive)
    rough = chains.rough if issuer.needs_month else chains.rough_undated
    if at_home and rough.shape[1] == 32:
        _search_at_home(rough, block, work, issuer, count, projection.error)
    else:
        _search(rough, block, work, issuer, count, projection.error)
    for first in range(0, count, 32):
        unsure = simd.bits(simd.load(work.item_state, first, 32) >= _UNSURE) & ((1 << min(count - first, 32)) - 1)
        while unsure:
            slot = first + trailing_zeros(unsure)
            lane, state = unpack_place(np.int64(work.places[slot]))[0], unpack_tag(np.int64(work.tags[slot]))[0]
            step = np.int64(work.item_cell[slot]) - lane * block.steps
            work.item_state[slot] = next_state(chains, loadings, block, work, issuer, lane, step, state)
            unsure &= unsure - 1


@stage
def sort(work: Scratch, issuer: Issuer, count: int) -> tuple[int, int]:
    """Set the items that moved aside as moves, and keep what remains open of each. Returns both counts."""
    moved = waiting = 0
    for slot in range(0, count, PACKED):
        (lane, open_steps), present = unpack_place(simd.load(work.places, slot, PACKED)), _present(count - slot)
        old, first, last = unpack_tag(simd.load(work.tags, slot, PACKED))
        step, new = earliest(open_steps), simd.load(work.item_state, slot, PACKED)
        changed = new != old
        chosen = simd.bits(changed) & present
        _append(work.move_tags, moved, pack_tag(new, first, simd.smaller(last, step)), chosen)
        moved = _append(work.moves, moved, pack_move(lane, step, old, new), chosen)
        still_to_begin = simd.where(last > step, 0 - lowest(after(step) & issuer.any_reset), 0)
        open_steps = open_steps & simd.where(changed, still_to_begin, after(step))
        chosen = simd.bits(open_steps != 0) & present
        _append(work.tags, waiting, pack_tag(old, simd.where(changed, step + 1, first), last), chosen)
        waiting = _append(work.places, waiting, pack_place(lane, open_steps), chosen)
    simd.store(work.moves, moved, simd.load(COUNTING, 0, 16) * 0)
    return moved, waiting


@stage
def _stay_of(chains: Chains, first_row: int, ratings: Any) -> Any:
    """The two columns of `Chains.stay` for each of 16 ratings, side by side."""
    return simd.recast(looked_up(chains.stay_pairs, first_row, chains.ratings, ratings), np.float32)


@stage
def _rescreen(work: Scratch, lens: Lens, student: bool, slot: int) -> int:
    """As bits, the steps in which each of two moves' new ratings may be left: 16 for one, and then 16 for the next."""
    first = work.item_cell[slot]
    second = work.item_cell[slot + 1]
    projected = _JOINED(simd.load(work.projected, first, 16), simd.load(work.projected, second, 16))
    scale = _JOINED(simd.load(work.rough_scale, first, 16), simd.load(work.rough_scale, second, 16))
    tops = _JOINED(simd.load(work.tops, first, 16), simd.load(work.tops, second, 16))
    down = simd.load(work.item_down, slot, 2)
    up = simd.load(work.item_up, slot, 2)
    below, above = bounds(lens, projected, scale, _SPREAD(down, down), _SPREAD(up, up), student)
    return int(may_move(tops, below, above))


@stage
def reopen(
    chains: Chains, block: Scenarios, work: Scratch, issuer: Issuer, lens: Lens, moved: int, waiting: int
) -> int:
    """Screen the rest of each move's periods against its new rating, and queue it if it has a hit."""
    for slot in range(0, moved, 16):
        lane, step, _, new = unpack_move(simd.load(work.moves, slot, 16))
        pairs = _stay_of(chains, issuer.first_row, simd.smaller(new, chains.ratings - 1))
        down = 0.0 - _EVEN(pairs, pairs)
        up = _ODD(pairs, pairs)
        ahead = simd.where(new < chains.ratings, after(step) & lowest(after(step) & issuer.all_reset) - 1, 0)
        simd.store(work.item_cell, slot, lane * block.steps)
        simd.store(work.item_down, slot, simd.convert(simd.convert(pull_of(lens.pull, down), np.uint32), np.uint16))
        simd.store(work.item_up, slot, simd.convert(simd.convert(pull_of(lens.pull, up), np.uint32), np.uint16))
        simd.store(work.item_state, slot, ahead)
        simd.store(work.item_return, slot, simd.smaller(down, up))
    for slot in range(0, moved, 2):
        simd.store(work.item_hits, slot, np.uint32(_rescreen(work, lens, block.scale.size > 0, slot)))
    for slot in range(0, moved, PACKED):
        hits = simd.convert(simd.load(work.item_hits, slot, PACKED), np.uint32)
        hits = simd.where(simd.load(work.item_return, slot, PACKED) > 0.0, hits, 0xFFFF) & simd.load(
            work.item_state, slot, PACKED
        )
        chosen = simd.bits(hits != 0) & _present(moved - slot)
        _append(work.tags, waiting, simd.load(work.move_tags, slot, PACKED), chosen)
        waiting = _append(
            work.places, waiting, pack_place(unpack_move(simd.load(work.moves, slot, PACKED))[0], hits), chosen
        )
    return waiting
