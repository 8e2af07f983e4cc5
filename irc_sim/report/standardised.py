"""The standardised charge's report."""

from functools import partial

import pandas as pd

from irc_sim.analysis.standardised import Standardised
from irc_sim.errors import counted
from irc_sim.options.models import StandardisedOptions
from irc_sim.portfolio.holdings import Portfolio
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Section, money, percent, spaced

RULES = {"basel": "Basel", "eu": "EU"}
_SHOWN = 15


def standardised_document(
    portfolio: Portfolio, found: Standardised, contributions: dict[str, pd.DataFrame], options: StandardisedOptions
) -> Document:
    """Every stage by bucket, then the largest obligors and contributions."""
    amount = money(found.charge or found.buckets["gross_long"].max())
    stages = pd.DataFrame(
        {
            bucket: [(percent() if "ratio" in name else amount)(value) for name, value in row.items()]
            for bucket, row in found.buckets.iterrows()
        },
        pd.Index(list(map(spaced, found.buckets.columns)), name="stage"),
    )
    size = (found.obligors["weighted_long"] - found.obligors["weighted_short"]).reset_index(drop=True)
    largest = found.obligors.iloc[size.nlargest(_SHOWN).index].drop(columns=["weighted_long", "weighted_short"])
    parts: list[Section | Chart] = [
        Section("Jump-to-default by bucket", stages, figures=True),
        Chart(
            "contributors",
            "The largest contributors",
            partial(
                plots.bars, values=contributions["issuer"]["charge"].head(_SHOWN), label="Contribution to the charge"
            ),
        ),
        Section("The largest obligors", largest.rename(columns=spaced), amount, {"weight": percent(1)}, brief=False),
        *(
            Section(
                f"{'The largest contributions' if len(table) > _SHOWN else 'Contributions'} by {by}",
                table.head(_SHOWN),
                amount,
            )
            for by, table in contributions.items()
        ),
    ]
    headline = [
        (
            f"Standardised DRC, {RULES[options.rules]} weights",
            f"{amount(found.charge)} {options.currency or ''}".strip(),
        ),
        ("Book", f"{counted(portfolio.count, 'position')} on {counted(len(portfolio.issuers), 'issuer')}"),
    ]
    dated = f", as of {options.as_of}" if options.as_of else ""
    return Document(f"Standardised default risk charge of {portfolio.source}{dated}", headline, parts)
