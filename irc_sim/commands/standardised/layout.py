"""The report of the standardised charge."""

from functools import partial

import pandas as pd

from irc_sim.charges import STANDARDISED
from irc_sim.commands.standardised import StandardisedOptions
from irc_sim.commands.standardised.charge import Standardised
from irc_sim.errors import counted
from irc_sim.portfolio.exposures import Part
from irc_sim.report import plots
from irc_sim.report.document import Chart, Document, Format, Section, money, percent, spaced

RULES = {"basel": "Basel", "eu": "EU"}
PART_TITLES = {
    Part.NON_SECURITISATIONS: "Non-securitisations",
    Part.SECURITISATIONS: "Securitisations",
    Part.CORRELATION_TRADING: "Correlation trading",
}
DAY_COUNT = "30E/360"
_SHOWN = 15
_FORMATS = {"weight": percent(2), "hedge benefit ratio": percent()}
_WEIGHTED = ["weighted_long", "weighted_short"]


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    """The netting sets with the largest weighted jumps, long or short."""
    size = (table["weighted_long"] - table["weighted_short"]).reset_index(drop=True)
    return table.iloc[size.nlargest(_SHOWN).index].drop(columns=_WEIGHTED).rename(columns=spaced)


def _non_securitisations(charge: Standardised, amount: Format) -> list[Section]:
    """Its three buckets stand side by side, so that the terminal has room for every stage."""
    buckets = charge.buckets(Part.NON_SECURITISATIONS)
    stages = pd.DataFrame(
        {
            bucket: [(percent() if "ratio" in name else amount)(value) for name, value in row.items()]
            for bucket, row in buckets.iterrows()
        },
        pd.Index(list(map(spaced, buckets.columns)), name="stage"),
    )
    obligors = _largest(charge.netting_sets(Part.NON_SECURITISATIONS))
    if not len(obligors):
        return []
    return [
        Section("Jump-to-default by bucket", stages, figures=True),
        Section("The largest obligors", obligors, amount, _FORMATS, brief=False),
    ]


def _securitised(charge: Standardised, part: Part, amount: Format) -> list[Section]:
    title = PART_TITLES[part]
    buckets = charge.buckets(part)[["net_long", "net_short", *_WEIGHTED, "hedge_benefit_ratio", "charge"]]
    note = "A negative bucket counts for half, and the total is floored at zero."
    return [
        Section(
            f"{title}, by bucket",
            buckets.rename(columns=spaced),
            amount,
            _FORMATS,
            note=note if part == Part.CORRELATION_TRADING else "",
        ),
        Section(f"{title}: the largest positions", _largest(charge.netting_sets(part)), amount, _FORMATS, brief=False),
    ]


def _standalone(charge: Standardised, table: pd.DataFrame | None, amount: Format) -> list[Section]:
    if table is None:
        return []
    total = table["charge"].sum()
    note = f"The {counted(len(table), 'charge')} add up to {amount(total)}, and the book's is {amount(charge.charge)}."
    shown = table.head(2 * _SHOWN).rename(columns={"charge": "alone"})
    return [Section(f"Each {table.index.name} alone", shown, amount, note=note)]


def standardised_document(
    charge: Standardised,
    contributions: dict[str, pd.DataFrame],
    standalone: pd.DataFrame | None,
    options: StandardisedOptions,
) -> Document:
    """The three parts and the desks, then every stage of each part, then the largest contributions."""
    portfolio = charge.portfolio
    amount = money(charge.charge or abs(charge.jumps.gross).max())
    largest = contributions["issuer"]["charge"].head(_SHOWN)
    parts: list[Section | Chart] = [
        *_standalone(charge, standalone, amount),
        *_non_securitisations(charge, amount),
        *_securitised(charge, Part.SECURITISATIONS, amount),
        *_securitised(charge, Part.CORRELATION_TRADING, amount),
        Chart(
            "contributors",
            "The largest contributors",
            partial(plots.bars, values=largest, label="Contribution to the charge"),
        ),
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
            f"{STANDARDISED.label}, {RULES[options.rules]} weights",
            f"{amount(charge.charge)} {options.currency or ''}".strip(),
        ),
        *((PART_TITLES[part], amount(charge.netting.part_charge[part])) for part in Part),
        ("Book", f"{counted(portfolio.count, 'position')} on {counted(len(portfolio.issuers), 'issuer')}"),
        ("Day count of maturities", DAY_COUNT),
    ]
    dated = f", as of {options.as_of}" if options.as_of else ""
    return Document(f"{STANDARDISED.title} of {portfolio.source}{dated}", headline, parts)
