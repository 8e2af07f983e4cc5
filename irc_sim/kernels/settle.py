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
from irc_sim.kernels.layout import MONTHS, Chains, Issuer, Loadings, Scenarios, Scratch
from irc_sim.kernels.random import GAMMA, ROUGH_ERROR, WORDS_PER_PATH, counter, mix, rough_normal, tail_depth
from irc_sim.kernels.screen import Lens, bounds, may_move, pull_of
from irc_sim.kernels.simd import COUNTING, PACKED

_YEARS = simd.shuffler([lane * MONTHS // 8 + byte for lane in range(PACKED) for byte in (0, 1)])
"""The two bytes that hold each path's twelve bits."""
_UNSURE = 255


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
def queue(block: Scenarios, work: Scratch, issuer: Issuer) -> int:
    """Queue an item for each path that has a hit. Returns their number."""
    lanes, steps, count, numbers = block.paths.size, block.steps, 0, simd.load(COUNTING, 0, PACKED)
    for lane in range(0, lanes, PACKED):
        if steps == MONTHS:
            bits = simd.load(work.hits, lane * MONTHS >> 3, 32)
            hits = simd.convert(simd.recast(_YEARS(bits, bits), np.uint16), np.uint32) >> (numbers * MONTHS & 7)
        else:
            word = simd.word(work.hits, lane * steps >> 3)
            hits = (
                word >> numbers if steps == 1 else simd.convert(word >> simd.convert(numbers * 4, np.uint64), np.uint32)
            )
        hits = hits & (1 << steps) - 1
        count = _append(work.places, count, pack_place(numbers + lane, hits), simd.bits(hits != 0))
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
def _search(
    chains: Chains, block: Scenarios, work: Scratch, issuer: Issuer, count: int, error: float, at_home: bool
) -> None:
    """Find each item's new state among its row's thresholds by bisection, or mark it as too near one."""
    width = chains.rough.shape[1]
    for slot in range(0, count, 16):
        x = simd.load(work.item_return, slot, 16)
        margin = x * 0.0 + (ROUGH_ERROR + issuer.beta * error)
        if block.scale.size:
            inverse = 1.0 / simd.gather(work.scale, simd.load(work.item_cell, slot, 16), np.float32)
            x, margin = x * inverse, margin * inverse
        row = (unpack_tag(simd.load(work.tags, slot, 16))[0] + issuer.first_row) * width
        state, nearest, half = row * 0, x * 0.0 + np.inf, chains.bisection
        while half:
            if at_home and width == 32:
                gap = simd.pick(chains.rough, (issuer.first_row + issuer.rating) * 32, state + half) - x
            else:
                gap = simd.gather(chains.rough, row + state + half, np.float32) - x
            state, nearest = simd.where(gap > 0.0, state + half, state), simd.smaller(nearest, simd.fabs(gap))
            half >>= 1
        simd.store(work.item_state, slot, simd.where(nearest > margin + simd.fabs(x) * 2e-6, state, _UNSURE))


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
    _search(chains, block, work, issuer, count, projection.error, at_home)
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
def reopen(
    chains: Chains, block: Scenarios, work: Scratch, issuer: Issuer, lens: Lens, moved: int, waiting: int
) -> int:
    """Screen the rest of each move's periods against its new rating, and queue it if it has a hit."""
    for slot in range(0, moved, 16):
        lane, step, _, new = unpack_move(simd.load(work.moves, slot, 16))
        row = (simd.smaller(new, chains.ratings - 1) + issuer.first_row) * 2
        down, up = 0.0 - simd.gather(chains.stay, row, np.float32), simd.gather(chains.stay, row + 1, np.float32)
        ahead = simd.where(new < chains.ratings, after(step) & lowest(after(step) & issuer.all_reset) - 1, 0)
        simd.store(work.item_cell, slot, lane * block.steps)
        simd.store(work.item_down, slot, simd.convert(simd.convert(pull_of(lens.pull, down), np.uint32), np.uint16))
        simd.store(work.item_up, slot, simd.convert(simd.convert(pull_of(lens.pull, up), np.uint32), np.uint16))
        simd.store(work.item_state, slot, ahead)
        simd.store(work.item_return, slot, simd.smaller(down, up))
    for slot in range(moved):
        cell = work.item_cell[slot]
        projected, scale = simd.load(work.projected, cell, 16), simd.load(work.rough_scale, cell, 16)
        below, above = bounds(lens, projected, scale, work.item_down[slot], work.item_up[slot], block.scale.size > 0)
        work.item_hits[slot] = may_move(simd.load(work.tops, cell, 16), below, above)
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
