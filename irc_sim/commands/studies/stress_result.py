"""The result of ``stress``, and its report."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from irc_sim.commands.studies import StressOptions
from irc_sim.commands.studies.deterministic import Deterministic
from irc_sim.commands.studies.study import Shown, StudyResult, study_document
from irc_sim.errors import counted, some
from irc_sim.io.records.record import Call
from irc_sim.report.document import Document, Section, money
from irc_sim.simulation.engine import Run

_ISSUERS_SHOWN = 5
_EVENT_NOTE = "A scenario's charge is that of the year after its event, and leaves this loss out."


def stress_document(study: Shown, base: Mapping[str, Any], issuers: pd.DataFrame, fixed: Deterministic) -> Document:
    """The changes, what they do to the largest issuers, and the cases that need no simulation."""
    variants = study.variants
    beside = [name for name in ("random_recovery", "mean_recovery") if name in base]
    if study.options.chosen_charge.migrates:
        beside.insert(0, "default_only")
    columns = [
        "paragraph" if variants["paragraph"].any() else "kind",
        "irc",
        "change",
        "relative",
        "low",
        "high",
        *beside,
    ]
    document = study_document("Stress", "scenario", study, columns)
    amount = money(base["irc"])
    labels = {
        "default_only": "Default risk alone",
        "random_recovery": "With random recovery",
        "mean_recovery": "With mean recovery",
    }
    document.headline[1:1] = [(labels[name], amount(base[name])) for name in beside if pd.notna(base[name])]
    reverse = (
        fixed.reverse and f"{counted(len(fixed.reverse.issuers), 'default')} would lose {amount(fixed.reverse.loss)}"
    )
    document.headline.append(("Reverse stress", reverse or "no set of defaults loses as much as the charge"))
    cases = fixed.with_reverse
    events = variants[["name", "instant_loss"]].dropna().to_numpy().tolist()
    document.parts.extend(
        [
            Section(
                "Losses today, with nothing simulated",
                pd.DataFrame([*(case[:2] for case in cases), *events], columns=["event", "loss"]),
                amount,
                note=_EVENT_NOTE if events else "",
            ),
            Section(
                "Who defaults in them",
                pd.DataFrame([(case.name, some(case.issuers, 12)) for case in cases], columns=["event", "issuers"]),
                brief=False,
            ),
            Section(
                "The largest issuers' contributions",
                issuers.iloc[:, :_ISSUERS_SHOWN],
                amount,
                note=f"With --out, largest_issuers.csv has {issuers.shape[1]}.",
                brief=False,
            ),
        ]
    )
    return document


class StressResult(StudyResult):
    """The charge under each stress."""

    def __init__(
        self,
        call: Call[StressOptions],
        base: Run,
        table: pd.DataFrame,
        unstressed: dict[str, Any],
        names: pd.Index,
        fixed: Deterministic,
    ) -> None:
        super().__init__(call, base, table.drop(columns="issuers"))
        self._unstressed = unstressed
        self.default_only = self._unstressed["default_only"]
        """The base run's charge with no migration P&L."""
        self._fixed = fixed
        built = table[table["reason"] == ""]
        self.largest_issuers = pd.DataFrame(
            [self._unstressed["issuers"], *built["issuers"]],
            pd.Index(["base", *built["name"]], name="scenario"),
            names,
        ).rename_axis(columns=None)
        """The contributions of the base run's largest issuers, under each stress."""
        self.deterministic = pd.DataFrame(fixed.with_reverse)
        """Chosen defaults today, and last the reverse stress."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name of its CSV file."""
        cases = self.deterministic.assign(issuers=self.deterministic["issuers"].map("; ".join))
        return super().tables() | {"largest_issuers": self.largest_issuers, "deterministic": cases}

    def _figures(self) -> dict[str, Any]:
        figures = super()._figures()
        contributions = iter(self.largest_issuers.to_dict("records"))
        of_base = next(contributions)
        more = ("default_only", "random_recovery", "mean_recovery", "instant_loss")
        for variant, row in zip(figures["variants"], self.variants.to_dict("records"), strict=True):
            variant |= {key: row[key] for key in more}
            variant["paragraph"] = row["paragraph"] or None
            variant["largest_issuers"] = None if row["reason"] else next(contributions)
        return figures | {
            **{key: self._unstressed.get(key) for key in more[:-1]},
            "largest_issuers": of_base,
            "deterministic": [case._asdict() for case in self._fixed.cases],
            "reverse": self._fixed.reverse and self._fixed.reverse._asdict(),
        }

    def _document(self) -> Document:
        return stress_document(self._shown(), self._unstressed, self.largest_issuers, self._fixed)
