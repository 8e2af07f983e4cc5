"""From a log of moves to weighted sums by leg and by position, for contributions, and to the cost of each move."""

from typing import Any

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels import simd
from irc_sim.kernels.booking import column, default_month, in_time, shortfall
from irc_sim.kernels.compile import kernel, stage
from irc_sim.kernels.fields import unpack_move
from irc_sim.kernels.layout import MEASURES, MONTHS, Chains, Claims, Endings, Legs, Log, PositionLosses, Tally

_ZEROS = np.zeros(MEASURES)


@stage
def load_row(sums: Floats, row: int) -> Any:
    """A row of an array [..., measure], as a vector."""
    return simd.load(sums, row * MEASURES, MEASURES)


@stage
def add_to_row(sums: Floats, row: int, weights: Any) -> None:
    """Add a vector to such a row."""
    simd.store(sums, row * MEASURES, load_row(sums, row) + weights)


@kernel
def tally(
    chains: Chains,
    legs: Legs,
    endings: Endings,
    claims: Claims,
    log: Log,
    count: int,
    weights: Floats,
    by_move: bool,
    sums: Tally,
) -> None:
    """Sum ``weights[lane, measure]``, or ``weights[move, measure]``, over a log by what each leg's periods ended in."""
    for i in range(count):
        leg = log.legs[i]
        lane, step, old, new = unpack_move(np.int64(log.moves[i]))
        weight = load_row(weights, i if by_move else lane)
        first = sums.row[leg] * legs.loss.shape[1]
        add_to_row(sums.ends, first + column(chains, legs.late[leg], step, old), weight * -1.0)
        add_to_row(sums.ends, first + column(chains, legs.late[leg], step, new), weight)
        if new < chains.ratings:
            continue
        month = default_month(chains, step, new)
        for ending in range(endings.start[leg], endings.start[leg + 1]):
            if in_time(endings, ending, month, log.clocks[i]):
                add_to_row(sums.in_time, ending + sums.ending_offset[leg], weight)
        if claims.start.size:
            for claim in range(claims.start[leg], claims.start[leg + 1]):
                gap = shortfall(endings, claims, claim, month, log.clocks[i], log.scores[i])
                add_to_row(sums.shortfalls, claim + sums.claim_offset[leg], weight * gap)


@kernel
def attribute(terms: PositionLosses, positions: Ints, sums: Tally, out: Floats) -> None:
    """Fill ``out[part, place, measure]`` with the default and migration loss of some positions of a tally's legs."""
    ratings = terms.pnl.shape[1] - 1
    zero = load_row(_ZEROS, 0)
    for place, position in enumerate(positions):
        leg = terms.leg[position]
        first = sums.row[leg] * sums.ends.shape[1]
        defaults = migration = gap = zero
        for month in range(MONTHS):
            if terms.months[position] >> month & 1:
                defaults = defaults + load_row(sums.ends, first + 2 * ratings + month)
        if terms.ending[position] >= 0:
            defaults = defaults + load_row(sums.in_time, terms.ending[position] + sums.ending_offset[leg])
        for short in range(2):
            for rating in range(ratings if terms.migrates[position] >> short & 1 else 0):
                migration = (
                    migration - load_row(sums.ends, first + short * ratings + rating) * terms.pnl[position, rating]
                )
        if terms.claim[position] >= 0:
            gap = load_row(sums.shortfalls, terms.claim[position] + sums.claim_offset[leg])
        simd.store(out, place * MEASURES, gap * terms.exposure[position] - defaults * terms.pnl[position, ratings])
        simd.store(out, (positions.size + place) * MEASURES, migration)


@kernel
def move_costs(chains: Chains, legs: Legs, endings: Endings, claims: Claims, log: Log, costs: Floats) -> None:
    """Fill ``costs[move]`` with the loss in ticks from each move of a log."""
    for i in range(log.moves.size):
        leg = log.legs[i]
        _, step, old, new = unpack_move(np.int64(log.moves[i]))
        before = legs.loss[leg, column(chains, legs.late[leg], step, old)]
        costs[i] = float(legs.loss[leg, column(chains, legs.late[leg], step, new)]) - float(before)
        if new < chains.ratings:
            continue
        month = default_month(chains, step, new)
        of_recovery = of_endings = 0.0
        for claim in range(claims.start[leg], claims.start[leg + 1]) if claims.start.size else range(0):
            of_recovery += claims.exposure[claim] * shortfall(
                endings, claims, claim, month, log.clocks[i], log.scores[i]
            )
        for ending in range(endings.start[leg], endings.start[leg + 1]):
            of_endings += endings.loss[ending] * in_time(endings, ending, month, log.clocks[i])
        costs[i] = costs[i] + of_recovery + of_endings
