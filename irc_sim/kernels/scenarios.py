"""Drawing a block's factors from a mixture, and the density of its factor shifts relative to the model's."""

import math
from typing import Any

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels import simd
from irc_sim.kernels.compile import kernel, stage
from irc_sim.kernels.exact import interpolate
from irc_sim.kernels.layout import (
    ANY,
    MONTHS,
    POOLED,
    ROW,
    Forced,
    MixtureParts,
    OutcomeLegs,
    Scenarios,
    Scratch,
    Words,
)
from irc_sim.kernels.outcomes import along, first_above, force_outcome, push
from irc_sim.kernels.random import GAMMA, counter, fill_uniforms, horner, stream_key, to_normals, uniform

BAD_STEP_SD = 0.5
"""Narrower than the model's 1: the tail needs a month just bad enough, and gains nothing from a worse one."""
_TAYLOR = tuple(1 / math.factorial(power) for power in reversed(range(10)))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits


@kernel
def draw(streams: Words, block: Scenarios, work: Scratch) -> None:
    """Fill ``block.normals`` from the model's own law. ``streams`` holds the hashed name of each row."""
    for lane in range(block.paths.size):
        for step in range(block.steps):
            work.cell_counters[block.steps * lane + step] = counter(block.paths[lane], step)
    for row in range(streams.size):
        key, cells = stream_key(block.seed, streams[row]), block.paths.size * block.steps
        fill_uniforms(key, work.cell_counters, cells, block.normals[row])
        to_normals(block.normals[row], cells, work.tails, work.tail_values)


@stage
def _widening(parts: MixtureParts, centre: float) -> float:
    """The variance of a bad step in any direction, which lengthens it as much as a move by the centre would."""
    return float(1 + centre**2 / parts.directions.shape[1])


@stage
def _shift(parts: MixtureParts, shift: int, block: Scenarios, lane: int, key: Any) -> None:
    path, steps, normals = block.paths[lane], block.steps, block.normals
    (worst, next_worst, drift), first = parts.shifts[shift], int(uniform(key, path, 1) * steps)
    second = (first + 1 + int(uniform(key, path, 2) * (steps - 1))) % steps
    for step in range(steps):
        cell, kind = steps * lane + step, worst if step == first else next_worst if step == second else -1
        if kind < 0:
            push(parts.directions[0], normals, cell, parts.drifts[drift])
            continue
        direction, centre = parts.direction[kind], parts.centre[kind]
        if direction == ANY:
            for row in range(normals.shape[0]):
                normals[row, cell] *= math.sqrt(_widening(parts, centre))
        else:
            if direction == POOLED:
                direction = min(int(uniform(key, path, 3 + step) * len(parts.directions)), len(parts.directions) - 1)
            now = along(parts.directions[direction], normals, cell)
            push(parts.directions[direction], normals, cell, centre + (BAD_STEP_SD - 1) * now)


@kernel
def tilt(
    parts: MixtureParts,
    outcomes: OutcomeLegs,
    share: Floats,
    block: Scenarios,
    forced: Forced,
    luck: Ints,
    outcome: Ints,
) -> None:
    """Turn some of a block's paths into draws from a mixture, and give each one's luck and forced outcome, or -1.

    The mixture has the paths whose number on the unit circle lies in the range ``share``. That number
    goes round by the golden ratio from a random start, which stratifies the parts of the mixture.
    """
    key = stream_key(block.seed, parts.stream)
    shifts = len(parts.shifts)
    for lane in range(block.paths.size):
        turn = np.int64((key + np.uint64(block.paths[lane]) * GAMMA) >> np.uint64(12)) * 2.0**-52
        luck[lane] = 0
        outcome[lane] = -1
        if share[0] <= turn < share[1]:
            part = first_above(parts.cumulative, (turn - share[0]) / (share[1] - share[0]))
            base = parts.part_base[part]
            luck[lane] = parts.part_luck[part]
            if base > shifts:
                outcome[lane] = base - 1 - shifts
                force_outcome(outcomes, outcome[lane], block, forced, lane, key)
            elif base > 0:
                _shift(parts, base - 1, block, lane, key)
    for cell in range(block.paths.size * block.steps if block.scale.size else 0):
        block.scale[cell] = math.exp(interpolate(outcomes.t_tables[0], block.normals[-1, cell]))


