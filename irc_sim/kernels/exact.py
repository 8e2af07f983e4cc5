"""The model's step for one issuer on one path, in double precision and with no shortcuts."""

import math
from typing import Any

from irc_sim.arrays import Floats
from irc_sim.kernels.compile import stage
from irc_sim.kernels.layout import SCORE_LIMIT, Chains, Issuer, Loadings, Scenarios, Scratch
from irc_sim.kernels.own_draws import own_uniform
from irc_sim.kernels.random import normal


@stage
def interpolate(table: Floats, score: float) -> Any:
    """A tabulated function of a normal score, linear between its nodes and flat beyond them."""
    place = (min(max(score, -SCORE_LIMIT), SCORE_LIMIT) + SCORE_LIMIT) * ((table.size - 1) / (2 * SCORE_LIMIT))
    node = min(int(place), table.size - 2)
    return table[node] + (place - node) * (table[node + 1] - table[node])


@stage
def systematic(loadings: Loadings, work: Scratch, direction: int, cell: int) -> float:
    """The standard normal factor that an issuer feels."""
    factor = 0.0
    for term in range(loadings.start[direction], loadings.start[direction + 1]):
        factor += loadings.weight[term] * work.factors[loadings.factor[term], cell]
    return factor


@stage
def asset_return(loadings: Loadings, block: Scenarios, work: Scratch, issuer: Issuer, lane: int, step: int) -> Any:
    """The return that is compared with an issuer's thresholds."""
    cell = block.steps * lane + step
    forced = issuer.forced and work.is_forced[cell]
    own = work.forced_draw[cell] if forced else normal(own_uniform(block, work, issuer.key, lane, step))
    x = issuer.beta * systematic(loadings, work, issuer.direction, cell) + math.sqrt(1.0 - issuer.beta**2) * own
    if block.scale.size:
        x /= block.scale[cell]
    return x


@stage
def next_state(
    chains: Chains,
    loadings: Loadings,
    block: Scenarios,
    work: Scratch,
    issuer: Issuer,
    lane: int,
    step: int,
    state: int,
) -> int:
    """The state that an issuer reaches in one step."""
    x = asset_return(loadings, block, work, issuer, lane, step)
    row = issuer.first_row + state
    while x < chains.thresholds[row, state + 1]:
        state += 1
    while x >= chains.thresholds[row, state]:
        state -= 1
    return state
