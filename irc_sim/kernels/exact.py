"""The model's step for one issuer on one path, in double precision and with no shortcuts."""

import math
from typing import Any

from irc_sim.arrays import Floats
from irc_sim.kernels.compile import routine, stage
from irc_sim.kernels.layout import SCORE_LIMIT, SLOTS, Chains, Legs, Scenarios
from irc_sim.kernels.random import issuer_uniform, normal, stream_key


@stage
def interpolate(table: Floats, score: float) -> Any:
    """A tabulated function of a normal score, linear between its nodes and flat beyond them."""
    place = (min(max(score, -SCORE_LIMIT), SCORE_LIMIT) + SCORE_LIMIT) * ((table.size - 1) / (2 * SCORE_LIMIT))
    node = min(int(place), table.size - 2)
    return table[node] + (place - node) * (table[node + 1] - table[node])


@stage
def systematic(legs: Legs, block: Scenarios, leg: int, lane: int, step: int) -> float:
    """The standard normal factor that a leg feels."""
    direction = legs.band_direction[legs.band[leg]]
    total = 0.0
    for factor in range(legs.directions.shape[1]):
        total += legs.directions[direction, factor] * block.factors[factor, SLOTS * lane + step]
    return total


@stage
def idiosyncratic(legs: Legs, block: Scenarios, leg: int, lane: int, step: int) -> Any:
    """A leg's own standard normal draw."""
    if block.forced_name[lane] == legs.name[leg]:
        return block.forced_draws[SLOTS * lane + step]
    return normal(issuer_uniform(stream_key(block.seed, legs.name[leg]), block.paths[lane], step))


@routine
def next_state(chains: Chains, legs: Legs, block: Scenarios, leg: int, lane: int, step: int, state: int) -> int:
    """The state that a leg reaches in one step."""
    beta = legs.beta[leg]
    x = beta * systematic(legs, block, leg, lane, step)
    x += math.sqrt(1.0 - beta * beta) * idiosyncratic(legs, block, leg, lane, step)
    if block.scale.size:
        x /= block.scale[SLOTS * lane + step]
    row = legs.first_row[leg] + state
    while x < chains.thresholds[row, state + 1]:
        state += 1
    while x >= chains.thresholds[row, state]:
        state -= 1
    return state
