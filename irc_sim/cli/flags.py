"""Click options, made from the option models."""

import click
from pydantic.fields import FieldInfo

from irc_sim.options.base import Options, choices, flag, metavar, repeats
from irc_sim.options.models import ReadOptions, RerunOptions

_OUTPUT = (
    click.Option(["--json"], is_flag=True, default=None, help="Print one JSON object instead of the summary."),
    click.Option(["--out"], metavar="DIR", help="Write the record, report, tables and charts into this folder."),
    click.Option(["--overwrite"], is_flag=True, default=None, help="Let --out replace an earlier result."),
)
_OWN = "This command"
_SUBJECTS = {
    heading: names.split()
    for heading, names in {
        "The book": "as_of issuers constituents similar_names issuer_map unrated rating_rule own_issuer fx currency",
        "The charge": "charge rules pd_floor equity_horizon maturing",
        "Valuation and recovery": "curves curve_kind compounding recovery_table recovery_of"
        " random_recovery recovery_correlation",
        "Matrices and PDs": "matrix sector keep_bundled_pds pd pd_aggregate rating_map pd_method fold rescale"
        " root keep_zero",
        "Correlation and time steps": "correlation correlation_basis factors repair_factors join_groups"
        " copula dof mode step_months",
        "Simulation": "paths precision sampling seed threads scheduler",
        "Pricing outside": "scenarios path_pnl",
        "Rating events": "agency scale states skip_unreadable",
        "Reading files": " ".join(ReadOptions.model_fields),
        "Output": "json out overwrite config help",
    }.items()
}
_CONFIG = click.Option(["--config"], metavar="FILE", help="A TOML file of options. Flags override it.")


def _option(name: str, field: FieldInfo) -> click.Option:
    """Every flag defaults to None, so that only those given override the config file."""
    if field.annotation is bool:
        return click.Option([flag(name)], is_flag=True, default=None, help=field.description)
    repeat = repeats(field)
    note = (
        " Required."
        if field.is_required()
        else " Repeatable."
        if repeat
        else f" Default: {field.default}."
        if field.default
        else ""
    )
    return click.Option(
        [flag(name)],
        multiple=repeat,
        metavar=metavar(field) or "|".join(map(str, choices(field.annotation))),
        help=f"{field.description}{note}",
    )


def _heading(name: str) -> str:
    return next((heading for heading, names in _SUBJECTS.items() if name in names), _OWN)


def flags(model: type[Options]) -> list[click.Parameter]:
    """A command's flags. A field with no description can be set only in a config file."""
    own = [_option(name, field) for name, field in model.model_fields.items() if field.description]
    return [*own, *_OUTPUT, *([] if model is RerunOptions else [_CONFIG])]


class GroupedHelp(click.Command):
    """A command whose help sorts its many flags under headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write each heading with its flags."""
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        for heading in (_OWN, *_SUBJECTS):
            rows = [
                row
                for param in options
                if _heading(param.name or "") == heading and (row := param.get_help_record(ctx))
            ]
            if rows:
                with formatter.section(heading):
                    formatter.write_dl(rows)
