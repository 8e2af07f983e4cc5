"""The effect of trades on a finished run.

A path's loss is a sum over positions, and an issuer's draws do not depend on the book. So only
the trades are simulated, and their losses are added to the base run's, path by path.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from irc_sim.analysis.paired import sampler_serves
from irc_sim.errors import InputError, Notes, some
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.ratings import identity
from irc_sim.simulation.blocks import Job, simulate_losses
from irc_sim.simulation.engine import Run
from irc_sim.simulation.model import Model
from irc_sim.simulation.tail import Tail
from irc_sim.simulation.workers import Workers, split


def closing(portfolio: Portfolio, match: Mapping[str, str]) -> Portfolio:
    """The trades that close the positions which match in every column."""
    rows, line = np.arange(len(portfolio.positions)), portfolio.positions.line
    for column, value in match.items():
        texts = portfolio.names() if column == "issuer" else portfolio.labels(column)
        rows = rows[[identity(text) == identity(value) for text in texts[rows]]]
    rows = rows[~np.isin(line[rows], np.delete(line, rows))]  # an index is closed whole, or not at all
    if not rows.size:
        raise InputError(f"--close: no position has {some(f'{column}={value}' for column, value in match.items())}.")
    return portfolio.reversed(rows)


def with_trades(base: Run, trades: Sequence[Model], workers: Workers, notes: Notes) -> Run:
    """The base run as it would have come out with the trades in the book."""
    losses = base.losses.copy()
    for model in trades:
        job = Job(model.book, base.job.sampler, base.job.seed)
        losses += np.concatenate(list(workers.map(simulate_losses, job, split(range(len(losses)), job, workers))))
    after = Run(base.model, base.job, Tail.of(losses, base.weights), losses, base.weights, 0.0)
    if len(losses) < base.tail.paths:
        notes.assume(f"The change is measured on the first {len(losses):,} paths of the base run.")
    if not sampler_serves(base, after):
        notes.warn(
            "The trades move the tail so far that the base run's sampler no longer serves: the change is unbiased but"
            " noisy. Run the book with the trades in it, to fit a new sampler."
        )
    return after
