"""The commands that set other runs against a base run: ``what-if``, ``stress`` and ``compare``."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from irc_sim.commands.standardised import AnyChargeOptions
from irc_sim.options.base import ColumnValues, Count, Source, as_list, option
from irc_sim.options.models import SimulationOptions, Stress


class VariantOptions(SimulationOptions):
    """For the commands that rerun a book under other models."""

    path_pnl: Any = None
    """It is no flag of theirs. It is here so that a config that has it is refused, and its P&L not dropped."""

    @model_validator(mode="after")
    def _no_path_pnl(self) -> Self:
        if self.path_pnl is not None:
            raise ValueError(
                "path-pnl holds on the paths of one model, so stress and compare, which change the model, cannot add"
                " it. To run them on the book without that P&L, move path-pnl into the config's [run] table."
            )
        return self


class CompareOptions(VariantOptions):
    """Options of ``compare``."""

    alternative: Annotated[tuple[Source, ...], BeforeValidator(as_list)] = option(
        (), "FILE", "Another source matrix to try, for all sectors.", repeat=True
    )
    grid: bool = option(False, "", "Try every combination of choices, not one choice at a time.")
    draws: Count = option(
        40, "N", "Plausible matrices behind the sampling-error band, where a matrix has counts.", ge=0, le=10_000
    )


class StressOptions(VariantOptions):
    """Options of ``stress``."""

    stresses: tuple[Stress, ...] = ()
    set: Literal["standard", "ecb"] = option("standard", "", "Which sensitivities to run: ours, or the ECB's list.")
    fitted_dof: float | None = option(
        None, "N", "A fitted t copula's degrees of freedom, for the ECB's list.", ge=2, le=1e6
    )
    only_own: bool = option(False, "", "Run only the stresses in the config file.")


class WhatIfOptions(AnyChargeOptions, SimulationOptions):  # type: ignore[misc]
    """Options of ``what-if``."""

    close: ColumnValues = option(
        {},
        "COLUMN=VALUE",
        "Close the positions that match, such as issuer=Acme: any of a column's values, in every column.",
        repeat=True,
    )
