"""Simulating a portfolio."""

import contextlib
import time
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

from irc_sim.analysis import checks, paired
from irc_sim.analysis import compare as choices
from irc_sim.analysis import stress as stresses
from irc_sim.analysis.concentration import warn_of_concentration
from irc_sim.analysis.deterministic import deterministic
from irc_sim.analysis.path_pnl import with_path_pnl
from irc_sim.analysis.review import review, review_positions
from irc_sim.analysis.standalone import check_groups, standalone
from irc_sim.analysis.standardised import Standardised, standardised
from irc_sim.analysis.variants import Study
from irc_sim.analysis.what_if import closing, try_trades
from irc_sim.api.call import Source, begin, public
from irc_sim.errors import InputError, Notes, some
from irc_sim.io.inputs.jumps import jumps_of
from irc_sim.io.inputs.matrices import read_matrix
from irc_sim.io.inputs.path_pnl import read_path_pnl
from irc_sim.io.inputs.portfolio import Inputs, read_inputs, read_trades
from irc_sim.io.records import scenarios
from irc_sim.io.records.record import Call
from irc_sim.options.base import flag
from irc_sim.options.models import (
    CompareOptions,
    ReadOptions,
    RunOptions,
    SimulationOptions,
    StressOptions,
    WhatIfOptions,
)
from irc_sim.report.run import Extras
from irc_sim.results.check import CheckResult
from irc_sim.results.run import Finished, RunResult, finished
from irc_sim.results.studies import CompareResult, StressResult, WhatIfResult
from irc_sim.simulation import engine
from irc_sim.simulation.cluster import open_workers
from irc_sim.simulation.defaults import default_tables, scenario_set
from irc_sim.simulation.engine import Simulator
from irc_sim.simulation.model import Model, resolve
from irc_sim.simulation.sampler import Sampler

_BASE = "base"


def _load(call: Call[Any], portfolio: Source) -> tuple[Inputs, Model]:
    inputs = read_inputs(call.reader, portfolio, call.options)
    model = resolve(inputs.market, inputs.portfolio, call.options, call.notes)
    review(model, call.options, call.notes)
    return inputs, model


@contextlib.contextmanager
def _simulator(call: Call[Any]) -> Iterator[Simulator]:
    with open_workers(call.options.scheduler, call.options.threads) as workers:
        yield Simulator(workers, call.samplers)


def _simulate(call: Call[Any], model: Model, simulator: Simulator) -> engine.Run:
    done = simulator.run(_BASE, model, call.options, call.notes)
    warn_of_concentration(done, call.notes)
    return done


def _standardised(call: Call[RunOptions], inputs: Inputs) -> Standardised | None:
    """The figure to show beside a modelled DRC, if the book has what it needs."""
    own = Notes()
    try:
        if inputs.portfolio.issuers.unrated.all():
            raise InputError("no issuer has a rating.")
        found = standardised(jumps_of(inputs.portfolio, inputs.market, call.options, own), call.options.rules)
    except InputError as error:
        call.notes.assume(
            f"The standardised charge is not shown: {' '.join(map(str.strip, str(error).splitlines()[:2]))}"
        )
        return None
    for table in (inputs.direct, *inputs.context.issuer_tables):
        call.reader.mark(
            table, {place: name for name in ("bucket", "zero_weight") if (place := table.find(name)) is not None}
        )
    for text in own.warnings:
        if text not in call.notes.warnings:
            call.notes.assume(f"For the standardised charge: {text}")
    return found


