"""Simulating a portfolio."""

import time
from dataclasses import replace
from typing import Any

from irc_sim.analysis import checks, paired
from irc_sim.analysis import compare as choices
from irc_sim.analysis import stress as stresses
from irc_sim.analysis.variants import Study
from irc_sim.analysis.what_if import closing, with_trades
from irc_sim.api.call import Source, announced, begin
from irc_sim.errors import InputError, Notes, some
from irc_sim.io.inputs.matrices import read_matrix
from irc_sim.io.inputs.portfolio import Inputs, read_inputs, read_trades
from irc_sim.io.records.record import Provenance
from irc_sim.options.base import flag
from irc_sim.options.models import ReadOptions, SimulationOptions
from irc_sim.results.check import CheckResult
from irc_sim.results.run import RunResult
from irc_sim.results.studies import CompareResult, StressResult, WhatIfResult
from irc_sim.simulation import engine
from irc_sim.simulation.cluster import open_workers
from irc_sim.simulation.model import Model, resolve
from irc_sim.simulation.sampler import Sampler


def _load(made: Provenance, options: SimulationOptions) -> tuple[Inputs, Model]:
    inputs = read_inputs(made.reader, made.arguments["portfolio"], options)
    return inputs, resolve(inputs.market, inputs.portfolio, options, made.reader.notes)


def run(portfolio: Source, *, sampler: Sampler | None = None, **options: Any) -> RunResult:
    """The one-year 99.9% default and migration loss of a portfolio.

    Options are those of ``irc-sim run``, with underscores: ``run("book.csv", as_of="2026-03-31")``.
    ``sampler`` is another result's, to share its draws.
    """
    started = time.perf_counter()
    chosen, made = begin("run", {"portfolio": portfolio}, options)
    if sampler is not None and not isinstance(sampler, Sampler):
        raise InputError("sampler must be the .sampler of another run's result. To choose a method, use sampling=.")
    inputs, model = _load(made, chosen)
    for column in set(chosen.by) - {"position"}:
        inputs.portfolio.labels(column)  # a misspelt column should not cost a whole run
    with open_workers(chosen.scheduler, chosen.threads) as workers:
        done = engine.run(model, chosen, workers, made.reader.notes, sampler)
        reruns = checks.rerun(done, chosen, chosen.reruns, workers, made.reader.notes) if chosen.reruns else None
    return announced(
        RunResult(replace(made, shared_sampler=sampler is not None), inputs, done, chosen, reruns, started)
    )


def check(portfolio: Source, **options: Any) -> CheckResult:
    """Read and value a run's inputs without simulating, to see how they were understood."""
    chosen, made = begin("check", {"portfolio": portfolio}, options)
    return announced(CheckResult(made, _load(made, chosen)[1]))


def compare(portfolio: Source, **options: Any) -> CompareResult:
    """The charge under each defensible way of building the matrices, on common random numbers."""
    chosen, made = begin("compare", {"portfolio": portfolio}, options)
    inputs, model = _load(made, chosen)
    notes = made.reader.notes
    variants = choices.variants(
        inputs.market, chosen, [read_matrix(made.reader, source) for source in chosen.alternative]
    )
    with open_workers(chosen.scheduler, chosen.threads) as workers:
        study = Study(engine.run(model, chosen, workers, notes), inputs.market, chosen, workers, notes)
        table, draws = study.table(variants), study.table(choices.resampled(inputs.market, chosen))
    if failed := int((draws["reason"] != "").sum()):
        notes.warn(
            f"{failed} of {len(draws)} redrawn matrices could not be built, and are left out of the band:"
            f" {draws['reason'].max()}"
        )
    return announced(CompareResult(made, study.base, table, draws))


def stress(portfolio: Source, **options: Any) -> StressResult:
    """The charge under the standard sensitivities, and under those given as ``stresses``."""
    chosen, made = begin("stress", {"portfolio": portfolio}, options)
    inputs, model = _load(made, chosen)
    notes = made.reader.notes
    variants = stresses.variants(inputs.portfolio, chosen, notes)
    with open_workers(chosen.scheduler, chosen.threads) as workers:
        study = Study(engine.run(model, chosen, workers, notes), inputs.market, chosen, workers, notes)
        return announced(StressResult(made, study.base, study.table(variants)))


def _inherited(base: RunResult, trades: Source | None, options: dict[str, Any]) -> tuple[Any, Provenance]:
    """Options and a record that continue those of a finished run."""
    if fixed := sorted(set(options) - {"close", "threads", "scheduler", *ReadOptions.model_fields}):
        raise InputError(
            f"a finished run has already fixed {some(map(flag, fixed))}. Leave them out, or pass the portfolio instead."
        )
    earlier = base._made
    kept = {name: getattr(earlier.options, name) for name in SimulationOptions.model_fields if name != "scheduler"}
    chosen, made = begin("what-if", {**earlier.arguments, "trades": trades}, kept | options)
    made.reader.frames.update({key: grid for key, grid in earlier.reader.frames.items() if key != id(trades)})
    made.reader.files.update({name: data for name, data in earlier.reader.files.items() if name != str(trades)})
    made.reader.notes.warnings += base.warnings
    made.reader.notes.assumptions += base.assumptions
    return chosen, replace(made, shared_sampler=earlier.shared_sampler)


def what_if(portfolio: Source | RunResult, trades: Source | None = None, **options: Any) -> WhatIfResult:
    """The change in the charge from adding trades, or from closing positions with ``close``.

    Given a finished run in place of a portfolio, it simulates only the trades.
    """
    if isinstance(portfolio, RunResult):
        chosen, made = _inherited(portfolio, trades, options)
        inputs, model, base = portfolio._inputs, portfolio._run.model, portfolio._run
    else:
        chosen, made = begin("what-if", {"portfolio": portfolio, "trades": trades}, options)
        (inputs, model), base = _load(made, chosen), None
    books = [] if trades is None else [read_trades(made.reader, trades, inputs, chosen)]
    books += [closing(inputs.portfolio, chosen.close)] if chosen.close else []
    if not books:
        raise InputError("there is nothing to try. Give a file of trades, or --close COLUMN=VALUE.")
    notes, own = made.reader.notes, Notes()
    models = [resolve(inputs.market, book, chosen, own) for book in books]
    for text in (text for text in own.assumptions if text not in notes.assumptions):
        notes.assume(f"For the trades: {text}")
    for text in own.warnings:
        notes.warn(text)
    with open_workers(chosen.scheduler, chosen.threads) as workers:
        base = base or engine.run(model, chosen, workers, notes)
        change = paired.change(base, with_trades(base, models, workers, notes))
    count = sum(len(book.positions) for book in books)
    return announced(WhatIfResult(made, base, change, count, sum(one.expected_loss for one in models)))
