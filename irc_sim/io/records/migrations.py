"""What the options of an earlier release's record mean today, so that a rerun makes the choices that it made."""

from typing import Any

from irc_sim.io.records.record import Record
from irc_sim.options.base import EVERY_SECTOR
from irc_sim.tpm.pd_table import sector_key

_BOOK_COMMANDS = ("run", "check", "compare", "stress", "what-if")
_UNREAD_IN_0_1 = ("spread", "market_value", "call_date")


def current_options(record: Record) -> dict[str, Any]:
    """A record's options, with those added that keep this release's new defaults from applying."""
    options = dict(record.options)
    if record.command not in _BOOK_COMMANDS or not str(record.version).startswith("0.1."):
        return options
    options["column"] = dict.fromkeys(_UNREAD_IN_0_1, "") | options.get("column", {})
    named = {sector_key(sector) for sector in options.get("matrix", {})}
    # A matrix that is named keeps its PDs as they fall. Naming one also ends the default PDs, so they are named too.
    if not named & {EVERY_SECTOR, "corporate", "government"} and (not named or options.get("pd") is not None):
        options["matrix"] = options.get("matrix", {}) | {"government": "moodys-government"}
        options["pd"] = "basel" if options.get("pd") is None else options["pd"]
    return options
