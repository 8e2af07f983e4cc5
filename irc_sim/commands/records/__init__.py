"""The commands that repeat or add up stored runs: ``rerun`` and ``capital``."""

import datetime as dt
from typing import Literal

from irc_sim.options.base import (
    Heading,
    Options,
    option,
)


class CapitalOptions(Options):
    """Options of ``capital``."""

    as_of: dt.date | None = option(
        None, "DATE", "The reporting date. Default: that of the latest record.", heading=Heading.BOOK
    )
    charge: Literal["irc", "drc", "standardised"] | None = option(
        None, "", "The charge to take, from records of several.", heading=Heading.CHARGE
    )
    start: dt.date | None = option(None, "DATE", "The first day of the disclosure period. Default: the first record's.")


class RerunOptions(Options):
    """Options of ``rerun``."""

    strict: bool = option(False, "", "Exit with status 1 if the rerun does not match its record.")
