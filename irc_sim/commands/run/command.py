"""``run``: the charge of a portfolio. The studies begin with the same steps."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from irc_sim.arrays import Floats
from irc_sim.commands.call import Source, public
from irc_sim.commands.run import RunOptions, extras, scenario_export
from irc_sim.commands.run.layout import Extras
from irc_sim.commands.run.result import Finished, RunResult
from irc_sim.commands.run.scenario_export import scenario_set
from irc_sim.commands.standardised import standardised_book
from irc_sim.commands.standardised.charge import Standardised, charge_of
from irc_sim.errors import InputError, Notes
from irc_sim.io.inputs.path_pnl import PathPnl, read_path_pnl
from irc_sim.io.inputs.portfolio import Inputs, read_inputs
from irc_sim.io.inputs.trades import for_standardised
from irc_sim.io.records.record import Call
from irc_sim.model.resolve import Model, resolve
from irc_sim.model.review import review
from irc_sim.options.models import DEFAULT_PATHS
from irc_sim.portfolio.selection import grouping_columns
from irc_sim.simulation import engine, paired
from irc_sim.simulation.cluster import open_workers
from irc_sim.simulation.concentration import warn_of_concentration
from irc_sim.simulation.engine import Run, Simulator, charge
from irc_sim.simulation.sampling import trust
from irc_sim.simulation.sampling.sampler import Sampler
from irc_sim.simulation.tail import Tail

BASE = "base"


class LoadedBook(NamedTuple):
    """All that a simulation starts from."""

    inputs: Inputs
    model: Model
    path_pnl: PathPnl | None


def load_book(call: Call[Any], portfolio: Source) -> LoadedBook:
    """Read a call's inputs, and resolve them into a model."""
    options = call.options
    inputs = read_inputs(call.reader, portfolio, options)
    model = resolve(inputs.market, inputs.portfolio, options, call.notes)
    review(model, options, call.notes)
    path_pnl = None if options.path_pnl is None else read_path_pnl(call.reader, options.path_pnl)
    return LoadedBook(inputs, model, path_pnl)


@contextlib.contextmanager
def open_simulator(call: Call[Any]) -> Iterator[Simulator]:
    """A simulator on the call's threads or cluster, which keeps its samplers for the record."""
    with open_workers(call.options.scheduler, call.options.threads) as workers:
        yield Simulator(workers, call.samplers)


def _with_path_pnl(base: Run, pnl: Floats, precision: float | None, notes: Notes) -> Run:
    """The paths and their weights were chosen for the book alone, so this says when they no longer serve."""
    losses = base.losses - pnl
    tail = Tail.of(losses, base.weights)
    run = replace(base, tail=tail, losses=losses, checks={}, outside=-pnl)
    if base.model.parameters.options.as_release is None:
        run = replace(run, checks={tail.paths: charge(tail)}, book_alone=base)
    notes.assume("The expected loss holds the mean of --path-pnl over the paths, which is not exact.")
    if not paired.serves(base, run):
        notes.warn(
            "--path-pnl moves the tail to where the sampler does not look: about"
            f" {run.tail.effective_tail_size():,.0f} paths reach it, against {base.tail.effective_tail_size():,.0f}"
            " without. The charge and its interval may be too low. Write the scenarios again with --sampling plain and"
            " more --paths, and price those.",
            caution="the sampler does not see the tail of --path-pnl",
        )
    irc, low, high = charge(run.tail)
    if precision and high - low > 2 * precision * irc:
        notes.warn("--precision was reached for the book alone, and is missed with --path-pnl. Write more scenarios.")
    trust.warn(run.tail, notes)
    return run


def simulate_base(call: Call[Any], loaded: LoadedBook, simulator: Simulator) -> Run:
    """The book's own run, with any P&L that the user priced on its paths. Every command gets its base from here."""
    base = simulator.run(BASE, loaded.model, call.options, call.notes)
    if loaded.path_pnl is None:
        return base
    name = scenario_set(base)
    if call.reader.sealed and loaded.path_pnl.sets != [name]:
        # The name digests the model's last bits. A record's P&L had the right one when it was stored.
        call.notes.assume(
            f"The paths are named {name} here, and otherwise in the record, as happens on another processor. Its path"
            " P&L is added all the same, and the comparison of the figures shows whether the paths are the same."
        )
        name = loaded.path_pnl.sets[0]
    pnl = loaded.path_pnl.on(name, base.tail.paths)
    return _with_path_pnl(base, pnl, call.options.precision, call.notes)


