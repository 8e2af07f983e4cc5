"""An issuer's own draws on a block: their top bytes, and what the sampler has changed in them."""

import math
from typing import Any

import numpy as np

from irc_sim.kernels import simd
from irc_sim.kernels.compile import stage
from irc_sim.kernels.layout import BUCKETS, MONTHS, Forced, Scenarios, Scratch
from irc_sim.kernels.random import WORDS_PER_PATH, counter, mix, with_top

# Two words hold a year's twelve bytes and four to spare. These drop the spare quarters from four vectors, making three.
_USED = [quarter for quarter in range(64) if quarter % 4 < 3]
_FIRST, _SECOND, _THIRD = (simd.shuffler([one - 16 * i for one in _USED[16 * i : 16 * i + 16]]) for i in range(3))


@stage
def number_paths(block: Scenarios, work: Scratch) -> bool:
    """Find each path's words in any stream. Returns whether the paths are consecutive."""
    words = 2 if block.steps == MONTHS else 1
    consecutive = True
    for lane in range(block.paths.size):
        for word in range(words):
            work.counters[words * lane + word] = counter(block.paths[lane], word)
        work.gaps[lane] = (block.paths[lane] - block.paths[0] - lane) * WORDS_PER_PATH
        consecutive &= block.paths[lane] == block.paths[0] + lane
    return consecutive


@stage
def draw_tops(block: Scenarios, work: Scratch, key: Any, first: int, last: int) -> None:
    """Fill ``work.tops`` with the top byte of an issuer's uniform in every cell of some lanes."""
    counters = work.counters
    tops = work.tops
    if block.steps == MONTHS:
        for lane in range(first, last, 16):
            a = simd.recast(mix(simd.load(counters, 2 * lane, 8) + key), np.uint32)
            b = simd.recast(mix(simd.load(counters, 2 * lane + 8, 8) + key), np.uint32)
            c = simd.recast(mix(simd.load(counters, 2 * lane + 16, 8) + key), np.uint32)
            d = simd.recast(mix(simd.load(counters, 2 * lane + 24, 8) + key), np.uint32)
            simd.store(tops, MONTHS * lane, _FIRST(a, b))
            simd.store(tops, MONTHS * lane + 64, _SECOND(b, c))
            simd.store(tops, MONTHS * lane + 128, _THIRD(c, d))
    elif block.steps == 4:
        for lane in range(first, last, 16):
            simd.store(tops, 4 * lane, simd.convert(mix(simd.load(counters, lane, 16) + key), np.uint32))
    else:
        for lane in range(first, last, 32):
            simd.store(tops, lane, simd.convert(mix(simd.load(counters, lane, 32) + key), np.uint8))


@stage
def turn_tops(forced: Forced, work: Scratch, name: Any, first: int, last: int) -> None:
    """Change a name's top bytes in some cells to those of the redraws that were chosen. See `redraws`."""
    entry = 0
    end = forced.redrawn.size
    while entry < end:
        middle = (entry + end) // 2
        entry, end = (middle + 1, end) if forced.redrawn[middle] < name else (entry, middle)
    while entry < forced.redrawn.size and forced.redrawn[entry] == name:
        mixture, place, stride = forced.redrawn_as[entry]
        for cell in range(first, last, 32):
            turn = simd.load(forced.turn[mixture], cell, 32) * stride
            turn = simd.where(simd.load(forced.unturned[mixture], cell, 32) != place, turn, 0)
            simd.store(work.tops, cell, simd.load(work.tops, cell, 32) + simd.convert(turn, np.uint8))
        entry += 1


@stage
def top_bits(draw: float) -> Any:
    """The top 16 bits of a normal draw's uniform."""
    return np.uint16(min(32768 * math.erfc(-draw * math.sqrt(0.5)), 65535.0))


@stage
def impose(forced: Forced, work: Scratch, name: Any, on: bool) -> bool:
    """Put the draws forced on a name in place of its own, or clear them. Returns whether it has any."""
    entry = forced.head[name % np.uint64(BUCKETS)]
    found = False
    while entry >= 0:
        cell = forced.cell[entry]
        if forced.name[entry] == name and work.is_forced[cell] != on:
            found = True
            work.is_forced[cell] = on
            if on:
                work.forced_draw[cell] = forced.draw[entry]
                work.tops[cell] = top_bits(forced.draw[entry]) >> 8
                work.hits[cell >> 3] |= 1 << (cell & 7)
        entry = forced.next[entry]
    return found


@stage
def own_uniform(block: Scenarios, work: Scratch, key: Any, lane: int, step: int) -> Any:
    """The uniform of the issuer that is being walked, in a cell that is not forced."""
    return with_top(np.uint64(work.tops[block.steps * lane + step]), key, block.paths[lane], step)
