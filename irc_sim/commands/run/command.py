"""``run``: the charge of a portfolio. The studies begin with the same steps."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from irc_sim.arrays import Floats
from irc_sim.commands.call import Source, public
from irc_sim.commands.run import RunOptions, extras, scenario_export
from irc_sim.commands.run.extras import check_groups, standalone
from irc_sim.commands.run.layout import Extras
from irc_sim.commands.run.result import Finished, RunResult
from irc_sim.commands.run.scenario_export import default_tables, scenario_set
from irc_sim.commands.standardised.jumps import jumps_of
from irc_sim.commands.standardised.netting import Standardised, standardised
from irc_sim.errors import InputError, Notes
from irc_sim.io.inputs.path_pnl import read_path_pnl
from irc_sim.io.inputs.portfolio import Inputs, read_inputs
from irc_sim.io.records.record import Call
from irc_sim.model.resolve import Model, resolve
from irc_sim.model.review import review
from irc_sim.simulation import engine, paired
from irc_sim.simulation.cluster import open_workers
from irc_sim.simulation.concentration import warn_of_concentration
from irc_sim.simulation.engine import Run, Simulator, charge
from irc_sim.simulation.sampling import trust
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.tail import Tail

BASE = "base"


def load_book(call: Call[Any], portfolio: Source) -> tuple[Inputs, Model]:
    """Read a call's inputs, and resolve them into a model."""
    inputs = read_inputs(call.reader, portfolio, call.options)
    model = resolve(inputs.market, inputs.portfolio, call.options, call.notes)
    review(model, call.options, call.notes)
    return inputs, model


@contextlib.contextmanager
def open_simulator(call: Call[Any]) -> Iterator[Simulator]:
    """A simulator on the call's threads or cluster, which keeps its samplers for the record."""
    with open_workers(call.options.scheduler, call.options.threads) as workers:
        yield Simulator(workers, call.samplers)


def simulate_base(call: Call[Any], model: Model, simulator: Simulator) -> engine.Run:
    """The base run."""
    done = simulator.run(BASE, model, call.options, call.notes)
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


def with_path_pnl(base: Run, pnl: Floats, precision: float | None, notes: Notes) -> Run:
    """The paths and their weights were chosen for the book alone, so this says when they no longer serve."""
    losses = base.losses - pnl
    run = replace(base, tail=Tail.of(losses, base.weights), losses=losses, checks={}, outside=-pnl)
    notes.assume("The expected loss holds the mean of --path-pnl over the paths, which is not exact.")
    if not paired.serves(base, run):
        notes.warn(
            f"--path-pnl moves the tail to where the sampler does not look: about"
            f" {run.tail.effective_tail_size():,.0f} paths"
            f" reach it, against {base.tail.effective_tail_size():,.0f} without. The charge and its interval may be"
            f" too low."
            " Write the scenarios again with --sampling plain and more --paths, and price those.",
            caution="the sampler does not see the tail of --path-pnl",
        )
    irc, low, high = charge(run.tail)
    if precision and high - low > 2 * precision * irc:
        notes.warn("--precision was reached for the book alone, and is missed with --path-pnl. Write more scenarios.")
    trust.warn(run.tail, notes)
    return run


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
    inputs, model = load_book(call, portfolio)
    for column in set(options.by) - {"position"}:
        inputs.portfolio.labels(column)  # a misspelt column should not cost a whole run
    if options.standalone is not None:
        check_groups(model, options.standalone)
    priced = None if options.path_pnl is None else read_path_pnl(call.reader, options.path_pnl)
    if options.scenarios is not None:
        scenario_export.check_target(Path(options.scenarios), call.reader.paths)
    beside = _standardised(call, inputs) if options.charge == "drc" else None
    with open_simulator(call) as simulator:
        if sampler is not None:
            call, simulator.samplers[BASE] = replace(call, shared_sampler=True), sampler
        done = simulator.run(BASE, model, options, call.notes)
        reruns = extras.rerun(done, options, options.reruns, simulator, call.notes) if options.reruns else None
        if priced is not None:
            done = with_path_pnl(done, priced.on(scenario_set(done), done.tail.paths), options.precision, call.notes)
        alone = (
            None if options.standalone is None else standalone(done, options.standalone, options, simulator, call.notes)
        )
    if options.scenarios is not None:
        scenario_export.write_scenarios(
            Path(options.scenarios), default_tables(done, inputs.market.recoveries), call.reader.paths
        )
        call.notes.assume(
            f"The defaults of {done.tail.paths:,} paths are in {options.scenarios}, as {scenario_set(done)}."
        )
    warn_of_concentration(done, call.notes)
    return RunResult(Finished(call, inputs, done), Extras(reruns, beside, alone), started)
