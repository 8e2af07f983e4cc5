"""A backtest's report."""

from functools import partial

import pandas as pd

from irc_sim.analysis.backtest import NOT_REJECTED, Backtest
from irc_sim.analysis.history import series_correlations
from irc_sim.analysis.pool import TAIL_SIGN
from irc_sim.errors import counted
from irc_sim.report import plots
from irc_sim.report.columns import column_sections
from irc_sim.report.document import Chart, Document, Section, percent, percent_range


def _sections(found: Backtest, level: float) -> list[Section]:
    table = found.ratings
    estimates = table[["years", "pd", "worst", "worst_year", "implied_correlation"]].set_axis(
        ["years", "PD", "worst", "in", "implied"], axis=1
    )
    for name, key in (("moments", "moment"), ("likelihood", "ml")):
        estimates[name] = table[f"{key}_correlation"]
        estimates[f"{name}: interval"] = list(map(percent_range, table[f"{key}_low"], table[f"{key}_high"]))
    names = {
        "tested_pd": "PD",
        "tested_correlation": "correlation",
        "likelihood_p_value": "p-value",
        "power": "power",
        "power_correlation": "at",
        **({"mean_p_value": "PD's p-value"} if table["mean_p_value"].notna().any() else {}),
        "verdict": "verdict",
    }
    counts = {"exceedances": "exceedances", "expected_exceedances": "expected", "p_value": "p-value"}
    moves = found.tests.query("measure != 'DF'").rename(columns=names).drop(columns="mean_p_value", errors="ignore")
    moves = moves.rename(columns={"PD's p-value": "mean's p-value"})
    ahead = {"rolling_years": "years tested", "rolling_exceedances": "exceedances", "rolling_p_value": "p-value"}
    formats = {"expected": "{:.2f}".format, "PD": percent(3), "power": percent(0), "at": percent(0)}
    formats |= dict.fromkeys(("p-value", "PD's p-value", "mean's p-value"), "{:.2g}".format)
    power = "The power is the chance of a p-value under 0.05, were the true correlation the one in the column 'at'."
    return [
        Section(
            "Estimates of correlation",
            estimates,
            percent(),
            formats,
            f"The implied correlation makes the worst year the {level:.4g} quantile. Intervals are 95%.",
        ),
        Section("The model under test", table[list(names)].rename(columns=names), percent(), formats, power),
        Section("The correlation, over all ratings together", found.pooled.rename(columns=names), formats=formats),
        Section("The same test of migration", moves, formats=formats, brief=False),
        Section(
            f"Years beyond the model's {100 * level:g}% percentile",
            table[list(counts)].rename(columns=counts),
            formats=formats,
        ),
        Section(
            "Out of sample: estimated on a rolling window, tested on the next year",
            table[list(ahead)].rename(columns=ahead)[table["rolling_years"] > 0],
            formats=formats,
        ),
    ]


def backtest_document(found: Backtest, level: float, basel: dict[str, float], columns: pd.DataFrame) -> Document:
    """The verdict, the estimates and the tests, then the series."""
    history, series, common = found.history, found.series, found.common
    failed = list(found.ratings.index[found.ratings["verdict"] != NOT_REJECTED])
    pooled, together = found.pooled.loc["DF"], list(found.pooled.index[found.pooled["verdict"] != NOT_REJECTED])
    where = [f"for {', '.join(failed)}"] * bool(failed) + [f"by {', '.join(together)} over all ratings"] * bool(
        together
    )
    verdict = f"Rejected {', and '.join(where)}" if where else "Not rejected for any rating"
    headline = [
        ("Verdict", verdict),
        (
            "The correlation, over all ratings",
            f"{pooled['verdict']}  (p = {pooled['likelihood_p_value']:.2g}, power {pooled['power']:.0%})",
        ),
        ("History", f"{history.years[0]} to {history.years[-1]}, {counted(len(found.ratings), 'rating')}"),
    ]
    if not pd.isna(common.correlation):
        headline.append(
            (
                "Correlation with one common factor",
                f"{common.correlation:.2%}  (95% interval {percent_range(common.low, common.high)})",
            )
        )
    draw = partial(plots.default_history, years=found.years, ratings=found.ratings, basel=basel, level=level)
    parts: list[Section | Chart] = [
        Chart(
            "default_history",
            "History against the model",
            draw,
            "The Basel PDs are those of --pd, or else the bundled ones.",
        ),
        *_sections(found, level),
    ]
    percentiles = found.years.pivot(index="year", columns="rating", values="percentile")[found.ratings.index]
    if series is not None:
        parts.append(
            Chart(
                "series",
                "Default and migration by rating",
                partial(plots.by_rating, tables={name: series[name] for name in TAIL_SIGN}, shares=True),
            )
        )
        between, with_df = series_correlations(series)
        parts.append(Section("Correlation of each measure with DF", with_df, percent(0)))
        parts += [
            Section(f"Correlation of {name} between ratings", between.loc[name], percent(0), brief=False)
            for name in ("TMD", "TMR")
        ]
    if history.obligors is not None:
        counts = pd.DataFrame(history.obligors, history.years, list(history.ratings))
        parts.append(
            Chart(
                "issuer_counts",
                "Issuers by year",
                partial(plots.by_rating, tables={"Issuers": counts}, shares=False),
            )
        )
    parts.append(Section("Each year's percentile in the model's distribution", percentiles, percent(1), brief=False))
    return Document(f"Backtest on {history.source}", headline, [*parts, *column_sections(columns)])