def _standardised_beside(call: Call[RunOptions], inputs: Inputs, its_notes: Notes) -> Standardised | None:
    """The figure to show beside a modelled DRC, if the book has what it needs."""
    options = call.options
    if options.chosen_charge.beside is None:
        return None
    try:
        if inputs.portfolio.issuers.unrated.all():
            raise InputError("no issuer has a rating.")
        its_options = standardised_book(options)
        portfolio = for_standardised(call.reader, inputs, its_options, its_notes)
        standardised = charge_of(portfolio, inputs.market, its_options, its_notes)
    except InputError as error:
        reason = " ".join(line.strip() for line in str(error).splitlines()[:2])
        call.notes.assume(f"The standardised charge is not shown: {reason}")
        return None
    if not np.isnan(inputs.portfolio.positions.jtd).all():
        call.notes.assume("The jtd column counts in the standardised charge alone. The modelled one values the terms.")
    return standardised


def _check_paths(options: RunOptions) -> None:
    """Refuse what the number of paths already rules out."""
    most = options.paths or (engine.PRECISION_CAP if options.precision else DEFAULT_PATHS)
    if isinstance(options.explain, int) and options.explain >= most:
        raise InputError(f"--explain {options.explain}: give irc, worst, or a path from 0 to {most - 1}.")
    if (options.scenarios is not None or options.path_pnl is not None) and not options.precision:
        scenario_export.check_paths(most)


class PreparedRun(NamedTuple):
    """A run's inputs, once nothing is left to refuse."""

    loaded: LoadedBook
    standardised: Standardised | None
    of_standardised: Notes
    started: float


def prepare_run(call: Call[Any], portfolio: Source) -> PreparedRun:
    """All of a run that needs no simulation, and so all of ``check``. A mistake should not cost a whole run."""
    started = time.perf_counter()
    options = call.options
    _check_paths(options)
    loaded = load_book(call, portfolio)
    book = loaded.inputs.portfolio
    for column in {column for by in options.by for column in grouping_columns(book, by)} - {"position"}:
        book.labels(column)
    if options.standalone is not None:
        extras.check_groups(loaded.model, options.standalone)
    if options.scenarios is not None:
        scenario_export.check_target(Path(options.scenarios), call.reader.paths)
    of_standardised = Notes()
    return PreparedRun(loaded, _standardised_beside(call, loaded.inputs, of_standardised), of_standardised, started)


def _note_calibration_error(inputs: Inputs, notes: Notes) -> None:
    calibration = inputs.context.calibration
    if calibration is None:
        return
    first = "" if calibration.resamples else "calibrate again, since this folder holds no resampled fits, and "
    notes.assume(
        "The interval is the simulation's alone. It leaves out the error of the fitted correlations, which is usually"
        f" far larger. For that, {first}give the same book and --calibration to `irc-sim compare`."
    )


def finish_run(call: Call[RunOptions], prepared: PreparedRun) -> RunResult:
    """Simulate a run that is prepared."""
    options = call.options
    loaded, standardised, of_standardised, started = prepared
    for text in of_standardised.warnings if standardised else ():
        if text not in call.notes.warnings:
            call.notes.assume(f"For the standardised charge: {text}")
    reruns = standalone = None
    with open_simulator(call) as simulator:
        base = simulate_base(call, loaded, simulator)
        mismatch = extras.mismatch(base, options, simulator)
        if options.reruns:
            reruns = extras.rerun(base, options, options.reruns, simulator, call.notes)
        if options.standalone is not None:
            standalone = extras.standalone(base, options.standalone, options, simulator, call.notes)
    if options.scenarios is not None:
        tables = scenario_export.default_tables(base, loaded.inputs.market.recoveries)
        scenario_export.write_scenarios(Path(options.scenarios), tables, call.reader.paths)
        call.notes.assume(
            f"The defaults of {base.tail.paths:,} paths are in {options.scenarios}, as {scenario_set(base)}."
        )
    warn_of_concentration(base, call.notes)
    _note_calibration_error(loaded.inputs, call.notes)
    return RunResult(Finished(call, loaded.inputs, base), Extras(reruns, mismatch, standardised, standalone), started)


@public("run")
def run(call: Call[RunOptions], portfolio: Source, *, sampler: Sampler | None = None) -> RunResult:
    """The one-year 99.9% default and migration loss of a portfolio.

    Options are those of ``irc-sim run``, with underscores: ``run("book.csv", as_of="2026-03-31")``.
    ``sampler`` is another result's, to share its draws.
    """
    if sampler is not None:
        if not isinstance(sampler, Sampler):
            raise InputError("sampler must be the .sampler of another run's result. To choose a method, use sampling=.")
        call = replace(call, shared_sampler=True, samplers={BASE: sampler})
    return finish_run(call, prepare_run(call, portfolio))
