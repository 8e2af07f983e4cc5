"""Drawing a block's factors from a `Plan`, and the plan's density relative to the model's."""

import math
from typing import Any

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.kernels import simd
from irc_sim.kernels.compile import kernel, routine, stage
from irc_sim.kernels.exact import interpolate
from irc_sim.kernels.layout import SCORE_LIMIT, SLOTS, Chains, Legs, Plan, Scenarios
from irc_sim.kernels.random import fill_normals, horner, issuer_uniform, mix, normal, stream_key, uniform

BAD_STEP_SD = 0.6
"""Narrower than the model's 1: the tail needs a month just bad enough, and gains nothing from a worse one."""
_STEPS = np.arange(SLOTS)
_TAYLOR = tuple(1 / math.factorial(power) for power in reversed(range(10)))
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits


@stage
def _first_above(ascending: Floats, value: float) -> int:
    low, high = 0, ascending.size - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if ascending[middle] > value else (middle + 1, high)
    return low


@stage
def _along(direction: Floats, normals: Floats, cell: int) -> float:
    total = 0.0
    for factor in range(direction.size):
        total += direction[factor] * normals[factor, cell]
    return total


@stage
def _push(direction: Floats, normals: Floats, cell: int, distance: float) -> None:
    for factor in range(direction.size):
        normals[factor, cell] += distance * direction[factor]


@routine
def _shock(plan: Plan, shock: int, steps: int, normals: Floats, lane: int, key: Any, path: int) -> None:
    first = int(uniform(key, path, 1) * steps)
    second = (first + 1 + int(uniform(key, path, 2) * (steps - 1))) % steps
    direction, bad_steps = plan.directions[shock], plan.bad_steps[shock]
    for step in range(steps):
        distance = plan.drift[shock]
        if (bad_steps > 0 and step == first) or (bad_steps > 1 and step == second):
            distance = plan.centre[shock] + (BAD_STEP_SD - 1) * _along(direction, normals, SLOTS * lane + step)
        _push(direction, normals, SLOTS * lane + step, distance)


@stage
def _gaussian_return(plan: Plan, normals: Floats, cell: int, score: float) -> Any:
    """Under a t copula, draw the step's scale given an issuer's t return, and undo that scale."""
    if plan.dof == 0:
        return score
    student, scales = math.sinh(interpolate(plan.t_tables[2], score)), plan.t_tables[0]
    log_scale = interpolate(plan.t_tables[1], normals[-1, cell]) - 0.5 * math.log1p(student * student / plan.dof)
    node = max(_first_above(scales, log_scale), 1)
    place = node - (scales[node] - log_scale) / (scales[node] - scales[node - 1])
    normals[-1, cell] = SCORE_LIMIT * (2 * place / (scales.size - 1) - 1)
    return student * math.exp(interpolate(scales, normals[-1, cell]))


@routine
def _force(
    plan: Plan, event: int, chains: Chains, legs: Legs, block: Scenarios, normals: Floats, lane: int, key: Any
) -> None:
    """Draw a path from the model's law given an event: the leg's ratings, then its returns, then the factors."""
    leg, path, odds, steps = plan.event_leg[event], block.paths[lane], plan.event_odds[event], chains.steps
    state, period, beta = legs.rating[leg], legs.period[leg], legs.beta[leg]
    sigma, direction = math.sqrt(1 - beta * beta), legs.directions[legs.band_direction[legs.band[leg]]]
    block.forced_name[lane] = legs.name[leg]
    for step in range(steps):
        block.forced_draws[SLOTS * lane + step] = normal(
            issuer_uniform(stream_key(block.seed, legs.name[leg]), path, step)
        )
    full, short = odds[period, state], odds[steps % period, state]
    start = period * min(int(uniform(key, path, 1) * (steps // period + short / full)), (steps - 1) // period)
    end = min(start + period, steps)
    for step in range(start, end):
        if state >= chains.ratings:
            break
        below, cell = plan.below[legs.first_row[leg] + state], SLOTS * lane + step
        left = uniform(key, path, 2 + step) * odds[end - step, state]
        for new in range(below.size - 1):
            chance = (below[new] - below[new + 1]) * odds[end - step - 1, new]
            if chance > 0 and left > 0:
                state, left = new, left - chance
        level = below[state + 1] + uniform(mix(key), path, step) * (below[state] - below[state + 1])
        x = _gaussian_return(plan, normals, cell, normal(min(level, 1 - 2.0**-53)))
        gap = x - beta * _along(direction, normals, cell) - sigma * block.forced_draws[cell]
        _push(direction, normals, cell, beta * gap)
        block.forced_draws[cell] += sigma * gap


@kernel
def draw(plan: Plan, chains: Chains, legs: Legs, block: Scenarios, normals: Floats) -> None:
    """Fill a block. ``normals`` holds ``block.factors``, then the score of the t copula's scale."""
    steps, shocks = chains.steps, plan.centre.size
    for factor in range(normals.shape[0]):
        key = stream_key(block.seed, plan.stream[factor])
        for lane in range(block.paths.size):
            fill_normals(key, block.paths[lane], steps, normals[factor], SLOTS * lane)
    key = stream_key(block.seed, plan.stream[-1])
    for lane in range(block.paths.size):
        block.forced_name[lane] = np.uint64(0)
        part = _first_above(plan.cumulative, uniform(key, block.paths[lane], 0))
        if part > shocks:
            _force(plan, part - 1 - shocks, chains, legs, block, normals, lane, key)
        elif part > 0:
            _shock(plan, part - 1, steps, normals, lane, key, block.paths[lane])
        for step in range(steps if plan.dof else 0):
            block.scale[SLOTS * lane + step] = math.exp(interpolate(plan.t_tables[0], normals[-1, SLOTS * lane + step]))


@stage
def _exp(x: Any) -> Any:
    """Of a float64 vector, to a relative 1e-11, as a power of two times a Taylor series."""
    x = simd.where(x > -700.0, x, -700.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    return horner(x - (rounded - _ROUNDER) * math.log(2), _TAYLOR) * simd.recast(
        simd.recast(rounded, np.uint64) + 1023 << 52, np.float64
    )


@kernel
def shock_ratios(plan: Plan, steps: int, normals: Floats, ratios: Floats, mixture: Floats) -> None:
    """Each shock's density over the model's, ``ratios[lane, shock]``, and their sum by shares."""
    in_year = simd.load(_STEPS, 0, 16) < steps
    for lane in range(ratios.shape[0]):
        mixture[lane] = plan.shares[0]
        for shock in range(plan.centre.size):
            centre, drift, bad_steps = plan.centre[shock], plan.drift[shock], plan.bad_steps[shock]
            z = simd.load(normals, SLOTS * lane, 16) * plan.directions[shock, 0]
            for factor in range(1, normals.shape[0]):
                z = z + simd.load(normals[factor], SLOTS * lane, 16) * plan.directions[shock, factor]
            ratio = math.exp(drift * (simd.total(z) - steps * drift / 2)) if drift else 1.0
            if bad_steps:
                ordinary, bad = z - drift, (z - centre) * (1 / BAD_STEP_SD)
                odds = simd.where(in_year, _exp((ordinary * ordinary - bad * bad) * 0.5) * (1 / BAD_STEP_SD), 0.0)
                singles = simd.total(odds)
                ratio *= (
                    singles / steps if bad_steps == 1 else simd.total(odds * (singles - odds)) / (steps * (steps - 1))
                )
            ratios[lane, shock] = ratio
            mixture[lane] += plan.shares[1 + shock] * ratio