@stage
def _exp(x: Any) -> Any:
    """Of a float64 vector, to a relative 1e-11, as a power of two times a Taylor series."""
    x = simd.smaller(simd.larger(x, -300.0), 300.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    power = simd.recast(simd.recast(rounded, np.uint64) + 1023 << 52, np.float64)
    return horner(x - (rounded - _ROUNDER) * math.log(2), _TAYLOR) * power


@stage
def _at(row: int, step: int) -> int:
    return (row * MONTHS + step) * 8


@stage
def _odds(parts: MixtureParts, room: Floats, kind: int, step: int) -> Any:
    """A kind of bad step's density over the model's, given the step's distance along each direction."""
    (count, size), direction, centre = parts.directions.shape, parts.direction[kind], parts.centre[kind]
    length = simd.load(room, _at(count, step), 8)
    if direction == ANY:
        wide = _widening(parts, centre)
        return _exp(length * (0.5 - 0.5 / wide) - size / 2 * math.log(wide))
    first, last, odds = (0, count, length * 0.0) if direction == POOLED else (direction, direction + 1, length * 0.0)
    for one in range(first, last):
        z = simd.load(room, _at(one, step), 8)
        bad = (z - centre) * (1 / BAD_STEP_SD)
        odds = odds + _exp((z * z - bad * bad) * 0.5)
    return odds * (1 / BAD_STEP_SD / (last - first))


@stage
def _distances(parts: MixtureParts, block: Scenarios, room: Floats, lane: int) -> None:
    """Fill the first rows of ``room`` for eight paths. Each is summed by cell in the last row, and then set by step."""
    count, size = parts.directions.shape
    spare = _at(len(room) - 1, 0)
    for one in range(count + 1):
        for cell in range(0, 8 * block.steps, 32):
            total = simd.load(room, spare, 32)
            for row in range(size):
                z = simd.load(block.normals, row * ROW + lane * block.steps + cell, 32)
                term = z * z if one == count else z * parts.directions[one, row]
                total = total + term if row else term
            simd.store(room, spare + cell, total)
        for step in range(block.steps):
            cells = simd.load(simd.COUNTING, 0, 8) * block.steps + (spare + step)
            simd.store(room, _at(one, step), simd.gather(room, cells, np.float64))


@kernel
def shift_ratios(parts: MixtureParts, block: Scenarios, room: Floats, ratios: Floats) -> None:
    """Fill ``ratios[shift, lane]`` with each shift's density over the model's, for eight paths at a time.

    ``room`` is zeros [row, month, 8]. Its rows are for the distance along each direction, the squared
    length, the odds of each kind of bad step, and for each drift the odds against it and the year's for it.
    One more is spare.
    """
    steps = block.steps
    count = len(parts.directions)
    zero = simd.load(room, 0, 8)
    kinds, drifts = count + 1, count + 1 + parts.centre.size
    for lane in range(0, block.paths.size if len(parts.shifts) else 0, 8):
        _distances(parts, block, room, lane)
        for kind in range(parts.centre.size):
            for step in range(steps):
                simd.store(room, _at(kinds + kind, step), _odds(parts, room, kind, step))
        for i, drift in enumerate(parts.drifts):
            year = zero + 1.0
            for step in range(steps):
                against = _exp((drift / 2 - simd.load(room, _at(0, step), 8)) * drift)
                simd.store(room, _at(drifts + 2 * i, step), against)
                year = year * against
            simd.store(room, _at(drifts + 2 * i + 1, 0), 1.0 / year)
        for shift in range(len(parts.shifts)):
            (worst, next_worst, drift), firsts, seconds, pairs = parts.shifts[shift], zero, zero, zero
            for step in range(steps):
                against = simd.load(room, _at(drifts + 2 * drift, step), 8)
                first = simd.load(room, _at(kinds + worst, step), 8) * against if worst >= 0 else zero + 1.0
                if next_worst >= 0:
                    second = simd.load(room, _at(kinds + next_worst, step), 8) * against
                    pairs, seconds = pairs + firsts * second + seconds * first, seconds + second
                firsts = firsts + first
            bad = pairs * (1 / (steps * (steps - 1))) if next_worst >= 0 else firsts * (1 / steps)
            simd.store(ratios, shift * ratios.shape[1] + lane, simd.load(room, _at(drifts + 2 * drift + 1, 0), 8) * bad)
