"""The commands that build a transition matrix: ``tpm`` and ``estimate``."""

from typing import Literal

from irc_sim.options.base import Count, option
from irc_sim.options.models import EventOptions, SectorOptions, SeedOptions


class TpmOptions(SeedOptions, SectorOptions):
    """Options of ``tpm``."""

    all_methods: bool = option(False, "", "Set every root and PD method side by side.")
    draws: Count = option(0, "N", "Draw this many plausible matrices from the counts.", ge=0, le=100_000)


class EstimateOptions(EventOptions):
    """Options of ``estimate``."""

    method: Literal["cohort", "duration", "aalen-johansen"] = option("cohort", "", "The estimator.")
    spacing: Literal["yearly", "monthly"] = option("yearly", "", "How often a cohort starts.")
