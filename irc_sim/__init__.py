"""The Basel Incremental Risk Charge: the one-year 99.9% loss from defaults and rating migrations.

The public API is the names in ``__all__`` here and in `irc_sim.tpm`. They load on first use, so
that importing the package, or asking the command for help, does not import Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from irc_sim.errors import InputError, IrcWarning

if TYPE_CHECKING:
    from irc_sim.analysis.vasicek import implied_correlations
    from irc_sim.api.signatures import (
        attribute,
        backtest,
        calibrate,
        capital,
        check,
        compare,
        estimate,
        implied_correlation,
        pool,
        run,
        standardised,
        stress,
        transition_matrix,
        what_if,
    )
    from irc_sim.api.stored import rerun
    from irc_sim.io.records.record import load
    from irc_sim.results.base import Result
    from irc_sim.results.run import RunResult

__all__ = [
    "InputError",
    "IrcWarning",
    "Result",
    "RunResult",
    "attribute",
    "backtest",
    "calibrate",
    "capital",
    "check",
    "compare",
    "estimate",
    "implied_correlation",
    "implied_correlations",
    "load",
    "pool",
    "rerun",
    "run",
    "standardised",
    "stress",
    "transition_matrix",
    "what_if",
]
__version__ = "0.2.0"

_HOMES = {
    "analysis.vasicek": ("implied_correlations",),
    "api.backtests": ("backtest",),
    "api.calibration": ("calibrate",),
    "api.pools": ("implied_correlation", "pool"),
    "api.matrices": ("estimate", "transition_matrix"),
    "api.portfolios": ("check", "compare", "run", "stress", "what_if"),
    "api.standardised": ("standardised",),
    "api.stored": ("rerun",),
    "api.weekly": ("attribute", "capital"),
    "io.records.record": ("load",),
    "results.base": ("Result",),
    "results.run": ("RunResult",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"irc_sim.{module}"), name)
    if name == "tpm":
        return importlib.import_module("irc_sim.tpm")
    raise AttributeError(f"module 'irc_sim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "tpm"]
