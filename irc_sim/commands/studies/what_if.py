"""The effect of trades on a finished run.

A path's loss is a sum over positions, and an issuer's draws do not depend on the book. So only
the trades are simulated, and their losses are added to the base run's, path by path. A trade
that changes the tail's shape, such as a large new name, first gets a sampler that can see it.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from irc_sim.commands.call import Source, begin, public
from irc_sim.commands.result import Result
from irc_sim.commands.run.command import BASE, load_book, open_simulator, simulate_base
from irc_sim.commands.run.result import Finished, RunResult, finished
from irc_sim.commands.studies import WhatIfOptions
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.io.inputs.portfolio import read_trades
from irc_sim.io.records.record import Call
from irc_sim.model.market import Market
from irc_sim.model.resolve import Model, resolve
from irc_sim.model.review import review_positions
from irc_sim.options.base import flag
from irc_sim.options.models import ReadOptions, SimulationOptions
from irc_sim.portfolio.holdings import Portfolio, joined
from irc_sim.ratings import identity
from irc_sim.report.document import Document, money
from irc_sim.simulation import engine, paired
from irc_sim.simulation.blocks import Job, simulate_losses
from irc_sim.simulation.engine import Run, Simulator, charge
from irc_sim.simulation.paired import Change
from irc_sim.simulation.sampling.sampler import Sampler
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
    return Run(
        base.model, base.job, Tail.of(losses, base.weights), losses, base.weights, seconds=0.0, trades=tuple(trades)
    )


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

    def run_with_trades(before: Run, notes: Notes) -> Run:
        return _with_trades(before, trades, simulator.workers)

    def wider_sampler() -> Sampler:
        if base.outside is not None:
            raise InputError(
                "these trades need paths of their own, on which --path-pnl is not known. Put them in the book, and"
                " write its scenarios again."
            )
        whole = resolve(market, joined(*books), options, Notes())
        return base.job.sampler.joined(simulator.fit("trades", whole, options.seed))

    longer = options.changed(paths=min(2 * base.tail.paths, engine.KEPT_PATHS), precision=None)
    before, after = paired.on_same_paths(base, run_with_trades, wider_sampler, longer, simulator.workers, notes)
    if before is not base:
        notes.assume(
            "The trades open ways into the tail that the base run's sampler does not look for. It is extended to them,"
            f" and the book is simulated again, before and after, on {longer.paths:,} paths."
        )
    elif len(base.losses) < base.tail.paths:
        notes.assume(f"The change is measured on the first {len(base.losses):,} paths of the base run.")
    return before, after


def what_if_document(source: str, trades: int, before: float, found: Change, expected_loss_change: float) -> Document:
    """The change, and the charge on either side of it."""
    amount, signed = money(before or found.irc), money(before or found.irc, signed=True)
    headline = [
        (
            "Change in the charge",
            f"{signed(found.change)}  (95% interval {signed(found.low)} to {signed(found.high)})",
        ),
        ("Before", amount(before)),
        ("After", amount(found.irc)),
        ("Change in expected loss", signed(expected_loss_change)),
    ]
    return Document(f"What if: {counted(trades, 'trade')} on {source}", headline)


class WhatIfResult(Result):
    """The change in the charge from a set of trades."""

    def __init__(self, call: Call[Any], base: Run, change: Change, trades: int, expected_loss_change: float) -> None:
        super().__init__(call)
        self._base, self._trades, self._change = base, trades, change
        self.irc = change.irc
        """With the trades."""
        self.base_irc = charge(base.first(len(base.losses)))[0]
        self.change, self.change_ci95 = change.change, (change.low, change.high)
        self.expected_loss_change = expected_loss_change

    def _figures(self) -> dict[str, Any]:
        names = ("irc", "base_irc", "change", "change_ci95", "expected_loss_change")
        return {
            **{name: getattr(self, name) for name in names},
            "trades": self._trades,
            "paths": len(self._base.losses),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        return {
            "what_if": pd.DataFrame(
                [(self.base_irc, self.irc, self.change, *self.change_ci95)],
                columns=["base_irc", "irc", "change", "low", "high"],
            )
        }

    def _document(self) -> Document:
        source = self._base.model.portfolio.source
        return what_if_document(source, self._trades, self.base_irc, self._change, self.expected_loss_change)


def _continued(call: Call[WhatIfOptions], base: Finished, trades: Source | None) -> Call[WhatIfOptions]:
    """The call, with the options, inputs and notes of a finished run."""
    given, earlier = call.options.given(), base.call
    if fixed := sorted(set(given) - ({"close", "threads", "scheduler", *ReadOptions.model_fields} - {"where"})):
        raise InputError(
            f"a finished run has already fixed {some(map(flag, fixed))}. Leave them out, or pass the portfolio instead."
        )
    kept = {name: getattr(earlier.options, name) for name in SimulationOptions.model_fields if name != "scheduler"}
    files = {name: data for name, data in earlier.reader.files.items() if name != str(trades)}
    call = begin("what-if", {**earlier.arguments, "trades": trades}, kept | given, files, deepcopy(earlier.notes))
    call.reader.paths.update(earlier.reader.paths)
    call.reader.frames.update({key: grid for key, grid in earlier.reader.frames.items() if key != id(trades)})
    return replace(call, shared_sampler=earlier.shared_sampler, samplers={BASE: base.run.job.sampler})


@public("what-if")
def what_if(call: Call[WhatIfOptions], portfolio: Source | RunResult, trades: Source | None = None) -> WhatIfResult:
    """The change in the charge from adding trades, or from closing positions with ``close``.

    Given a finished run in place of a portfolio, it simulates only the trades.
    """
    if isinstance(portfolio, RunResult):
        done = finished(portfolio)
        call, inputs, model, base = _continued(call, done, trades), done.inputs, done.run.model, done.run
    else:
        (inputs, model), base = load_book(call, portfolio), None
    options = call.options
    books = [] if trades is None else [read_trades(call.reader, trades, inputs, options)]
    books += [closing(inputs.portfolio, options.close)] if options.close else []
    if not books:
        raise InputError("there is nothing to try. Give a file of trades, or --close COLUMN=VALUE.")
    notes, own = call.notes, Notes()
    models = [resolve(inputs.market, book, options, own) for book in books]
    if trades is not None:
        review_positions(models[0], options, own)
    for text in (text for text in own.assumptions if text not in notes.assumptions):
        notes.assume(f"For the trades: {text}")
    for text in own.warnings:
        notes.warn(text)
    notes.cautions += [text for text in own.cautions if text not in notes.cautions]
    with open_simulator(call) as simulator:
        base = base or simulate_base(call, model, simulator)
        before, after = try_trades(base, models, inputs.market, options, simulator, notes)
    count = sum(book.count for book in books)
    return WhatIfResult(call, before, paired.change(before, after), count, sum(one.expected_loss for one in models))
