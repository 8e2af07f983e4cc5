"""The commands that set other runs against a base run: ``what-if``, ``stress`` and ``compare``."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from irc_sim.options.base import Count, Pairs, Source, as_list, option
from irc_sim.options.models import SimulationOptions, Stress


class CompareOptions(SimulationOptions):
    """Options of ``compare``."""

    alternative: Annotated[tuple[Source, ...], BeforeValidator(as_list)] = option(
        (), "FILE", "Another source matrix to try, for all sectors.", repeat=True
    )
    grid: bool = option(False, "", "Try every combination of choices, not one choice at a time.")
    draws: Count = option(
        40, "N", "Plausible matrices behind the sampling-error band, where a matrix has counts.", ge=0, le=10_000
    )


class StressOptions(SimulationOptions):
    """Options of ``stress``."""

    stresses: tuple[Stress, ...] = ()
    set: Literal["standard", "ecb"] = option("standard", "", "Which sensitivities to run: ours, or the ECB's list.")
    fitted_dof: float | None = option(
        None, "N", "A fitted t copula's degrees of freedom, for the ECB's list.", ge=2, le=1e6
    )
    only_own: bool = option(False, "", "Run only the stresses in the config file.")


class WhatIfOptions(SimulationOptions):
    """Options of ``what-if``."""

    close: Annotated[dict[str, str], Pairs] = option(
        {}, "COLUMN=VALUE", "Close the positions that match, such as issuer=Acme. Several must all match.", repeat=True
    )
