"""The commands that test the model against history: ``backtest``, ``pool`` and ``implied-correlation``."""

from typing import Any, Literal

from pydantic import model_validator

from irc_sim.options.base import Heading, Level, Mode, Rate, Share, Size, Source, as_rate, option
from irc_sim.options.models import PoolModelOptions


class PoolOptions(PoolModelOptions):
    """Options of ``pool``."""

    correlation: Share | None = option(
        None,
        "R",
        "Pairwise asset correlation. Default: the Basel formula of each rating's PD.",
        heading=Heading.CORRELATION,
    )


class ImpliedOptions(PoolModelOptions):
    """Options of ``implied-correlation``."""

    pd: Source = option(
        None, "P", "The annual PD. With --matrix: a file of PDs, as for the other commands.", heading=Heading.MATRICES
    )
    observed: Rate = option(..., "X", "The observed default frequency, or value of --measure.", ge=-1, le=1)
    quantile: Level = option(0.98, "Q", "The level that the observation is taken to reach.")
    matrix: Source = option(
        None,
        "FILE",
        "A matrix, to solve by migration measures or with migration between steps.",
        heading=Heading.MATRICES,
    )
    rating: str | None = option(None, "RATING", "The pool's rating in --matrix.")
    measure: Literal["DF", "TMD", "TMR"] = option("DF", "", "What was observed.")
    mode: Mode = option("direct-jump", "", "The model to solve under.", heading=Heading.CORRELATION)
    size: Size = option(None, "N|inf", "Names in the pool. Default: inf.")

    @model_validator(mode="before")
    @classmethod
    def _pd_may_be_a_number(cls, values: dict[str, Any]) -> dict[str, Any]:
        if values.get("matrix") is None and values.get("pd") is not None:
            return {**values, "pd": str(as_rate(values["pd"]))}
        return values
