"""The screen: rule out, from one random byte, the 97% of issuer-months in which nothing happens.

Given the factor ``y``, a rating with lower threshold ``c`` is left downwards when the uniform is
below ``Phi(z)``, with ``z = (c - beta y) / sigma``, and likewise upwards. That needs a top byte of
no more than::

    floor(max(OFFSET + SLOPE z, 0) ** 4)

The bound is worked out in 16-bit integers, rounded outwards, for the issuer's own threshold. A band
of like issuers works it out once. The screen only skips work: whatever passes it is decided exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.kernels import simd
from irc_sim.kernels.compile import stage
from irc_sim.kernels.factors import MIDDLE, SCALE_ONE, Projection, project
from irc_sim.kernels.layout import NO_THRESHOLD, Scratch

OFFSET, SLOPE = 3.452, 0.92
LEAST_SIGMA = 0.2
"""A smaller idiosyncratic weight is screened as this one, with the bound raised to 256 at the threshold."""
_ROOT_ONE = 2048
_ROUNDING = 8
"""What rounding can take from the root: 3 on the way to it, and 4 in its square."""


class Lens(NamedTuple):
    """An issuer's screen. The bound's root is ``base - pull * |threshold| - slope * projected / 65536``."""

    base: int
    pull: float
    slope: int
    widened: bool
    """Whether its sigma was raised, so that it cannot stand for the issuers beside it."""


@stage
def lens_of(beta: float, projection: Projection) -> Lens:
    """For an issuer with this beta, on this projected factor."""
    own = math.sqrt(1.0 - beta * beta)
    sigma = max(own, LEAST_SIGMA, 1.001 * SLOPE * _ROOT_ONE * projection.unit * beta)  # so that the slope has 16 bits
    steepness = SLOPE * _ROOT_ONE / sigma
    slope = int(steepness * beta * projection.unit * 65536 + 0.5)
    base = (
        (OFFSET if sigma == own else 4.0) * _ROOT_ONE + slope * (MIDDLE / 65536) + steepness * beta * projection.error
    )
    return Lens(min(int(base) + _ROUNDING, 65535), steepness, slope, sigma != own)


@stage
def pull_of(pull: float, distance: Any) -> Any:
    """By how much a threshold at this distance from zero lowers the root, or a vector of them do."""
    return simd.smaller(simd.larger(distance * pull, 0.0), 65535.0)


@stage
def _bound(level: Any, push: Any) -> Any:
    half = simd.floored_difference(level, push)
    root = simd.capped_sum(half, half)
    square = simd.high_product(root, root)
    return simd.high_product(square, square)


@stage
def bounds(lens: Lens, projected: Any, scale: Any, down: Any, up: Any, student: bool) -> tuple[Any, Any]:
    """The bounds from below and from above, given the pulls of a rating's two thresholds."""
    push, blank = simd.high_product(projected, lens.slope), projected * 0
    down, up = blank + down, blank + up
    if student:
        down, up = _scaled(down, scale), _scaled(up, scale)
    lower, upper = simd.floored_difference(lens.base, down), simd.floored_difference(lens.base, up)
    return _bound(lower, push), _bound(upper, lens.slope - push)


@stage
def _scaled(pull: Any, scale: Any) -> Any:
    return simd.smaller(simd.high_product(pull, scale), 65535 * SCALE_ONE >> 16) * (65536 // SCALE_ONE)


@stage
def may_move(tops: Any, below: Any, above: Any) -> Any:
    """As bits, the top bytes that the bounds do not rule out."""
    top = simd.convert(tops, np.uint16)
    return simd.bits((below >= top) | (above >= top ^ 255))


@stage
def _pulls(pull: float, stay: Any) -> tuple[Any, Any]:
    return np.uint16(pull_of(pull, -np.float64(stay[0]))), np.uint16(pull_of(pull, np.float64(stay[1])))


@stage
def _screen_cells(work: Scratch, terms: int, lens: Lens, stay: Any, student: bool, can_rise: bool, cells: int) -> None:
    down, up = _pulls(lens.pull, stay)
    for cell in range(0, cells, 64):
        scale = simd.load(work.rough_scale, cell, 64)
        tops = simd.load(work.tops, cell, 64)
        below, above = bounds(lens, project(work, terms, cell), scale, down, up, student)
        if can_rise:
            simd.store(work.hits, cell >> 3, may_move(tops, below, above))
        else:
            simd.store(work.hits, cell >> 3, simd.bits(below >= simd.convert(tops, np.uint16)))


@stage
def screen(work: Scratch, terms: int, lens: Lens, stay: Any, student: bool, cells: int) -> None:
    """Mark in ``work.hits`` the cells in which an issuer may leave its first rating.

    The usual cases have constant arguments, so that each compiles to a loop with only the work that it needs.
    """
    can_rise = stay[1] < NO_THRESHOLD / 2
    if student:
        _screen_cells(work, terms, lens, stay, student, can_rise, cells)
    elif can_rise:
        _screen_cells(work, terms, lens, stay, False, True, cells)
    else:
        _screen_cells(work, terms, lens, stay, False, False, cells)


@stage
def tabulate(work: Scratch, projection: Projection, betas: Floats, stay: Any, student: bool, cells: int) -> None:
    """For each cell, the run of top bytes with which every issuer of a band keeps its first rating."""
    # Between the band's ends, 1 / sigma = hypot(1, beta / sigma) sags below its chord by at most this share.
    span = betas[1] / math.sqrt(1 - betas[1] ** 2) - betas[0] / math.sqrt(1 - betas[0] ** 2)
    kept = 1 - span * span * (1 - betas[0] ** 2) ** 2 / 8
    low, high = lens_of(betas[0], projection), lens_of(betas[1], projection)
    (low_down, low_up), (high_down, high_up) = _pulls(low.pull * kept, stay), _pulls(high.pull * kept, stay)
    for cell in range(0, cells, 64):
        projected, scale = project(work, projection.terms, cell), simd.load(work.rough_scale, cell, 64)
        first = bounds(low, projected, scale, low_down, low_up, student)
        last = bounds(high, projected, scale, high_down, high_up, student)
        below, above = simd.larger(first[0], last[0]), simd.larger(first[1], last[1])
        sure = simd.floored_difference(simd.floored_difference(254, below), above)
        simd.store(work.bounds, 2 * cell, simd.convert(below + 1, np.uint8))
        simd.store(work.bounds, 2 * cell + 64, simd.convert(sure, np.uint8))


@stage
def screen_by_table(work: Scratch, cells: int) -> None:
    """`screen`, for an issuer of the band that was tabulated."""
    tops, table, hits = work.tops, work.bounds, work.hits
    for cell in range(0, cells, 64):
        unsure = simd.load(tops, cell, 64) - simd.load(table, 2 * cell, 64) >= simd.load(table, 2 * cell + 64, 64)
        simd.store(hits, cell >> 3, simd.bits(unsure))
