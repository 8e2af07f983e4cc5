"""``what-if``: the effect of trades on a finished run, with its result and its report.

A path's loss is a sum over positions, and an issuer's draws do not depend on the book. So only
the trades are simulated, and their losses are added to the base run's, path by path. A trade
that changes the tail's shape, such as a large new name, first gets a sampler that can see it.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irc_sim.arrays import Mask
from irc_sim.charges import STANDARDISED
from irc_sim.commands.call import Source, begin, public
from irc_sim.commands.result import Result
from irc_sim.commands.run.command import BASE, LoadedBook, load_book, open_simulator, simulate_base
from irc_sim.commands.run.result import RunResult, finished
from irc_sim.commands.standardised import standardised_book
from irc_sim.commands.standardised.command import StandardisedResult, made_from
from irc_sim.commands.standardised.trades import try_trades
from irc_sim.commands.studies import WhatIfOptions
from irc_sim.errors import InputError, Notes, counted, some
from irc_sim.io.inputs.portfolio import Inputs, read_inputs
from irc_sim.io.inputs.trades import read_trades
from irc_sim.io.records.record import Call
from irc_sim.model.market import Market
from irc_sim.model.resolve import Model, resolve
from irc_sim.model.review import review_positions
from irc_sim.options.base import flag
from irc_sim.options.models import ReadOptions, SimulationOptions
from irc_sim.options.reading import is_aimed_at
from irc_sim.portfolio.holdings import Portfolio, joined
from irc_sim.portfolio.selection import Selection
from irc_sim.report.document import Chart, Document, Section, money, spaced
from irc_sim.simulation import engine, paired
from irc_sim.simulation.blocks import KEPT_PATHS
from irc_sim.simulation.concentration import warn_of_concentration
from irc_sim.simulation.engine import Run, Simulator, charge
from irc_sim.simulation.paired import Change
from irc_sim.simulation.sampling.sampler import Sampler


def _closed(portfolio: Portfolio, options: WhatIfOptions, notes: Notes) -> Mask:
    """The positions that ``--close`` names."""
    if not options.close:
        return np.zeros(len(portfolio.positions), bool)
    return Selection("--close", options.close, by_text=options.as_release is not None).lines(portfolio, notes)


def _try_trades(
    base: Run, trades: Sequence[Model], market: Market, options: SimulationOptions, simulator: Simulator, notes: Notes
) -> tuple[Run, Run]:
    """The book before and after some trades, on the same paths: the base's own, if they can show the trades' effect."""
    portfolios = [base.model.portfolio, *(trade.portfolio for trade in trades)]
    if options.join_groups and any((portfolio.issuers.legal_group != "").any() for portfolio in portfolios):
        # A trade then takes its group's asset value, and can change it, so it is no book of its own.
        undone = base.model.portfolio.reversed(np.arange(len(base.model.portfolio.positions)))
        trades = [resolve(market, portfolio, options, Notes()) for portfolio in (joined(*portfolios), undone)]

    def run_with_trades(before: Run, notes: Notes) -> Run:
        return engine.with_trades(before, trades, simulator.workers)

    def wider_sampler() -> Sampler:
        if base.outside is not None:
            raise InputError(
                "these trades need paths of their own, on which --path-pnl is not known. Put them in the book, and"
                " write its scenarios again."
            )
        whole = resolve(market, joined(*portfolios), options, Notes())
        return base.job.sampler.joined(simulator.fit("trades", whole, options.seed))

    longer = options.changed(paths=min(2 * base.tail.paths, KEPT_PATHS), precision=None)
    before, after = paired.on_same_paths(base, run_with_trades, wider_sampler, longer, simulator.workers, notes)
    if before is not base:
        notes.assume(
            "The trades open ways into the tail that the base run's sampler does not look for. It is extended to them,"
            f" and the book is simulated again, before and after, on {longer.paths:,} paths."
        )
    elif len(base.losses) < base.tail.paths:
        notes.assume(f"The change is measured on the first {len(base.losses):,} paths of the base run.")
    return before, after


class Effect(NamedTuple):
    """What some trades do to a book's charge."""

    source: str
    trades: int
    before: float
    change: Change
    expected_loss_change: float | None = None
    base: Run | None = None
    """The run on whose paths the change is measured. The standardised charge has none, and no expected loss."""
    parts: pd.DataFrame | None = None
    """For the standardised charge, each part before and after."""


