"""The commands."""

import contextlib
import io
import json
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import irc_sim
from irc_sim.cli.flags import GroupedHelp, flags
from irc_sim.errors import InputError, IrcWarning, printable
from irc_sim.options.config import OUTPUT_KEYS, read_config
from irc_sim.options.models import COMMANDS

MISMATCH, BAD_INPUT, INTERRUPTED = 1, 2, 130
_STARTER = Path(irc_sim.__file__).parent / "data" / "starter"

# The function behind each command, its arguments, and its line of help.
_TABLE = {
    "run": ("run", "portfolio", "Compute the charge of a portfolio."),
    "standardised": ("standardised", "portfolio", "Compute the standardised default risk charge."),
    "check": ("check", "portfolio", "Show how a run's inputs are understood, without simulating."),
    "compare": ("compare", "portfolio", "Price each way of building the matrices."),
    "stress": ("stress", "portfolio", "Compute the charge under stresses."),
    "what-if": ("what_if", "portfolio trades?", "Compute the change from adding or closing trades."),
    "attribute": ("attribute", "old new", "Split the change between two stored runs by cause."),
    "capital": ("capital", "records*", "Give the capital and the disclosure figures of stored runs."),
    "rerun": ("rerun", "record", "Repeat a result that --out stored, and say if it matches."),
    "tpm": ("transition_matrix", "matrix", "Build a monthly or quarterly matrix, with its errors."),
    "estimate": ("estimate", "events", "Estimate a matrix from rating events."),
    "pool": ("pool", "matrix", "Give tail percentiles of default and migration in uniform pools."),
    "implied-correlation": ("implied_correlation", "", "Find the correlation that an observed rate implies."),
    "calibrate": ("calibrate", "prices", "Fit a factor model to share prices or spreads."),
    "backtest": ("backtest", "history", "Estimate correlations from history, and test a model against it."),
}
_JOBS = {
    "Compute a charge": "init check run standardised",
    "Ask what would move it": "what-if stress compare",
    "Work from stored runs": "attribute capital rerun",
    "Build the model's inputs": "calibrate estimate tpm",
    "Test the model against history": "backtest pool implied-correlation",
}


@contextlib.contextmanager
def _reported() -> Iterator[None]:
    """Turn what a user can cause into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IrcWarning)  # they are printed from the result
            yield
    except (InputError, MemoryError) as error:
        text = (
            str(error)
            if isinstance(error, InputError)
            else "there is not enough memory. Use fewer threads or a smaller input."
        )
        click.echo("Error: " + "\n".join(map(printable, text.split("\n"))), err=True)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        click.echo("Interrupted.", err=True)
        sys.exit(INTERRUPTED)


def _execute(name: str, given: dict[str, Any]) -> None:
    from irc_sim.io.records.folder import check_free
    from irc_sim.report.text import wrapped

    output = read_config(given["config"], name) if "config" in given else {}
    output |= {key: given.pop(key) for key in OUTPUT_KEYS if key in given}
    folder, overwrite = output.get("out"), bool(output.get("overwrite"))
    if folder is not None:
        check_free(Path(folder), overwrite=overwrite)
    strict = name == "rerun" and given.pop("strict", False)
    result = getattr(irc_sim, _TABLE[name][0])(**given)
    try:
        if folder is not None:
            result.write(folder, overwrite=overwrite)
    finally:  # a folder that cannot be written should not cost the figure
        if sys.exc_info()[0] in (None, InputError):
            click.echo(json.dumps(result.to_dict(), indent=2) if output.get("json") else result.summary())
            for warning in result.warnings:
                click.echo(wrapped(warning, "Warning: "), err=True)
    if folder is not None:
        click.echo(f"Wrote {printable(Path(folder) / 'report.html')}, with the record and tables beside it.", err=True)
    if strict and not result.rerun.matches:
        sys.exit(MISMATCH)


def _command(name: str) -> click.Command:
    def callback(**values: Any) -> None:
        with _reported():
            _execute(name, {key: value for key, value in values.items() if value is not None and value != ()})

    _, arguments, text = _TABLE[name]
    params = [
        click.Argument([one.rstrip("?*")], required=one[-1] != "?", nargs=-1 if one[-1] == "*" else 1)
        for one in arguments.split()
    ]
    return GroupedHelp(name, callback=callback, params=[*params, *flags(COMMANDS[name])], help=text, short_help=text)


@click.command(short_help="Write a commented config and example files to start from.")
@click.argument("folder", default=".")
def init(folder: str) -> None:
    """Write a commented config and example files into FOLDER. No file is replaced."""
    with _reported():
        from irc_sim.io.records.folder import write_folder

        files = {path.name: path.read_bytes() for path in sorted(_STARTER.iterdir())}
        if taken := [name for name in files if (Path(folder) / name).exists()]:
            raise InputError(f"{folder} already holds {', '.join(taken)}. Name another folder.")
        write_folder(Path(folder), files.items(), overwrite=False)
        click.echo(printable(f"Wrote {', '.join(files)}. Next:"))
        click.echo(
            printable(f"  irc-sim run {Path(folder) / 'portfolio.csv'} --config {Path(folder) / 'irc-sim.toml'}")
        )


class _ByJob(click.Group):
    """A group whose help sorts its commands under headings."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write each job with its commands."""
        width = max(map(len, self.commands))
        for job, names in _JOBS.items():
            with formatter.section(job):
                formatter.write_dl(
                    [(name.ljust(width), self.commands[name].short_help or "") for name in names.split()]
                )


@click.group(
    cls=_ByJob,
    commands=[init, *map(_command, _TABLE)],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(irc_sim.__version__, prog_name="irc-sim")
def main() -> None:
    """Capital for default risk in a trading book: the Basel IRC, and the FRTB's modelled and standardised DRC.

    Start with `irc-sim init`. Rates are fractions, or carry a sign: 0.2 or 20%.
    """
