"""The change in the standardised charge between two stored results, by cause. Nothing is simulated, so it is exact."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from irc_sim.commands.attribution.causes import READING, SUBSTITUTIONS, InputPair, Setting, Substitution
from irc_sim.commands.attribution.shares import Contributions, Groupings, Shares, grouped
from irc_sim.commands.attribution.steps import (
    Attribution,
    Row,
    StoredRun,
    changed_issuer_names,
    substitution_row,
)
from irc_sim.commands.standardised import standardised_book
from irc_sim.commands.standardised.charge import charge_of
from irc_sim.errors import InputError, Notes
from irc_sim.portfolio.holdings import Portfolio

_EXACT = (0.0, 0.0)
"""The margins of a change."""
_ROUNDING = 1e-9


class _Figures(NamedTuple):
    charge: float
    contributions: Contributions

    @classmethod
    def of(cls, setting: Setting, groupings: Callable[[Portfolio], Groupings]) -> "_Figures":
        charge = charge_of(setting.portfolio, setting.market, standardised_book(setting.options), Notes())
        return cls(charge.charge, grouped(charge.netting.contribution, groupings(setting.portfolio)))


def _figures_in_turn(
    inputs: InputPair, new: Setting, shares: Shares, notes: Notes
) -> list[tuple[list[Substitution], _Figures]]:
    """The charge after each substitution that changes anything. One that cannot be valued alone joins the next."""
    pending = [each for each in SUBSTITUTIONS if inputs.changes_anything(each)]
    made = [each for each in SUBSTITUTIONS if each not in pending]
    together: list[Substitution] = []
    steps = []
    for substitution in pending:
        made.append(substitution)
        together.append(substitution)
        try:
            setting = inputs.new if substitution == pending[-1] else inputs.after(made)
            steps.append((together, _Figures.of(setting, shares.groupings)))
            together = []
        except InputError:
            notes.assume(f"The step '{substitution.name}' cannot be valued alone, and so takes in the next.")
    if inputs.is_general(READING):
        steps.append(([READING], _Figures.of(new, shares.groupings)))
    return steps


def _release_rows(run: StoredRun, today: float, sign: int, notes: Notes) -> list[Row]:
    """The row for a stored charge that this release works out otherwise."""
    if math.isclose(run.irc, today, rel_tol=_ROUNDING):
        return []
    notes.warn(
        f"irc-sim {run.version}, which made {run.name}, gave its book another charge than this release does. The"
        " difference counts as method. The manual's page on upgrading lists the corrections."
    )
    return [Row.around("method", "release", sign * (run.irc - today), _EXACT, run.name)]


def attribute_exactly(old: StoredRun, new: StoredRun, by: Sequence[str], notes: Notes) -> Attribution:
    """The change from one stored standardised charge to another, by the substitutions that a modelled one takes."""
    inputs = InputPair.between(old.setting, new.read_as_old or new.setting)
    shares = Shares(inputs, by)
    latest = _Figures.of(old.setting, shares.first_groupings)
    shares.add_transfers(latest.contributions)
    rows = _release_rows(old, latest.charge, -1, notes)
    for substitutions, figures in _figures_in_turn(inputs, new.setting, shares, notes):
        names = changed_issuer_names(inputs, substitutions)
        shares.add(substitutions, latest.contributions, figures.contributions, names)
        if figures.charge != latest.charge:
            rows.append(substitution_row(inputs, substitutions, len(names), figures.charge - latest.charge, _EXACT))
        latest = figures
    rows += _release_rows(new, latest.charge, 1, notes)
    return Attribution(old, new, pd.DataFrame([*rows, Row.of_noise(0.0, 0.0)]), shares)
