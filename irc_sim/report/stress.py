"""The report on stresses."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from irc_sim.analysis.deterministic import Deterministic
from irc_sim.errors import counted, some
from irc_sim.report.document import Document, Section, money
from irc_sim.report.studies import Shown, study_document

_ISSUERS_SHOWN = 5


def stress_document(study: Shown, base: Mapping[str, Any], issuers: pd.DataFrame, fixed: Deterministic) -> Document:
    """The changes, what they do to the largest issuers, and the cases that need no simulation."""
    variants, irc = study.variants, study.options.charge == "irc"
    beside = ["default_only"] * irc + [name for name in ("random_recovery", "mean_recovery") if name in base]
    columns = [
        "paragraph" if variants["paragraph"].any() else "kind",
        "irc",
        "change",
        "relative",
        "low",
        "high",
        *beside,
    ]
    document, amount = study_document("Stress", "scenario", study, columns), money(base["irc"])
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
    cases = [*fixed.cases, *filter(None, [fixed.reverse])]
    events = variants[["name", "instant_loss"]].dropna().to_numpy().tolist()
    document.parts.extend(
        [
            Section(
                "Losses today, with nothing simulated",
                pd.DataFrame([*(case[:2] for case in cases), *events], columns=["event", "loss"]),
                amount,
                note="A scenario's charge is that of the year after its event, and leaves this loss out."
                * bool(events),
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
