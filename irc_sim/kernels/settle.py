"""The follow-up to the screen: turn one leg's hits on a block into its rating moves.

The periods that have a hit are queued, and the queue is settled in rounds. A round takes each
item's earliest open step, finds the new rating, and queues the item again if later steps are
still open. Bit fields and compaction are vector work; only the look-ups are scalar, in loops with
no branches. The one exception is a draw too near a threshold for float32, which goes to
`exact.next_state`.

An *item* is one period of one path: ``lane << 22 | period's end << 18 | rating << 12 | open steps``.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from irc_sim.kernels import simd
from irc_sim.kernels.booking import pack_move, unpack_move
from irc_sim.kernels.compile import stage
from irc_sim.kernels.exact import next_state
from irc_sim.kernels.layout import LOOKUP_CELLS, SLOTS, SQUASH, UNSURE, Chains, Legs, Scenarios, Scratch
from irc_sim.kernels.random import GAMMA, mix, rough_normal, stream_key, tail_depth
from irc_sim.kernels.screen import coefficients, rescreen

_OPEN = 0xFFF
_LANE_AND_END = 0xFFFC0000
_COUNTING = np.arange(8, dtype=np.uint32)
_SET_BITS = np.array([([i for i in range(8) if byte >> i & 1] + [0] * 8)[:8] for byte in range(256)], np.uint8)
_COUNT_BITS = np.array([byte.bit_count() for byte in range(256)], np.uint8)


@stage
def _append(array: Any, count: int, values: Any, chosen: int) -> Any:
    """Write the chosen ones of eight values after the first ``count`` of an array. Returns the new count."""
    simd.store(array, count, simd.permute(values, simd.convert(simd.load(_SET_BITS, 8 * chosen, 8), np.uint32)))
    return count + _COUNT_BITS[np.uintp(chosen)]


@stage
def _present(left: int) -> int:
    """As bits, which of eight places hold one of the values left."""
    return (1 << min(left, 8)) - 1


@stage
def _earliest(items: Any) -> Any:
    """Each item's earliest open step, read from the exponent of its lowest bit as a float."""
    lowest = simd.convert(items & (0 - items) & _OPEN, np.float32)
    return (simd.recast(lowest, np.uint32) >> 23) - 127 & 15


@stage
def queue(work: Scratch, steps: int, period: int, rating: int, lanes: int) -> int:
    """Queue an item for each period of each path that has a hit."""
    items, hits, count = work.items, work.hits, 0
    for start in range(0, steps, period):
        end = min(start + period, steps)
        fields = simd.load(_COUNTING, 0, 8) << 22 | (end << 18 | rating << 12)
        for lane in range(0, lanes, 8):
            steps_hit = simd.convert(simd.load(hits, lane, 8), np.uint32) & ((1 << end) - (1 << start))
            count = _append(items, count, fields | steps_hit, simd.bits(steps_hit != 0))
            fields = fields + (8 << 22)
    return count


@stage
def _gather(work: Scratch, count: int, student: bool, scattered: bool) -> None:
    """Fetch the inputs of each item's earliest open step."""
    for slot in range(0, count, 16):
        items = simd.load(work.items, slot, 16)
        simd.store(work.item_cell, slot, (items >> 22) * SLOTS + _earliest(items))
    for slot in range(count):
        work.item_top[slot] = work.tops[work.item_cell[slot]]
        work.item_systematic[slot] = work.systematic[work.item_cell[slot]]
    for slot in range(count if student else 0):
        work.item_scale[slot] = work.scale[work.item_cell[slot]]
    for slot in range(count if scattered else 0):
        work.item_gap[slot] = work.gaps[work.item_cell[slot] >> np.uint32(4)]


@stage
def _locate(work: Scratch, count: int, key: Any, beta: float, first_row: int) -> None:
    """Finish each item's draw and find its place in the lookup. Cell 0 is always unsure.

    Two loops, because one chain of dependent operations is too long for iterations to overlap.
    """
    sigma, first_word = math.sqrt(1.0 - beta * beta), key + work.counters[0] + GAMMA + GAMMA
    for slot in range(0, count, 16):
        word = simd.convert(simd.load(work.item_cell, slot, 16), np.uint64) + simd.load(work.item_gap, slot, 16)
        low = simd.convert(mix(word * GAMMA + first_word) >> 40, np.uint32)
        top = simd.convert(simd.load(work.item_top, slot, 16), np.uint32) << 24 | low
        simd.store(work.item_draw, slot, tail_depth(top))
    for slot in range(0, count, 16):
        own, valid = rough_normal(simd.load(work.item_draw, slot, 16))
        x = own * sigma + simd.load(work.item_systematic, slot, 16) * beta
        scale = simd.load(work.item_scale, slot, 16) * SQUASH
        size = simd.fabs(x) + scale
        cell = simd.convert(x / size * (LOOKUP_CELLS / 2 - 1) + LOOKUP_CELLS / 2, np.uint32)
        # An error in x reaches x / size times scale / size**2; the lookup's margin allows for 1.
        cell = simd.where(valid & (size * size > scale), cell, 0)
        row = (simd.load(work.items, slot, 16) >> 12 & 63) + first_row
        simd.store(work.item_lookup, slot, row * LOOKUP_CELLS + cell)


