"""From rating moves to money: the day of a default, a path's loss, and the log of moves."""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from irc_sim.arrays import Ints
from irc_sim.kernels import simd
from irc_sim.kernels.compile import stage
from irc_sim.kernels.exact import asset_return, interpolate
from irc_sim.kernels.fields import concerns, pack_move, unpack_move
from irc_sim.kernels.layout import (
    MONTHS,
    RETURN_CLOCK,
    Chains,
    Claims,
    Endings,
    Issuer,
    Legs,
    Loadings,
    Log,
    Scenarios,
    Scratch,
)
from irc_sim.kernels.random import GAMMA, WORDS_PER_PATH, counter, mix
from irc_sim.kernels.simd import COUNTING, PACKED


@stage
def default_month(chains: Chains, step: Any, state: Any) -> Any:
    """The step of a default, or its month where one step has a default state for each."""
    return step - state + (chains.thresholds.shape[1] - 2)


@stage
def column(chains: Chains, late: int, step: Any, state: Any) -> Any:
    """The column of `Legs.loss` for a period that ends in a state reached in this step.

    The columns are: each rating after a full period, each rating after a short last period (a
    position can mature inside one and not the other), then default in each month. In a leg of
    derivatives that expire early, the second set holds zeros and serves the steps after the expiry.
    The loss of the rating that they expired on then stays booked.
    """
    alive = simd.where(late >> step & 1 != 0, state + chains.ratings, state)
    return simd.where(state < chains.ratings, alive, default_month(chains, step, state) + 2 * chains.ratings)


@stage
def date_defaults(
    chains: Chains, loadings: Loadings, endings: Endings, block: Scenarios, work: Scratch, issuer: Issuer, moved: int
) -> None:
    """Give each default among a round's moves its clock.

    Where one step has a default state for each month, a drawn clock also moves the default to the state of its own
    month. Each month keeps its chance, and loses its tie to the return.
    """
    if endings.clock == RETURN_CLOCK:
        for slot in range(moved):
            lane, step, _, new = unpack_move(np.int64(work.moves[slot]))
            if new >= chains.ratings:
                work.item_clock[slot] = asset_return(loadings, block, work, issuer, lane, step)
        return
    first_word = mix(mix(issuer.key)) + counter(0, 0)
    for slot in range(0, moved, 16):
        lane, step, old, new = unpack_move(simd.load(work.moves, slot, 16))
        word = simd.gather(block.paths, lane, np.uint64) * WORDS_PER_PATH + simd.convert(step, np.uint64)
        clock = (simd.convert(mix(word * GAMMA + first_word) >> 12, np.float64) + 0.5) * 2.0**-52
        simd.store(work.item_clock, slot, clock)
        if endings.month_cuts.size:
            state = new * 0 + (chains.ratings + MONTHS - 1)
            for month in range(MONTHS - 1):
                later = clock > endings.month_cuts[issuer.first_row + issuer.rating, month]
                state = simd.where(later, state - 1, state)
            simd.store(work.moves, slot, pack_move(lane, step, old, simd.where(new < chains.ratings, new, state)))


@stage
def in_time(endings: Endings, ending: int, month: int, clock: float) -> Any:
    """1 if a default falls in the column in which a contract ends, and before it does. Otherwise 0."""
    return endings.months[ending] >> month & np.int64(clock < endings.cut[ending])


@stage
def add_endings(
    chains: Chains, legs: Legs, endings: Endings, work: Scratch, issuer: Issuer, moved: int, losses: Ints
) -> None:
    """Add the losses of the contracts that a round's defaults catch in their last days."""
    for leg in range(issuer.first_leg, issuer.last_leg):
        first = endings.start[leg]
        last = endings.start[leg + 1]
        for slot in range(moved if last > first else 0):
            lane, step, _, new = unpack_move(np.int64(work.moves[slot]))
            if new >= chains.ratings and concerns(legs.resets[leg], step, np.int64(work.move_tags[slot])):
                month = default_month(chains, step, new)
                for ending in range(first, last):
                    losses[lane] += endings.loss[ending] * in_time(endings, ending, month, work.item_clock[slot])


