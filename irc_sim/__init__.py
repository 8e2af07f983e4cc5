"""The Basel Incremental Risk Charge: the one-year 99.9% loss from defaults and rating migrations.

The public API is the names in ``__all__`` here and in `irc_sim.tpm`. They load on first use, so
that importing the package, or asking the command for help, does not import Numba. Editors and type
checkers read ``__init__.pyi``, which ``scripts/make_signatures.py`` writes.
"""

import importlib
from typing import Any

from irc_sim.commands import COMMANDS, imported

__version__ = "0.3.0"

_PATHS = (
    *(command.function for command in COMMANDS.values()),
    "backtesting.vasicek.implied_correlations",
    "commands.result.Result",
    "commands.run.result.RunResult",
    "errors.InputError",
    "errors.IrcWarning",
    "io.records.record.load",
)
_PUBLIC = {path.rpartition(".")[2]: path for path in _PATHS}
__all__ = sorted(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name in _PUBLIC:
        return imported(_PUBLIC[name])
    if name == "tpm":
        return importlib.import_module("irc_sim.tpm")
    raise AttributeError(f"module 'irc_sim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "tpm"]
