"""The portfolio kernel: walk every leg through a block of paths.

For each leg: screen all its cells, queue the periods that have a hit, then settle the queue in
rounds. A round takes each item's earliest open step, finds the new rating with vector arithmetic,
and queues the item again if later steps are still open. The loops have no data-dependent branches
but one: a draw too near a threshold for float32 goes to `exact.next_state`.

An *item* is one period of one path, packed as ``lane << 20 | rating << 12 | open steps``.
"""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from irc_sim.kernels import simd
from irc_sim.kernels.booking import book, pack_move, recover
from irc_sim.kernels.compile import kernel, routine, stage
from irc_sim.kernels.exact import next_state
from irc_sim.kernels.layout import (
    BLOCK,
    FILTER_SIZE,
    LOOKUP_CELLS,
    MOST_MOVES,
    SLOTS,
    SQUASH,
    UNSURE,
    Chains,
    Claims,
    Ints,
    Legs,
    Log,
    Scenarios,
    Scratch,
)
from irc_sim.kernels.random import GAMMA, counter, mix, rough_normal, stream_key
from irc_sim.kernels.screen import coefficients, compact, project, rescreen, screen, tabulate

_OPEN = 0xFFF
_int: Any = np.int64  # widens unsigned values, which Numba would mix with signed ones as floats
_at: Any = np.uintp  # an unsigned index spares Numba's test for a negative one
_LATER_STEPS = np.array(
    [[(1 << (step // period + 1) * period) - (2 << step) for step in range(13)] for period in (1, *range(1, 13))]
)
"""[period, step]: as bits, the steps after this one that lie in the same period."""


@routine
def _load_block(block: Scenarios, work: Scratch) -> None:
    lanes = block.paths.size
    for lane in range(lanes):
        work.counters[2 * lane] = counter(block.paths[lane], 0)
        work.counters[2 * lane + 1] = counter(block.paths[lane], 1)
    for factor in range(block.factors.shape[0]):
        for cell in range(lanes * SLOTS):
            work.factors[_at(factor * BLOCK * SLOTS + cell)] = block.factors[factor, cell]
    for cell in range(lanes * SLOTS if block.scale.size else SLOTS):
        work.scale[cell] = block.scale[cell] if block.scale.size else 1.0


@stage
def _gather(work: Scratch, slot: int, item: Any, scale_mask: int) -> None:
    """Lay out the inputs of an item's earliest open step for the vector stage."""
    lane, step = item >> 20, trailing_zeros(item | 0x1000)
    cell = _at(SLOTS * lane + step)
    work.item_counter[_at(slot)] = work.counters[_at(2 * lane)] + np.uint64(step) * GAMMA
    work.item_top[_at(slot)] = work.tops[cell]
    work.item_systematic[_at(slot)] = work.systematic[cell]
    work.item_scale[_at(slot)] = work.scale[cell & _at(scale_mask)]


@stage
def _locate(work: Scratch, count: int, key: Any, beta: float, first_row: int) -> None:
    """Finish each item's draw and find its place in `Chains.lookup`; cell 0 is always unsure."""
    sigma = math.sqrt(1.0 - beta * beta)
    for slot in range(0, count, 16):
        low = mix(simd.load(work.item_counter, slot, 16) + (key + GAMMA + GAMMA))
        own, valid = rough_normal(simd.load(work.item_top, slot, 16) << 24 | simd.convert(low >> 40, np.uint32))
        x = own * sigma + simd.load(work.item_systematic, slot, 16) * beta
        scale = simd.load(work.item_scale, slot, 16) * SQUASH
        size = simd.fabs(x) + scale
        cell = simd.convert(x / size * (LOOKUP_CELLS / 2 - 1) + LOOKUP_CELLS / 2, np.uint32)
        # An error in x reaches x / size times scale / size**2; the lookup's margin allows for 1.
        cell = simd.where(valid & (size * size > scale), cell, 0)
        row = (simd.load(work.items, slot, 16) >> 12 & 255) + first_row
        simd.store(work.item_lookup, slot, row * LOOKUP_CELLS + cell)


@stage
def _settle(
    chains: Chains, legs: Legs, block: Scenarios, work: Scratch, leg: int, count: int, moves: Ints, logged: int
) -> int:
    """Follow the queued items until none has an open step, logging their moves."""
    items, movers, lookup = work.items, work.movers, chains.lookup
    beta, first_row, period = legs.beta[leg], legs.first_row[leg], legs.period[leg]
    key, terms, stay = stream_key(block.seed, legs.name[leg]), coefficients(beta), chains.stay[first_row:]
    scale_mask = -1 if block.scale.size else 0
    later = _LATER_STEPS[period]
    year = (1 << chains.steps) - 1
    while count:
        _locate(work, count, key, beta, first_row)
        moved = waiting = 0
        for slot in range(count):
            item = _int(items[slot])
            old, new = item >> 12 & 255, _int(lookup[work.item_lookup[slot]])
            if new == UNSURE:
                new = next_state(chains, legs, block, leg, item >> 20, trailing_zeros(item), old)
            movers[_at(moved)] = item << 8 | new
            moved += new != old
            item &= item - 1
            items[_at(waiting)] = item
            waiting += (new == old) & (item & _OPEN != 0)
        for slot in range(moved):
            item, new = movers[slot] >> 8 & 0xFFFFFFFF, movers[slot] & 255
            lane, step = item >> 20, trailing_zeros(item | 0x1000)
            moves[_at(logged + slot)] = pack_move(leg, lane, step, item >> 12 & 255, new)
            rating = _at(min(new, chains.ratings - 1))
            still_open = rescreen(work, lane, stay[rating, 0], stay[rating, 1], terms, scale_mask)
            still_open &= later[step] & year
            items[_at(waiting)] = lane << 20 | new << 12 | still_open
            waiting += (still_open != 0) & (new < chains.ratings)
        logged += moved
        count = waiting
        for slot in range(count):
            _gather(work, slot, _int(items[slot]), scale_mask)
    return logged


@routine
def _walk_forced(
    chains: Chains, legs: Legs, block: Scenarios, work: Scratch, leg: int, moves: Ints, logged: int
) -> int:
    """Take the paths on which the sampler forced this issuer's draws from the screen, and walk them."""
    for lane in range(block.paths.size):
        if block.forced_name[lane] != legs.name[leg]:
            continue
        work.hits[lane] = 0
        state = 0
        for step in range(chains.steps):
            if step % legs.period[leg] == 0:
                state = legs.rating[leg]
            new = next_state(chains, legs, block, leg, lane, step, state) if state < chains.ratings else state
            moves[logged] = pack_move(leg, lane, step, state, new)
            logged += new != state
            state = new
    return logged


@stage
def _queue(chains: Chains, legs: Legs, work: Scratch, leg: int, lanes: int, scale_mask: int) -> int:
    """Queue an item for each period of each path that has a hit."""
    count, rating, period = 0, legs.rating[leg], legs.period[leg]
    for start in range(0, chains.steps, period):
        steps = (1 << min(start + period, chains.steps)) - (1 << start)
        found = compact(work, steps, lanes)
        for i in range(found):
            lane = _int(work.lanes[i])
            item = lane << 20 | rating << 12 | work.hits[lane] & steps
            work.items[_at(count + i)] = item
            _gather(work, count + i, item, scale_mask)
        count += found
    return count


@kernel
def walk(
    chains: Chains,
    legs: Legs,
    claims: Claims,
    block: Scenarios,
    work: Scratch,
    log: Log,
    first: int,
    last: int,
    losses: Ints,
) -> tuple[int, int]:
    """Add the losses of legs ``first:last`` to ``losses[lane]``.

    A log with room for only one leg's moves is scratch. A longer one keeps them, and the walk
    stops when it is full. Returns the next leg to walk and the number of moves kept.
    """
    lanes = block.paths.size
    scale_mask = -1 if block.scale.size else 0
    keep = log.moves.size > MOST_MOVES + 1
    _load_block(block, work)
    work.filter[:] = 0
    for name in block.forced_name:
        work.filter[name % _at(FILTER_SIZE)] = name != 0
    band = direction = -1
    kept = 0
    for leg in range(first, last):
        if kept + MOST_MOVES >= log.moves.size:
            return leg, kept
        if legs.band[leg] != band:
            band = legs.band[leg]
            if legs.band_direction[band] != direction:
                direction = legs.band_direction[band]
                project(work, legs.directions[direction], lanes)
            lower, upper = chains.stay[legs.first_row[leg] + legs.rating[leg]]
            tabulate(work, lower, upper, legs.band_beta[band], scale_mask, lanes)
        screen(work, stream_key(block.seed, legs.name[leg]), lanes)
        for lane in range(lanes, (lanes + 31) & -32):
            work.hits[lane] = 0
        logged = kept
        if work.filter[legs.name[leg] % _at(FILTER_SIZE)]:
            logged = _walk_forced(chains, legs, block, work, leg, log.moves, logged)
        count = _queue(chains, legs, work, leg, lanes, scale_mask)
        logged = _settle(chains, legs, block, work, leg, count, log.moves, logged)
        book(chains, legs, leg, log.moves[kept:logged], losses)
        if claims.start.size:
            recover(chains, legs, claims, block, log, kept, logged, losses)
        kept = logged if keep else 0
    return last, kept
