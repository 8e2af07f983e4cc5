"""Why the charge moved between two stored runs."""

from irc_sim import limits
from irc_sim.options.base import Count, Heading, Options, Strings, option


class AttributeOptions(Options):
    """Options of ``attribute``."""

    by: Strings = option(
        (), "COLUMN", "Also split the change by this column of the portfolio, such as desk.", repeat=True
    )
    paths: Count | None = option(
        None,
        "N",
        "Simulated years for each step. Default: as many as the longer run had.",
        ge=1,
        le=limits.PATHS,
        heading=Heading.SIMULATION,
    )
    threads: int | None = option(
        None, "T", "Threads. Default: all cores.", ge=1, le=limits.THREADS, heading=Heading.SIMULATION
    )
