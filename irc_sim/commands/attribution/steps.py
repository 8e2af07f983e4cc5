"""The steps of an attribution, whether they are simulated or exact, and their sums by cause."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irc_sim.commands.attribution.causes import CAUSES, MODEL_CAUSES, InputPair, Setting, Substitution
from irc_sim.commands.attribution.shares import Shares
from irc_sim.errors import counted, printable, some
from irc_sim.io.records.record import Record
from irc_sim.options.base import flag
from irc_sim.simulation.sampling.sampler import Sampler

_NEGLIGIBLE_CHARGE = 1e-9
"""A charge below this share of a change in it is zero but for rounding."""


class StoredRun(NamedTuple):
    """A run, as its record has it."""

    record: Record
    setting: Setting
    irc: float
    interval: tuple[float, float]
    paths: int = 0
    sampler: Sampler | None = None
    path_pnl: bool = False
    """Whether its charge includes a P&L for each path that the user supplied, which is not simulated here."""
    expected_loss: float = 0.0
    read_as_old: Setting | None = None
    """Its files under the other run's `READING` options, if they differ."""

    @property
    def name(self) -> str:
        """Its folder, for a sentence."""
        return printable(self.record.folder)

    @property
    def version(self) -> str:
        """The release that made it."""
        return self.record.version


@dataclass(frozen=True, eq=False)
class Attribution:
    """The change between two runs, in parts that add up to it."""

    old: StoredRun
    new: StoredRun
    steps: pd.DataFrame
    """A row for each substitution, in the order in which they were made. The last row is the simulation noise."""
    shares: Shares

    @property
    def causes(self) -> pd.DataFrame:
        """Each cause's change and 95% interval: the sum of its steps, whose errors add as independent ones."""
        steps = self.steps.set_index("cause")
        squared_margins = {end: (steps[end] - steps["change"]) ** 2 for end in ("low", "high")}
        parts = pd.DataFrame({"change": steps["change"], **squared_margins})
        sums = parts.groupby("cause").sum().reindex(CAUSES, fill_value=0.0)
        return sums.assign(low=sums["change"] - sums["low"] ** 0.5, high=sums["change"] + sums["high"] ** 0.5)

    @property
    def model_part(self) -> dict[str, Any]:
        """The change that is due to the model, and whether it is material.

        Its share is of the charge that the new portfolio and market would have had on the old model.
        """
        causes = self.causes
        thresholds = self.new.setting.options.chosen_charge.material_change
        moved = float(causes["change"][list(MODEL_CAUSES)].sum())
        on_old_model = self.new.irc - moved
        if on_old_model > _NEGLIGIBLE_CHARGE * abs(moved):
            share = moved / on_old_model
        elif moved:
            share = math.copysign(math.inf, moved)
        else:
            share = 0.0
        material = thresholds is not None and not thresholds[0] < share < thresholds[1]
        return {"change": moved, "share": share, "material": material, "thresholds": thresholds}


@dataclass
class Row:
    """A row of `Attribution.steps`: a change in the charge, with its 95% interval."""

    cause: str
    step: str
    change: float
    low: float
    high: float
    detail: str

    @classmethod
    def around(cls, cause: str, step: str, moved: float, margins: tuple[float, float], detail: str = "") -> "Row":
        """The row whose interval reaches so far below and above its change."""
        below, above = margins
        return cls(cause=cause, step=step, change=moved, low=moved - below, high=moved + above, detail=detail)

    @classmethod
    def of_noise(cls, moved: float, margin: float) -> "Row":
        """The last row, for what no input explains."""
        return cls.around("simulation", "simulation noise", moved, (margin, margin))


def changed_issuer_names(inputs: InputPair, substitutions: list[Substitution]) -> list[str]:
    """The names, in lower case, of the issuers that some substitutions change."""
    rows = np.unique(np.concatenate([inputs.changed_issuers(each) for each in substitutions]))
    return [name.casefold() for name in inputs.old_issuers.name[rows]]


def substitution_row(
    inputs: InputPair, substitutions: list[Substitution], issuers: int, moved: float, margins: tuple[float, float]
) -> Row:
    """The row of substitutions that were made at once, and changed so many issuers. Its cause is the first one's."""
    details = [counted(issuers, "issuer")] if issuers else []
    details += [flag(name) for each in substitutions for name in inputs.changed_options(each)]
    return Row.around(
        cause=substitutions[0].cause,
        step=", ".join(each.name for each in substitutions),
        moved=moved,
        margins=margins,
        detail=some(details),
    )
