"""The effect of trades on a finished run.

A path's loss is a sum over positions, and an issuer's draws do not depend on the book. So only
the trades are simulated, and their losses are added to the base run's, path by path. A trade
that changes the tail's shape, such as a large new name, first gets a sampler that can see it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from irc_sim.analysis.paired import sampler_serves
from irc_sim.errors import InputError, Notes, some
from irc_sim.options.models import SimulationOptions
from irc_sim.portfolio.holdings import Portfolio, joined
from irc_sim.ratings import identity
from irc_sim.simulation import engine
from irc_sim.simulation.blind_spots import overlooks
from irc_sim.simulation.blocks import Job, simulate_losses
from irc_sim.simulation.engine import Run, Simulator
from irc_sim.simulation.inputs import Market
from irc_sim.simulation.model import Model, resolve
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


def _with_trades(base: Run, trades: Sequence[Model], workers: Workers) -> Run:
    """The base run as it would have come out with the trades in the book."""
    losses = base.losses.copy()
    for model in trades:
        job = Job(model.book, base.job.sampler, base.job.seed)
        losses += np.concatenate(list(workers.map(simulate_losses, job, split(range(len(losses)), job, workers))))
    return Run(base.model, base.job, Tail.of(losses, base.weights), losses, base.weights, 0.0)


def try_trades(
    base: Run, trades: Sequence[Model], market: Market, options: SimulationOptions, simulator: Simulator, notes: Notes
) -> tuple[Run, Run]:
    """The book before and after some trades, on the same paths: the base's own, if they can show the trades' effect."""
    books = [base.model.portfolio, *(one.portfolio for one in trades)]
    if options.join_groups and any((book.issuers.legal_group != "").any() for book in books):
        # A trade then takes its group's asset value, and can change it, so it is no book of its own.
        trades = [
            resolve(market, book, options, Notes())
            for book in (joined(*books), books[0].reversed(np.arange(len(books[0].positions))))
        ]
    sampler, after = base.job.sampler, _with_trades(base, trades, simulator.workers)
    if not sampler_serves(base, after) or any(overlooks(sampler, after.tail, model) for model in trades):
        if base.outside is not None:
            raise InputError(
                "these trades need paths of their own, on which --path-pnl is not known. Put them in the book, and"
                " write its scenarios again."
            )
        whole = resolve(market, joined(*books), options, Notes())
        sampler = sampler.joined(simulator.fit("trades", whole, options.seed))
        paths = min(2 * base.tail.paths, engine.KEPT_PATHS)
        base = engine.run(base.model, options.changed(paths=paths, precision=None), simulator.workers, notes, sampler)
        after = _with_trades(base, trades, simulator.workers)
        notes.assume(
            "The trades open ways into the tail that the base run's sampler does not look for. It is extended to them,"
            f" and the book is simulated again, before and after, on {paths:,} paths."
        )
    elif len(base.losses) < base.tail.paths:
        notes.assume(f"The change is measured on the first {len(base.losses):,} paths of the base run.")
    return base, after
