"""The screen: rule out, from one random byte, the 99% of issuer-months in which nothing happens.

Given the factor ``y``, a rating with lower threshold ``c`` is left downwards when the uniform is
below ``Phi((c - beta y) / sigma)``, and likewise upwards. The screen compares the uniform's top byte
with a cheap upper bound on 256 times that probability::

    256 Phi(z) <= max(OFFSET + SLOPE z, 0) ** 4 + FLOOR

It only skips work. Whatever passes it is decided exactly.
"""

import math
from typing import Any

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.kernels import simd
from irc_sim.kernels.compile import routine, stage
from irc_sim.kernels.layout import BLOCK, SLOTS, Scratch
from irc_sim.kernels.random import GAMMA, WORDS_PER_PATH, mix

OFFSET, SLOPE, FLOOR = 3.516, 0.99, 0.44
LEAST_SIGMA = 0.01
"""A smaller idiosyncratic weight is screened as this one, with a margin of ten of its sigmas."""
NO_THRESHOLD = 1e20
"""Stands for an infinite threshold in float32 arithmetic."""


@stage
def _bound(root: Any, floor: Any) -> Any:
    root = simd.where(root > 0.0, root, 0.0)
    square = root * root
    return square * square + floor


@stage
def coefficients(beta: float) -> tuple[Any, Any, Any]:
    """The bound's root as ``offset + a * threshold - b * factor``: (offset, a, b)."""
    sigma = math.sqrt(1.0 - beta * beta)
    offset = OFFSET if sigma >= LEAST_SIGMA else OFFSET + 10.0 * SLOPE
    slope = SLOPE / max(sigma, LEAST_SIGMA)
    return np.float32(offset), np.float32(slope), np.float32(slope * beta)


@routine
def project(work: Scratch, direction: Floats, lanes: int) -> None:
    """Combine the independent factors into the one that a band's issuers feel."""
    factors, systematic = work.factors, work.systematic
    for cell in range(0, lanes * SLOTS, 64):
        total = simd.load(factors, cell, 64) * direction[0]
        for factor in range(1, direction.size):
            total = total + simd.load(factors, factor * BLOCK * SLOTS + cell, 64) * direction[factor]
        simd.store(systematic, cell, total)


@stage
def _unsure_bytes(systematic: Any, scale: Any, threshold: Any, low: Any, high: Any, sag: Any) -> Any:
    """How many byte values, from one end, might cross a threshold for some beta in a band."""
    weight = threshold * scale
    pull = sag if threshold < 0 else np.float32(0.0)
    first = weight * (low[1] - pull) - systematic * low[2]
    last = weight * (high[1] - pull) - systematic * high[2]
    root = simd.where(first > last, first, last) + high[0]
    bound = _bound(root, FLOOR + 1.0 if threshold > -NO_THRESHOLD / 2 else 0.0)
    return simd.convert(simd.where(bound < 256.0, bound, 256.0), np.uint32)


@routine
def tabulate(work: Scratch, lower: Any, upper: Any, betas: Floats, student: bool, lanes: int) -> None:
    """For each cell, the run of top bytes with which every leg of a band keeps its first rating."""
    low, high = coefficients(betas[0]), coefficients(betas[1])
    # Between the band's ends, a = hypot(SLOPE, b) sags below its chord by at most this much.
    sag = np.float32((high[2] - low[2]) ** 2 * SLOPE**2 / (8.0 * low[1] ** 3))
    for cell in range(0, lanes * SLOTS, SLOTS):
        systematic = simd.load(work.systematic, cell, 16)
        scale = simd.load(work.scale, cell * student, 16)
        below = _unsure_bytes(systematic, scale, lower, low, high, sag)
        unsure = below + _unsure_bytes(0.0 - systematic, scale, -upper, low, high, sag)
        sure = 256 - simd.where(unsure < 256, simd.where(unsure > 0, unsure, 1), 256)
        place = cell + (cell & -64)
        simd.store(work.bounds, place, simd.convert(below, np.uint8))
        simd.store(work.bounds, place + 64, simd.convert(sure, np.uint8))


@stage
def screen(work: Scratch, key: Any, lanes: int, scattered: bool) -> None:
    """Draw a leg's top bytes, four paths at a time, and mark the steps in which it may move."""
    counters, tops, bounds, hits = work.counters, work.tops, work.bounds, work.hits
    words = simd.load(counters, 0, 8) + key
    for lane in range(0, lanes, 4):
        if scattered:
            words = simd.load(counters, 2 * lane, 8) + key
        top = simd.recast(mix(words), np.uint8)
        words = words + GAMMA * np.uint64(4 * WORDS_PER_PATH)
        simd.store(tops, SLOTS * lane, top)
        unsure = top - simd.load(bounds, 2 * SLOTS * lane, 64) >= simd.load(bounds, 2 * SLOTS * lane + 64, 64)
        simd.store(hits, lane, simd.recast(unsure, np.uint64))
    for lane in range(lanes, (lanes + 7) & -8):
        hits[lane] = 0


@stage
def rescreen(work: Scratch, cell: Any, lower: Any, upper: Any, terms: Any, student: bool) -> Any:
    """The steps of one path, as bits, in which a leg may leave the rating that it has just reached."""
    offset, a, b = terms
    top = simd.convert(simd.convert(simd.load(work.tops, cell, 16), np.uint32), np.float32)
    systematic = simd.load(work.systematic, cell, 16)
    if student:
        scale = simd.load(work.scale, cell, 16)
        down, up = scale * (a * lower) + offset - systematic * b, scale * (-a * upper) + offset + systematic * b
    else:
        down, up = systematic * -b + (offset + a * lower), systematic * b + (offset - a * upper)
    return simd.bits((top < _bound(down, FLOOR)) | (_bound(up, top) > 255.0 - FLOOR))
