"""Timing, with the product and its baseline taking turns so that a busy machine slows both."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import irc_sim
from benchmarks.books import MATRIX
from benchmarks.targets import Estimate
from irc_sim.commands.run import RunOptions
from irc_sim.errors import Notes
from irc_sim.model.resolve import Model
from irc_sim.simulation import engine
from irc_sim.simulation.tail import Z95
from irc_sim.simulation.workers import Threads

_SLOW_SECONDS = 5
"""A run that takes longer gets fewer seeds."""


def seconds(work: Callable[[], object]) -> float:
    """The wall time of one call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turns(
    benchmark: Any, ours: Callable[[], object], other: Callable[[], object], rounds: int
) -> tuple[float, float]:
    """The median seconds of each, after a first call that may compile."""
    ours(), other()
    others: list[float] = []
    benchmark.pedantic(ours, setup=lambda: others.append(seconds(other)), rounds=rounds)
    return benchmark.stats.stats.median, float(np.median(others))


def model_of(book: pd.DataFrame, **options: Any) -> Model:
    """A book, read and valued as a run would."""
    return irc_sim.check(book, **{"matrix": MATRIX, **options})._model


def simulate(model: Model, threads: int = 1, **options: Any) -> engine.Run:
    """Everything that a run's ``seconds.simulate`` covers."""
    return engine.run(model, RunOptions(threads=threads, **options), Threads(threads), Notes())


def half_width(quantiles: list[float]) -> float:
    """The relative half-width of a 95% interval, from the spread over independent seeds."""
    return float(Z95 * np.std(quantiles, ddof=1) / np.mean(quantiles))


def variance_gain(beyond: np.ndarray) -> Estimate:
    """The variance of plain sampling over the sampler's, from each path's weight if it exceeds a loss, and else 0.

    The standard error is by the delta method: the gain is a function of the sample's mean and variance.
    """
    chance = beyond.mean()
    variance = beyond.var()
    gain = chance * (1 - chance) / variance
    deviation = beyond - chance
    influence = ((1 - 2 * chance) * deviation - gain * deviation**2) / variance
    return Estimate(float(gain), float(influence.std() / np.sqrt(len(beyond))))


def plain_paths_for_one_percent(model: Model, paths: int) -> float:
    """How many plain paths a 1% half-width takes.

    A plain quantile's standard error is that of the share of paths beyond it, over the density there. The density
    comes from the losses at 99.88% and 99.92% in a long plain run of our kernel, which has the baseline's law.
    """
    tail = simulate(model, 2, paths=paths, sampling="plain").tail
    slope = (tail.quantile("0.9992") - tail.quantile("0.9988")) / np.log(1.2 / 0.8) / 0.001
    return float(0.001 * 0.999 * (Z95 * slope / (0.01 * tail.quantile())) ** 2)


def seconds_to_precision(
    model: Model, precision: float, seeds: int, between: Callable[[], object] = lambda: None
) -> tuple[float, float]:
    """The mean time of a ``--precision``, pilot included, and the half-width that it truly reached.

    The time is scaled up if the spread over seeds is wider than was asked, and never down. ``between`` is called before
    each seed, so that a baseline can take turns with it.
    """
    if simulate(model, precision=precision, seed=seeds).seconds > _SLOW_SECONDS:
        seeds = min(seeds, 10)
    quantiles: list[float] = []
    times = []
    for seed in range(seeds):
        between()
        times.append(
            seconds(lambda seed=seed: quantiles.append(simulate(model, precision=precision, seed=seed).tail.quantile()))
        )
    reached = half_width(quantiles)
    return float(np.mean(times)) * max(reached / precision, 1.0) ** 2, reached
