"""The week's job: the three charges, their changes, capital and limits, stored in a history and shown on one page."""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from irc_sim.charges import CHARGES
from irc_sim.commands.standardised import RulesOptions
from irc_sim.options.base import Folder, Source, Strings, as_list, option
from irc_sim.options.models import SimulationOptions


def _charges(value: Any) -> str:
    """A list, or text with commas, as the charges that it names in their usual order."""
    named = {part.strip().lower() for item in as_list(value) for part in str(item).split(",")} - {""}
    if not named or named - set(CHARGES):
        raise ValueError("give one or more of irc, drc and standardised, with commas between them")
    return ",".join(name for name in CHARGES if name in named)


def _of_one_charge() -> Any:
    """A table of a config, with no flag. Its paths start from the config's folder, as a FILE's do."""
    return Field(default={}, json_schema_extra={"metavar": "FILE"})


class WeeklyOptions(RulesOptions, SimulationOptions):
    """Options of ``weekly``."""

    history: Folder = option(..., "PATH", "The folder that holds every week's results. The first week makes it.")
    as_of: dt.date = option(..., "DATE", "The week's valuation date, as 2026-03-31.")
    charges: Annotated[Any, BeforeValidator(_charges)] = option(",".join(CHARGES), "LIST", "The charges to compute.")
    limits: Source = option(None, "FILE", "Limits to check (columns charge, limit, optionally desk).")
    by: Strings = option((), "COLUMN", "Also give contributions by this column, in each charge's report.", repeat=True)
    standalone: str | None = option(None, "COLUMN", "Also give the charges of each value of this column alone.")
    irc: dict[str, Any] = _of_one_charge()
    """Options for the IRC alone."""
    drc: dict[str, Any] = _of_one_charge()
    """Options for the modelled DRC alone."""
    charge: Literal["irc", "drc"] = "drc"
    """It is no flag, and has no effect. It is here so that the DRC's own options pass their checks."""