@public("run")
def run(call: Call[RunOptions], portfolio: Source, *, sampler: Sampler | None = None) -> RunResult:
    """The one-year 99.9% default and migration loss of a portfolio.

    Options are those of ``irc-sim run``, with underscores: ``run("book.csv", as_of="2026-03-31")``.
    ``sampler`` is another result's, to share its draws.
    """
    started = time.perf_counter()
    options = call.options
    if sampler is not None and not isinstance(sampler, Sampler):
        raise InputError("sampler must be the .sampler of another run's result. To choose a method, use sampling=.")
    inputs, model = _load(call, portfolio)
    for column in set(options.by) - {"position"}:
        inputs.portfolio.labels(column)  # a misspelt column should not cost a whole run
    if options.standalone is not None:
        check_groups(model, options.standalone)
    priced = None if options.path_pnl is None else read_path_pnl(call.reader, options.path_pnl)
    if options.scenarios is not None:
        scenarios.check_target(Path(options.scenarios), call.reader.paths)
    beside = _standardised(call, inputs) if options.charge == "drc" else None
    with _simulator(call) as simulator:
        if sampler is not None:
            call, simulator.samplers[_BASE] = replace(call, shared_sampler=True), sampler
        done = simulator.run(_BASE, model, options, call.notes)
        reruns = checks.rerun(done, options, options.reruns, simulator, call.notes) if options.reruns else None
        if priced is not None:
            done = with_path_pnl(done, priced.on(scenario_set(done), done.tail.paths), options.precision, call.notes)
        alone = (
            None if options.standalone is None else standalone(done, options.standalone, options, simulator, call.notes)
        )
    if options.scenarios is not None:
        scenarios.write_scenarios(
            Path(options.scenarios), default_tables(done, inputs.market.recoveries), call.reader.paths
        )
        call.notes.assume(
            f"The defaults of {done.tail.paths:,} paths are in {options.scenarios}, as {scenario_set(done)}."
        )
    warn_of_concentration(done, call.notes)
    return RunResult(Finished(call, inputs, done), Extras(reruns, beside, alone), started)


@public("check")
def check(call: Call[RunOptions], portfolio: Source) -> CheckResult:
    """Read and value a run's inputs without simulating, to see how they were understood."""
    return CheckResult(call, _load(call, portfolio)[1])


@public("compare")
def compare(call: Call[CompareOptions], portfolio: Source) -> CompareResult:
    """The charge under each defensible way of building the matrices, on common random numbers."""
    options = call.options
    inputs, model = _load(call, portfolio)
    notes = call.notes
    variants = choices.variants(
        inputs.market, options, [read_matrix(call.reader, source) for source in options.alternative]
    )
    with _simulator(call) as simulator:
        study = Study(_simulate(call, model, simulator), inputs.market, options, simulator, notes)
        table, draws = study.table(variants), study.table(choices.resampled(inputs.market, options))
    if failed := int((draws["reason"] != "").sum()):
        notes.warn(
            f"{failed} of {len(draws)} redrawn matrices could not be built, and are left out of the band:"
            f" {draws['reason'].max()}"
        )
    return CompareResult(call, study.base, table, draws)


@public("stress")
def stress(call: Call[StressOptions], portfolio: Source) -> StressResult:
    """The charge under a set of sensitivities, and under those given as ``stresses``."""
    options = call.options
    inputs, model = _load(call, portfolio)
    variants = stresses.variants(inputs.market, model, options, call.notes)
    with _simulator(call) as simulator:
        study = stresses.StressStudy(_simulate(call, model, simulator), inputs.market, options, simulator, call.notes)
        table = study.table(variants)
        unstressed = study.of_base(recoveries=options.set == "ecb")
    return StressResult(call, study, table, unstressed, deterministic(model, engine.charge(study.base.tail)[0]))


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
    return replace(call, shared_sampler=earlier.shared_sampler, samplers={_BASE: base.run.job.sampler})


@public("what-if")
def what_if(call: Call[WhatIfOptions], portfolio: Source | RunResult, trades: Source | None = None) -> WhatIfResult:
    """The change in the charge from adding trades, or from closing positions with ``close``.

    Given a finished run in place of a portfolio, it simulates only the trades.
    """
    if isinstance(portfolio, RunResult):
        done = finished(portfolio)
        call, inputs, model, base = _continued(call, done, trades), done.inputs, done.run.model, done.run
    else:
        (inputs, model), base = _load(call, portfolio), None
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
    with _simulator(call) as simulator:
        base = base or _simulate(call, model, simulator)
        before, after = try_trades(base, models, inputs.market, options, simulator, notes)
    count = sum(book.count for book in books)
    return WhatIfResult(call, before, paired.change(before, after), count, sum(one.expected_loss for one in models))
