"""From rating moves to money: a path's loss, random recovery, and tallies for contributions."""

import math
from typing import Any

import numpy as np

from irc_sim.arrays import Floats, Ints
from irc_sim.kernels import simd
from irc_sim.kernels.compile import kernel, routine, stage
from irc_sim.kernels.exact import idiosyncratic, interpolate, systematic
from irc_sim.kernels.layout import MONTHS, Chains, Claims, Legs, Log, Scenarios, Scratch, Terms
from irc_sim.kernels.random import mix, normal, stream_key, uniform


@stage
def pack_move(lane: Any, step: Any, old: Any, new: Any) -> Any:
    """One move, or a vector of them, in 32 bits."""
    return lane << 22 | step << 14 | old << 7 | new


def unpack_moves(move: Any) -> tuple[Any, Any, Any, Any]:
    """The lane, step, old state and new state of a move, or of an array or a vector of moves."""
    return move >> 22, move >> 14 & 15, move >> 7 & 127, move & 127


unpack_move = stage(unpack_moves)


@stage
def default_month(chains: Chains, step: Any, state: Any) -> Any:
    """The step of a default, or its month where one step has a default state for each."""
    return step - state + (chains.thresholds.shape[1] - 2)


@stage
def last_period_start(chains: Chains, period: int) -> int:
    """The first step of a period that the year's end cuts short; the step count if there is none."""
    return chains.steps - chains.steps % period


@stage
def column(chains: Chains, short_from: int, step: Any, state: Any) -> Any:
    """The column of `Legs.loss` for a period that ends in a state reached in this step.

    The columns are: each rating after a full period, each rating after a short last period (a
    position can mature inside one and not the other), then default in each month.
    """
    alive = simd.where(step >= short_from, state + chains.ratings, state)
    return simd.where(state < chains.ratings, alive, default_month(chains, step, state) + 2 * chains.ratings)


@stage
def book(chains: Chains, legs: Legs, work: Scratch, leg: int, log: Log, first: int, last: int, losses: Ints) -> None:
    """Add a leg's moves to their paths' losses. The sum telescopes to each period's last state."""
    table, short_from = legs.loss[leg], last_period_start(chains, legs.period[leg])
    lanes, before, after = work.items, work.item_cell, work.item_lookup
    for slot in range(0, last - first, 16):
        lane, step, old, new = unpack_move(simd.load(log.moves, first + slot, 16))
        simd.store(lanes, slot, lane)
        simd.store(before, slot, column(chains, short_from, step, old))
        simd.store(after, slot, column(chains, short_from, step, new))
    for slot in range(last - first):
        losses[lanes[slot]] += table[after[slot]] - table[before[slot]]


@stage
def _shortfall(claims: Claims, claim: int, month: int, score: float) -> Any:
    """How far a claim's recovery falls below its mean; zero if it has matured."""
    if not claims.months[claim] >> month & 1:
        return 0.0
    row = min(int(claims.curve[claim]), claims.curves.shape[0] - 2)
    lower, upper = interpolate(claims.curves[row], score), interpolate(claims.curves[row + 1], score)
    return claims.mean[claim] - lower - (claims.curve[claim] - row) * (upper - lower)


@routine
def recover(
    chains: Chains,
    legs: Legs,
    claims: Claims,
    block: Scenarios,
    leg: int,
    log: Log,
    first: int,
    last: int,
    losses: Ints,
) -> None:
    """Draw a recovery for each default in a part of the log, and book its gap from the mean.

    The score loads on ``sigma y - beta e``: the part of the factor that the issuer's own default
    does not already reveal. That is standard normal and independent of the default, so recoveries
    fall in bad months and yet keep their stated law over all defaults.
    """
    for i in range(first, last):
        lane, step, _, new = unpack_move(np.int64(log.moves[i]))
        if new < chains.ratings:
            continue
        beta = legs.beta[leg]
        surprise = math.sqrt(1.0 - beta * beta) * systematic(legs, block, leg, lane, step)
        surprise -= beta * idiosyncratic(legs, block, leg, lane, step)
        own = normal(uniform(mix(stream_key(block.seed, legs.name[leg])), block.paths[lane], step))
        score = claims.loading * surprise + math.sqrt(1.0 - claims.loading**2) * own
        log.scores[i] = score
        month = default_month(chains, step, new)
        for claim in range(claims.start[leg], claims.start[leg + 1]):
            losses[lane] += np.int64(np.rint(claims.exposure[claim] * _shortfall(claims, claim, month, score)))


@kernel
def tally(
    chains: Chains, legs: Legs, claims: Claims, log: Log, count: int, weights: Floats, ends: Floats, shortfalls: Floats
) -> None:
    """Sum weights[lane, measure] over a log, by what each leg's periods ended in.

    ``ends[leg, column, measure]`` gains the weight of each period that ended in that column (and
    loses it in the first rating's), and ``shortfalls[claim, measure]`` the weighted recovery gaps.
    """
    for i in range(count):
        leg, (lane, step, old, new) = log.legs[i], unpack_move(np.int64(log.moves[i]))
        short_from = last_period_start(chains, legs.period[leg])
        before, after = column(chains, short_from, step, old), column(chains, short_from, step, new)
        for measure in range(weights.shape[1]):
            ends[leg, before, measure] -= weights[lane, measure]
            ends[leg, after, measure] += weights[lane, measure]
        if new >= chains.ratings and claims.start.size:
            for claim in range(claims.start[leg], claims.start[leg + 1]):
                gap = _shortfall(claims, claim, default_month(chains, step, new), log.scores[i])
                for measure in range(weights.shape[1]):
                    shortfalls[claim, measure] += weights[lane, measure] * gap


@kernel
def attribute(terms: Terms, ends: Floats, shortfalls: Floats, out: Floats) -> None:
    """Turn a `tally` into ``out[measure, part, position]``: each position's default and migration loss."""
    ratings = terms.loss.shape[1] - 1
    for position in range(terms.leg.size):
        leg, claim = terms.leg[position], terms.claim[position]
        for measure in range(ends.shape[2]):
            defaults = migration = 0.0
            for month in range(MONTHS):
                defaults += (terms.months[position] >> month & 1) * ends[leg, 2 * ratings + month, measure]
            for short in range(2):
                if terms.migrates[position] >> short & 1:
                    for rating in range(ratings):
                        migration += terms.loss[position, rating] * ends[leg, short * ratings + rating, measure]
            recovery = terms.exposure[position] * shortfalls[claim, measure] if claim >= 0 else 0.0
            out[measure, 0, position] = defaults * terms.loss[position, ratings] + recovery
            out[measure, 1, position] = migration
