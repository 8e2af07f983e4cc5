"""The table of commands. Each has a folder, which holds its options, its function, its result and its report.

The command line, the package's functions, config files and ``rerun`` all read this table. It holds plain strings, so
that ``irc-sim --help`` imports none of them. A folder's ``__init__.py`` holds only options, so that a command's own
help and the reading of a config stay quick too.
"""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from irc_sim.options.base import Options

COMPUTE = "Compute a charge"
ASK = "Ask what would move it"
STORED = "Work from stored runs"
BUILD = "Build the model's inputs"
TEST = "Test the model against history"


def imported(path: str) -> Any:
    """The object at a dotted path within the package."""
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"irc_sim.{module}"), name)


class Command(NamedTuple):
    """One command, and the public function behind it."""

    name: str
    job: str
    """Its heading in ``irc-sim --help``."""
    help: str
    function: str
    """The dotted path of its function, which `irc_sim` exports under the path's last name."""
    options: str
    """The dotted path of its options."""
    arguments: str = ""
    """Their names. ``?`` marks one that is optional, and ``*`` one that takes any number of values."""
    repeatable: bool = True
    """Whether its record holds all of its inputs, so that ``rerun`` can repeat it."""
    common: str = ""
    """The options that its short help shows, beside those of the output. With none, its help shows them all."""

    @property
    def function_name(self) -> str:
        """Its name in `irc_sim`."""
        return self.function.rpartition(".")[2]

    def load_function(self) -> Callable[..., Any]:
        """Import its function."""
        function: Callable[..., Any] = imported(self.function)
        return function

    def load_options(self) -> "type[Options]":
        """Import its options."""
        options: type[Options] = imported(self.options)
        return options


_ROWS = (
    Command(
        name="weekly",
        job=COMPUTE,
        help="Do the week's job: all three charges, their changes and limits, on one page.",
        function="commands.weekly.command.weekly",
        options="commands.weekly.WeeklyOptions",
        common="history as_of charges limits rules precision fx currency overwrite",
        arguments="portfolio",
        repeatable=False,
    ),
    Command(
        name="check",
        job=COMPUTE,
        help="Show how a run's inputs are understood, without simulating.",
        function="commands.run.check.check",
        options="commands.run.CheckOptions",
        common="as_of charge issuers column fill ignore where write_config",
        arguments="portfolio",
    ),
    Command(
        name="run",
        job=COMPUTE,
        help="Compute the charge of a portfolio.",
        function="commands.run.command.run",
        options="commands.run.RunOptions",
        common="as_of charge matrix curves fx currency by precision",
        arguments="portfolio",
    ),
    Command(
        name="standardised",
        job=COMPUTE,
        help="Compute the standardised default risk charge.",
        function="commands.standardised.command.standardised",
        options="commands.standardised.StandardisedOptions",
        common="as_of rules by standalone curves fx currency constituents",
        arguments="portfolio",
    ),
    Command(
        name="what-if",
        job=ASK,
        help="Compute the change from adding or closing trades.",
        function="commands.studies.what_if.what_if",
        options="commands.studies.WhatIfOptions",
        common="close as_of charge matrix curves fx currency precision",
        arguments="portfolio trades?",
    ),
    Command(
        name="stress",
        job=ASK,
        help="Compute the charge under stresses.",
        function="commands.studies.stress.stress",
        options="commands.studies.StressOptions",
        common="set only_own as_of charge matrix curves precision",
        arguments="portfolio",
    ),
    Command(
        name="compare",
        job=ASK,
        help="Price the choices of matrix, and a calibration's error.",
        function="commands.studies.compare.compare",
        options="commands.studies.CompareOptions",
        common="alternative grid calibration as_of charge matrix curves precision",
        arguments="portfolio",
    ),
    Command(
        name="attribute",
        job=STORED,
        help="Split the change between two stored runs by cause.",
        function="commands.attribution.command.attribute",
        options="commands.attribution.AttributeOptions",
        arguments="old new",
        repeatable=False,
    ),
    Command(
        name="capital",
        job=STORED,
        help="Give the capital and the disclosure figures of stored runs.",
        function="commands.records.capital.capital",
        options="commands.records.CapitalOptions",
        arguments="records*",
        repeatable=False,
    ),
    Command(
        name="rerun",
        job=STORED,
        help="Repeat a result that --out stored, and say if it matches.",
        function="commands.records.rerun.rerun",
        options="commands.records.RerunOptions",
        arguments="record",
        repeatable=False,
    ),
    Command(
        name="calibrate",
        job=BUILD,
        help="Fit a factor model to share prices or spreads.",
        function="commands.calibration.command.calibrate",
        options="options.models.CalibrateOptions",
        arguments="prices",
    ),
    Command(
        name="estimate",
        job=BUILD,
        help="Estimate a matrix from rating events.",
        function="commands.matrices.estimate.estimate",
        options="commands.matrices.EstimateOptions",
        arguments="events",
    ),
    Command(
        name="tpm",
        job=BUILD,
        help="Build a monthly or quarterly matrix, with its errors.",
        function="commands.matrices.tpm.transition_matrix",
        options="commands.matrices.TpmOptions",
        arguments="matrix",
    ),
    Command(
        name="backtest",
        job=TEST,
        help="Estimate correlations from history, and test a model against it.",
        function="commands.backtests.backtest.backtest",
        options="options.models.BacktestOptions",
        arguments="history",
    ),
    Command(
        name="pool",
        job=TEST,
        help="Give tail percentiles of default and migration in uniform pools.",
        function="commands.backtests.pools.pool",
        options="commands.backtests.PoolOptions",
        arguments="matrix",
    ),
    Command(
        name="implied-correlation",
        job=TEST,
        help="Find the correlation that an observed rate implies.",
        function="commands.backtests.pools.implied_correlation",
        options="commands.backtests.ImpliedOptions",
    ),
)
COMMANDS = {command.name: command for command in _ROWS}