def what_if_document(effect: Effect) -> Document:
    """The change, and the charge on either side of it."""
    change = effect.change
    amount = money(effect.before or change.irc)
    signed = money(effect.before or change.irc, signed=True)
    interval = f"  (95% interval {signed(change.low)} to {signed(change.high)})" if effect.base else ""
    headline = [
        ("Change in the charge", signed(change.change) + interval),
        ("Before", amount(effect.before)),
        ("After", amount(change.irc)),
    ]
    if effect.expected_loss_change is not None:
        headline.append(("Change in expected loss", signed(effect.expected_loss_change)))
    parts: list[Section | Chart] = []
    if effect.parts is not None:
        parts.append(Section("By part", effect.parts.rename(index=spaced), amount, {"change": signed}))
    return Document(f"What if: {counted(effect.trades, 'trade')} on {effect.source}", headline, parts)


class WhatIfResult(Result):
    """The change in the charge from a set of trades."""

    def __init__(self, call: Call[Any], effect: Effect) -> None:
        super().__init__(call)
        self._effect = effect
        self._base = effect.base
        self.irc = effect.change.irc
        """With the trades."""
        self.base_irc = effect.before
        self.change = effect.change.change
        self.change_ci95 = (effect.change.low, effect.change.high)
        self.expected_loss_change = effect.expected_loss_change

    def _figures(self) -> dict[str, Any]:
        names = ("irc", "base_irc", "change", "change_ci95", "expected_loss_change")
        return {
            **{name: getattr(self, name) for name in names},
            "trades": self._effect.trades,
            "paths": 0 if self._base is None else len(self._base.losses),
            **({} if self._effect.parts is None else {"parts": self._effect.parts.to_dict("index")}),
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
        return what_if_document(self._effect)


def _reading_of_both(of_run: ReadOptions, of_trades: ReadOptions) -> dict[str, Any]:
    """The options that change cells, of a finished run and of a what-if on it. That can change only the trades'."""
    both = {}
    for name in ("fill", "replace", "ignore", "header_row"):
        earlier = getattr(of_run, name)
        later = getattr(of_trades, name)
        added = [key for key in later if key not in earlier]
        if not all(is_aimed_at("trades", key) for key in added):
            raise InputError(
                f"a finished run has already read its files, so {flag(name)} can only be aimed at the trades. Pass the"
                " portfolio instead."
            )
        both[name] = earlier + later if name == "ignore" else earlier | later
    return both


def _continued(
    call: Call[WhatIfOptions], earlier: Call[Any], trades: Source | None, **settled: Any
) -> Call[WhatIfOptions]:
    """The call as it would have been made on a finished run's portfolio: with its options, inputs and notes."""
    given = call.options.given()
    free = {"close", "threads", "scheduler", *ReadOptions.model_fields} - {"where"}
    if fixed := sorted(name for name in set(given) - free if name not in settled or given[name] != settled[name]):
        raise InputError(
            f"a finished run has already fixed {some(map(flag, fixed))}. Leave them out, or pass the portfolio instead."
        )
    shared = set(WhatIfOptions.model_fields) - {"scheduler"}
    of_run = {name: value for name, value in earlier.options.given().items() if name in shared}
    files = {name: data for name, data in earlier.reader.files.items() if name != str(trades)}
    options = of_run | given | settled | _reading_of_both(earlier.options, call.options)
    call = begin("what-if", {**earlier.arguments, "trades": trades}, options, files, deepcopy(earlier.notes))
    call.reader.take_over(earlier.reader)
    call.reader.frames.pop(id(trades), None)
    return replace(call, shared_sampler=earlier.shared_sampler)


def _warn_of_maturing_hedges(trades: Model, notes: Notes) -> None:
    if trades.parameters.options.maturing == "expire" and (count := trades.hedges_with_gaps):
        rows = trades.at_risk[trades.gaps.hedge]
        notes.warn(
            f"{counted(count, 'hedge')} among the trades {'matures' if count == 1 else 'mature'} within the horizon"
            f" ({trades.portfolio.lines(rows, 5)}). A later default is not hedged."
        )


def _trade_models(call: Call[WhatIfOptions], inputs: Inputs, trades: Source | None, notes: Notes) -> list[Model]:
    """The model of the new trades, and that of the closing ones."""
    options = call.options
    models = []
    if trades is not None:
        models.append(resolve(inputs.market, read_trades(call.reader, trades, inputs, options), options, notes))
    if options.close:
        closing = inputs.portfolio.reversed(np.flatnonzero(_closed(inputs.portfolio, options, call.notes)))
        models.append(resolve(inputs.market, closing, options, notes))
    if trades is not None:
        review_positions(models[0], options, notes)
        _warn_of_maturing_hedges(models[0], notes)
    return models


def _take_on(of_trades: Notes, notes: Notes) -> None:
    """Add what is new in the notes on the trades."""
    for text in of_trades.assumptions:
        if text not in notes.assumptions:
            notes.assume(f"For the trades: {text}")
    for text in of_trades.warnings:
        notes.warn(text)
    notes.cautions += [text for text in of_trades.cautions if text not in notes.cautions]


def _standardised(call: Call[WhatIfOptions], inputs: Inputs, trades: Source | None) -> WhatIfResult:
    options = standardised_book(call.options)
    added = None if trades is None else read_trades(call.reader, trades, inputs, options)
    closed = _closed(inputs.portfolio, call.options, call.notes)
    of_trades = Notes()
    before, after = try_trades(inputs, added, closed, options, call.notes, of_trades)
    _take_on(of_trades, call.notes)
    moved = after.charge - before.charge
    parts = pd.DataFrame({"before": before.parts["charge"], "after": after.parts["charge"]})
    effect = Effect(
        source=inputs.portfolio.source,
        trades=len(np.unique(inputs.portfolio.positions.line[closed])) + (0 if added is None else added.count),
        before=before.charge,
        change=Change(irc=after.charge, change=moved, low=moved, high=moved),
        parts=parts.assign(change=parts["after"] - parts["before"]),
    )
    return WhatIfResult(call, effect)


@public("what-if")
def what_if(call: Call[WhatIfOptions], portfolio: Source | Result, trades: Source | None = None) -> WhatIfResult:
    """The change in the charge from adding trades, or from closing positions with ``close``.

    Given a result of `run` in place of a portfolio, it simulates only the trades. It takes one of `standardised` too.
    """
    if trades is None and not call.options.close:
        raise InputError("there is nothing to try. Give a file of trades, or --close COLUMN=VALUE.")
    if isinstance(portfolio, StandardisedResult):
        earlier_call, inputs = made_from(portfolio)
        return _standardised(_continued(call, earlier_call, trades, charge=STANDARDISED.name), inputs, trades)
    if not call.options.chosen_charge.simulated and not isinstance(portfolio, RunResult):
        return _standardised(call, read_inputs(call.reader, portfolio, standardised_book(call.options)), trades)
    if isinstance(portfolio, RunResult):
        earlier = finished(portfolio)
        call = replace(_continued(call, earlier.call, trades), samplers={BASE: earlier.run.job.sampler})
        loaded = LoadedBook(earlier.inputs, earlier.run.model, path_pnl=None)
        base = earlier.run
    else:
        loaded = load_book(call, portfolio)
        base = None
    of_trades = Notes()
    models = _trade_models(call, loaded.inputs, trades, of_trades)
    with open_simulator(call) as simulator:
        if base is None:
            base = simulate_base(call, loaded, simulator)
            warn_of_concentration(base, call.notes)
        _take_on(of_trades, call.notes)
        before, after = _try_trades(base, models, loaded.inputs.market, call.options, simulator, call.notes)
    effect = Effect(
        source=loaded.inputs.portfolio.source,
        trades=sum(model.portfolio.count for model in models),
        before=charge(before.first(len(before.losses)))[0],
        change=paired.change(before, after),
        expected_loss_change=sum(model.expected_loss + before.mean_convexity(model)[0] for model in models),
        base=before,
    )
    return WhatIfResult(call, effect)
