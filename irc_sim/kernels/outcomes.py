"""Drawing a path given a *forced outcome*: that one leg ends a period in one state."""

import math
from typing import Any

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.kernels.compile import stage
from irc_sim.kernels.exact import interpolate
from irc_sim.kernels.layout import BUCKETS, SCORE_LIMIT, Forced, OutcomeLegs, Scenarios
from irc_sim.kernels.random import issuer_uniform, mix, normal, stream_key, uniform


@stage
def first_above(ascending: Floats, value: float) -> int:
    """The first place that holds more than a value; the last if none does."""
    low, high = 0, ascending.size - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if ascending[middle] > value else (middle + 1, high)
    return low


@stage
def along(direction: Floats, normals: Floats, cell: int) -> float:
    """How far a cell's draws lie in a direction."""
    total = 0.0
    for row in range(direction.size):
        total += direction[row] * normals[row, cell]
    return total


@stage
def push(direction: Floats, normals: Floats, cell: int, distance: float) -> None:
    """Move a cell's draws in a direction."""
    for row in range(direction.size if distance else 0):
        normals[row, cell] += distance * direction[row]


@stage
def add_forced(forced: Forced, name: Any, lane: int, cell: int, draw: float) -> None:
    """Replace a name's own draw in a cell."""
    entry = forced.head[BUCKETS]
    bucket = name % np.uint64(BUCKETS)
    forced.name[entry] = name
    forced.cell[entry] = cell
    forced.draw[entry] = draw
    forced.next[entry] = forced.head[bucket]
    forced.lane_next[entry] = forced.lane_head[lane]
    forced.head[bucket] = forced.lane_head[lane] = entry
    forced.head[BUCKETS] = entry + 1


@stage
def _gaussian_return(outcomes: OutcomeLegs, normals: Floats, cell: int, score: float) -> Any:
    """Under a t copula, draw the step's scale given an issuer's t return, and undo that scale."""
    if outcomes.dof == 0:
        return score
    student, scales = math.sinh(interpolate(outcomes.t_tables[2], score)), outcomes.t_tables[0]
    log_scale = interpolate(outcomes.t_tables[1], normals[-1, cell]) - 0.5 * math.log1p(
        student * student / outcomes.dof
    )
    node = max(first_above(scales, log_scale), 1)
    place = node - (scales[node] - log_scale) / (scales[node] - scales[node - 1])
    normals[-1, cell] = SCORE_LIMIT * (2 * place / (scales.size - 1) - 1)
    return student * math.exp(interpolate(scales, normals[-1, cell]))


@stage
def force_outcome(outcomes: OutcomeLegs, outcome: int, block: Scenarios, forced: Forced, lane: int, key: Any) -> None:
    """Draw a path from the model's law given an outcome: the leg's ratings, then its returns, then the factors."""
    path, odds, steps, name = block.paths[lane], outcomes.odds[outcome], block.steps, outcomes.name[outcome]
    state, period, beta = outcomes.rating[outcome], outcomes.period[outcome], outcomes.beta[outcome]
    sigma, direction = math.sqrt(1 - beta * beta), outcomes.direction[outcome]
    full, short = odds[period, state], odds[steps % period, state]
    start = period * min(int(uniform(key, path, 1) * (steps // period + short / full)), (steps - 1) // period)
    end = min(start + period, steps)
    for step in range(start, end):
        if state >= outcomes.ratings:
            break
        below, cell = outcomes.below[outcomes.first_row[outcome] + state], steps * lane + step
        left = uniform(key, path, 2 + step) * odds[end - step, state]
        for new in range(below.size - 1):
            chance = (below[new] - below[new + 1]) * odds[end - step - 1, new]
            if chance > 0 and left > 0:
                state, left = new, left - chance
        level = below[state + 1] + uniform(mix(key), path, step) * (below[state] - below[state + 1])
        x = _gaussian_return(outcomes, block.normals, cell, normal(min(level, 1 - 2.0**-53)))
        own = normal(issuer_uniform(stream_key(block.seed, name), path, step))
        gap = x - beta * along(direction, block.normals, cell) - sigma * own
        push(direction, block.normals, cell, beta * gap)
        add_forced(forced, name, lane, cell, own + sigma * gap)
