"""The ``irc-sim`` command: it calls a function of the table of commands, and prints the result."""

import contextlib
import io
import json
import shlex
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

import irc_sim
from irc_sim.bundled import STARTER
from irc_sim.commands import COMMANDS, COMPUTE, Command
from irc_sim.errors import InputError, IrcWarning, printable

MISMATCH, BAD_INPUT, BREACH, INTERRUPTED = 1, 2, 3, 130
STORED_UNREPORTED = 4
"""A week is in its history, but its copy or its summary could not be written."""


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


def _deliver(result: Any, folder: str | None, *, overwrite: bool, as_json: bool) -> None:
    """Write a result's folder, and print it."""
    from irc_sim.report.text import wrapped

    try:
        if folder is not None:
            result.write(folder, overwrite=overwrite)
    finally:  # a folder that cannot be written should not cost the figure
        if sys.exc_info()[0] in (None, InputError):
            click.echo(json.dumps(result.to_dict(), indent=2) if as_json else result.summary())
            for warning in result.warnings:
                click.echo(wrapped(warning, "Warning: "), err=True)
    if folder is not None:
        click.echo(f"Wrote {printable(Path(folder) / 'report.html')}, with the record and tables beside it.", err=True)


def _deliver_week(week: Any, folder: str | None, *, overwrite: bool, as_json: bool) -> None:
    """The week is stored by now, so the exit status must tell of a breach, and must not pass for a refusal."""
    status = 0
    try:
        _deliver(week, folder, overwrite=overwrite, as_json=as_json)
        click.echo(f"The week's page is {printable(week.page)}", err=as_json)  # last, so that it stays in sight
    except (InputError, OSError) as error:
        click.echo(printable(f"Error: the week is stored in {week.page.parent}, but then: {error}"), err=True)
        if isinstance(error, OSError):
            sys.stdout = io.StringIO()  # or Python would try the output again as it exits, and change the status
        status = STORED_UNREPORTED
    sys.exit(BREACH if week.breaches else status)


def _execute(command: Command, given: dict[str, Any]) -> None:
    from irc_sim.commands.config import OUTPUT_KEYS, read_config
    from irc_sim.io.records.folder import check_free, check_outside

    configured = read_config(given["config"], command.name) if "config" in given else {}
    output = configured | {key: given.pop(key) for key in OUTPUT_KEYS if key in given}
    folder = output.get("out")
    overwrite = bool(output.get("overwrite"))
    as_json = bool(output.get("json"))
    if folder is not None:
        check_free(Path(folder), overwrite=overwrite)
    function = command.load_function()
    if command.name == "weekly":
        if folder is not None and (history := (configured | given).get("history")):
            check_outside(Path(folder), Path(history))
        _deliver_week(function(**given, overwrite=overwrite), folder, overwrite=overwrite, as_json=as_json)
        return
    strict = given.pop("strict", False)
    result = function(**given)
    _deliver(result, folder, overwrite=overwrite, as_json=as_json)
    if strict and not result.rerun.matches:
        sys.exit(MISMATCH)


def _command_line(command: Command) -> click.Command:
    from irc_sim.cli.flags import CommandLine

    def callback(**values: Any) -> None:
        with _reported():
            _execute(command, {key: value for key, value in values.items() if value is not None and value != ()})

    return CommandLine(command, callback)


@click.command(short_help="Write a commented config and example files to start from.")
@click.argument("folder", default=".")
def init(folder: str) -> None:
    """Write a commented config and example files into FOLDER. No file is replaced."""
    with _reported():
        from irc_sim.io.records.folder import write_folder

        files = {path.name: path.read_bytes() for path in sorted(STARTER.iterdir())}
        if taken := [name for name in files if (Path(folder) / name).exists()]:
            raise InputError(f"{folder} already holds {', '.join(taken)}. Name another folder.")
        write_folder(Path(folder), files.items(), overwrite=False)
        click.echo(printable(f"Wrote {', '.join(files)}. Next:"))
        book, config, history, limits = (
            shlex.quote(str(Path(folder) / name)) for name in ("portfolio.csv", "irc-sim.toml", "history", "limits.csv")
        )
        click.echo(printable(f"  irc-sim weekly {book} --config {config} --history {history} --limits {limits}"))


class _Commands(Mapping[str, click.Command]):
    """``init`` and the table's commands. Each is built only when it is asked for."""

    def __getitem__(self, name: str) -> click.Command:
        return init if name == "init" else _command_line(COMMANDS[name])

    def __iter__(self) -> Iterator[str]:
        return iter(["init", *COMMANDS])

    def __len__(self) -> int:
        return 1 + len(COMMANDS)


class _ByJob(click.Group):
    """A group whose help sorts its commands under headings."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write each job with its commands."""
        jobs = {COMPUTE: [("init", init.short_help or "")]}
        for command in COMMANDS.values():
            jobs.setdefault(command.job, []).append((command.name, command.help))
        width = max(map(len, COMMANDS))
        for job, commands in jobs.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), text) for name, text in commands])


@click.group(
    cls=_ByJob,
    commands=_Commands(),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(irc_sim.__version__, prog_name="irc-sim")
def main() -> None:
    """Capital for default risk in a trading book: the Basel IRC, and the FRTB's modelled and standardised DRC.

    Start with `irc-sim init`. Rates are fractions, or carry a sign: 0.2 or 20%.
    """
