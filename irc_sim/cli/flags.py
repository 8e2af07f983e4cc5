"""A command's arguments and flags, made from its row of the table and its options."""

from collections.abc import Callable
from typing import Any

import click
from pydantic.fields import FieldInfo

from irc_sim.commands import Command
from irc_sim.options.base import Heading, choices, flag, usage

_OUTPUT = (
    click.Option(["--json"], is_flag=True, default=None, help="Print one JSON object instead of the summary."),
    click.Option(["--out"], metavar="DIR", help="Write the record, report, tables and charts into this folder."),
    click.Option(
        ["--overwrite"],
        is_flag=True,
        default=None,
        help="Replace an earlier result: that of --out, or a week in the history.",
    ),
)
_CONFIG = click.Option(["--config"], metavar="FILE", help="A TOML file of options. Flags override it.")


def _argument(written: str) -> click.Argument:
    """From one of `Command.arguments`."""
    count = -1 if written.endswith("*") else 1
    return click.Argument([written.rstrip("?*")], required=not written.endswith("?"), nargs=count)


def _flag(name: str, field: FieldInfo) -> click.Option:
    """Every flag defaults to None, so that only those given override the config file."""
    if field.annotation is bool:
        written = f"{flag(name)}/{flag(f'no_{name}')}" if field.default else flag(name)
        return click.Option([written], is_flag=True, default=None, help=field.description)
    stated = usage(field)
    if field.is_required():
        note = " Required."
    elif stated.repeat:
        note = " Repeatable."
    elif field.default:
        note = f" Default: {field.default}."
    else:
        note = ""
    return click.Option(
        [flag(name)],
        multiple=stated.repeat,
        metavar=stated.metavar or "|".join(map(str, choices(field.annotation))),
        help=f"{field.description}{note}",
    )


class CommandLine(click.Command):
    """A command with a short help, and a whole one that sorts its many flags under headings."""

    def __init__(self, command: Command, callback: Callable[..., Any]) -> None:
        self._fields = command.load_options().model_fields
        params: list[click.Parameter] = [_argument(written) for written in command.arguments.split()]
        # A field with no description can be set only in a config file.
        params += [_flag(name, field) for name, field in self._fields.items() if field.description]
        params += _OUTPUT
        if command.name != "rerun":  # its options are those of its record
            params.append(_CONFIG)
        self._common = [*command.common.split(), "config", "json", "out", "help_all"]
        self._shows_all = not command.common
        params.append(
            click.Option(
                ["--help-all"],
                is_flag=True,
                is_eager=True,
                expose_value=False,
                hidden=self._shows_all,
                callback=self._help_all,
                help="Show every flag, and exit.",
            )
        )
        super().__init__(command.name, callback=callback, params=params, help=command.help, short_help=command.help)

    def _help_all(self, ctx: click.Context, param: click.Parameter, wanted: bool) -> None:
        if wanted:
            self._shows_all = True
            click.echo(ctx.get_help())
            ctx.exit()

    def _heading(self, param: click.Parameter) -> Heading:
        return usage(self._fields[param.name]).heading if param.name in self._fields else Heading.OUTPUT

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the flags that most people need, or on request each heading with all of its flags."""
        flags = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        if not self._shows_all:
            by_name = {param.name: param for param in flags}
            rows = [row for name in self._common if (row := by_name[name].get_help_record(ctx))]
            with formatter.section("Options"):
                formatter.write_dl(rows)
            formatter.write_paragraph()
            formatter.write_text(f"--help-all lists the other {len(flags) - len(rows)} flags.")
            return
        for heading in Heading:
            rows = [row for param in flags if self._heading(param) == heading and (row := param.get_help_record(ctx))]
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
