"""What the options of an earlier release's record mean today, so that a rerun makes the choices that it made."""

from typing import Any

from irc_sim.io.records.record import Record

_BOOK_COMMANDS = ("run", "check", "compare", "stress", "what-if")
_UNREAD_IN_0_1 = ("spread", "market_value", "call_date", "pd", "pd_floor")
_NEW_IN_EVENTS = ("valid_to", "action_class", "rating_type", "rating_sub_type", "rating_term")


def current_options(record: Record) -> dict[str, Any]:
    """A record's options, with those added that keep this release's new defaults from applying."""
    options = dict(record.options)
    options.pop("scenarios", None)  # a rerun writes no file of its own accord
    if options.get("maturing") == "expire":  # stating the default would silence its warning
        del options["maturing"]
    if record.command in _BOOK_COMMANDS and str(record.version).startswith("0.1."):
        options |= {"keep_bundled_pds": True, "column": dict.fromkeys(_UNREAD_IN_0_1, "") | options.get("column", {})}
    if record.command in ("estimate", "backtest") and str(record.version).startswith("0.1."):
        unread = _NEW_IN_EVENTS + ("agency",) * (options.get("agency") is None)
        options["column"] = dict.fromkeys(unread, "") | options.get("column", {})
    if record.command == "backtest" and str(record.version).startswith("0.1."):
        options["size"] = options.get("size") or "inf"
    return options