@stage
def _decide(chains: Chains, legs: Legs, block: Scenarios, work: Scratch, leg: int, count: int) -> None:
    """Look up each item's new state, and work out exactly those that the table leaves unsure."""
    for slot in range(count):
        work.item_state[slot] = chains.lookup[work.item_lookup[slot]]
    for first in range(0, count, 32):
        unsure = simd.bits(simd.load(work.item_state, first, 32) >= UNSURE) & ((1 << min(count - first, 32)) - 1)
        while unsure:
            slot = first + trailing_zeros(unsure)
            lane, step = divmod(int(work.item_cell[slot]), SLOTS)
            work.item_state[slot] = next_state(chains, legs, block, leg, lane, step, int(work.items[slot]) >> 12 & 63)
            unsure &= unsure - 1


@stage
def _sort(work: Scratch, count: int) -> tuple[int, int]:
    """Set the items that moved aside as moves, and keep those that stayed and have steps still open."""
    moved = waiting = 0
    for slot in range(0, count, 8):
        items, present = simd.load(work.items, slot, 8), _present(count - slot)
        old, new = items >> 12 & 63, simd.convert(simd.load(work.item_state, slot, 8), np.uint32)
        changed = simd.bits(new != old) & present
        moves = items & _LANE_AND_END | pack_move(0, simd.load(work.item_cell, slot, 8) & 15, old, new)
        moved = _append(work.movers, moved, moves, changed)
        items = items & (items - 1)
        waiting = _append(work.items, waiting, items, simd.bits(items & _OPEN != 0) & present & ~changed)
    return moved, waiting


@stage
def _reopen(chains: Chains, work: Scratch, moved: int, waiting: int, first_row: int, terms: Any, student: bool) -> int:
    """Screen the rest of each mover's period against its new rating, and queue it if it has a hit."""
    for slot in range(0, moved, 16):
        lane, _, _, new = unpack_move(simd.load(work.movers, slot, 16))
        simd.store(work.item_cell, slot, lane * SLOTS)
        simd.store(work.item_lookup, slot, simd.where(new < chains.ratings, new, 0) + first_row)
    for slot in range(moved):
        row = work.item_lookup[slot]
        lower, upper = chains.stay[row, 0], chains.stay[row, 1]
        work.item_hits[slot] = rescreen(work, work.item_cell[slot], lower, upper, terms, student)
    for slot in range(0, moved, 8):
        moves = simd.load(work.movers, slot, 8)
        _, step, _, new = unpack_move(moves)
        still_open = simd.convert(simd.load(work.item_hits, slot, 8), np.uint32) & (1 << (moves >> 18 & 15)) - (
            2 << step
        )
        chosen = simd.bits((still_open != 0) & (new < chains.ratings)) & _present(moved - slot)
        waiting = _append(work.items, waiting, moves & _LANE_AND_END | new << 12 | still_open, chosen)
    return waiting


@stage
def settle(
    chains: Chains,
    legs: Legs,
    block: Scenarios,
    work: Scratch,
    leg: int,
    count: int,
    moves: Any,
    logged: int,
    scattered: bool,
) -> int:
    """Follow the queued items until none has an open step. Returns the new length of the log."""
    beta, first_row, student = legs.beta[leg], legs.first_row[leg], block.scale.size > 0
    key, terms = stream_key(block.seed, legs.name[leg]), coefficients(beta)
    while count:
        _gather(work, count, student, scattered)
        _locate(work, count, key, beta, first_row)
        _decide(chains, legs, block, work, leg, count)
        moved, waiting = _sort(work, count)
        for slot in range(0, moved, 16):
            simd.store(moves, logged + slot, simd.load(work.movers, slot, 16))
        logged += moved
        count = _reopen(chains, work, moved, waiting, first_row, terms, student)
    return logged
