"""A calibration's report."""

from functools import partial

import numpy as np
import pandas as pd

from irc_sim.calibration.calibrate import Calibration
from irc_sim.calibration.evidence import EDGES, WINDOW
from irc_sim.calibration.quality import OUTLIER
from irc_sim.errors import counted
from irc_sim.options.models import CalibrateOptions
from irc_sim.report import market_plots
from irc_sim.report.document import Chart, Document, Section, percent, percent_range, spaced

_SHOWN = 10
_ESTIMATORS = {
    "overlapping": "overlapping years",
    "annual": "separate years, over the 12 start months",
    "monthly": "months",
}


def _copula(found: Calibration) -> str:
    if np.isnan(found.dof.dof):
        return "not fitted: too few monthly returns"
    dof, low, high = ("infinite" if np.isinf(one) else f"{one:g}" for one in found.dof)
    return f"{dof} degrees of freedom in monthly returns  ({low} to {high})"


def _headline(found: Calibration) -> list[tuple[str, str]]:
    (market, model), explained = found.agreement.table.loc["all", ["market", "model"]], found.explained
    lines = [
        ("Mean pair correlation of the model", f"{model:.2%}"),
        ("Of the market", f"{market:.2%}  (95% interval {percent_range(*found.errors.mean)})"),
        ("Variance explained", f"{explained['all_factors']:.1%}; by the global factor alone {explained['global']:.1%}"),
        ("Fitted t copula", _copula(found)),
        ("History", f"{found.months[0]} to {found.months[-1]}"),
        (
            "Model",
            f"{counted(len(found.groups.names), 'factor')} for {counted(len(found.issuers), 'issuer')}, of which"
            f" {found.has_series.sum():,} have a series",
        ),
    ]
    if worst := found.most_stressed:
        text = f"{worst['from']} to {worst['to']}, at {worst['mean_correlation']:.1%} in monthly returns"
        lines.insert(3, ("Most stressed window", text))
    return lines


def _factors(found: Calibration) -> pd.DataFrame:
    model, tied = found.model, found.model.factor >= 0
    sizes = {
        name: np.bincount(model.factor[tied & own[:, None]], minlength=len(found.groups.names))
        for name, own in (("issuers", np.ones_like(found.has_series)), ("with a series", found.has_series))
    }
    means = {
        "mean loading": model.group_means(model.loading),
        "variance explained": model.group_means(model.explained()[:, None] * tied),
    }
    return pd.DataFrame(sizes | means, pd.Index(found.groups.names, name="factor"))


def calibration_document(source: str, found: Calibration, options: CalibrateOptions) -> Document:
    """The estimators, the fit, the history, and last the faults of the data."""
    estimators = found.estimators.assign(used=found.estimators.index == options.returns).rename(_ESTIMATORS)
    explained = found.explained["pairs"]
    fit = "" if np.isnan(explained) else f"The model explains {explained:.0%} of the variance between the pairs."
    windows = partial(market_plots.windows, table=found.windows, whole=found.estimators["mean_correlation"]["monthly"])
    parts: list[Section | Chart] = [
        Section("The estimators side by side", estimators.rename(columns=spaced), percent()),
        Section(
            "The model's pairs beside the market's", found.agreement.table.rename(columns=spaced), percent(), note=fit
        ),
        Chart("pairs", "Every pair", partial(market_plots.pairs, counts=found.agreement.counts, edges=EDGES)),
        *[Chart("windows", f"Correlation over each {WINDOW} months", windows)] * bool(len(found.windows)),
        Section(
            "The factors",
            _factors(found),
            "{:.3f}".format,
            {"variance explained": percent(1)},
            "With --out, loadings.csv and factor_errors.csv have the standard errors.",
            brief=False,
        ),
        Section(
            "Outliers",
            found.outliers.head(_SHOWN).rename(columns=spaced),
            "{:.1f}".format,
            {"change": percent(0)},
            f"The largest of {len(found.outliers):,} monthly changes beyond {OUTLIER:g} robust standard deviations.",
            brief=False,
        ),
        Section(
            "Stale values",
            found.stale.head(_SHOWN).rename(columns=spaced),
            note=f"The longest of {len(found.stale):,}.",
            brief=False,
        ),
    ]
    return Document(f"Factor model of the {options.series} in {source}", _headline(found), parts)