@stage
def looked_up(table: Ints, first: int, width: int, places: Any) -> Any:
    """16 places in a row of a table, which begins at flat position ``first``. Up to 64 are quicker read whole."""
    if width > 64 or table.size < 64:
        return simd.gather(table, places + first, np.int64)
    start = min(first, table.size - 64)
    return simd.pick_wide(table, start, places + (first - start))


@stage
def _losses_in(legs: Legs, leg: int, columns: Any) -> Any:
    return looked_up(legs.loss, leg * legs.loss.shape[1], legs.loss.shape[1], columns)


@stage
def add_losses(
    chains: Chains, legs: Legs, work: Scratch, issuer: Issuer, moved: int, at_home: bool, losses: Ints
) -> None:
    """Add a round's moves to their paths' losses. For each leg, the sum telescopes to its periods' last states.

    Moves ``at_home`` all start from the first rating, which has no loss.
    """
    for slot in range(0, moved, 16):
        (lane, step, old, new), tag = unpack_move(simd.load(work.moves, slot, 16)), simd.load(work.move_tags, slot, 16)
        change = simd.convert(lane * 0, np.int64)
        for leg in range(issuer.first_leg, issuer.last_leg):
            loss = _losses_in(legs, leg, column(chains, legs.late[leg], step, new))
            if not at_home:
                loss = loss - _losses_in(legs, leg, column(chains, legs.late[leg], step, old))
            change = change + simd.where(concerns(legs.resets[leg], step, tag), loss, 0)
        simd.store(work.item_cell, slot, lane)
        simd.store(work.item_loss, slot, change)
    for slot in range(moved):
        losses[work.item_cell[slot]] += work.item_loss[slot]


@stage
def keep(chains: Chains, legs: Legs, work: Scratch, issuer: Issuer, moved: int, row: int, log: Log, kept: int) -> int:
    """Copy a round's moves to the log, once for each leg that makes them. Returns the log's new length."""
    for leg in range(issuer.first_leg, issuer.last_leg):
        logged = legs.logged[leg]
        for slot in range(0, moved if logged else 0, PACKED):
            moves = simd.load(work.moves, slot, PACKED)
            slots = simd.load(COUNTING, 0, PACKED) + slot
            _, step, _, new = unpack_move(moves)
            wanted = logged >> simd.where(new < chains.ratings, step, MONTHS) & 1 != 0
            is_its = concerns(legs.resets[leg], step, simd.load(work.move_tags, slot, PACKED))
            chosen = simd.bits(wanted & is_its & (slots < moved))
            simd.store(log.moves, kept, simd.compress(moves, chosen))
            simd.store(log.legs, kept, simd.convert(slots * 0, np.int64) + leg)
            simd.store(log.rows, kept, slots * 0 + row)
            defaults = chosen & simd.bits(new >= chains.ratings)
            while defaults:
                place = trailing_zeros(defaults)
                entry = kept + simd.count(chosen & (1 << place) - 1)
                log.scores[entry] = work.item_score[slot + place]
                log.clocks[entry] = work.item_clock[slot + place]
                defaults &= defaults - 1
            kept += simd.count(chosen)
    return kept


@stage
def shortfall(endings: Endings, claims: Claims, claim: int, month: int, clock: float, score: float) -> Any:
    """How far a claim's recovery falls below its mean; zero if it has matured."""
    ending = claims.ending[claim]
    if not (claims.months[claim] >> month & 1 or (ending >= 0 and in_time(endings, ending, month, clock))):
        return 0.0
    row = min(int(claims.curve[claim]), claims.curves.shape[0] - 2)
    lower, upper = interpolate(claims.curves[row], score), interpolate(claims.curves[row + 1], score)
    mean = claims.mean[claim]
    gap = mean - lower - (claims.curve[claim] - row) * (upper - lower)
    return min(max(gap, mean - claims.highest[claim]), mean - claims.lowest[claim])
