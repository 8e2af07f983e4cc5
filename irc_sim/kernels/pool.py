"""The pool kernel: a year's transition probabilities given its factor draws.

Given those draws a uniform pool's names are independent, so where they end is one multinomial
draw from the product of the steps' conditional matrices. Nothing here depends on the pool's size.
"""

import math

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.kernels import simd
from irc_sim.kernels.compile import kernel, stage
from irc_sim.kernels.exact import interpolate
from irc_sim.kernels.layout import Words
from irc_sim.kernels.random import normal, stream_key, uniform

UP, STAY, DOWN, DEFAULT = range(4)
WIDTH = 8
"""The rows of the working matrices are padded to a multiple of this."""


@stage
def _conditional(thresholds: Floats, cdf: Floats, shift: float, sigma: float, step: Floats) -> None:
    for rating in range(thresholds.shape[0]):
        upper = 1.0
        for state in range(thresholds.shape[1] - 1):
            lower = interpolate(cdf, (thresholds[rating, state + 1] - shift) / sigma)
            step[rating, state] = upper - lower
            upper = lower


@stage
def _multiply(year: Floats, step: Floats, product: Floats) -> None:
    ratings, width = year.shape
    for rating in range(ratings):
        for first in range(0, width, WIDTH):
            total = simd.load(step, first, WIDTH) * year[rating, 0]
            for state in range(1, ratings + 1):
                total = total + simd.load(step, state * width + first, WIDTH) * year[rating, state]
            simd.store(product, rating * width + first, total)


@kernel
def outcomes(
    thresholds: Floats, cdf: Floats, beta: float, steps: int, stream: Words, first_path: int, work: Floats, out: Floats
) -> None:
    """Fill ``out[outcome, rating, path]`` with the chances of `UP`, `STAY`, `DOWN` and `DEFAULT`.

    ``cdf`` tabulates the normal distribution function, ``stream`` holds the seed and the factor's
    hashed name, and ``work`` is zeros [3, state, padded state].
    """
    ratings, sigma = thresholds.shape[0], max(math.sqrt(1 - beta * beta), 1e-12)
    key, step = stream_key(stream[0], stream[1]), work[0]
    step[ratings, ratings] = 1.0
    for path in range(out.shape[2]):
        year, product = work[1, :ratings], work[2, :ratings]
        for month in range(steps):
            shift = beta * normal(uniform(key, first_path + path, month))
            _conditional(thresholds, cdf, shift, sigma, step if month else year)
            if month:
                _multiply(year, step, product)
                year, product = product, year
        for rating in range(ratings):
            up = down = np.float64(0.0)
            for state in range(rating):
                up += year[rating, state]
            for state in range(rating + 1, ratings):
                down += year[rating, state]
            out[UP, rating, path], out[STAY, rating, path] = up, year[rating, rating]
            out[DOWN, rating, path], out[DEFAULT, rating, path] = down, year[rating, ratings]
