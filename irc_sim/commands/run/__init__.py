"""The commands that read a book for a simulation: ``run`` and ``check``."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from irc_sim.commands.standardised import AnyChargeOptions, RulesOptions
from irc_sim.options.base import Heading, Source, Strings, option, or_else
from irc_sim.options.models import SimulationOptions

_Path = Annotated[
    Annotated[int, Field(ge=0)] | Literal["irc", "worst"] | None, or_else("give irc, worst, or the number of a path")
]


class RunOptions(RulesOptions, SimulationOptions):
    """Options of ``run``."""

    by: Strings = option(
        (), "COLUMN", "Also give contributions by this column, or by two, as in desk,rating.", repeat=True
    )
    standalone: str | None = option(None, "COLUMN", "Also give the charge of each value of this column alone.")
    explain: _Path = option(None, "PATH|irc|worst", "List the moves of one simulated year.")
    reruns: int = option(
        0, "N", "Rerun with this many other seeds, and set their spread against the stated error.", ge=0, le=1000
    )
    scenarios: Source = option(
        None, "FILE", "Write each path's weight and defaults to this Parquet or CSV file.", heading=Heading.OUTSIDE
    )

    @model_validator(mode="after")
    def _same_paths(self) -> Self:
        if self.path_pnl is not None and self.reruns:
            raise ValueError("--path-pnl holds for one seed's paths, so it cannot go with --reruns.")
        if not isinstance(self.scenarios, str | None):
            raise ValueError("--scenarios names a file to write. Give a path.")
        return self


class CheckOptions(AnyChargeOptions, RunOptions):  # type: ignore[misc]
    """Options of ``check``."""

    write_config: Source = option(
        None, "FILE", "Write how every file was read to this new config, which holds later runs to it."
    )

    @model_validator(mode="after")
    def _names_a_path(self) -> Self:
        if not isinstance(self.write_config, str | None):
            raise ValueError("--write-config names a file to write. Give a path.")
        return self
